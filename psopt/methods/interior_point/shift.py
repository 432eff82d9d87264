"""What to add to the Hessian's diagonal when the inertia is wrong, in few trials."""

import math

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature
from psopt.basics.team import Team
from psopt.linalg.shifts import FIRST_SHIFT, FIRST_SHIFT_GROWTH, SHIFT_FALL, SHIFT_GROWTH, SMALLEST_SHIFT

# These are tuned on CUTEst.
FIRST_FLAT_SHIFT = 1e-8
"""For a Hessian that is only singular."""
OUTDATED = 1e3
"""Once a shift is this many times the last one, that is no longer a guide."""
FALL_GROWTH, FASTEST_FALL = 1.5, 10.0
"""The fall gets faster with each first trial that succeeds."""
MARGIN, INFORMED_FALL = 1.5, 5.0
"""Where the need is known, the next shift is so many times that, but falls by no more than the second figure."""
SLIGHT_SHARE = 1e-3
"""A shift with less of the curvature along the step does it no harm, and so can stay."""
BADLY_SCALED = 1e6
"""The spread of the Hessian's diagonal from which the shift follows it."""
WIDEST_SPREAD = 1e-16
"""A diagonal entry under this share of the largest is rounding error."""
MEMORY = 0.9
"""How much of a diagonal entry's earlier size counts in the next iteration."""
LONGEST_WAIT = 3
"""Iterations in a row that begin with a shift, before none is tried again."""


class Shifts:
    """The schedule of Wächter and Biegler (2006), with a memory of when trying no shift is futile."""

    def __init__(self, n: int, team: Team) -> None:
        self.weights: Vector | float = 1.0
        """The matrix that a shift multiplies."""
        self._sizes, self._team = np.zeros(n), team
        self._last, self._fall = 0.0, SHIFT_FALL
        self._flat = False
        self._failures = self._wait = 0

    def first(self) -> float:
        return self.after(0.0) if self._wait else 0.0

    def after(self, shift: float) -> float:
        """The next to try when this one has failed."""
        if not self._last:
            return FIRST_SHIFT_GROWTH * shift if shift else FIRST_FLAT_SHIFT if self._flat else FIRST_SHIFT
        growth = SHIFT_GROWTH if shift < OUTDATED * self._last else FIRST_SHIFT_GROWTH
        return max(growth * shift, self._last / self._fall, SMALLEST_SHIFT)

    def note_failure_without_shift(self, flat: bool) -> None:
        """`flat` means singular, with no negative curvature."""
        self._flat = flat
        self._failures += 1
        self._wait = min(self._failures, LONGEST_WAIT + 1)

    def note_success(self, shift: float, share: float) -> None:
        """`share` is the shift's part of the curvature along the step: above 1, that of H is negative."""
        if not shift:
            self._failures = 0
            return
        grew = 0.0 < self._last < shift
        self._wait = max(self._wait - 1, int(grew or share > 1.0 or (self._flat and share < SLIGHT_SHARE)))
        self._fall = SHIFT_FALL if grew or not self._last else min(FALL_GROWTH * self._fall, FASTEST_FALL)
        self._last = shift

    def note_need(self, need: float) -> None:
        """After a success: the least shift that would have done, or somewhat less. Negative if none was needed."""
        self._wait = int(need > 0.0)
        self._fall = self._last / max(MARGIN * need, self._last / INFORMED_FALL)

    def weigh(self, curvature: Curvature | None) -> None:
        """One shift for all would freeze the variables whose curvature is small, if the others' is huge."""
        self.weights = 1.0
        if self._team.any(curvature is None) or curvature is None:
            return
        earlier, self._sizes = self._sizes, self._team.spread(curvature.diagonal())
        most, negated = self._team.combine((), _remember(earlier, self._sizes))
        if most > BADLY_SCALED * -negated:
            self.weights = np.maximum(self._sizes / max(-negated, WIDEST_SPREAD * most, 1.0), 1.0)


@compiled
def _remember(earlier: Vector, sizes: Vector) -> tuple[float, float]:
    """Turn a diagonal into sizes that fade slowly. Return the largest, and the negated least that is not 0."""
    most, least = 0.0, math.inf
    for i in range(sizes.size):
        size, faded = abs(sizes[i]), MEMORY * earlier[i]
        sizes[i] = size = faded if faded > size else size
        most = size if size > most else most
        least = size if 0.0 < size < least else least
    return most, -least
