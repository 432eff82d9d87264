"""Tells when a run has stopped making progress, or is closing in on a false solution."""

import math

from psopt.basics.arrays import Vector
from psopt.methods.base import Run
from psopt.methods.interior_point.iterate import Iterate
from psopt.point import Point
from psopt.steps.filter import Filter

# The numbers of this file are tuned on CUTEst.
WORTHWHILE = 0.9
"""The share of its record to which a residual or the violation must fall."""
WORTHWHILE_VALUE = 1e-8
"""The same for the barrier function, as a relative fall."""
SETBACK = 2.0
"""A violation that has grown by this factor is the new one to beat."""


class Progress:
    """Counts the iterations since anything last got better by a worthwhile amount."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.idle = 0
        """Iterations that bettered neither the residuals, nor the violation, nor the barrier function."""
        self.stuck = 0
        """Iterations that left a violation above the tolerance much as it was."""
        self._error = self._violation = self._mu = math.inf
        self._records = Filter()

    @property
    def is_feasible(self) -> bool:
        return self.run.residuals.violation <= self.run.tolerance

    def observe(self, at: Iterate, mu: float) -> None:
        self.idle += 1
        if (error := self.run.residuals.worst) < WORTHWHILE * self._error:
            self._error, self.idle = error, 0
        if mu != self._mu:
            self._records.clear()
        violation, value, self._mu = 0.0 if self.is_feasible else at.violation, at.value(mu), mu
        if self._records.admits(violation, value):
            self._records.add(WORTHWHILE * violation, value - WORTHWHILE_VALUE * abs(value))
            self.idle = 0
        self.stuck = 0 if self.is_feasible or at.violation < WORTHWHILE * self._violation else self.stuck + 1
        if not self.stuck or at.violation > SETBACK * self._violation:
            self._violation = at.violation

    def restart(self) -> None:
        self.stuck, self._violation = 0, math.inf


class Crawl:
    """A least-squares fit can follow a valley for ever, most often towards an infimum at infinity.

    When a whole lap gains little, a few strongly damped steps go down to the valley's floor. If they find
    no more to gain there, the fit is over.
    """

    LAP, SETTLING = 50, 8
    """Steps in a lap, and damped steps after a slow one."""
    SLOW_LAP, SLOW_STEP = 0.97, 0.9999
    """The share of the squares that a lap, or the last damped step, leaves if it has gained little."""
    DAMPING = 1e-2

    def __init__(self) -> None:
        self.damping = 0.0
        """To add to the Gauss-Newton matrix, relative to its diagonal."""
        self._steps, self._lap_began, self._last = 0, math.inf, math.inf

    def has_settled(self, squares: float) -> bool:
        """Call before each step."""
        place, has_gained = self._steps % self.LAP, squares < self.SLOW_STEP * self._last
        self._steps, self._last = self._steps + 1, squares
        if place == 0:
            self.damping = self.DAMPING if squares > self.SLOW_LAP * self._lap_began else 0.0
            self._lap_began = squares
        elif place == self.SETTLING and self.damping:
            self.damping = 0.0
            return not has_gained
        return False


class Pinch:
    """Where a row only touches a bound, the interior narrows to a point that no barrier path can pass.

    The iterates close in on it, feasible and descending, while the multipliers grow without limit.
    """

    NEARLY_FEASIBLE = 1e-4
    SUSPECT, LAST_ANCHOR, PLAIN = 1e3, 1e4, 1e5
    """Sizes of the rows' forces over the objective's. The point to mirror is the first between the first two."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._anchor: Point | None = None

    def beyond(self, point: Point) -> Vector | None:
        """Once that is plain, the mirror image of an earlier iterate on the far side. Until then None."""
        team = self.run.work.team
        if self.run.residuals.violation > self.NEARLY_FEASIBLE or team.largest(point.y) < self.SUSPECT:
            self._anchor = None
            return None
        size = team.largest(point.y * point.jacobian.row_maxima()) / max(1.0, team.largest(point.gradient))
        if size < self.SUSPECT or self._anchor is None:
            self._anchor = point if self.SUSPECT <= size < self.LAST_ANCHOR else None
            return None
        if size > self.PLAIN and point.objective < self._anchor.objective:
            return 2.0 * point.x - self._anchor.x
        return None
