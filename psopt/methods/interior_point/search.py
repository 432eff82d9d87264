"""The filter line search of Wächter and Biegler (2006), with second-order corrections."""

import math
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import EPSILON, largest
from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.iterate import Iterate, Trial
from psopt.methods.interior_point.newton import NewtonSystem
from psopt.steps.filter import Filter

# The paper's constants, at the values that Ipopt has for them:
VIOLATION_MARGIN, VALUE_MARGIN = 1e-5, 1e-8
"""gamma_theta and gamma_phi, (18)."""
VIOLATION_POWER, SLOPE_POWER = 1.1, 2.3
"""s_theta and s_phi, (19)."""
ARMIJO = 1e-8
"""eta_phi, (20)."""
LARGEST_VIOLATION, SMALL_VIOLATION = 1e4, 1e-4
"""theta^max and theta^min, over the first violation."""
SHORTEST_SHARE = 0.05
"""gamma_alpha, (23)."""
CORRECTIONS, CORRECTION_GAIN = 4, 0.99
"""p^max and kappa_soc."""
VALUE_ROUNDING = 10 * EPSILON
"""What a comparison of values allows for, section 3.10."""
LARGEST_RISE, LEAST_VALUE = 1e5, 10.0
"""A step towards feasibility may raise the barrier function by this many times its size, or the second figure."""
# The rest are tuned on CUTEst.
GROWTH = 10.0
"""The most by which one step may multiply a violation of 1 or more."""
NOISE = 1e-10
"""A relative change in a value that may be no more than rounding in its terms."""
TINY_STEP = 100 * EPSILON
"""A relative change in v that no function value could tell from rounding."""
ABSURD = 1e12
"""A leap that multiplies the values by this has left the region where the model means anything."""
CLEARLY_LESS = 0.9
"""The share of a violation, or of the residuals, that counts as a clear gain."""
NO_VIOLATION, NO_LOSS = 1e-9, 1e-12
"""A violation, and a relative change in the value, too small to weigh against each other."""
EXTENSIONS, BEYOND_MODEL, EXTENDED_FALL = (2.0, 4.0, 8.0, 16.0, 32.0, 64.0), 0.55, 0.9
"""Longer steps to try when the function falls by this share of its slope (a quadratic gives 0.5), and the most of a
gap that they may take."""
HALVINGS, MOST_CUTS = 4, 60
"""After so many halvings the step is quartered."""
HUGE = 1e100
"""Its powers in (19) do not overflow."""


@dataclass(slots=True, eq=False)
class Move:
    """An accepted step."""

    to: Iterate
    step: float
    note: str = ""
    cuts: int = 0
    """How often the line search shortened it."""


