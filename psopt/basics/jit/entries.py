"""The way into a compiled loop, from Python or from C, written in LLVM's instructions.

Python's entry reads each array's address, shape and strides from the object itself. It counts no references, since
the caller holds the arguments until the call returns.
"""

import ctypes
import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types

from psopt.basics.jit.kinds import ArrayKind, Kind, Unsupported

BYTE, INT, LONG, DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
OBJECT = BYTE.as_pointer()

# Where the fields lie in an object, in NumPy's array and in its data type. They are part of the binary interfaces.
HEAD = object.__basicsize__
TYPE, DATA, DIMENSIONS, SHAPE, STRIDES, DESCRIPTION, FLAGS = (HEAD + each for each in (-8, 0, 8, 16, 24, 40, 48))
BYTE_ORDER, TYPE_NUMBER = HEAD + 10, HEAD + 12
TUPLE_SIZE, TUPLE_ITEMS = HEAD, tuple.__basicsize__
CONTIGUOUS, ALIGNED = 0x1, 0x100
SWAPPED = ord(np.dtype(float).newbyteorder().byteorder)

SCALARS = {"none": types.none, "bool": types.boolean, "int": types.int64, "float": types.float64}


def check_layout() -> None:
    """Refuse a Python or a NumPy that keeps those fields elsewhere."""
    array = np.empty((2, 3), np.int16)
    pair = (None, array)

    def field(kind: Any, address: int) -> Any:
        return kind.from_address(address).value

    pointers: list[tuple[Any, int, int]] = [
        (array, TYPE, id(np.ndarray)),
        (array, DATA, array.ctypes.data),
        (array, DESCRIPTION, id(array.dtype)),
    ]
    pointers += [(pair, TUPLE_SIZE, 2), (pair, TUPLE_ITEMS + 8, id(array))]
    numbers = [(array, DIMENSIONS, 2), (array, FLAGS, array.flags.num), (array.dtype, TYPE_NUMBER, array.dtype.num)]
    for kind, fields in ((ctypes.c_size_t, pointers), (ctypes.c_int, numbers)):
        if any(field(kind, id(owner) + offset) != expected for owner, offset, expected in fields):
            raise Unsupported


def numba_type(kind: Kind) -> Any:
    if isinstance(kind, ArrayKind):
        return types.Array(from_dtype(np.dtype(kind.code)), kind.dimensions, "C" if kind.is_contiguous else "A")
    if isinstance(kind, tuple):
        return types.BaseTuple.from_types([numba_type(each) for each in kind], type(kind))
    return SCALARS[kind]


def _call(context: Any, builder: Any, compiled: Any, arguments: list[Any]) -> tuple[Any, Any]:
    callee, signature = context.declare_function(builder.module, compiled.fndesc), compiled.signature
    status, result = context.call_conv.call_function(builder, callee, signature.return_type, signature.args, arguments)
    return status, result


def add_c_entry(context: Any, module: Any, compiled: Any, name: str) -> None:
    signature = compiled.signature
    returned = ir.VoidType() if signature.return_type == types.void else context.get_value_type(signature.return_type)
    function = ir.Function(module, ir.FunctionType(returned, map(context.get_value_type, signature.args)), name)
    builder = ir.IRBuilder(function.append_basic_block())
    result = _call(context, builder, compiled, list(function.args))[1]
    builder.ret_void() if signature.return_type == types.void else builder.ret(result)


