"""The barrier problem (1.2) of Byrd, Gilbert and Nocedal, with bounds, equalities and ranges.

    minimize f(x) - mu sum(log gaps)   subject to   c(x) - s = 0

The unknown is v = (x, s). Only inequality rows have a slack, which carries the row's bounds. An
equality has its right-hand side in place of s, and a row with no bounds takes no part.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from psopt.basics.arrays import Indices, Vector, largest
from psopt.basics.jit import compiled
from psopt.basics.sparse import Sparse
from psopt.methods.interior_point.bounds import Bounds
from psopt.model import Model
from psopt.point import Point

DAMPING = 1e-5
"""The slope that is added to the barrier of a one-sided bound, so that it has a minimum: kappa_d of Wächter and
Biegler (2006)."""
KEPT_ROOM = 0.5
"""The share of its distance to a bound that a slack must keep to take its row's value. Tuned."""
PER_LARGE_MULTIPLIER = 0.01
"""Multipliers loosen the error once their mean passes 1 over this: 1 / s_max of Wächter and Biegler, (5)."""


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
class Iterate(Trial):
    """An accepted point, with derivatives and multipliers."""

    x: Vector
    gradient: Vector
    jacobian: Sparse
    y: Vector
    duals: Vector
    lagrangian_gradient: Vector = field(init=False)
    """By v, of `f + y.(c - s)`."""

    @property
    def complementarity(self) -> float:
        """The mean of gap times dual."""
        return float(self.gaps @ self.duals) / self.gaps.size if self.gaps.size else 0.0

    def point(self, **details: float | str) -> Point:
        # With no gradient to balance, zero multipliers are exact, however the rows degenerate.
        y = self.y if not self.y.size or self.gradient.any() else np.zeros(self.y.size)
        return Point(self.x, y, self.objective, self.rows, self.gradient, self.jacobian, details)


class BarrierProblem:
    """Evaluates a model in the form above."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.n, self.m = model.n, model.m
        self.objective_scale: float = model.objective_scale
        self.row_scale: Vector = model.row_scale
        equal = model.row_lower == model.row_upper
        bounded = np.isfinite(model.row_lower) | np.isfinite(model.row_upper)
        self.equalities = int(equal.sum())
        self.active = None if bounded.all() else bounded
        self.slacked = (bounded & ~equal).nonzero()[0].astype(np.int32)
        self.lower = np.concatenate([model.lower, model.row_lower[self.slacked]])
        self.upper = np.concatenate([model.upper, model.row_upper[self.slacked]])
        self.bounds = Bounds.of(self.lower, self.upper)
        self.damping = DAMPING * self.bounds.total(self.bounds.sign)
        self._sides = np.where(equal, model.row_lower, 0.0)
        self._slack_bounds = self.lower[self.n :], self.upper[self.n :]

    def trial(self, v: Vector, gaps: Vector, values: tuple[float, Vector] | None = None) -> Trial:
        """Evaluate at v, given its predicted gaps. Both arrays are corrected in place, and kept."""
        if self.bounds.size:
            np.minimum(np.maximum(v, self.lower, out=v), self.upper, out=v)
        objective, rows = values or self.model.values(v[: self.n])
        residual = rows - self._sides
        if self.slacked.size:
            _reset_slacks(self.slacked, *self._slack_bounds, v[self.n :], residual, KEPT_ROOM)
        if self.active is not None:
            residual *= self.active
        barrier = float(self.damping @ v) - self.bounds.refresh_gaps(v, gaps) if gaps.size else 0.0
        return Trial(v, gaps, objective, rows, residual, float(np.abs(residual).sum()), barrier)

    def moved(self, at: Trial, dv: Vector, dgaps: Vector, step: float) -> Trial:
        return self.trial(at.v + step * dv, at.gaps + step * dgaps)

    def accept(
        self, trial: Trial, y: Vector, duals: Vector, derivatives: tuple[Vector, Sparse] | None = None
    ) -> Iterate | None:
        """Add derivatives and multipliers. None if a derivative is not finite."""
        x = trial.v[: self.n]
        gradient, jacobian = derivatives or self.model.derivatives(x)
        values = (trial.objective, trial.rows, trial.residual, trial.violation, trial.barrier)
        at = Iterate(trial.v, trial.gaps, *values, x, gradient, jacobian, y, duals)
        at.lagrangian_gradient = self.transposed_dot(jacobian, y)
        at.lagrangian_gradient[: self.n] += gradient
        return at if math.isfinite(at.lagrangian_gradient.sum()) else None

    def with_multipliers(self, at: Iterate, y: Vector, duals: Vector) -> Iterate:
        return self.accept(at, y, duals, (at.gradient, at.jacobian)) or at

    def dot(self, jacobian: Sparse, dv: Vector) -> Vector:
        """The change of the residual along dv."""
        out = jacobian.dot(dv[: self.n])
        if self.slacked.size:
            out[self.slacked] -= dv[self.n :]
        return out if self.active is None else out * self.active

    def transposed_dot(self, jacobian: Sparse, y: Vector) -> Vector:
        out = jacobian.transposed_dot(y)
        return np.concatenate([out, -y[self.slacked]]) if self.slacked.size else out

    def barrier_gradient(self, at: Trial, mu: float) -> Vector:
        """The gradient of mu times the barrier term."""
        out = mu * self.damping
        self.bounds.add_forces(out, np.full(at.gaps.size, -mu), at.gaps)
        return out

    def slope(self, at: Iterate, dv: Vector, dgaps: Vector, mu: float) -> float:
        """The derivative of the barrier function along dv."""
        return float(at.gradient @ dv[: self.n]) + mu * self.barrier_slope(at, dv, dgaps)

    def barrier_slope(self, at: Trial, dv: Vector, dgaps: Vector) -> float:
        return float(self.damping @ dv - (dgaps / at.gaps).sum()) if dgaps.size else 0.0

    def slack_multipliers(self, duals: Vector) -> Vector:
        """The multipliers of the inequality rows that balance these duals. They have the right signs."""
        return -self.bounds.total(self.bounds.sign * duals)[self.n :]

    def dual_residual(self, at: Iterate) -> Vector:
        if not at.duals.size:
            return at.lagrangian_gradient
        return at.lagrangian_gradient - self.bounds.total(self.bounds.sign * at.duals)

    def error(self, at: Iterate, mu: float) -> float:
        """How far the barrier problem is from solved: the largest residual of (1.24).

        Large multipliers cannot balance the gradient to many places, so they loosen the measure.
        """
        count = at.y.size + at.duals.size
        size = (np.abs(at.y).sum() + at.duals.sum()) / count if count else 0.0
        stationarity = largest(self.dual_residual(at) + mu * self.damping)
        centrality = largest(at.gaps * at.duals - mu)
        return max(largest(at.residual), max(stationarity, centrality) / max(1.0, PER_LARGE_MULTIPLIER * size))


@compiled
def _reset_slacks(
    slacked: Indices, lower: Vector, upper: Vector, slacks: Vector, residual: Vector, kept: float
) -> None:
    """Step 5 of Algorithm I: a slack takes its row's value if that keeps this share of its room.

    Then subtract the slacks from `residual`, which holds the rows' values.
    """
    for k in range(slacks.size):
        row = np.uint32(slacked[k])
        value, slack = residual[row], slacks[k]
        room = slack - lower[k] if slack - lower[k] < upper[k] - slack else upper[k] - slack
        if value - lower[k] > kept * room and upper[k] - value > kept * room:
            slacks[k] = value
        residual[row] = value - slacks[k]
