"""The model that a step reduces: a piecewise quadratic in the step p, over the bounds.

    m(p) = g.p + p.H p / 2 + springs(J p)

The rows enter through their linearization alone, so `J^T J` is never formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.jit import vectorized
from psopt.basics.sparse import Operator, Sparse

SLACKEST = 1e-40
"""A row with less stiffness than this is left out of the linear algebra. Absolute: it keeps 1 / it finite."""
LONGEST_STEP = 2
"""In radii: beta_2 of (3.29) in Conn, Gould and Toint (1992). Tuned: less costs more factorizations to fit a shift."""
AT_EDGE = 0.9
"""A step of this many radii counts as stopped by the region. Tuned: inexact steps end a little short of the edge."""
CHANGES_FALL = 0.7
"""Passes are settling while each cuts the changes of face to this share. Tuned: passes against a costlier path."""


@dataclass(slots=True, eq=False)
class Springs:
    """For each row, `slope r + stiffness r^2 / 2`, and a quadratic wall below `low` and above `high`.

    With the walls, a step sees the inequalities that it would break, and those that it can let go.
    """

    slope: Vector
    stiffness: Vector
    low: Vector
    high: Vector
    low_stiffness: Vector
    high_stiffness: Vector

    @classmethod
    def none(cls) -> "Springs":
        return cls(*(np.zeros(0) for _ in range(6)))

    def energy(self, change: Vector) -> float:
        """The value at `change` less the value at 0."""
        walls = (self.low, self.high, self.low_stiffness, self.high_stiffness)
        return _energy(change, self.slope, self.stiffness, *walls)

    def sides(self, change: Vector) -> Vector:
        """-1 for the rows that press on their low wall, 1 on their high wall, 0 for the rest."""
        return (change > self.high).astype(float) - (change < self.low)

    def piece(self, change: Vector, sides: Vector) -> tuple[Vector, Vector]:
        """The first and second derivatives of the quadratic piece that `sides` picks."""
        below = sides < 0
        wall = np.where(below, self.low_stiffness, self.high_stiffness) * (sides != 0)
        depth = np.where(sides != 0, change - np.where(below, self.low, self.high), 0.0)
        return self.slope + self.stiffness * change + wall * depth, self.stiffness + wall

    def derivatives(self, change: Vector) -> tuple[Vector, Vector]:
        return self.piece(change, self.sides(change)) if change.size else (change, change)


@dataclass(slots=True, eq=False)
class Step:
    """A step within the bounds, and what the model says of it."""

    p: Vector
    value: float
    y: Vector | None = None
    """Multipliers from the augmented system. They hold more digits than the springs' slopes."""
    confined: bool = False
    """Whether the region shortened it."""


@dataclass(eq=False)
class Subproblem:
    """Reduce m(p) with `lower <= p <= upper` and `length(p) <= radius`."""

    gradient: Vector
    hessian: Operator
    jacobian: Sparse
    springs: Springs
    lower: Vector
    upper: Vector
    y: Vector
    """The best multipliers known."""
    scale: Vector
    """The region is measured in `p / scale`."""
    ball: bool
    radius: float
    tolerance: float = 0.0
    """The residual at which a step is good enough, (3.30) of Conn, Gould and Toint (1992)."""
    noise: float = 0.0
    """Model values that differ by less than this cannot be told apart."""
    bounded: bool = True
    """False when every bound is known to be infinite."""

    def length(self, p: Vector) -> float:
        scaled = p / self.scale
        return float(np.sqrt(scaled @ scaled)) if self.ball else largest(scaled)

    def reach(self, p: Vector, direction: Vector) -> float:
        """The largest t that keeps `p + t direction` in the region."""
        p, direction = p / self.scale, direction / self.scale
        if self.ball:
            square, cross, room = direction @ direction, p @ direction, max(self.radius**2 - float(p @ p), 0.0)
            return float((np.sqrt(cross**2 + square * room) - cross) / square)
        return max(float(np.fmin.reduce((self.radius - np.sign(direction) * p) / np.abs(direction))), 0.0)

    def clip(self, p: Vector) -> Vector:
        return np.minimum(np.maximum(p, self.lower), self.upper) if self.bounded else p

    def inside(self, p: Vector) -> Mask:
        return (p > self.lower) & (p < self.upper)

    def value(self, p: Vector) -> float:
        value = float(p @ (self.gradient + 0.5 * self.hessian.dot(p)))
        return value + self.springs.energy(self.jacobian.dot(p)) if self.y.size else value

    def step(self, p: Vector) -> Step:
        """The projection of p on the bounds, as a step."""
        p = self.clip(p)
        return Step(p, self.value(p))

    def with_rows(self, vector: Vector, y: Vector) -> Vector:
        """`vector + J^T y`."""
        return vector + self.jacobian.transposed_dot(y) if y.size else vector

    def derivatives(self, p: Vector) -> tuple[Vector, Vector]:
        """The model's gradient at p, and the rows' stiffness there."""
        y, stiffness = self.springs.derivatives(self.jacobian.dot(p))
        return self.with_rows(self.gradient + self.hessian.dot(p), y), stiffness

    @cached_property
    def at_origin(self) -> tuple[Vector, Vector]:
        """`derivatives(0)`."""
        y, stiffness = self.springs.derivatives(np.zeros(self.y.size))
        return self.with_rows(self.gradient, y), stiffness

    def product(self, vector: Vector, stiffness: Vector) -> Vector:
        """`(H + J^T diag(stiffness) J) vector`."""
        product = self.hessian.dot(vector)
        return self.with_rows(product, stiffness * self.jacobian.dot(vector)) if stiffness.size else product


def scattered(size: int) -> Vector:
    """A fixed vector with no pattern, to start a search for negative curvature from."""
    return np.sin(np.arange(1.0, size + 1) ** 2)


@vectorized
def _energy(
    change: Vector,
    slope: Vector,
    stiffness: Vector,
    low: Vector,
    high: Vector,
    low_stiffness: Vector,
    high_stiffness: Vector,
) -> float:
    total = 0.0
    for row in range(change.size):
        r = change[row]
        below, was_below = max(low[row] - r, 0.0), max(low[row], 0.0)
        above, was_above = max(r - high[row], 0.0), max(-high[row], 0.0)
        walls = low_stiffness[row] * (below - was_below) * (below + was_below)
        walls += high_stiffness[row] * (above - was_above) * (above + was_above)
        total += r * (slope[row] + 0.5 * stiffness[row] * r) + 0.5 * walls
    return total
