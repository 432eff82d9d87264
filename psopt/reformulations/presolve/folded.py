"""The model without its defined variables: their rows, times their constant multipliers, are part of the objective."""

import math
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector, largest
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, RestrictedOperator, Sparse
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve.definitions import Definitions
from psopt.reformulations.wrapper import Wrapper

STEEPEST = 100.0
"""The objective is scaled down until its first gradient is within this (Wächter and Biegler 2006, 3.8)."""


class Folded(Wrapper):
    """Its objective is `weight` times the full one. The defined variables are in no other row, and in no curvature."""

    def __init__(self, full: Model, point: Point, definitions: Definitions) -> None:
        super().__init__(full)
        self._definitions, self._first, self._parts = definitions, point, _Parts.of(full, definitions)
        self.columns, self.rows = self._parts.columns, self._parts.rows
        self.lower, self.upper, self.start = full.lower[self.columns], full.upper[self.columns], point.x[self.columns]
        self.row_lower, self.row_upper = full.row_lower[self.rows], full.row_upper[self.rows]
        self.row_scale = full.row_scale[self.rows]
        self.linear_rows, self.quadratic = not self.varying_derivatives()[1].any(), full.quadratic
        self._constant = float(definitions.multipliers[definitions.rows] @ definitions.sides)
        size = largest(self._gradient(point.gradient, point.jacobian))
        self.weight = 2.0 ** math.floor(math.log2(STEEPEST / size)) if STEEPEST < size < math.inf else 1.0
        self.objective_scale = self.weight * full.objective_scale

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._parts.jacobian

    @property
    def curvature_pattern(self) -> CurvaturePattern:
        return self._parts.curvature

    def product_rows(self) -> Indices:
        products = self.full.product_rows()
        return np.flatnonzero(np.isin(self.rows, products)) if products.size else products

    def varying_derivatives(self) -> tuple[Mask, Mask]:
        return np.ones(self.n, bool), self.full.varying_derivatives()[1][self._parts.entries]

    def padded(self, vector: Vector) -> Vector:
        full = np.zeros(self._first.x.size)
        full[self.columns] = vector
        return full

    def _full_y(self, y: Vector, weight: float) -> Vector:
        full = weight * self._definitions.multipliers
        full[self.rows] = y
        return full

    def _gradient(self, gradient: Vector, jacobian: Sparse) -> Vector:
        return (gradient + jacobian.transposed_dot(self._definitions.multipliers)).take(self.columns)

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, rows = self.full_values(self.padded(x))
        objective += float(self._definitions.multipliers.dot(rows)) - self._constant
        return self.weight * objective, rows.take(self.rows)

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        gradient, jacobian = self.full_derivatives(self.padded(x))
        own = Sparse(self._parts.jacobian, jacobian.values.take(self._parts.entries))
        return self.weight * self._gradient(gradient, jacobian), own

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        weight, parts = weight * self.weight, self._parts
        full = self.full.curvature(self.padded(x), self._full_y(y, weight), weight)
        triangle = Sparse(parts.curvature.triangle, full.triangle.values[parts.triangle_entries])
        return Curvature(
            triangle, Sparse(parts.curvature.factor, full.factor.values[parts.factor_entries]), full.weights
        )

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        weight *= self.weight
        full = self.full.curvature_operator(self.padded(x), self._full_y(y, weight), weight)
        return RestrictedOperator(full, self.columns, self.full.n)

    def inward(self, point: Point) -> Point:
        self.remember(point)
        return Point.at(self, point.x[self.columns], self.weight * point.y[self.rows])

    def outward(self, point: Point) -> Point:
        x = self.padded(point.x)
        rows, (gradient, jacobian) = self.full_values(x)[1].copy(), self.full_derivatives(x)
        self._definitions.complete(x, rows, self._first)
        y = self._full_y(point.y / self.weight, 1.0)
        return Point(x, y, point.objective / self.weight, rows, gradient, jacobian, point.details)

    def variable_name(self, index: int) -> str:
        return self.full.variable_name(int(self.columns[index]))

    def row_name(self, index: int) -> str:
        return self.full.row_name(int(self.rows[index]))


@dataclass(frozen=True, eq=False)
class _Parts:
    """The variables and rows that stay, their patterns, and which entries of the full ones those have."""

    columns: Indices
    rows: Indices
    jacobian: Pattern
    entries: Indices
    curvature: CurvaturePattern
    triangle_entries: Indices
    factor_entries: Indices

    @classmethod
    def of(cls, model: Model, definitions: Definitions) -> "_Parts":
        """The latest are kept with the full pattern, so that another run finds their symbolic analysis."""
        jacobian, curvature = model.jacobian_pattern, model.curvature_pattern
        key = curvature.triangle, definitions.rows.tobytes(), definitions.columns.tobytes()
        if (known := jacobian.derived.get("folded")) and known[0] == key:
            return known[1]
        stays, is_kept = np.ones(model.n, bool), np.ones(model.m, bool)
        stays[definitions.columns] = is_kept[definitions.rows] = False
        triangle, triangle_entries = curvature.triangle.selected(stays, stays)
        factor, factor_entries = curvature.factor.selected(None, stays)
        parts = cls(
            stays.nonzero()[0],
            is_kept.nonzero()[0],
            *jacobian.selected(is_kept, stays),
            CurvaturePattern(triangle, factor),
            triangle_entries,
            factor_entries,
        )
        jacobian.derived["folded"] = key, parts
        return parts
