"""Searches along a path that bends at the bounds, so that many of them can change at once."""

from psopt.basics.arrays import Vector
from psopt.steps.subspace.model import Step, Subproblem

SUFFICIENT_DECREASE = 0.01
"""mu_1 of (3.22) in Conn, Gould and Toint (1992). Tuned, and small so that nearly any decrease will do."""
TRIALS = 30
"""Each at least halves t, so the last is below a billionth of the first."""


def projected_search(
    problem: Subproblem, start: Step, gradient: Vector, direction: Vector, trials: int = TRIALS
) -> tuple[Step, float]:
    """Backtrack on `clip(start + t direction)` from t = 1 until (3.22) holds. Return the step and t.

    `gradient` is the model's at `start`. A failed search returns `start` and 0.
    """
    t = 1.0
    for _ in range(trials):
        trial = problem.step(start.p + t * direction)
        slope, rise = float(gradient @ (trial.p - start.p)), trial.value - start.value
        if rise < 0 and rise <= SUFFICIENT_DECREASE * slope:
            return trial, t
        t *= backtracking_factor(slope, rise)
    return start, 0.0


DEEPEST_CUT = 0.1
MILDEST_CUT = 0.5
"""The usual safeguards on interpolation: a poor parabola neither collapses the step nor leaves it as it was."""
BLIND_CUT = 0.25
"""Between the two, for a trial that gives no parabola, as where the function is undefined."""


def backtracking_factor(slope: float, rise: float) -> float:
    """Where the parabola through a failed trial is lowest, as a fraction of that trial."""
    if not rise > slope:
        return BLIND_CUT
    return min(max(0.5 * slope / (slope - rise), DEEPEST_CUT), MILDEST_CUT) if slope < 0 else MILDEST_CUT
