"""A step length that meets the Armijo and curvature tests, (3.5) and (3.6) of Gould (1989)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psopt.steps.subspace.projected_search import backtracking_factor

TRIALS = 30
"""Backtracking at least halves t, so the last trial is below a billionth of the first."""
EXTRAPOLATION = 4
"""The factor by which a step that is too short grows. Tuned: fewer trials against a wider bracket."""
MOST_TOO_SHORT = 2
"""How many lengths within a bracket may fail (3.6) before the next is taken anyway. Tuned: each costs a gradient."""


@dataclass(frozen=True)
class LineSearch:
    armijo: float
    curvature: float

    def search(
        self, rise: Callable[[float], float], slope_at: Callable[[float], float], slope: float, longest: float
    ) -> float:
        """The step length, tried from 1 and at most `longest`, or 0 if there is none.

        `rise(t)` is the function's change, with NaN where it is undefined, and `slope` its derivative at 0.
        `slope_at(t)` is asked only where the Armijo test holds.
        """
        low, high, t, lowest, too_short = 0.0, np.inf, 1.0, np.inf, 0
        for _ in range(TRIALS):
            change = rise(t)
            new_slope = slope_at(t) if change <= self.armijo * t * slope and change < lowest else np.nan
            if new_slope >= self.curvature * slope:
                return t
            if new_slope < 0:
                low, lowest, too_short = t, change, too_short + (high < np.inf)
                if t >= longest or too_short > MOST_TOO_SHORT:  # At a kink or the edge of the domain no t meets (3.6).
                    return t
            else:
                high = t
            t = (
                min(EXTRAPOLATION * t, longest, 0.5 * (low + high))
                if low
                else t * backtracking_factor(t * slope, change)
            )
        return low
