"""The finite bounds of a vector as one list, and the loops over it.

Each bound has a *gap*, the positive distance to it, and a *dual*, its positive multiplier.
"""

import math
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import EPSILON, Indices, Vector
from psopt.basics.jit import compiled, vectorized

DUAL_SPREAD = 1e10
"""How far a gap times its dual may stray from mu, as a factor: kappa_Sigma of Wächter and Biegler (2006), (16)."""
RESOLUTION = 16 * EPSILON
"""A gap below this share of its bound has too few digits in the variable to be read from it."""
SMALLEST_GAP = 1e-100
SAFE_PRODUCTS = (1e-150, 1e150)
"""A product in this range can take one more gap without overflow or underflow."""
LOW_PRODUCT, HIGH_PRODUCT = 0.1, 10.0
"""The multiples of mu between which a product counts as central: beta_min and beta_max of Gondzio (1996)."""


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
        index = np.concatenate([below, above]).astype(np.int32)
        return cls(index, sign, np.concatenate([lower[below], upper[above]]), lower.size)

    @property
    def size(self) -> int:
        return self.index.size

    def gaps(self, v: Vector) -> Vector:
        return self.sign * (v[self.index] - self.value)

    def refresh_gaps(self, v: Vector, gaps: Vector) -> float:
        """Replace predicted gaps by those of v, and return the sum of their logarithms.

        A gap too small to show in v keeps its predicted value. So mu can fall without limit, while
        the variable rests on its bound.
        """
        return _refresh_gaps(self.index, self.sign, self.value, v, gaps) if self.size else 0.0

    def total(self, values: Vector) -> Vector:
        """For each entry of v, the sum of `values` over its bounds."""
        if not self.size:
            return np.zeros(self.length)
        return np.bincount(self.index, values, self.length).astype(float, copy=False)

    def add_forces(self, out: Vector, targets: Vector, gaps: Vector) -> None:
        """Add the gradient of `sum(targets * log(gaps))` to `out`."""
        _add_forces(self.index, self.sign, targets, gaps, out)

    def changes(self, dv: Vector, gaps: Vector, duals: Vector, targets: Vector) -> tuple[Vector, Vector, float, float]:
        """The Newton changes of gaps and duals towards `gaps * duals = targets`, given that of v.

        Also the largest relative fall of a gap, and of a dual.
        """
        dgaps, dduals = np.empty(self.size), np.empty(self.size)
        falls = _changes(self.index, self.sign, dv, gaps, duals, targets, dgaps, dduals)
        return dgaps, dduals, *falls


@compiled
def _refresh_gaps(index: Indices, sign: Vector, value: Vector, v: Vector, gaps: Vector) -> float:
    total, product = 0.0, 1.0
    for k in range(gaps.size):
        gap = sign[k] * (v[np.uint32(index[k])] - value[k])
        resolution = RESOLUTION * abs(value[k]) + SMALLEST_GAP
        if gap < resolution:
            gap = gaps[k] if SMALLEST_GAP < gaps[k] < resolution else resolution
        gaps[k] = gap
        # One logarithm serves a long run of gaps.
        product *= gap
        if not SAFE_PRODUCTS[0] < product < SAFE_PRODUCTS[1]:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)


@compiled
def _add_forces(index: Indices, sign: Vector, targets: Vector, gaps: Vector, out: Vector) -> None:
    for k in range(gaps.size):
        out[np.uint32(index[k])] += sign[k] * targets[k] / gaps[k]


@compiled
def _changes(
    index: Indices,
    sign: Vector,
    dv: Vector,
    gaps: Vector,
    duals: Vector,
    targets: Vector,
    dgaps: Vector,
    dduals: Vector,
) -> tuple[float, float]:
    gap_fall, dual_fall = 0.0, 0.0
    for k in range(gaps.size):
        dgap = sign[k] * dv[np.uint32(index[k])]
        ddual = (targets[k] - duals[k] * dgap) / gaps[k] - duals[k]
        dgaps[k], dduals[k] = dgap, ddual
        if -dgap > gap_fall * gaps[k]:
            gap_fall = -dgap / gaps[k]
        if -ddual > dual_fall * duals[k]:
            dual_fall = -ddual / duals[k]
    return gap_fall, dual_fall


@vectorized
def mean_product(gaps: Vector, dgaps: Vector, step: float, duals: Vector, dduals: Vector, dual_step: float) -> float:
    """The mean of gap times dual after the given steps."""
    total = 0.0
    for k in range(gaps.size):
        total += (gaps[k] + step * dgaps[k]) * (duals[k] + dual_step * dduals[k])
    return total / gaps.size


@compiled
def recentre(
    gaps: Vector,
    dgaps: Vector,
    step: float,
    duals: Vector,
    dduals: Vector,
    dual_step: float,
    mu: float,
    targets: Vector,
) -> None:
    """Change `targets` so that the products after the given steps are central."""
    low, high = LOW_PRODUCT * mu, HIGH_PRODUCT * mu
    for k in range(gaps.size):
        product = (gaps[k] + step * dgaps[k]) * (duals[k] + dual_step * dduals[k])
        if product < low:
            targets[k] += low - product
        elif product > high:
            targets[k] -= product - high if product < 2.0 * high else high


def moved_duals(duals: Vector, dduals: Vector, step: float, gaps: Vector, mu: float) -> Vector:
    """Step, and keep each product within `DUAL_SPREAD` of mu."""
    out = np.empty(duals.size)
    _move_duals(duals, dduals, step, gaps, mu, out)
    return out


@compiled
def _move_duals(duals: Vector, dduals: Vector, step: float, gaps: Vector, mu: float, out: Vector) -> None:
    for k in range(gaps.size):
        dual = duals[k] + step * dduals[k]
        central = mu / gaps[k]
        if dual < central / DUAL_SPREAD:
            dual = central / DUAL_SPREAD
        elif dual > central * DUAL_SPREAD:
            dual = central * DUAL_SPREAD
        out[k] = dual