class FilterSearch:
    """Accepts a point that lowers the violation or the barrier function, and is new to the filter."""

    def __init__(self, newton: NewtonSystem, violation: float) -> None:
        self.newton, self.problem = newton, newton.problem
        self.filter = Filter(LARGEST_VIOLATION * max(1.0, violation))
        self.small_violation = SMALL_VIOLATION * max(1.0, violation)
        self.mu = self.fraction = math.nan

    def aim(self, mu: float, fraction: float) -> None:
        """Set the barrier parameter, and the fraction of the way to a bound that a step may go."""
        if mu != self.mu:
            self.filter.clear()
        self.mu, self.fraction = mu, fraction

    def try_longest(self, at: Iterate, direction: Direction) -> Move | None:
        """Take the longest step that the bounds allow, or none."""
        step, trial = self._longest(at, direction)
        slope = direction.slope(self.mu)
        return self._judge(at, trial, direction, step, slope, step)

    def search(self, at: Iterate, direction: Direction) -> Move | None:
        """Try the longest step, then its corrections, then shorter ones. None when all fail."""
        step, trial = self._longest(at, direction)
        slope = direction.slope(self.mu)
        move = self._judge(at, trial, direction, step, slope, step)
        if move is None and trial.is_finite:
            move = self._at_rounding_level(at, trial, direction, step, slope)
            move = move or self._correct(at, trial, direction, step, slope)
        return move or self._backtrack(at, direction, step, slope) or self._lower_residuals(at, direction)

    def leap(self, at: Iterate, direction: Direction) -> Iterate | None:
        """The end of the longest step, whether better or worse, unless it is absurd."""
        step, trial = self._longest(at, direction)
        size = 1.0 + abs(at.value(self.mu)) + at.violation
        if not abs(trial.value(self.mu)) + trial.violation < ABSURD * size:
            return None
        return self._arrive(at, trial, direction, step)

    def surpasses(self, one: Trial, other: Trial) -> bool:
        """Whether one point is clearly the better: in value if both are nearly feasible, else in violation."""
        if not self.admits(one):
            return False
        if one.value(self.mu) < other.value(self.mu) and one.violation <= max(other.violation, self.small_violation):
            return True
        return other.violation > self.small_violation and one.violation < CLEARLY_LESS * other.violation

    def admits(self, trial: Trial) -> bool:
        return self.filter.admits(trial.violation, trial.value(self.mu))

    def exclude(self, at: Trial) -> None:
        """Forbid a return to this point's neighbourhood."""
        self.filter.add((1 - VIOLATION_MARGIN) * at.violation, at.value(self.mu) - VALUE_MARGIN * at.violation)

    def _longest(self, at: Iterate, direction: Direction) -> tuple[float, Trial]:
        step = direction.steps(self.fraction)[0]
        return step, self.problem.moved(at, direction.dv, direction.dgaps, step)

    def _arrive(self, at: Iterate, trial: Trial, direction: Direction, step: float) -> Iterate | None:
        return self.newton.arrive(at, trial, direction, (step, direction.steps(self.fraction)[1]), self.mu)

    def _judge(
        self, at: Iterate, trial: Trial, direction: Direction, step: float, slope: float, promised: float
    ) -> Move | None:
        """The filter's tests, for a step that promised to change the barrier function by `promised * slope`."""
        if not trial.is_finite or trial.violation > GROWTH * max(at.violation, 1.0):
            return None
        value = at.value(self.mu)
        change = trial.value(self.mu) - value - VALUE_ROUNDING * abs(value)
        descends = promised > _switching_step(at.violation, slope)
        armijo = descends and change <= ARMIJO * promised * slope
        if descends and at.violation <= self.small_violation:
            improves = armijo
        else:
            restores = trial.violation < (1 - VIOLATION_MARGIN) * at.violation
            is_bounded = change < LARGEST_RISE * max(LEAST_VALUE, abs(value))
            improves = change <= -VALUE_MARGIN * at.violation or (restores and is_bounded)
        if not (improves and self.filter.admits(trial.violation, value + change)):
            return None
        if self._is_illusory(at, trial, direction, slope):
            return None
        if armijo and step == 1.0 and not self.problem.row_count:
            trial = self._extended(at, trial, direction, slope)
        to = self._arrive(at, trial, direction, step)
        if to and not armijo and at.violation:
            self.exclude(at)
        return Move(to, step) if to else None

    def _is_illusory(self, at: Iterate, trial: Trial, direction: Direction, slope: float) -> bool:
        """Whether undoing a rise in the violation will cost more than the step has gained."""
        if trial.violation <= max(at.violation, NO_VIOLATION):
            return False
        before, value = at.measures.priced_residual + direction.priced_residual, at.value(self.mu)
        if slope >= before:  # The step never promised to lower the Lagrangian.
            return False
        after = self.problem.team.sum(float((at.y + direction.dy).dot(trial.residual)))
        return trial.value(self.mu) - value + (after - before) > NO_LOSS * abs(value)

    def _extended(self, at: Iterate, trial: Trial, direction: Direction, slope: float) -> Trial:
        """Double a full step while the function falls, if it fell by more than its quadratic model."""
        if at.value(self.mu) - trial.value(self.mu) < -BEYOND_MODEL * slope or -slope < NO_LOSS * abs(trial.objective):
            return trial
        for step in EXTENSIONS:
            if step * direction.gap_fall >= EXTENDED_FALL:
                break
            further = self.problem.moved(at, direction.dv, direction.dgaps, step)
            if not (further.is_finite and further.value(self.mu) < trial.value(self.mu)):
                break
            trial = further
        return trial

    def _at_rounding_level(
        self, at: Iterate, trial: Trial, direction: Direction, step: float, slope: float
    ) -> Move | None:
        """Where rounding hides the change in the values, let the derivatives decide."""
        value, negligible = at.value(self.mu), NOISE * (1.0 + self.problem.team.max(largest(at.v)))
        tiny = at.violation <= negligible and self._relative_length(at, direction) <= TINY_STEP
        hidden = max(abs(slope), trial.value(self.mu) - value) <= NOISE * max(1.0, abs(value))
        if not (tiny or (hidden and trial.violation <= max(at.violation, negligible))):
            return None
        to = self._arrive(at, trial, direction, step)
        if to and (tiny or self.problem.error(to, self.mu) < self.problem.error(at, self.mu)):
            return Move(to, step, "rounding")
        return None

    def _correct(self, at: Iterate, trial: Trial, direction: Direction, step: float, slope: float) -> Move | None:
        """Second-order corrections: solve again, allowing for the rows' curvature along the step."""
        if self.problem.model.linear_rows or not trial.violation or trial.violation < at.violation:
            return None
        residual, corrected_step = at.residual, step
        for _ in range(CORRECTIONS):
            residual, violation = corrected_step * residual + trial.residual, trial.violation
            corrected = self.newton.direction(at, direction.targets, self.mu, residual)
            if not corrected.is_finite:
                break
            corrected_step, trial = self._longest(at, corrected)
            if move := self._judge(at, trial, corrected, corrected_step, slope, step):
                return Move(move.to, move.step, "corrected")
            if not trial.violation < CORRECTION_GAIN * violation:
                break
        return None

    def _backtrack(self, at: Iterate, direction: Direction, step: float, slope: float) -> Move | None:
        # Below this step, by the linear models, no test can be met.
        shortest = VIOLATION_MARGIN if slope >= 0 else min(VIOLATION_MARGIN, VALUE_MARGIN * at.violation / -slope)
        if at.violation <= self.small_violation:
            shortest = min(shortest, _switching_step(at.violation, slope))
        length = self._relative_length(at, direction)
        for cuts in range(1, MOST_CUTS):
            self.newton.system.work.check()
            step *= 0.5 if cuts <= HALVINGS else 0.25
            if step < SHORTEST_SHARE * shortest or step * length <= EPSILON:
                break
            trial = self.problem.moved(at, direction.dv, direction.dgaps, step)
            if move := self._judge(at, trial, direction, step, slope, step):
                return Move(move.to, step, cuts=cuts)
        return None

    def _relative_length(self, at: Iterate, direction: Direction) -> float:
        """The largest change of an entry of v, over that entry."""
        return self.problem.team.max(float(np.fmax.reduce(np.abs(direction.dv / at.v), initial=0.0)))

    def _lower_residuals(self, at: Iterate, direction: Direction) -> Move | None:
        """Take the longest step all the same, if it lowers the residuals of the primal-dual equations."""
        step = min(direction.steps(self.fraction))
        trial = self.problem.moved(at, direction.dv, direction.dgaps, step)
        if not trial.is_finite or trial.violation > self.filter.largest_violation:
            return None
        to = self._arrive(at, trial, direction, step)
        if to and self.problem.error(to, self.mu) <= CLEARLY_LESS * self.problem.error(at, self.mu):
            return Move(to, step, "residuals")
        return None


def _switching_step(violation: float, slope: float) -> float:
    """The step from which more is promised for the objective than there is violation to remove."""
    if not slope < -1.0 / HUGE:
        return math.inf
    return min(violation, HUGE) ** VIOLATION_POWER / min(-slope, HUGE) ** SLOPE_POWER
