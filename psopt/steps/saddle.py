"""A direction of negative curvature at a first-order point, if there is one."""

import math
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.sparse import Curvature, Sparse
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem


@dataclass(frozen=True, eq=False)
class Quadratic:
    """`H + J^T diag(1 / softness) J` on the free variables and the active rows.

    A softness of 0 confines directions to the row's null space.
    """

    curvature: Curvature
    jacobian: Sparse
    softness: Vector
    free: Mask
    active: Mask

    def dot(self, direction: Vector, stiffness: float) -> Vector:
        """`stiffness` stands in for the reciprocal of a softness of 0."""
        weights = np.where(self.softness > 0.0, 1.0 / self.softness, stiffness) * self.active
        rows = self.jacobian.transposed_dot(weights * self.jacobian.dot(direction))
        return (self.curvature.dot(direction) + rows) * self.free


FLAT = 1e-7
"""Curvature this small, beside the entries of its own row, is not told apart from 0."""
COSTLIEST_FACTOR = 1e11
"""In flops. Tuned: the bisection factors several times, and beyond this the less certain CG is the better buy."""
ROW_STIFFNESS = 1e3
"""For CG, rows are springs this many times stiffer than the Hessian. Tuned: staying on them against conditioning."""
SMALLEST_ENTRY = 1e-100
"""Absolute. It only keeps the stiffness finite where the Jacobian is 0."""


def negative_direction(quadratic: Quadratic, system: AugmentedSystem, floor: float, work: Work) -> Vector | None:
    """A direction, of maximum norm 1, along which the quadratic curves down by more than `floor`."""
    sizes = quadratic.curvature.magnitudes().dot(quadratic.free.astype(float)) * quadratic.free
    if not (quadratic.curvature.is_finite() and largest(sizes) > floor):
        return None
    margin = FLAT * sizes + floor
    start = np.random.default_rng(0).normal(size=sizes.size) * quadratic.free
    if system.cost.fits and system.cost.flops < COSTLIEST_FACTOR:
        direction = _by_inverse_iteration(quadratic, system, margin, largest(sizes), start, work)
    else:
        stiffness = ROW_STIFFNESS * largest(sizes) / max(largest(quadratic.jacobian.values), SMALLEST_ENTRY) ** 2
        direction = _by_conjugate_gradients(quadratic, margin, stiffness, start, work)
    return None if direction is None else direction / largest(direction)


INVERSE_ITERATIONS = 60
"""Enough halvings to pass the 53 bits of a double."""
WARMING_ITERATIONS = 4
"""Tuned: an earlier vector may curve down, but far less than the lowest mode does."""
SHIFT_MARGIN = 1.1
"""It keeps the shifted matrix clear of singular, should the bisection end on an eigenvalue."""


def _by_inverse_iteration(
    quadratic: Quadratic, system: AugmentedSystem, margin: Vector, bound: float, direction: Vector, work: Work
) -> Vector | None:
    def is_indefinite(shift: float) -> bool:
        work.check()
        matrices = (quadratic.curvature, quadratic.jacobian, margin + shift, quadratic.softness)
        return system.factor(*matrices, free=quadratic.free, active=quadratic.active).excess > 0

    if not is_indefinite(0.0):
        return None
    # A shift within twice the lowest eigenvalue halves every other part of the direction at each step.
    low, high = float(margin.min()), 2.0 * bound
    while high > 2.0 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if is_indefinite(middle) else (low, middle)
    is_indefinite(SHIFT_MARGIN * high)
    for step in range(INVERSE_ITERATIONS):
        direction = system.solve(direction, np.zeros(quadratic.active.size))[0]
        direction /= largest(direction)
        if step >= WARMING_ITERATIONS and direction @ (quadratic.dot(direction, 0.0) + margin * direction) < 0.0:
            return direction
    return None


CG_ITERATIONS = 240
"""Tuned: more finds weaker negative curvature, and every true minimum pays for all of them."""
SOLVED = 1e-16
"""The squared residual at which the system counts as solved. The right side's entries are of size 1 in any model."""


def _by_conjugate_gradients(
    quadratic: Quadratic, margin: Vector, stiffness: float, residual: Vector, work: Work
) -> Vector | None:
    """CG cannot solve an indefinite system from a random side without meeting negative curvature."""
    direction, size = residual.copy(), residual @ residual
    for _ in range(CG_ITERATIONS):
        work.check()
        product = quadratic.dot(direction, stiffness) + margin * direction
        if direction @ product < 0.0:
            return direction
        residual = residual - size / (direction @ product) * product
        size, previous = residual @ residual, size
        if not size > SOLVED:
            break
        direction = residual + size / previous * direction
    return None
