"""Names for the array types that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from psopt.basics.jit import compiled

Vector = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)


def beyond(values: Vector, lower: Vector, upper: Vector) -> Vector:
    """Each value less the nearest one within its bounds."""
    return values - np.minimum(np.maximum(values, lower), upper)


def largest(values: Vector) -> float:
    """The maximum norm: 0 for an empty array, NaN if any entry is."""
    return _largest(values.ravel())


@compiled
def _largest(values: Vector) -> float:
    """Sizes are ordered as their bits are, with NaN on top, and a maximum of integers can use SIMD."""
    top = 0
    for i in range(values.size):
        bits = int(np.float64(abs(values[i])).view(np.int64))
        top = bits if bits > top else top
    return np.int64(top).view(np.float64)
