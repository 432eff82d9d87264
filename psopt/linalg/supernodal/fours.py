"""Arithmetic on four rows of a column at once.

The loops that LLVM makes by itself test for overlap first and finish one row at a time, which in a small front is most
of their work. These go up a column from its end, and may run on into the unused triangle above the diagonal.
"""

from typing import Any

from psopt.basics.jit import intrinsic


def _four_at(builder: Any, pointer: Any) -> Any:
    from llvmlite import ir

    return builder.bitcast(pointer, ir.VectorType(ir.DoubleType(), 4).as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    from llvmlite import ir

    first = builder.insert_element(ir.VectorType(value.type, 4)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 4)([0] * 4))


@intrinsic
def subtract_four(_: Any, out: Any, left: Any, right: Any, depth: Any, stride: Any) -> Any:
    """`out[:4] -= left[k * stride :][:4] * right[k * stride]`, for each k under `depth`."""
    from numba import types
    from numba.core import cgutils

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, first, second, count, step = arguments
        total = cgutils.alloca_once_value(builder, builder.load(_four_at(builder, target), align=8))
        with cgutils.for_range(builder, count) as loop:
            place = [builder.mul(loop.index, step)]
            column = builder.load(_four_at(builder, builder.gep(first, place)), align=8)
            product = builder.fmul(
                column, _spread(builder, builder.load(builder.gep(second, place))), flags=["contract"]
            )
            builder.store(builder.fsub(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), _four_at(builder, target), align=8)
        return context.get_dummy_value()

    return types.void(out, left, right, types.int64, types.int64), build


@intrinsic
def scale_four(_: Any, column: Any, copy: Any, magnitudes: Any, factor: Any) -> Any:
    """Copy `column[:4]`, multiply it by `factor`, and add `abs(column * copy)` to the magnitudes."""
    from llvmlite import ir
    from numba import types

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, target, sums = (_four_at(builder, pointer) for pointer in arguments[:3])
        old, factors = builder.load(source, align=8), _spread(builder, arguments[3])
        new, name = builder.fmul(old, factors), "llvm.fabs.v4f64"
        size = builder.module.globals.get(name) or ir.Function(
            builder.module, ir.FunctionType(old.type, [old.type]), name
        )
        builder.store(old, target, align=8)
        builder.store(new, source, align=8)
        builder.store(
            builder.fadd(builder.load(sums, align=8), builder.call(size, [builder.fmul(new, old)])), sums, align=8
        )
        return context.get_dummy_value()

    return types.void(column, copy, magnitudes, types.float64), build
