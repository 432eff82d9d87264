"""The tests behind `unbounded` and `infeasible`. Like that for `optimal`, they hold in any units."""

import numpy as np

from psopt.basics.arrays import beyond
from psopt.point import Point
from psopt.solving.terms import Bending
from psopt.solving.verdict import Examination

HUGE = 1e20
"""How many times its typical change f must fall, or a variable outgrow its reach, while the method still goes on."""
HUGE_AT_THE_END = 1e12
"""The same, once the method has given up, most often for rounding in terms of that size."""
LEAST_FALL = 1e-8
"""Of `HUGE`, when x has run off by all of it: f may fall as slowly as a square root."""
STILL_FALLING = 1e-3
"""The share of the fall so far that doubling the runaway variables must promise."""
STATIONARY = 1e-4
"""The share of its terms that may be left of a slope of the squared violation."""


def is_unbounded(seen: Examination, first: Point, huge: float = HUGE) -> bool:
    """Whether f has fallen beyond all reason, as x ran off, at a point that is feasible to rounding."""
    point, model, sizes = seen.point, seen.judge.model, seen.judge.units.sizes
    drop = min(first.objective, 0.0) - point.objective
    if not drop > 0.0 or not (fall := drop / (sizes.change or abs(first.objective) or 1.0)) > LEAST_FALL * huge:
        return False
    is_open = np.isinf(np.where(point.x > 0.0, model.upper, model.lower))
    growth = np.abs(point.x) / np.maximum(sizes.limits, np.abs(first.x)) * is_open
    # An exponential overflows long before its argument is large.
    ran_off = growth > (huge if fall < huge else 0.0 if fall > huge**5 else huge**0.5)
    return model.work.team.dot(point.gradient[ran_off], point.x[ran_off]) < -STILL_FALLING * drop and seen.is_feasible()


def is_least_violation(seen: Examination) -> bool:
    """Whether the point is stationary, within the bounds, for the squared violation of the user's rows.

    A slope passes if its terms cancel, or if following it would gain next to nothing, for a bound or the curvature.
    """
    point, model, team = seen.point, seen.judge.model, seen.judge.model.work.team
    least_scale = team.min(float(model.row_scale.min(initial=np.inf)))
    excess = beyond(point.rows, model.row_lower, model.row_upper)
    weights = ((excess != 0.0) | (model.row_lower == model.row_upper)) * (least_scale / model.row_scale) ** 2
    y, entries = weights * excess, point.jacobian.magnitudes()
    slopes = team.joined(point.jacobian.transposed_dot(y))
    terms = team.joined(entries.transposed_dot(np.abs(y)))
    entries.values = entries.values**2
    curvatures = entries.transposed_dot(weights)
    if not model.linear_rows:
        curvatures += Bending(model, point, y, 0.0).diagonal(seen.judge.units.sizes.variables)
    room = np.abs(np.where(slopes < 0.0, model.upper, model.lower) - point.x)
    squares, slopes = team.dot(y, excess), np.abs(slopes)
    passes = (slopes <= STATIONARY * terms) | (slopes * room <= STATIONARY**1.5 * squares)
    return team.all(bool((passes | (slopes**2 <= STATIONARY**2 * squares * team.joined(curvatures))).all()))
