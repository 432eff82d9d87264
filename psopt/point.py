"""What methods and the driver pass to each other: a point, its measures, and how an attempt ended."""

import math
from dataclasses import dataclass, field, replace

from psopt.basics.arrays import Vector, largest
from psopt.basics.sparse import Sparse
from psopt.model import Model
from psopt.status import Status

CLOSE, FEASIBLE, VIOLATED = range(3)
"""The kinds of point, best first, that begin an outcome's rank."""


@dataclass(slots=True, eq=False)
class Point:
    """An iterate within the bounds, with the model's values there. Its arrays never change afterwards.

    Multipliers obey `gradient + J^T y + z = 0`, which defines z: positive at an upper bound.
    """

    x: Vector
    y: Vector
    objective: float
    rows: Vector
    gradient: Vector
    jacobian: Sparse
    details: dict[str, float | str] = field(default_factory=dict)
    """The method's own figures for the history. The log shows `mu`, `radius`, `step` and `note`."""

    @classmethod
    def at(cls, model: Model, x: Vector, y: Vector) -> "Point":
        gradient, jacobian = model.derivatives(x)
        return cls(x, y, *model.values(x), gradient, jacobian)

    def is_defined(self) -> bool:
        parts = (self.rows, self.gradient, self.jacobian.values)
        return math.isfinite(self.objective) and all(map(math.isfinite, map(largest, parts)))


@dataclass(slots=True)
class Residuals:
    """The measures of a point that depend on the units. A method must bring them below the tolerance, at least."""

    violation: float
    optimality: float
    gap: float
    """The sum of multiplier times distance over active bounds and rows, relative to the objective."""
    excess: float = 0.0
    """The most by which a bound or row is violated, with no regard to its size."""
    worst: float = field(init=False)

    def __post_init__(self) -> None:
        self.worst = max(self.violation, self.optimality, self.gap)

    def at_least(self, other: "Residuals") -> "Residuals":
        if other is self:
            return self
        return Residuals(
            max(self.violation, other.violation),
            max(self.optimality, other.optimality),
            max(self.gap, other.gap),
            max(self.excess, other.excess),
        )


@dataclass(slots=True, eq=False)
class Outcome:
    """How one attempt ended, as the driver judged it."""

    status: Status
    reason: str
    method: str
    point: Point
    residuals: Residuals
    rank: tuple[int, float]
    """Lower is better: nearly optimal points by residual, feasible ones by objective, the rest by violation."""
    loose: int | None = None
    """A variable that the solution does not determine."""

    def ended(self, status: Status, reason: str = "") -> "Outcome":
        return replace(self, status=status, reason=reason)
