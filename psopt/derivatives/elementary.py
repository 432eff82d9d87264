"""The exponential, sine and cosine with no branch and no call, so that a loop over them can use SIMD.

Each takes a whole multiple of a constant from its argument (Cody and Waite 1980), and sums Taylor's series on what is
left until the next term is below rounding. They err by about one unit in the last place.
"""

import math
from typing import Any

import numpy as np

from psopt.basics.jit import compiled, intrinsic


def _pieces(numerator: int, count: int) -> tuple[float, ...]:
    """`numerator / 2**128` as a sum. All pieces but the last have 33 bits, so their small multiples are exact."""
    if count == 1:
        return (numerator / 2**128,)
    rest = numerator % 2 ** (numerator.bit_length() - 33)
    return (numerator - rest) / 2**128, *_pieces(rest, count - 1)


def _series(powers: range, sign: int) -> tuple[float, ...]:
    """The coefficients, from the highest power down."""
    return tuple(sign ** (power // 2) / math.factorial(power) for power in reversed(powers))


LOG_2 = _pieces(0xB17217F7D1CF79ABC9E3B39803F2F6AF, 2)
HALF_PI = _pieces(0x1921FB54442D18469898CC51701B839A2, 3)
EXPONENTIAL, SINE, COSINE = _series(range(2, 14), 1), _series(range(3, 18, 2), -1), _series(range(4, 19, 2), -1)
LARGEST_ANGLE = 2.0**20
"""Beyond it the multiples of the pieces are not exact."""
ROUNDER = 1.5 * 2.0**52
"""Adding it rounds to a whole number, which is then in the sum's last bits."""
UNDERFLOW, OVERFLOW = -746.0, 710.0


@intrinsic
def _polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule, written out, with each product and sum fused if the processor can."""
    from llvmlite import ir
    from numba import types

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = ir.DoubleType()
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [real], ir.FunctionType(real, [real] * 3))
        total = builder.extract_value(arguments[0], 0)
        for k in range(1, len(coefficients)):
            total = builder.call(fused, [total, arguments[1], builder.extract_value(arguments[0], k)])
        return total

    return types.float64(coefficients, types.float64), build


@compiled
def exp(x: float) -> float:
    x = UNDERFLOW if x < UNDERFLOW else OVERFLOW if x > OVERFLOW else x
    shifted = x * (1.0 / LOG_2[0]) + ROUNDER
    head, tail = x - (shifted - ROUNDER) * LOG_2[0], (shifted - ROUNDER) * LOG_2[1]
    rest = head - tail
    value = 1.0 + (head + (rest * rest * _polynomial(EXPONENTIAL, rest) - tail))
    # The power of 2 may be out of range where the result is not, so it comes in two factors.
    power = np.float64(shifted).view(np.int64) - np.float64(ROUNDER).view(np.int64)
    first, second = (power >> 1) + 1023, power - (power >> 1) + 1023
    return value * np.int64(first << 52).view(np.float64) * np.int64(second << 52).view(np.float64)


@compiled
def near_sine(x: float, quarters: int) -> float:
    """The sine so many quarter turns further on, for an x within `LARGEST_ANGLE`."""
    shifted = x * (2.0 / math.pi) + ROUNDER
    turns = shifted - ROUNDER
    first, second = x - turns * HALF_PI[0], turns * HALF_PI[1]
    head = first - second
    tail = first - head - second - turns * HALF_PI[2]
    angle = head + tail
    lost, square = head - angle + tail, angle * angle
    odd = angle + (angle * square * _polynomial(SINE, square) + lost)
    even = 1.0 - (0.5 * square - (square * square * _polynomial(COSINE, square) - angle * lost))
    quadrant = np.float64(shifted).view(np.int64) + quarters
    value = even if quadrant & 1 else odd
    return -value if quadrant & 2 else value


@compiled
def sine(x: float, quarters: int) -> float:
    """With 0 quarters, or with 1 for the cosine."""
    if abs(x) < LARGEST_ANGLE:
        return near_sine(x, quarters)
    return math.cos(x) if quarters else math.sin(x)
