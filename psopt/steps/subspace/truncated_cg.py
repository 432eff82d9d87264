"""Preconditioned conjugate gradients on a face of the bounds, cut short by the trust region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.jit import vectorized
from psopt.basics.work import Work
from psopt.steps.subspace.model import Subproblem


@dataclass(slots=True)
class Truncated:
    """Where CG ended, and why: `converged`, `boundary`, `curvature` (negative) or `limit`."""

    p: Vector
    reason: str
    iterations: int


def truncated_cg(
    problem: Subproblem,
    start: Vector,
    residual: Vector,
    product: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    tolerance: float,
    limit: int,
    work: Work,
) -> Truncated:
    """Steihaug and Toint's method from `start`, where the model's gradient is `-residual`.

    The residual, products and preconditioned vectors must all be 0 off the face. Bounds are ignored.
    """
    p, residual = start.copy(), residual.copy()
    direction, previous = np.zeros(p.size), np.inf
    for iteration in range(1, limit + 1):
        work.check()
        work.counts["cg_iterations"] += 1
        preconditioned = precondition(residual)
        weight = float(residual @ preconditioned)
        if not weight > 0:
            return Truncated(p, "converged", iteration)
        _turn(direction, preconditioned, weight / previous)
        image, previous = product(direction), weight
        curvature = float(direction @ image)
        if not curvature > 0:
            return Truncated(p + problem.reach(p, direction) * direction, "curvature", iteration)
        t = weight / curvature
        outside, square, unsettled = _measure(
            p, direction, residual, image, t, problem.scale, problem.radius, tolerance
        )
        if square > problem.radius**2 if problem.ball else outside:
            return Truncated(p + problem.reach(p, direction) * direction, "boundary", iteration)
        _advance(p, direction, t)
        if not unsettled:
            return Truncated(p, "converged", iteration)
    return Truncated(p, "limit", limit)


@vectorized
def _turn(direction: Vector, preconditioned: Vector, ratio: float) -> None:
    for j in range(direction.size):
        direction[j] = preconditioned[j] + ratio * direction[j]


@vectorized
def _advance(p: Vector, direction: Vector, t: float) -> None:
    for j in range(p.size):
        p[j] += t * direction[j]


@vectorized
def _measure(
    p: Vector,
    direction: Vector,
    residual: Vector,
    image: Vector,
    t: float,
    scale: Vector,
    radius: float,
    tolerance: float,
) -> tuple[int, float, int]:
    """Update the residual for the step t.

    Return how many variables leave the box, the squared length, and how many residuals are too large.
    """
    outside, square, unsettled = 0, 0.0, 0
    for j in range(p.size):
        residual[j] -= t * image[j]
        scaled = (p[j] + t * direction[j]) / scale[j]
        outside += abs(scaled) > radius
        square += scaled * scaled
        unsettled += abs(residual[j]) > tolerance
    return outside, square, unsettled
