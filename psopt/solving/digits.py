"""Chooses the last digits of a small fit's solution, where rounding leaves a large gradient in the user's units.

Each of the floating-point neighbours of such a solution has another rounding error in its gradient. They are all as
good, but a user's own check of the gradient passes only some.
"""

import numpy as np

from psopt.basics.arrays import EPSILON
from psopt.point import Point
from psopt.solving.challenge import is_small_fit
from psopt.solving.terms import finite
from psopt.solving.verdict import ROUNDING, Examination

TRIES = 500
"""Each takes two gradients. A rounding error is below a hundredth of its usual size about once in a hundred."""
ULPS = 64.0


def best_neighbour(seen: Examination) -> Examination:
    """The point itself, unless one that differs by rounding alone has a smaller gradient."""
    judge, model, point = seen.judge, seen.judge.model, seen.point
    if judge.is_close(seen.user) or not (is_small_fit(model, point) and seen.worst.size <= judge.tolerance):
        return seen
    hessian = finite(model.curvature(point.x, 0.0 * point.y).dense())
    diagonal, is_inside = np.abs(hessian.diagonal()), (point.x > model.lower) & (point.x < model.upper)
    units = np.where(is_inside & (diagonal > 0.0), 1.0 / np.sqrt(diagonal), 0.0)
    inverse = units[:, None] * np.linalg.pinv(units[:, None] * hessian * units, ROUNDING, hermitian=True) * units
    best = seen
    for shift in np.random.default_rng(0).uniform(-ULPS, ULPS, (TRIES, model.n)):
        x = np.clip(point.x * (1.0 + EPSILON * shift * is_inside), model.lower, model.upper)
        x = np.clip(x - inverse @ finite(model.derivatives(x)[0]), model.lower, model.upper)
        near = judge.examine(Point.at(model, x, point.y))
        if near.user.worst < best.user.worst and near.worst.size <= judge.tolerance:
            best = near
        if judge.is_close(best.user):
            break
    return best
