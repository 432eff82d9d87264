"""The finite bounds of a vector as one list.

Each bound has a *gap*, the positive distance to it, and a *dual*, its positive multiplier.
"""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector


@dataclass(frozen=True, slots=True, eq=False)
class Bounds:
    """Bound k asks that `sign[k] * (v[index[k]] - value[k]) >= 0`."""

    index: Indices
    sign: Vector
    value: Vector
    length: int

    @classmethod
    def of(cls, lower: Vector, upper: Vector) -> "Bounds":
        below, above = np.isfinite(lower).nonzero()[0], np.isfinite(upper).nonzero()[0]
        sign = np.ones(below.size + above.size)
        sign[below.size :] = -1.0
        return cls(np.concatenate([below, above]), sign, np.concatenate([lower[below], upper[above]]), lower.size)

    @property
    def size(self) -> int:
        return self.index.size

    def gaps(self, v: Vector) -> Vector:
        return self.sign * (v[self.index] - self.value)

    def total(self, values: Vector) -> Vector:
        """For each entry of v, the sum of `values` over its bounds."""
        return np.bincount(self.index, values, self.length).astype(float, copy=False)
