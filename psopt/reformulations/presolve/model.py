"""The model that is left after the reductions on the linear rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, Sparse
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve.patterns import Patterns
from psopt.reformulations.presolve.reduction import Reduction
from psopt.reformulations.presolve.rows import linear_mask, summed
from psopt.reformulations.wrapper import Wrapper


class Reduced(Wrapper):
    def __init__(self, full: Model, point: Point, reduction: Reduction) -> None:
        super().__init__(full)
        self._steps, self._factor, self._offset = reduction.steps, reduction.factor, reduction.offset
        self.columns = np.flatnonzero(reduction.remaining)
        renumbered = np.full(full.n, -1)
        renumbered[self.columns] = np.arange(self.columns.size)
        self._patterns = Patterns.of(full, renumbered[reduction.target], reduction.alive)
        self._place, self.rows = np.maximum(self._patterns.place, 0), self._patterns.rows
        self.lower, self.upper = reduction.lower[self.columns], reduction.upper[self.columns]
        self.row_lower, self.row_upper = reduction.row_lower[self.rows], reduction.row_upper[self.rows]
        self.row_scale = full.row_scale[self.rows]
        self.linear_rows, self.quadratic = bool(linear_mask(full)[self.rows].all()), full.quadratic
        self._jacobian_weights = self._factor[full.jacobian_pattern.columns[self._patterns.jacobian.entries]]
        self.start = self._reduced_x(point.x)
        self.remember(point)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._patterns.jacobian.pattern

    @cached_property
    def curvature_pattern(self) -> CurvaturePattern:
        return CurvaturePattern(self._patterns.triangle.pattern, self._patterns.factor.pattern)

    def product_rows(self) -> Indices:
        return np.flatnonzero(np.isin(self.rows, self.full.product_rows()))

    def varying_derivatives(self) -> tuple[Mask, Mask]:
        gathering = self._patterns.jacobian
        varying = self.full.varying_derivatives()[1][gathering.entries]
        return np.ones(self.n, bool), np.bincount(gathering.slots, varying, gathering.pattern.size) > 0

    def spread(self, vector: Vector) -> Vector:
        """A change of this model's variables, as one of the full model's."""
        return self._factor * vector[self._place] if self.n else np.zeros(self.full.n)

    def collected(self, vector: Vector) -> Vector:
        """The transpose of `spread`. A fixed variable's derivative may be infinite, and must not count."""
        return summed(self._patterns.place + 1, self._factor * vector, self.n + 1)[1:]

    def _full_x(self, x: Vector) -> Vector:
        full = self.spread(x) + self._offset
        return np.minimum(np.maximum(full, self.full.lower, out=full), self.full.upper, out=full)

    def _full_y(self, y: Vector) -> Vector:
        full = np.zeros(self.full.m)
        full[self.rows] = y
        return full

    def _reduced_x(self, x: Vector) -> Vector:
        """Variables that have become one start at the mean of their starts, leaving out those that were given none."""
        full, moves = self.full, self._factor != 0.0
        given = moves & (x != np.clip(0.0, full.lower, full.upper))
        counts = np.bincount(self._place[given], minlength=self.n)
        totals = np.bincount(self._place[given], (x - self._offset)[given] / self._factor[given], self.n)
        return np.clip(np.where(counts > 0, totals / np.maximum(counts, 1), x[self.columns]), self.lower, self.upper)

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, rows = self.full_values(self._full_x(x))
        return objective, rows[self.rows]

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        gradient, jacobian = self.full_derivatives(self._full_x(x))
        reduced = self._patterns.jacobian.gathered(jacobian, self._jacobian_weights)
        return self.collected(gradient), reduced

    @cached_property
    def _curvature_weights(self) -> tuple[Vector, Vector]:
        patterns = self._patterns
        columns = patterns.full_curvature.factor.columns[patterns.factor.entries]
        return patterns.triangle_weights(self._factor), self._factor[columns]

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        full = self.full.curvature(self._full_x(x), self._full_y(y), weight)
        patterns, (triangle, factor) = self._patterns, self._curvature_weights
        parts = patterns.triangle.gathered(full.triangle, triangle), patterns.factor.gathered(full.factor, factor)
        return Curvature(*parts, full.weights)

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        return _Projected(self, self.full.curvature_operator(self._full_x(x), self._full_y(y), weight))

    def inward(self, point: Point) -> Point:
        return Point.at(self, self._reduced_x(point.x), point.y[self.rows])

    def outward(self, point: Point) -> Point:
        x = self._full_x(point.x)
        (objective, rows), (gradient, jacobian) = self.full_values(x), self.full_derivatives(x)
        y = self._full_y(point.y)
        for step, target, factor in reversed(self._steps):
            step.restore(y, -summed(target, factor * (gradient + jacobian.transposed_dot(y)), x.size))
        return Point(x, y, objective, rows, gradient, jacobian, point.details)

    def variable_name(self, index: int) -> str:
        return self.full.variable_name(int(self.columns[index]))

    def row_name(self, index: int) -> str:
        return self.full.row_name(int(self.rows[index]))


@dataclass(frozen=True, eq=False)
class _Projected:
    model: Reduced
    full: Operator

    def dot(self, vector: Vector) -> Vector:
        return self.model.collected(self.full.dot(self.model.spread(vector)))

    def diagonal(self) -> Vector:
        """Without the terms between variables that have become one, which a preconditioner can spare."""
        return self.model.collected(self.full.diagonal() * self.model.spread(np.ones(self.model.n)))
