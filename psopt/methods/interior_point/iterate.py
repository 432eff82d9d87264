"""The points of the barrier problem, each with every sum and extreme that is asked of it later."""

import math
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.sparse import Sparse
from psopt.point import Point

DAMPING = 1e-5
"""The slope that is added to the barrier of a one-sided bound, so that it has a minimum: kappa_d of Wächter and
Biegler (2006)."""


@dataclass(slots=True, eq=False)
class Trial:
    """A value of v, with what it takes to accept or reject it."""

    v: Vector
    gaps: Vector
    objective: float
    rows: Vector
    residual: Vector
    """c(x) - s."""
    violation: float
    """The sum of the residual's sizes."""
    barrier: float
    """The term that mu multiplies."""

    def value(self, mu: float) -> float:
        return self.objective + mu * self.barrier

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.objective + self.violation + self.barrier)


@dataclass(slots=True, eq=False)
class Measures:
    """Three sums, then maxima. The residuals of (1.24) follow from them for any mu."""

    products: float
    """Of gap and dual."""
    multipliers: float
    """The sizes of y and of the duals. NaN if the dual residual is not finite."""
    priced_residual: float
    """y.(c - s)."""
    undamped: float
    """The size of the dual residual, where there is no damping."""
    along_damping: float
    against_damping: float
    """The dual residual elsewhere, in the direction of the damping and in the other."""
    product: float
    negated_product: float
    residual: float
    gradient: float

    def stationarity(self, mu: float) -> float:
        return max(self.undamped, self.along_damping + mu * DAMPING, self.against_damping - mu * DAMPING)

    def centrality(self, mu: float) -> float:
        return max(self.product - mu, self.negated_product + mu)


@dataclass(slots=True, eq=False)
class Iterate(Trial):
    """An accepted point, with derivatives and multipliers."""

    x: Vector
    gradient: Vector
    jacobian: Sparse
    y: Vector
    duals: Vector
    lagrangian_gradient: Vector
    """By v, of `f + y.(c - s)`."""
    dual_residual: Vector
    """The same, less the forces of the bounds."""
    measures: Measures
    complementarity: float
    """The mean of gap times dual."""

    def point(self, **details: float | str) -> Point:
        # With no gradient to balance, zero multipliers are exact, however the rows degenerate.
        y = self.y if self.measures.gradient else np.zeros(self.y.size)
        return Point(self.x, y, self.objective, self.rows, self.gradient, self.jacobian, details)
