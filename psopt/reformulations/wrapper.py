"""A model that stands in for another during one run, and whose points can be told in the other's terms."""

from abc import abstractmethod

from psopt.basics.arrays import Vector
from psopt.basics.sparse import Sparse
from psopt.model import Model
from psopt.point import Point


class Wrapper(Model):
    """It remembers the latest evaluations of `full`, so that going back to a point of it costs no new ones."""

    def __init__(self, full: Model) -> None:
        self.full = full
        self.exact_curvature, self.objective_scale = full.exact_curvature, full.objective_scale
        self._values: tuple[bytes, tuple[float, Vector]] | None = None
        self._derivatives: tuple[bytes, tuple[Vector, Sparse]] | None = None

    @abstractmethod
    def inward(self, point: Point) -> Point:
        """A point of the full model, as one of this."""

    @abstractmethod
    def outward(self, point: Point) -> Point:
        """A point of this model, as one of the full model with all its multipliers."""

    def full_values(self, x: Vector) -> tuple[float, Vector]:
        key = x.tobytes()
        if self._values is None or self._values[0] != key:
            self._values = key, self.full.values(x)
        return self._values[1]

    def full_derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        key = x.tobytes()
        if self._derivatives is None or self._derivatives[0] != key:
            self._derivatives = key, self.full.derivatives(x)
        return self._derivatives[1]

    def remember(self, point: Point) -> None:
        """Take note of a point of the full model that has already been evaluated."""
        key = point.x.tobytes()
        self._values = key, (point.objective, point.rows)
        self._derivatives = key, (point.gradient, point.jacobian)