class PythonEntry:
    """`entry(otherwise, arguments, count, keywords)`: a built-in function of the FASTCALL convention."""

    def __init__(self, context: Any, module: Any, name: str) -> None:
        self._context, self._module = context, module
        self._function = ir.Function(module, ir.FunctionType(OBJECT, [OBJECT, OBJECT, LONG, OBJECT]), name)
        self._builder = ir.IRBuilder(self._function.append_basic_block())
        self._mismatch = self._function.append_basic_block()

    def build(self, compiled: Any, kinds: tuple[Kind, ...]) -> None:
        builder, (_, objects, count, keywords) = self._builder, self._function.args
        with builder.goto_block(self._mismatch):
            builder.ret(self._python(OBJECT, "PyObject_Vectorcall", *self._function.args))
        self._require_equal(count, len(kinds))
        self._require_equal(keywords, None)
        arguments = self._items(objects, 0, kinds)
        state = self._python(OBJECT, "PyEval_SaveThread")
        status, result = _call(self._context, builder, compiled, arguments)
        self._python(ir.VoidType(), "PyEval_RestoreThread", state)
        with builder.if_then(status.is_error, likely=False):
            error, text = (
                builder.load(self._symbol("PyExc_RuntimeError", OBJECT)),
                f"{compiled.fndesc.qualname} failed.",
            )
            self._python(ir.VoidType(), "PyErr_SetString", error, self._context.insert_const_string(self._module, text))
            builder.ret(OBJECT(None))
        layout, values = self._packed(compiled.signature.return_type, result)
        build = ir.Function(self._module, ir.FunctionType(OBJECT, [OBJECT], var_arg=True), "Py_BuildValue")
        builder.ret(builder.call(build, [self._context.insert_const_string(self._module, layout), *values]))

    def _items(self, holder: Any, offset: int, kinds: tuple[Kind, ...]) -> list[Any]:
        return [self._unpacked(self._field(holder, offset + 8 * k, OBJECT), kind) for k, kind in enumerate(kinds)]

    def _unpacked(self, given: Any, kind: Kind) -> Any:
        if isinstance(kind, ArrayKind):
            return self._array(given, kind)
        if isinstance(kind, tuple):
            self._require(self._is_instance(given, "PyTuple_Type"))
            self._require_equal(self._field(given, TUPLE_SIZE, LONG), len(kind))
            return self._context.make_tuple(self._builder, numba_type(kind), self._items(given, TUPLE_ITEMS, kind))
        if kind == "none":
            self._require(self._builder.icmp_unsigned("==", given, self._symbol("_Py_NoneStruct")))
            return self._context.get_dummy_value()
        if kind == "float":
            self._require(self._is_instance(given, "PyFloat_Type"))
            return self._field(given, HEAD, DOUBLE)
        return self._whole_number(given, kind)

    def _whole_number(self, given: Any, kind: str) -> Any:
        builder = self._builder
        if kind == "bool":
            self._require(self._is_instance(given, "PyBool_Type", "psopt_bool"))
            return builder.trunc(self._python(INT, "PyObject_IsTrue", given), ir.IntType(1))
        self._require(self._is_instance(given, "PyLong_Type", "psopt_integer"))
        self._require(builder.icmp_unsigned("!=", self._field(given, TYPE, OBJECT), self._symbol("PyBool_Type")))
        return self._python(LONG, "PyNumber_AsSsize_t", given, OBJECT(None))

    def _array(self, given: Any, kind: ArrayKind) -> Any:
        builder, dtype, item = self._builder, np.dtype(kind.code), numba_type(kind).dtype
        self._require_equal(builder.call(self._array_code(), [given]), _code(dtype.num, *kind[1:]))
        model = self._context.data_model_manager[numba_type(kind)]
        shape, strides = (
            builder.load(self._field(given, offset, ir.ArrayType(LONG, kind.dimensions).as_pointer()), align=8)
            if kind.dimensions
            else ir.ArrayType(LONG, 0)(None)
            for offset in (SHAPE, STRIDES)
        )
        sizes = [builder.extract_value(shape, axis) for axis in range(kind.dimensions)] or [LONG(1)]
        array = model.get_value_type()(None)
        fields = {"nitems": functools.reduce(builder.mul, sizes), "itemsize": LONG(dtype.itemsize), "shape": shape}
        fields |= {"strides": strides, "data": self._field(given, DATA, self._context.get_data_type(item).as_pointer())}
        for name, value in fields.items():
            array = model.set(builder, array, value, name)
        return array

    def _array_code(self) -> Any:
        """A function that gives an array's `_code`, with a high bit if its bytes are swapped. All else has 0."""
        if "array_code" not in self._module.globals:
            function = ir.Function(self._module, ir.FunctionType(INT, [OBJECT]), "array_code")
            function.attributes.add("noinline")
            outer, array = self._builder, function.args[0]
            self._builder = builder = ir.IRBuilder(function.append_basic_block())
            is_other = builder.icmp_unsigned("!=", self._field(array, TYPE, OBJECT), self._symbol("psopt_ndarray"))
            with builder.if_then(is_other), builder.if_then(builder.not_(self._is_instance(array, "psopt_ndarray"))):
                builder.ret(INT(0))
            description = self._field(array, DESCRIPTION, OBJECT)
            is_swapped = builder.icmp_unsigned("==", self._field(description, BYTE_ORDER, BYTE), BYTE(SWAPPED))
            code = builder.and_(self._field(array, FLAGS, INT), INT(CONTIGUOUS | ALIGNED))
            code = builder.or_(code, builder.shl(self._field(array, DIMENSIONS, INT), INT(1)))
            code = builder.or_(code, builder.shl(self._field(description, TYPE_NUMBER, INT), INT(9)))
            builder.ret(builder.or_(code, builder.shl(builder.zext(is_swapped, INT), INT(30))))
            self._builder = outer
        return self._module.globals["array_code"]

    def _packed(self, kind: Any, value: Any) -> tuple[str, list[Any]]:
        """The format and the arguments for `Py_BuildValue`."""
        builder, members, is_signed = self._builder, getattr(kind, "types", ()), getattr(kind, "signed", True)
        if isinstance(kind, types.BaseAnonymousTuple):
            parts = [self._packed(each, builder.extract_value(value, k)) for k, each in enumerate(members)]
            return f"({''.join(layout for layout, _ in parts)})", [each for _, values in parts for each in values]
        if isinstance(kind, types.NoneType):
            return "O", [self._symbol("_Py_NoneStruct")]
        if isinstance(kind, types.Boolean):
            return "O", [builder.select(value, self._symbol("_Py_TrueStruct"), self._symbol("_Py_FalseStruct"))]
        if isinstance(kind, types.Float):
            return "d", [self._context.cast(builder, value, kind, types.float64)]
        if isinstance(kind, types.Integer):
            widened = self._context.cast(builder, value, kind, types.int64 if is_signed else types.uint64)
            return "L" if is_signed else "K", [widened]
        raise Unsupported

    def _field(self, owner: Any, offset: int, kind: Any) -> Any:
        return self._builder.load(self._builder.bitcast(self._builder.gep(owner, [LONG(offset)]), kind.as_pointer()))

    def _is_instance(self, given: Any, *type_names: str) -> Any:
        own = self._field(given, TYPE, OBJECT)
        tests = [self._python(INT, "PyType_IsSubtype", own, self._symbol(name)) for name in type_names]
        return self._builder.icmp_unsigned("!=", self._builder.or_(tests[0], tests[-1]), INT(0))

    def _require_equal(self, value: Any, expected: int | None) -> None:
        self._require(self._builder.icmp_unsigned("==", value, value.type(expected)))

    def _require(self, holds: Any) -> None:
        onward = self._function.append_basic_block()
        self._builder.cbranch(holds, onward, self._mismatch)
        self._builder.position_at_end(onward)

    def _symbol(self, name: str, kind: Any = BYTE) -> Any:
        return self._module.globals.get(name) or ir.GlobalVariable(self._module, kind, name)

    def _python(self, returned: Any, name: str, *arguments: Any) -> Any:
        prototype = ir.FunctionType(returned, [argument.type for argument in arguments])
        return self._builder.call(
            self._module.globals.get(name) or ir.Function(self._module, prototype, name), arguments
        )


def _code(type_number: int, dimensions: int, is_contiguous: bool) -> int:
    return type_number << 9 | ALIGNED | dimensions << 1 | is_contiguous
