"""Names for the array types that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)


def largest(values: Vector) -> float:
    """The maximum norm: 0 for an empty array, NaN if any entry is."""
    return float(np.abs(values).max()) if values.size else 0.0
