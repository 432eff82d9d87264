"""Projected conjugate gradients for a quadratic on a null space, inside a ball and a box."""

import math
from collections.abc import Callable

from psopt.basics.arrays import Vector
from psopt.basics.work import Work
from psopt.steps.dogleg import step_to_box, step_to_sphere

FORCING = 0.01
"""The most that is left of the projected residual's norm. Tuned: products against outer iterations. Once that norm
is below 1e-4 in the scaled model, its square root takes over, which makes the convergence superlinear."""


def projected_cg(
    product: Callable[[Vector], Vector],
    project: Callable[[Vector], Vector],
    weights: Vector | float,
    gradient: Vector,
    start: Vector,
    radius: float,
    lower: Vector,
    upper: Vector,
    limit: int,
    work: Work,
) -> Vector:
    """Lower `gradient.u + u.product(u) / 2` from `start`, along directions that `project` keeps.

    `project(r)` minimizes `u.(weights u) / 2 - r.u` over the null space, so `weights` is the preconditioner.
    Steihaug's rules end the iteration on the sphere. The box does not end it, since later iterates
    often come back inside. If the last one is outside, the result is the better of the point where
    the path last left the box and the last iterate drawn back towards `start`.
    """
    point, last_inside, is_inside, team = start, start, True, work.team
    # Keeping only the projected residual stops its other part from swamping it (Gould, Hribar and Nocedal 2001).
    direction = -project(gradient + product(start))
    residual = -weights * direction
    squared = -team.dot(residual, direction)
    goal = squared * min(FORCING**2, math.sqrt(squared))
    for _ in range(limit):
        if not squared > goal:
            break
        work.check()
        work.counts["cg_iterations"] += 1
        image = product(direction)
        curvature = team.dot(direction, image)
        to_sphere = step_to_sphere(point, direction, radius, team)
        step = min(squared / curvature, to_sphere) if curvature > 0 else to_sphere
        following = point + step * direction
        was_inside, is_inside = is_inside, team.all(bool(((lower <= following) & (following <= upper)).all()))
        if was_inside and not is_inside:
            last_inside = point + min(step, step_to_box(point, direction, lower, upper, team)) * direction
        point = following
        if step == to_sphere:
            break
        projected = project(residual + step * image)
        residual = weights * projected
        squared, previous = team.dot(residual, projected), squared
        direction = squared / previous * direction - projected
    if is_inside:
        return point
    drawn_back = start + min(1.0, step_to_box(start, point - start, lower, upper, team)) * (point - start)
    return min(last_inside, drawn_back, key=lambda u: team.dot(u, gradient + 0.5 * product(u)))
