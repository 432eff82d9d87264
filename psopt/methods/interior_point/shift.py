"""What to add to the Hessian's diagonal when the inertia is wrong, in few trials."""

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.sparse import Curvature

BADLY_SCALED = 1e6
"""The spread of the Hessian's diagonal from which the shift follows it."""
LONGEST_WAIT = 3


class Shifts:
    """The schedule of Wächter and Biegler (2006), with a memory of when trying no shift is futile."""

    def __init__(self) -> None:
        self.weights: Vector | float = 1.0
        """The matrix that a shift multiplies."""
        self._sizes: Vector | float = 0.0
        self._last, self._fall = 0.0, 3.0
        self._flat = False
        self._failures = self._wait = 0

    def first(self) -> float:
        return self.after(0.0) if self._wait else 0.0

    def after(self, shift: float) -> float:
        """The next to try when this one has failed."""
        if not self._last:
            return 100.0 * shift if shift else 1e-8 if self._flat else 1e-4
        growth = 8.0 if shift < 1e3 * self._last else 100.0
        return max(growth * shift, self._last / self._fall, 1e-20)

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
        self._wait = max(self._wait - 1, int(grew or share > 1.0 or (self._flat and share < 1e-3)))
        self._fall = 3.0 if grew or not self._last else min(1.5 * self._fall, 10.0)
        self._last = shift

    def weigh(self, curvature: Curvature | None) -> None:
        """One shift for all would freeze the variables whose curvature is small, if the others' is huge."""
        self.weights = 1.0
        if curvature is None:
            return
        self._sizes = sizes = np.maximum(np.abs(curvature.diagonal()), 0.9 * self._sizes)
        positive = sizes[sizes > 0]
        if positive.size and positive.max() > BADLY_SCALED * positive.min():
            self.weights = np.maximum(sizes / max(positive.min(), 1e-16 * positive.max(), 1.0), 1.0)
