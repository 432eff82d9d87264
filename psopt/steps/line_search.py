"""A step length that meets the Armijo and curvature tests, (3.5) and (3.6) of Gould (1989)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psopt.steps.subspace.projected_search import backtracking_factor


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
        for _ in range(30):
            change = rise(t)
            new_slope = slope_at(t) if change <= self.armijo * t * slope and change < lowest else np.nan
            if new_slope >= self.curvature * slope:
                return t
            if new_slope < 0:
                low, lowest, too_short = t, change, too_short + (high < np.inf)
                if t >= longest or too_short > 2:  # At a kink or the edge of the domain no t meets (3.6).
                    return t
            else:
                high = t
            t = min(4 * t, longest, 0.5 * (low + high)) if low else t * backtracking_factor(t * slope, change)
        return low
