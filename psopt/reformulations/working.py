"""The model that methods see: a scaled minimization over the variables that are free to move."""

import copy
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, Sparse
from psopt.basics.work import Work
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.scaling import Scaling

INFINITE_BOUND = 1e20
SMALLEST_UNIT = 2.0**-27
"""Of `objective_scale`. A tolerance on f that is smaller still is below rounding, and no guide to a method."""


class WorkingModel(Model):
    """The scales are powers of 2, so going back to the user's units is exact. Evaluations are counted and timed."""

    def __init__(self, user: Model, work: Work, original: Model | None = None) -> None:
        self.original = original or user
        """The model as it was declared, if `user` is its sparse form."""
        self.user, self.work = user, work
        self._is_free = user.lower < user.upper
        self.free: Indices | slice = slice(None) if self._is_free.all() else np.flatnonzero(self._is_free)
        self.lower, self.upper = _opened(user.lower[self.free], user.upper[self.free])
        self.row_lower, self.row_upper = _opened(user.row_lower, user.row_upper)
        self.start = np.clip(user.start[self.free], self.lower, self.upper)
        self.exact_curvature = user.exact_curvature
        self.linear_rows, self.quadratic = user.linear_rows, user.quadratic
        self.scaling = Scaling.none(self.n, self.m)
        """From the user's units to these."""
        self.row_scale, self.weight = self.scaling.rows, float(user.sense)
        self.by_products = False
        """Whether the Hessian was last asked for as an operator, so that assembling it may be too costly."""

    def scaled(self, change: Scaling) -> "WorkingModel":
        """This model in other units. `carried` brings points over."""
        other = copy.copy(self)
        other.scaling = self.scaling.then(change)
        if change.moves_variables:
            other.lower, other.upper, other.start = (v / change.units for v in (self.lower, self.upper, self.start))
        other.row_lower, other.row_upper = self.row_lower * change.rows, self.row_upper * change.rows
        other.row_scale, other.weight = other.scaling.rows, other.scaling.objective * self.user.sense
        other.objective_scale = min(max(other.scaling.objective, SMALLEST_UNIT), 1.0)
        return other

    def with_even_rows(self) -> "WorkingModel":
        """A copy that tells the methods that its rows are in the user's units, so that all weigh alike."""
        other = copy.copy(self)
        other.row_scale = np.ones(self.m)
        return other

    def carried(self, point: Point, source: "WorkingModel") -> Point:
        """A point of the same problem in other units, in these."""
        if source is self:
            return point
        change = source.scaling.inverse().then(self.scaling)
        return Point(
            point.x / change.units,
            point.y * change.objective / change.rows,
            point.objective * change.objective,
            point.rows * change.rows,
            change.gradient(point.gradient),
            change.jacobian(point.jacobian),
            point.details,
        )

    def user_x(self, x: Vector) -> Vector:
        """All the user's variables. It may be `x` itself."""
        if isinstance(self.free, slice):
            return self.scaling.old_x(x)
        full = self.user.lower.copy()
        full[self.free] = self.scaling.old_x(x)
        return full

    def working_x(self, x: Vector) -> Vector:
        """From all the user's variables, moved into the bounds."""
        return np.clip(x[self.free] / self.scaling.units, self.lower, self.upper)

    def original_point(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """New arrays, in the terms of the model as it was declared."""
        return self.user_x(x)[: self.original.n].copy(), self.user_y(y)[: self.original.m] + 0.0

    def user_y(self, y: Vector) -> Vector:
        return y * self.scaling.rows / self.weight

    def working_y(self, y: Vector) -> Vector:
        return y * self.weight / self.scaling.rows

    @cached_property
    def _jacobian(self) -> "_Restriction":
        return _restricted(self.user.jacobian_pattern, self._is_free, square=False)

    @cached_property
    def _curvature(self) -> tuple["_Restriction", "_Restriction"]:
        pattern = self.user.curvature_pattern
        return _restricted(pattern.triangle, self._is_free, True), _restricted(pattern.factor, self._is_free, False)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._jacobian.pattern

    @cached_property
    def curvature_pattern(self) -> CurvaturePattern:
        return CurvaturePattern(self._curvature[0].pattern, self._curvature[1].pattern)

    def values(self, x: Vector) -> tuple[float, Vector]:
        began = perf_counter()
        objective, rows = self.user.values(self.user_x(x))
        rows = rows * self.scaling.rows
        self.work.record("values", "evaluation", began)
        return self.weight * objective, rows

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        began = perf_counter()
        gradient, jacobian = self.user.derivatives(self.user_x(x))
        gradient = self.scaling.gradient(gradient[self.free], self.user.sense)
        jacobian = self.scaling.jacobian(self._jacobian.of(jacobian))
        self.work.record("gradients", "evaluation", began)
        return gradient, jacobian

    def rough_curvature(self, x: Vector, y: Vector, weight: float) -> Curvature | None:
        full = self.user.rough_curvature(self.user_x(x), y * self.scaling.rows, weight * self.weight)
        return None if full is None else self._own(full)

    def _own(self, full: Curvature) -> Curvature:
        triangle, factor = self._curvature
        return self.scaling.curvature(Curvature(triangle.of(full.triangle), factor.of(full.factor), full.weights))

    def gradient_error(self, x: Vector, y: Vector) -> Vector | None:
        error = self.user.gradient_error(self.user_x(x), self.user_y(y))
        return None if error is None else self.scaling.gradient(error[self.free])

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        began = perf_counter()
        curvature = self._own(self.user.curvature(self.user_x(x), y * self.scaling.rows, weight * self.weight))
        self.by_products = False
        self.work.record("hessians", "evaluation", began)
        return curvature

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        began = perf_counter()
        full = self.user.curvature_operator(self.user_x(x), y * self.scaling.rows, weight * self.weight)
        self.work.record("hessians", "evaluation", began)
        self.by_products = True
        free = full if isinstance(self.free, slice) else _RestrictedOperator(full, self.free, self.user.n)
        return self.scaling.operator(free)

    def products_per_assembly(self) -> float:
        return self.user.products_per_assembly()

    def varying_derivatives(self) -> tuple[Mask, Mask]:
        (gradient, jacobian), entries = self.user.varying_derivatives(), self._jacobian.entries
        return gradient[self.free], jacobian if entries is None else jacobian[entries]

    def product_rows(self) -> Indices:
        return self.user.product_rows()

    def variable_name(self, index: int) -> str:
        return self.user.variable_name(index if isinstance(self.free, slice) else int(self.free[index]))

    def row_name(self, index: int) -> str:
        return self.user.row_name(index)

    def explain_undefined(self, x: Vector) -> str:
        return self.user.explain_undefined(self.user_x(x))


def _opened(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Other solvers write infinity as 1e20, and a barrier term that far away would only do harm."""
    distinct = lower < upper
    low = np.where(distinct & (lower <= -INFINITE_BOUND), -np.inf, lower)
    return low, np.where(distinct & (upper >= INFINITE_BOUND), np.inf, upper)


@dataclass(frozen=True, eq=False)
class _Restriction:
    """A pattern without the fixed variables, and which entries of the full one it keeps."""

    pattern: Pattern
    entries: Indices | None

    def of(self, matrix: Sparse) -> Sparse:
        return matrix if self.entries is None else Sparse(self.pattern, matrix.values.take(self.entries))


def _restricted(pattern: Pattern, is_free: Mask, square: bool) -> _Restriction:
    """The latest is kept with the full pattern, so that solving again finds its symbolic analysis."""
    if is_free.all():
        return _Restriction(pattern, None)
    known = pattern.derived.get("restriction")
    if known is not None and np.array_equal(known[0], is_free):
        return known[1]
    kept = is_free[pattern.columns]
    if square:
        kept &= np.repeat(is_free, np.diff(pattern.starts))
    starts = np.concatenate([[0], np.cumsum(kept)], dtype=np.int32)[pattern.starts]
    if square:
        starts = starts[np.append(is_free, True)]
    columns = (np.cumsum(is_free, dtype=np.int32) - np.int32(1))[pattern.columns[kept]]
    restriction = _Restriction(Pattern((starts.size - 1, int(is_free.sum())), starts, columns), np.flatnonzero(kept))
    pattern.derived["restriction"] = is_free, restriction
    return restriction


@dataclass(frozen=True, eq=False)
class _RestrictedOperator:
    full: Operator
    free: Indices
    size: int

    def dot(self, vector: Vector) -> Vector:
        padded = np.zeros(self.size)
        padded[self.free] = vector
        return self.full.dot(padded)[self.free]

    def diagonal(self) -> Vector:
        return self.full.diagonal()[self.free]
