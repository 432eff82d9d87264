"""Tells a variable that tends to 0 from one whose solution is only far smaller than its start."""

import numpy as np

from psopt.basics.arrays import Vector
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.solving.sizes import Sizes
from psopt.solving.terms import Bending, finite

SHRUNK = 1e-3
"""A variable, and f's slope by it, are under this share of their typical sizes before the question arises."""
LEADING = 0.6
"""f's slope must be this share of the terms. Where rows balance it, it is at most half, and they decide."""
DECISIVE = 0.5
"""The share of its terms that a slope at 0 must keep, to show that 0 is not the solution."""
ROOM = 10.0
"""The new size is this many Newton steps from 0."""


def sizes_short_of_zero(model: WorkingModel, point: Point, sizes: Sizes, bending: Bending, terms: Vector) -> Vector:
    """The typical sizes, but smaller for each variable that f pushes away from 0, however gently.

    Near 0, `x**2` and `(x - 1e-12)**2` look alike. At 0 itself the slope of one is 0, and that of the other is not.
    `terms` are those of the Lagrangian's gradient, without the curvature.
    """
    typical, values, team = sizes.variables, np.abs(point.x), model.work.team
    shrunk = values < SHRUNK * typical
    if team.any(bool(np.count_nonzero(shrunk))):
        slopes = team.joined(np.abs(point.gradient))
        shrunk &= (slopes > LEADING * terms) & (slopes * typical < SHRUNK * sizes.forces)
    if not team.any(bool(np.count_nonzero(shrunk))):
        return typical
    x = np.where(shrunk, np.clip(0.0, model.lower, model.upper), point.x)
    gradient, jacobian = model.derivatives(x)
    own, pull, others, diagonal = team.gathered(
        gradient.copy(),
        jacobian.transposed_dot(point.y),
        jacobian.magnitudes().transposed_dot(np.abs(point.y)) + bending.over(np.abs(x)),
        bending.diagonal(typical),
    )
    is_free = np.where(own < 0.0, x < model.upper, x > model.lower)
    pushed = shrunk & is_free & (own * (own + pull) > DECISIVE * np.abs(own) * (np.abs(own) + others))
    steps = finite(ROOM * np.abs(own) / diagonal)
    return np.where(pushed & (steps > 0.0), np.minimum(typical, steps), typical)
