"""Moré and Sorensen's shift, which makes the model convex on a face and keeps its minimizer in the region."""

import numpy as np

from psopt.basics.arrays import Vector, largest
from psopt.linalg.shifts import FIRST_SHIFT, FIRST_SHIFT_GROWTH, SHIFT_FALL, SHIFT_GROWTH
from psopt.steps.subspace.face import FaceSystem, hessian_size
from psopt.steps.subspace.model import Subproblem

STALE_SHIFT = 1e3
"""Past this multiple of the last shift the faster growth resumes. Tuned: fewer trials against overshoot."""
SMALLEST_SHIFT = 1e-40
"""Absolute. It only keeps a decaying shift from reaching 0, from where it could not grow."""
TRIALS = 60
"""The most factorizations on one face. It only ensures that the search ends."""

# Fitting the shift to the radius. All tuned: a closer fit costs factorizations, and a looser one iterations.
LARGEST_RESCALING = 10.0
"""The most by which the carried shift follows a change of radius."""
SHORTEST_FIT = 0.5
LONGEST_FIT = 1.25
"""A step between so many radii fits."""
LONGEST_UNFITTED = 10.0
"""In radii, on a later face, which keeps the first face's shift if it can."""
HEAVY = 1e6
"""From this many flops a factorization costs more than the Python around it."""
HEAVY_REFINEMENTS = 1
LIGHT_REFINEMENTS = 3
"""How often the shift is lowered to lengthen a short step."""
WORTHWHILE_CUT = 0.5
"""It is lowered only to this share or less,"""
NEGLIGIBLE_SHIFT = 0.1
"""and only while it makes up this share of the curvature along the step."""


class Shift:
    """The multiple of the identity that is added to the Hessian. It is carried from one step to the next."""

    def __init__(self) -> None:
        self.value = 0.0
        self._last = 0.0
        """The last that was not 0."""
        self.next = 0.0
        """Where the next step's search begins."""
        self.indefinite = False
        """Whether this step has met negative curvature."""
        self._radius = 1.0

    def begin(self, radius: float) -> None:
        """Start a step. A shift that fits the region varies about inversely with the radius."""
        self.value = self.next * min(max(self._radius / radius, 1 / LARGEST_RESCALING), LARGEST_RESCALING)
        self._radius, self.indefinite = radius, False

    def minimizer(self, equations: FaceSystem, fit: bool) -> tuple[Vector, Vector] | None:
        """The face's minimizer and multipliers. With `fit`, the shift is brought in line with the radius."""
        problem, system = equations.problem, equations.system
        radius, low, high = problem.radius, -1.0, np.inf
        refinements = (HEAVY_REFINEMENTS if system.cost.flops > HEAVY else LIGHT_REFINEMENTS) if fit else 0
        for _ in range(TRIALS):
            shift, length = self.value, np.nan
            if equations.factor(shift):
                move, change = system.solve(equations.primal_side, equations.dual_side)
                length = problem.length(move) if system.inertia.correct else np.nan
            if not length < np.inf:
                self.indefinite |= system.inertia.excess > 0
                low, fit = shift, True
                self.value = self._raised(problem, shift) if high == np.inf else _between(low, high)
                continue
            self._last = shift or self._last
            long = length > radius * (LONGEST_FIT if fit else LONGEST_UNFITTED)
            if not long and not (fit and shift):
                self.next = self.next if shift else 0.0
                break
            # Newton's method on 1 / length, the secular equation.
            scaled = move / problem.scale
            curvature = float(scaled @ scaled / (scaled @ equations.inverse(scaled)))
            wanted = shift + (length / radius - 1) * curvature
            if long:
                low, wanted = shift, wanted if wanted > shift else self._raised(problem, shift)
                self.value = wanted if wanted < high else _between(low, high)
                continue
            high = shift
            lower = wanted if wanted > max(low, 0.0) else 0.0 if low < 0 else _between(low, high)
            self.next = lower if low <= 0 or wanted > low else shift / SHIFT_FALL
            if length >= SHORTEST_FIT * radius or not refinements:
                break
            if lower > WORTHWHILE_CUT * shift or shift < NEGLIGIBLE_SHIFT * curvature:
                break
            self.value, refinements = lower, refinements - 1
        else:
            return None
        return equations.base + move, equations.y + change

    def _raised(self, problem: Subproblem, shift: float) -> float:
        if shift:
            return shift * (SHIFT_GROWTH if self._last and shift < STALE_SHIFT * self._last else FIRST_SHIFT_GROWTH)
        if self._last:
            return max(self._last / SHIFT_FALL, SMALLEST_SHIFT)
        return FIRST_SHIFT * (hessian_size(problem) or largest(problem.at_origin[0]) / problem.radius or 1.0)


WIDE_BRACKET = 1e-4
WIDE_BRACKET_CUT = 0.01
"""The geometric mean is taken as if the low end, which may be 0, were at least `WIDE_BRACKET` times the high one."""


def _between(low: float, high: float) -> float:
    return float(np.sqrt(low * high)) if low > WIDE_BRACKET * high else WIDE_BRACKET_CUT * high
