"""Rows that may be violated at a price: the exact l1 penalty, kept smooth by slack variables.

    minimize f(x) + price sum(p + q)   subject to   row_lower <= c(x) - p + q <= row_upper,   p, q >= 0

These rows always have an interior and bounded multipliers, which complementarity and flows of 0 deny the full
model's. With a price above those multipliers the solutions are the same (Anitescu 2005).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.basics.arrays import Indices, Vector, beyond, largest
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, Sparse
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.wrapper import Wrapper


class Elastic(Wrapper):
    """The rows `priced` cannot fall below their upper bounds, so they need no slack and join the objective."""

    def __init__(self, full: Model, loosened: Indices, priced: Indices, price: float) -> None:
        super().__init__(full)
        self.price, self.priced = price, priced
        above, below = (loosened[np.isfinite(bound[loosened])] for bound in (full.row_upper, full.row_lower))
        self._rows, self._signs = np.concatenate([above, below]), np.repeat([-1.0, 1.0], [above.size, below.size])
        self._kept = np.delete(np.arange(full.m), priced)
        self._sides, self._unit = full.row_upper[priced], np.zeros(full.m)
        self._unit[priced] = 1.0
        self.lower = np.concatenate([full.lower, np.zeros(self._rows.size)])
        self.upper = np.concatenate([full.upper, np.full(self._rows.size, np.inf)])
        self.start = np.concatenate([full.start, np.zeros(self._rows.size)])
        self.row_lower, self.row_upper = full.row_lower[self._kept], full.row_upper[self._kept]
        self.row_scale = full.row_scale[self._kept]
        self.all_bounds = np.concatenate([self.lower, self.row_lower]), np.concatenate([self.upper, self.row_upper])
        varying = full.jacobian_pattern.rows[full.varying_derivatives()[1]]
        self.linear_rows = bool(self._unit[varying].all())

    @cached_property
    def _jacobian(self) -> tuple[Pattern, Indices]:
        """The pattern, and where its entries are among the full Jacobian's followed by the slacks'."""
        full = self.full.jacobian_pattern
        rows = np.concatenate([full.rows, self._rows])
        columns = np.concatenate([full.columns, np.arange(self.full.n, self.n)])
        order = np.argsort(rows, kind="stable")
        order = order[self._unit[rows[order]] == 0.0]
        starts = np.append(np.searchsorted(rows[order], self._kept), order.size).astype(np.int32)
        return Pattern((self.m, self.n), starts, columns[order].astype(np.int32)), order

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._jacobian[0]

    @cached_property
    def curvature_pattern(self) -> CurvaturePattern:
        triangle, factor = self.full.curvature_pattern.triangle, self.full.curvature_pattern.factor
        return CurvaturePattern(
            Pattern((self.n, self.n), np.pad(triangle.starts, (0, self._rows.size), "edge"), triangle.columns),
            Pattern((factor.shape[0], self.n), factor.starts, factor.columns),
        )

    def values(self, x: Vector) -> tuple[float, Vector]:
        (objective, rows), slacks = self.full_values(x[: self.full.n]), x[self.full.n :]
        objective += self.price * float(slacks.sum() + (rows[self.priced] - self._sides).sum())
        return objective, (rows + np.bincount(self._rows, self._signs * slacks, rows.size))[self._kept]

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        (gradient, jacobian), (pattern, order) = self.full_derivatives(x[: self.full.n]), self._jacobian
        if self.priced.size:
            gradient = gradient + self.price * jacobian.transposed_dot(self._unit)
        gradient = np.concatenate([gradient, np.full(self._rows.size, self.price)])
        return gradient, Sparse(pattern, np.concatenate([jacobian.values, self._signs]).take(order))

    def _full_y(self, y: Vector, weight: float) -> Vector:
        full = weight * self.price * self._unit
        full[self._kept] = y
        return full

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        full, pattern = self.full.curvature(x[: self.full.n], self._full_y(y, weight), weight), self.curvature_pattern
        parts = Sparse(pattern.triangle, full.triangle.values), Sparse(pattern.factor, full.factor.values)
        return Curvature(*parts, full.weights)

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        return _Padded(
            self.full.curvature_operator(x[: self.full.n], self._full_y(y, weight), weight), self.full.n, self.n
        )

    def bought(self, point: Point, full: Point) -> float:
        """The largest violation that is paid for, at a point of this model and its match in the full one."""
        return max(largest(point.x[self.full.n :]), largest(full.rows[self.priced] - self._sides))

    def inward(self, point: Point) -> Point:
        self.remember(point)
        excess = beyond(point.rows, self.full.row_lower, self.full.row_upper)
        slacks = np.maximum(-self._signs * excess[self._rows], 0.0)
        return Point.at(self, np.concatenate([point.x, slacks]), point.y[self._kept])

    def outward(self, point: Point) -> Point:
        x = point.x[: self.full.n]
        return Point(x, self._full_y(point.y, 1.0), *self.full_values(x), *self.full_derivatives(x), point.details)


@dataclass(frozen=True, eq=False)
class _Padded:
    full: Operator
    used: int
    size: int

    def dot(self, vector: Vector) -> Vector:
        return np.pad(self.full.dot(vector[: self.used]), (0, self.size - self.used))

    def diagonal(self) -> Vector:
        return np.pad(self.full.diagonal(), (0, self.size - self.used))
