"""The one place that decides whether a point is optimal.

It must pass two tests: the measures in the user's units, and the relative residuals, which no units change.
What rounding accounts for is taken off both.
"""

import math
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import EPSILON, Vector
from psopt.basics.caching import cached
from psopt.point import Point, Residuals
from psopt.solving.measures import Gauge, Noise, measured
from psopt.solving.relative import RelativeResiduals, Worst
from psopt.solving.terms import finite, scatter
from psopt.solving.units import Units

LOOSEST_VIOLATION = 1e-6
LOOSEST_OPTIMALITY = 1e-5
"""With the one above, the test by which solvers are compared."""
ROUNDING = 100.0 * EPSILON
"""The error of a sum, relative to the sizes of its terms, that is put down to rounding."""
KINK = 1e-6
"""A relative change above this, from a move of a few ulps, is a kink or a jump and not rounding."""
CANCELLING = 1e8
"""Multipliers this much larger than f calls for make rounding errors of their own, which excuse nothing."""
POLE, OFF_THE_POLE = 1e-12, 1e-4
"""Nor do derivatives that are huge only here, as near 0 / 0. A row must hold to this share of its usual terms, or have
terms as large after a relative move of the second figure."""
RUN_OFF = 1e6
"""Nor do those of a variable this far beyond its reach, unless the rows hold and f is 0 or no longer feels them."""


@dataclass(frozen=True)
class Tolerances:
    relative: float
    """`tol`."""
    excess: float = math.inf
    """`max_violation`."""


class Judge:
    """For the points of one model in one set of units."""

    def __init__(self, units: Units, tolerances: Tolerances) -> None:
        self.units, self.model, self.tolerances = units, units.model, tolerances
        self.tolerance, self.gauge = tolerances.relative, Gauge(units.model)
        self.loosest_violation = max(self.tolerance, LOOSEST_VIOLATION)
        self._loosest_optimality = max(self.tolerance, LOOSEST_OPTIMALITY)

    def examine(self, point: Point) -> "Examination":
        return Examination(self, point)

    def is_feasible(self, residuals: Residuals) -> bool:
        return residuals.violation <= self.loosest_violation

    def is_close(self, residuals: Residuals) -> bool:
        return self.is_feasible(residuals) and residuals.optimality <= self._loosest_optimality


