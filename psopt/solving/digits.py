"""Small fits at whose end rounding leaves a large gradient in the user's units.

Each of the floating-point neighbours of such a solution has another rounding error in its gradient. They are all as
good, but a user's own check of the gradient passes only some.
"""

import numpy as np

from psopt.basics.arrays import EPSILON, Vector, largest
from psopt.point import Point
from psopt.solving.challenge import is_small_fit
from psopt.solving.terms import finite
from psopt.solving.verdict import ROUNDING, RUN_OFF, Examination

TRIES = 500
"""Each takes two gradients. A rounding error is below a hundredth of its usual size about once in a hundred."""
ULPS = 64.0
CRAWL = 200
"""A fit that ends nearly singular after this many iterations has been creeping along a valley."""
SINGULAR, SPARE = 1e-12, 1e-14
"""An eigenvalue of the equilibrated Hessian that leaves x undetermined; and one of 0, as a spare parameter gives."""
GROWN = 100.0
"""A parameter this many times its size is not spare, but running off."""
VANISHED = 1e-12
"""Of its typical change: an f that has come to 0."""


def best_neighbour(seen: Examination) -> Examination:
    """The point itself, unless one that differs by rounding alone has a smaller gradient."""
    judge, model, point = seen.judge, seen.judge.model, seen.point
    if judge.is_close(seen.user) or not (is_small_fit(model, point) and seen.worst.size <= judge.tolerance):
        return seen
    hessian, units = _equilibrated(seen)
    best, inverse = seen, units[:, None] * np.linalg.pinv(hessian, ROUNDING, hermitian=True) * units
    for shift in np.random.default_rng(0).uniform(-ULPS, ULPS, (TRIES, model.n)):
        x = np.clip(point.x * (1.0 + EPSILON * shift * (units > 0.0)), model.lower, model.upper)
        x = np.clip(x - inverse @ finite(model.derivatives(x)[0]), model.lower, model.upper)
        near = judge.examine(Point.at(model, x, point.y))
        if near.user.worst < best.user.worst and near.worst.size <= judge.tolerance:
            best = near
        if judge.is_close(best.user):
            break
    return best


def may_be_in_a_valley(seen: Examination, iterations: int) -> bool:
    """Whether f may still fall along some direction, as where two large parameters nearly cancel."""
    point, sizes = seen.point, seen.judge.units.sizes
    if iterations < CRAWL and seen.meets_tolerances:
        return False
    if abs(point.objective) <= VANISHED * sizes.energy or not is_small_fit(seen.judge.model, point):
        return False
    if iterations < CRAWL and largest(point.x / sizes.limits) < RUN_OFF:
        return False
    hessian, units = _equilibrated(seen)
    least = np.linalg.eigvalsh(hessian + np.diag(units == 0.0))[0]
    return bool(least < SINGULAR and (abs(least) > SPARE or largest(point.x / sizes.variables) > GROWN))


def _equilibrated(seen: Examination) -> tuple[Vector, Vector]:
    """The Hessian with a diagonal of 1, and the units that give it. Those are 0 for a variable on its bound."""
    model, x = seen.judge.model, seen.point.x
    hessian = finite(model.curvature(x, 0.0 * seen.point.y).dense())
    diagonal = np.abs(hessian.diagonal())
    units = np.where((x > model.lower) & (x < model.upper) & (diagonal > 0.0), 1.0 / np.sqrt(diagonal), 0.0)
    return units[:, None] * hessian * units, units
