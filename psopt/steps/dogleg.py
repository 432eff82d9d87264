"""The dogleg step for `minimize |A u + residual|` inside a ball and a box, both around 0."""

import math
from collections.abc import Callable

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.team import ALONE, Team


def step_to_sphere(point: Vector, direction: Vector, radius: float, team: Team = ALONE) -> float:
    """The t >= 0 with `|point + t direction| = radius`, for a point inside."""
    squared, along, own = team.combine((float(direction @ direction), float(point @ direction), float(point @ point)))
    room = max(radius * radius - own, 0.0)
    if not squared:
        return math.inf
    root = math.sqrt(along * along + squared * room)
    return room / (along + root) if along > 0 else (root - along) / squared


def step_to_box(point: Vector, direction: Vector, lower: Vector, upper: Vector, team: Team = ALONE) -> float:
    """The largest t >= 0 with `lower <= point + t direction <= upper`, for a point inside."""
    room = np.where(direction > 0, upper, lower) - point
    steps = np.divide(room, direction, out=np.full(point.size, math.inf), where=direction != 0)
    return max(team.min(float(steps.min(initial=math.inf))), 0.0)


def dogleg(
    product: Callable[[Vector], Vector],
    residual: Vector,
    gradient: Vector,
    newton: Vector,
    radius: float,
    lower: Vector,
    upper: Vector,
    team: Team = ALONE,
) -> Vector:
    """Follow the path from 0 through the Cauchy point to the Newton point, as far as is allowed.

    `product(u)` is `A u`, `gradient` is `A^T residual` and `newton` is the least-norm minimizer. All
    of the path lies in the range of `A^T`, which is (2.11) of Byrd, Gilbert and Nocedal (2000). The box
    can cut it early, so the shortened Newton step is taken instead when that is better.
    """

    def towards(point: Vector, target: Vector) -> tuple[Vector, bool]:
        direction = target - point
        step = min(step_to_sphere(point, direction, radius, team), step_to_box(point, direction, lower, upper, team))
        return (target, True) if step >= 1.0 else (point + step * direction, False)

    origin = np.zeros(gradient.size)
    shortened, whole = towards(origin, newton)
    image = product(gradient)
    if whole or not (curvature := team.dot(image, image)) > 0:
        return shortened
    bent, reached = towards(origin, -team.dot(gradient, gradient) / curvature * gradient)
    if reached:
        bent = towards(bent, newton)[0]
    return min(bent, shortened, key=lambda u: math.sqrt(team.dot(left := product(u) + residual, left)))
