"""Raw addresses and a BLAS product for compiled loops.

The dense blocks of a multifrontal factorization live in buffers of several threads and are handed to
BLAS, so the loops know them by address. The address of the BLAS routine is an ordinary integer
argument too, which keeps Numba's disk cache valid from one process to the next.
"""

import functools
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic, register_jitable

from psopt.basics.jit import Function

Pointer = Any
"""Inside a compiled loop: indexed like an array, with no bounds and no negative indices."""


def inner(function: Function) -> Function:
    """A part of a `vectorized` loop in the same file. It has no Python entry, so it compiles sooner."""
    options = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True}
    return cast(Function, register_jitable(**options)(function))


def _pointer_to(item: Any) -> Callable[[int], Pointer]:
    def at(_: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(item)(types.int64), build

    return cast(Callable[[int], Pointer], intrinsic(at))


floats_at = _pointer_to(types.float64)
integers_at = _pointer_to(types.int32)
longs_at = _pointer_to(types.int64)


def _address_of(_: Any, pointer: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], ir.IntType(64))

    return types.int64(pointer), build


address_of = cast(Callable[[Pointer], int], intrinsic(_address_of))


def _moved(_: Any, pointer: Any, count: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), build


moved = cast(Callable[[Pointer, int], Pointer], intrinsic(_moved))
"""`moved(pointer, count)` points `count` items further on."""


def _subtract_product(_: Any, routine: Any, shape: Any, left: Any, right: Any, out: Any, strides: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def reference(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        def integers(group: Any) -> list[Any]:
            values = cgutils.unpack_tuple(builder, group)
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


subtract_product: Callable[..., None] = intrinsic(_subtract_product)
"""`subtract_product(gemm, (rows, columns, depth), left, right, out, (stride, out_stride))`.

It does `out -= left @ right.T` on blocks that are stored by columns.
"""


@functools.cache
def gemm_address() -> int:
    """Where SciPy's `dgemm` is in this process."""
    return int(get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