class Examination:
    """One point before the judge. The costly tests are made only when the cheap ones pass."""

    def __init__(self, judge: Judge, point: Point) -> None:
        self.judge, self.point = judge, point
        self.user, own = judge.gauge.read(point)
        self.guide = own if judge.units.replaced else own.at_least(self.user)
        """What a method steers by."""
        self.is_near = judge.is_close(self.user) or judge.is_close(own)
        """Whether the other tests are worth making."""

    @cached
    def relative(self) -> RelativeResiduals:
        return RelativeResiduals(self.judge.model, self.judge.units.sizes, self.point)

    @cached
    def worst(self) -> Worst:
        return self.relative.worst()

    @cached
    def lenient_worst(self) -> Worst:
        return self.relative.worst(lenient=True)

    @property
    def meets_tolerances(self) -> bool:
        """In the user's units."""
        return self.user.worst <= self.judge.tolerance and self.user.excess <= self.judge.tolerances.excess

    def is_optimal(self) -> bool:
        tolerance, model = self.judge.tolerance, self.judge.model
        if not (self.meets_tolerances and self.worst.over(tolerance) <= 1.0):
            return False
        if model.original is model.user:
            return True
        declared = measured(model.original, *model.original_point(self.point.x, self.point.y), model.work.team)[1]
        return declared.worst <= tolerance and declared.excess <= self.judge.tolerances.excess

    def is_as_good_as_can_be(self, is_final: bool = False) -> bool:
        """For a run that has stopped improving: whether only rounding and vanishing terms keep it from optimal."""
        judge, relative = self.judge, self.relative
        if not (self.user.excess <= judge.tolerances.excess and math.isfinite(self.user.worst)):
            return False
        is_close = judge.is_close(self.user)
        if not (is_close or (is_final and self.lenient_worst.size <= LOOSEST_OPTIMALITY and self._has_honest_terms())):
            return False
        noise = self._probed(self.term_noise) if is_close else self.term_noise
        if judge.gauge.read(self.point, noise)[0].worst > judge.tolerance:
            return False
        return (
            relative.violation(True, noise).size <= judge.tolerance
            and relative.worst(True, noise, relative.unseen if is_final else 0.0).over(judge.tolerance) <= 1.0
        )

    def is_feasible(self) -> bool:
        """In any units, to the loosest tolerance."""
        judge, noise = self.judge, Noise(rows=ROUNDING * self.relative.row_terms)
        loosest = judge.loosest_violation
        return (
            judge.is_feasible(judge.gauge.read(self.point, noise)[0]) and self.relative.violation(True).size <= loosest
        )

    @cached
    def term_noise(self) -> Noise:
        relative = self.relative
        error = self.judge.model.gradient_error(self.point.x, self.point.y)
        gradient = finite(ROUNDING * relative.gradient_terms + (0.0 if error is None else error))
        return Noise(4.0 * EPSILON * np.abs(self.point.x), gradient, ROUNDING * relative.row_terms)

    def _has_honest_terms(self) -> bool:
        point, sizes, team = self.point, self.judge.units.sizes, self.judge.model.work.team
        if self.relative.is_cancelling_multipliers(CANCELLING):
            return False
        model, growth = self.judge.model, max(team.largest(point.x / sizes.variables), 1.0)
        nearest = np.clip(point.rows, model.row_lower, model.row_upper)
        at_a_pole = np.abs(point.rows - nearest) > POLE * (growth * sizes.rows + np.abs(nearest))
        if team.any(bool(at_a_pole.any())) and not self.judge.is_feasible(self.user):
            at_a_pole &= ~(self._row_terms_nearby() > 0.5 * self.relative.row_terms)
            if team.any(bool(at_a_pole.any())):
                return False
        if team.largest(point.x / sizes.limits) < RUN_OFF:
            return True
        if not self.judge.is_feasible(self.user):
            return False
        if abs(point.objective) < EPSILON * sizes.energy:
            return True
        slopes = team.joined(point.gradient + point.jacobian.transposed_dot(point.y))
        return team.largest(slopes * point.x) <= KINK * max(abs(point.objective), team.largest(sizes.forces))

    def _row_terms_nearby(self) -> Vector:
        model, point = self.judge.model, self.point
        x = np.clip(point.x * (1.0 + OFF_THE_POLE * scatter(model.n)), model.lower, model.upper)
        return model.derivatives(x)[1].magnitudes().dot(np.abs(x)) + np.abs(point.rows)

    def _probed(self, noise: Noise) -> Noise:
        """Moving x by a few ulps shows the cancellation inside the terms."""
        model, point, relative = self.judge.model, self.point, self.relative
        gradient, levels = point.gradient + point.jacobian.transposed_dot(point.y), [noise.gradient, noise.rows]
        sizes = self.judge.units.sizes
        limits = relative.gradient_terms + sizes.forces / sizes.variables, relative.row_terms + sizes.rows
        for shift in np.random.default_rng(0).uniform(-8.0, 8.0, (2, model.n)):
            x = np.clip(point.x + EPSILON * shift * np.abs(point.x), model.lower, model.upper)
            near = Point.at(model, x, point.y)
            changes = near.gradient + near.jacobian.transposed_dot(point.y) - gradient, near.rows - point.rows
            for k, change in enumerate(map(np.abs, changes)):
                levels[k] = np.maximum(levels[k], np.where(change < KINK * limits[k], 4.0 * change, 0.0))
        return Noise(noise.x, *levels)
