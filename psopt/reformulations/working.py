"""The model that methods see: a scaled minimization over the variables that are free to move."""

from dataclasses import dataclass
from functools import cached_property
from time import perf_counter

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector, largest
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, Sparse
from psopt.basics.work import Work
from psopt.model import Model

LARGEST_GRADIENT = 100.0
SMALLEST_SCALE = 2.0**-27
INFINITE_BOUND = 1e20


class WorkingModel(Model):
    """Scaled values are `objective_scale * sense * f` and `row_scale * c`.

    The scales are powers of 2, so going back to the user's units is exact. Evaluations are counted
    and timed here.
    """

    def __init__(self, user: Model, work: Work, original: Model | None = None) -> None:
        self.original = original or user
        """The model as it was declared, if `user` is its sparse form."""
        self.user, self._work = user, work
        self._is_free = user.lower < user.upper
        self.free: Indices | slice = slice(None) if self._is_free.all() else np.flatnonzero(self._is_free)
        self.lower, self.upper = _opened(user.lower[self.free], user.upper[self.free])
        self.start = np.clip(user.start[self.free], self.lower, self.upper)
        self.exact_curvature = user.exact_curvature
        self.linear_rows, self.quadratic = user.linear_rows, user.quadratic
        self._set_scales(1.0, np.ones(user.m))

    def scale_by(self, gradient: Vector, jacobian: Sparse) -> None:
        """Scale f and each row down until its gradient is at most 100 (Waechter and Biegler 2006, 3.8)."""
        sizes = np.append(jacobian.row_maxima(), largest(gradient))
        exponents = np.floor(np.log2(LARGEST_GRADIENT / np.maximum(sizes, LARGEST_GRADIENT)))
        scales = np.maximum(np.exp2(exponents), SMALLEST_SCALE)
        self._set_scales(float(scales[-1]), scales[:-1])

    def _set_scales(self, objective: float, rows: Vector) -> None:
        self.objective_scale, self.row_scale = objective, rows
        self.weight = objective * self.user.sense
        low, high = _opened(self.user.row_lower, self.user.row_upper)
        self.row_lower, self.row_upper = rows * low, rows * high
        self._entry_scale = None if (rows == 1.0).all() else np.repeat(rows, np.diff(self.jacobian_pattern.starts))

    def rescaled(
        self, objective: float, rows: Vector, gradient: Vector, jacobian: Sparse
    ) -> tuple[float, Vector, Vector, Sparse]:
        """Values from before `scale_by`, as they would come out now."""
        scale = self.objective_scale
        return scale * objective, self.row_scale * rows, scale * gradient, self._scaled(jacobian)

    def _scaled(self, jacobian: Sparse) -> Sparse:
        return jacobian if self._entry_scale is None else Sparse(jacobian.pattern, jacobian.values * self._entry_scale)

    def user_x(self, x: Vector) -> Vector:
        """All the user's variables. It may be `x` itself."""
        if isinstance(self.free, slice):
            return x
        full = self.user.lower.copy()
        full[self.free] = x
        return full

    def original_point(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """New arrays, in the terms of the model as it was declared."""
        return self.user_x(x)[: self.original.n].copy(), self.user_y(y)[: self.original.m] + 0.0

    def user_y(self, y: Vector) -> Vector:
        return y * self.row_scale / self.weight

    def working_y(self, y: Vector) -> Vector:
        return y * self.weight / self.row_scale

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
        rows = rows * self.row_scale
        self._work.record("values", "evaluation", began)
        return self.weight * objective, rows

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        began = perf_counter()
        gradient, jacobian = self.user.derivatives(self.user_x(x))
        gradient, jacobian = self.weight * gradient[self.free], self._scaled(self._jacobian.of(jacobian))
        self._work.record("gradients", "evaluation", began)
        return gradient, jacobian

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        began = perf_counter()
        full = self.user.curvature(self.user_x(x), y * self.row_scale, weight * self.weight)
        triangle, factor = self._curvature
        curvature = Curvature(triangle.of(full.triangle), factor.of(full.factor), full.weights)
        self._work.record("hessians", "evaluation", began)
        return curvature

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        began = perf_counter()
        full = self.user.curvature_operator(self.user_x(x), y * self.row_scale, weight * self.weight)
        self._work.record("hessians", "evaluation", began)
        return full if isinstance(self.free, slice) else _RestrictedOperator(full, self.free, self.user.n)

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
