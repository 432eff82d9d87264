"""Raw addresses and a BLAS product for compiled loops.

The dense blocks of a multifrontal factorization live in buffers of several threads and are handed to
BLAS, so the loops know them by address. The address of the BLAS routine is an ordinary integer
argument too, which keeps stored code valid from one process to the next.
"""

from collections.abc import Callable
from typing import Any

from psopt.basics.jit import intrinsic

Pointer = Any
"""Inside a compiled loop: indexed like an array, with no bounds and no negative indices."""


def _pointer_to(item: str) -> Callable[[int], Pointer]:
    def at(_: Any, address: Any) -> Any:
        from numba import types

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(getattr(types, item))(types.int64), build

    return intrinsic(at)


floats_at = _pointer_to("float64")
integers_at = _pointer_to("int32")
longs_at = _pointer_to("int64")


@intrinsic
def address_of(_: Any, pointer: Any) -> Any:
    from numba import types

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], context.get_value_type(types.int64))

    return types.int64(pointer), build


@intrinsic
def moved(_: Any, pointer: Any, count: Any) -> Any:
    """`moved(pointer, count)` points `count` items further on."""
    from numba import types

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), build


@intrinsic
def subtract_product(_: Any, routine: Any, shape: Any, left: Any, right: Any, out: Any, strides: Any) -> Any:
    """`subtract_product(gemm, (rows, columns, depth), left, right, out, (stride, out_stride))`.

    It does `out -= left @ right.T` on blocks that are stored by columns.
    """
    from llvmlite import ir
    from numba import types

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def reference(value: Any) -> Any:
            with builder.goto_entry_block():
                slot = builder.alloca(value.type)
            builder.store(value, slot)
            return slot

        def integers(group: Any) -> list[Any]:
            values = [builder.extract_value(group, k) for k in range(group.type.count)]
            return [reference(builder.trunc(value, ir.IntType(32))) for value in values]

        address, sizes, first, second, target, steps = arguments
        plain, transposed = (reference(ir.IntType(8)(ord(letter))) for letter in "NT")
        minus, plus = (reference(ir.DoubleType()(value)) for value in (-1.0, 1.0))
        stride, out_stride = integers(steps)
        values = [plain, transposed, *integers(sizes), minus, first, stride, second, stride]
        values += [plus, target, out_stride]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(address, kind.as_pointer()), values)
        return context.get_dummy_value()

    triple, pair = types.UniTuple(types.int64, 3), types.UniTuple(types.int64, 2)
    return types.void(types.int64, triple, left, right, out, pair), build
