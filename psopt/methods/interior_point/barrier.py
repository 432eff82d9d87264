"""The barrier problem (1.2) of Byrd, Gilbert and Nocedal, with bounds, equalities and ranges.

    minimize f(x) - mu sum(log gaps)   subject to   c(x) - s = 0

The unknown is v = (x, s). Only inequality rows have a slack, which carries the row's bounds. An
equality has its right-hand side in place of s, and a row with no bounds takes no part.

A trial point, an iterate and a direction each take their sums and extremes in one pass and one call to the team.
"""

import math

import numpy as np

from psopt.basics.arrays import Mask, Vector
from psopt.basics.sparse import Sparse
from psopt.basics.team import ALONE, Team
from psopt.methods.interior_point import passes
from psopt.methods.interior_point.bounds import Bounds
from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.iterate import DAMPING, Iterate, Measures, Trial
from psopt.model import Model

PER_LARGE_MULTIPLIER = 0.01
"""Multipliers loosen the error once their mean passes 1 over this: 1 / s_max of Wächter and Biegler, (5)."""

NO_GRADIENT = np.zeros(0)


class BarrierProblem:
    """Evaluates a model in the form above."""

    def __init__(self, model: Model, team: Team = ALONE) -> None:
        self.model, self.team = model, team
        self.n, self.m = model.n, model.m
        self.objective_scale: float = model.objective_scale
        self.row_scale: Vector = model.row_scale
        equal = model.row_lower == model.row_upper
        bounded = np.isfinite(model.row_lower) | np.isfinite(model.row_upper)
        ignored, self.slacked = (~bounded).nonzero()[0], (bounded & ~equal).nonzero()[0]
        self.active = bounded if ignored.size else None
        self.lower = np.concatenate([model.lower, model.row_lower[self.slacked]])
        self.upper = np.concatenate([model.upper, model.row_upper[self.slacked]])
        self.bounds = bounds = Bounds.of(self.lower, self.upper)
        self.damping = DAMPING * bounds.total(bounds.sign)
        sides, each_bound = np.where(equal, model.row_lower, 0.0), (bounds.index, bounds.sign, bounds.value)
        self._for_trials = sides, self.slacked, ignored, self.lower, self.upper, *each_bound, self.damping
        self.barrier = bounds.index, bounds.sign, self.damping
        """The barrier term, as the compiled passes take it."""
        counts = team.combine((self.n - team.shared, self.m, int(np.count_nonzero(equal)), bounds.size))
        unshared, self.row_count, self.equalities, self.bound_count = map(int, counts)
        self.freedom = unshared + team.shared - self.equalities + (self._repeats(equal) if team.shared else 0)
        """Variables less equalities. Like the other counts, it is that of the whole team."""

    def _repeats(self, equal: Mask) -> int:
        """Every case repeats the equalities among the shared variables, which can fix no more than all of those."""
        pattern, shared = self.model.jacobian_pattern, self.team.shared
        reads_own = np.bincount(pattern.rows[pattern.columns >= shared], minlength=self.m) > 0
        return max(int(self.team.sum(int(np.count_nonzero(equal & ~reads_own)))) - shared, 0)

    def trial(self, v: Vector, gaps: Vector, values: tuple[float, Vector] | None = None) -> Trial:
        """Evaluate at v, given its predicted gaps. Both arrays are corrected in place, and kept."""
        np.minimum(np.maximum(v, self.lower, out=v), self.upper, out=v)
        return self._settled(v, gaps, *(values or self.model.values(v[: self.n])))

    def moved(self, at: Trial, dv: Vector, dgaps: Vector, step: float) -> Trial:
        v, gaps = np.empty(dv.size), np.empty(dgaps.size)
        passes.advance(at.v, dv, at.gaps, dgaps, step, self.lower, self.upper, v, gaps)
        return self._settled(v, gaps, *self.model.values(v[: self.n]))

    def _settled(self, v: Vector, gaps: Vector, objective: float, rows: Vector) -> Trial:
        residual = np.empty(self.m)
        violation, barrier = self.team.combine(passes.settle(self._for_trials, rows, v, gaps, residual))
        return Trial(v, gaps, objective, rows, residual, violation, barrier)

    def accept(
        self, trial: Trial, y: Vector, duals: Vector, derivatives: tuple[Vector, Sparse] | None = None
    ) -> Iterate | None:
        """Add derivatives and multipliers. None if a derivative is not finite."""
        x, bounds = trial.v[: self.n], self.bounds
        gradient, jacobian = derivatives or self.model.derivatives(x)
        forces, unbalanced = self.team.spread(self.transposed_dot(jacobian, y, gradient)), np.empty(trial.v.size)
        sums, maxima = passes.measure(
            bounds.index, bounds.sign, trial.gaps, duals, y, trial.residual, gradient, self.damping, forces, unbalanced
        )
        measures = Measures(*self.team.combine(sums, maxima))
        if not math.isfinite(measures.multipliers):
            return None
        values = (trial.v, trial.gaps, trial.objective, trial.rows, trial.residual, trial.violation, trial.barrier)
        mean = measures.products / (self.bound_count or 1)
        return Iterate(*values, x, gradient, jacobian, y, duals, forces, unbalanced, measures, mean)

    def with_multipliers(self, at: Iterate, y: Vector, duals: Vector) -> Iterate:
        return self.accept(at, y, duals, (at.gradient, at.jacobian)) or at

    def direction(self, at: Iterate, dv: Vector, dy: Vector, targets: Vector) -> Direction:
        """Add the Newton changes of gaps and duals towards `gaps * duals = targets`."""
        dgaps, dduals, state = (
            np.empty(targets.size),
            np.empty(targets.size),
            (at.gaps, at.duals, at.gradient, at.residual),
        )
        sums, falls = passes.follow(self.barrier, state, dv, dy, targets, dgaps, dduals)
        return Direction(dv, dy, dgaps, dduals, targets, *self.team.combine(sums, falls))

    def dot(self, jacobian: Sparse, dv: Vector) -> Vector:
        """The change of the residual along dv."""
        out = jacobian.dot(dv[: self.n])
        if self.slacked.size:
            out[self.slacked] -= dv[self.n :]
        return out if self.active is None else out * self.active

    def transposed_dot(self, jacobian: Sparse, y: Vector, gradient: Vector = NO_GRADIENT) -> Vector:
        """The gradient by v of `y.(c - s)`, added to one by x."""
        out, pattern = np.zeros(self.lower.size), jacobian.pattern
        passes.add_row_forces(pattern.starts, pattern.columns, jacobian.values, self.slacked, y, gradient, out)
        return out

    def barrier_gradient(self, at: Trial, mu: float) -> Vector:
        """The gradient of mu times the barrier term."""
        return mu * (self.damping - self.bounds.total(self.bounds.sign / at.gaps))

    def slack_multipliers(self, duals: Vector) -> Vector:
        """The multipliers of the inequality rows that balance these duals. They have the right signs."""
        return -self.bounds.total(self.bounds.sign * duals)[self.n :]

    def error(self, at: Iterate, mu: float) -> float:
        """How far the barrier problem is from solved: the largest residual of (1.24).

        Large multipliers cannot balance the gradient to many places, so they loosen the measure.
        """
        measures = at.measures
        size = PER_LARGE_MULTIPLIER * measures.multipliers / (self.row_count + self.bound_count or 1)
        return max(measures.residual, max(measures.stationarity(mu), measures.centrality(mu)) / max(1.0, size))
