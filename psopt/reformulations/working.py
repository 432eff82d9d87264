"""The model that methods see: a scaled minimization over the variables that are free to move."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.caching import cached
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, RestrictedOperator, Sparse
from psopt.basics.work import Work
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.scaling import Scaling

INFINITE_BOUND = 1e20
ALL = slice(None)
SMALLEST_UNIT = 2.0**-27
"""Of `objective_scale`. A tolerance on f that is smaller still is below rounding, and no guide to a method."""


class WorkingModel(Model):
    """The scales are powers of 2, so going back to the user's units is exact. Evaluations are counted and timed."""

    def __init__(self, user: Model, work: Work, original: Model | None = None) -> None:
        self.original = original or user
        """The model as it was declared, if `user` is its sparse form."""
        self.user, self.work = user, work
        self.lower, self.upper, fixed = _opened(user.lower, user.upper)
        self.row_lower, self.row_upper, _ = _opened(user.row_lower, user.row_upper)
        self._is_free: Mask | None = user.lower < user.upper if fixed else None
        self.free: Indices | slice = ALL
        if self._is_free is not None:
            self.free = self._is_free.nonzero()[0]
            self.lower, self.upper = self.lower[self.free], self.upper[self.free]
        self._jacobian = _restricted(user.jacobian_pattern, self._is_free, square=False)
        self.exact_curvature = user.exact_curvature
        self.linear_rows, self.quadratic = user.linear_rows, user.quadratic
        self.scaling = Scaling.none(self.n, self.m)
        """From the user's units to these."""
        self.row_scale, self.weight = self.scaling.rows, float(user.sense)
        self.by_products = False
        """Whether the Hessian was last asked for as an operator, so that assembling it may be too costly."""

    @cached
    def start(self) -> Vector:  # type: ignore[override]
        return self.working_x(self.user.start)

    def _copy(self) -> "WorkingModel":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def scaled(self, change: Scaling) -> "WorkingModel":
        """This model in other units. `carried` brings points over."""
        other = self._copy()
        other.scaling = self.scaling.then(change)
        if change.moves_variables:
            other.lower, other.upper = self.lower / change.units, self.upper / change.units
            vars(other).pop("start", None)
        if change.moves_rows:
            other.row_lower, other.row_upper = self.row_lower * change.rows, self.row_upper * change.rows
        other.row_scale, other.weight = other.scaling.rows, other.scaling.objective * self.user.sense
        other.objective_scale = min(max(other.scaling.objective, SMALLEST_UNIT), 1.0)
        return other

    def with_even_rows(self) -> "WorkingModel":
        """A copy that tells the methods that its rows are in the user's units, so that all weigh alike."""
        other = self._copy()
        other.row_scale = np.ones(self.m)
        return other

    def carried(self, point: Point, source: "WorkingModel") -> Point:
        """A point of the same problem in other units, in these."""
        if source.scaling is self.scaling or not (source.scaling.moves_anything or self.scaling.moves_anything):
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
        x = self.scaling.old_x(x)
        if self.free is ALL:
            return x
        full = self.user.lower.copy()
        full[self.free] = x
        return full

    def working_x(self, x: Vector) -> Vector:
        """From all the user's variables, moved into the bounds."""
        x = x[self.free] / self.scaling.units if self.scaling.moves_variables else x[self.free]
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def original_point(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """New arrays, in the terms of the model as it was declared."""
        return self.user_x(x)[: self.original.n].copy(), self.user_y(y)[: self.original.m] + 0.0

    def user_y(self, y: Vector) -> Vector:
        return self._by_rows(y) / self.weight

    def _by_rows(self, values: Vector) -> Vector:
        """It may be `values` itself."""
        return values * self.scaling.rows if self.scaling.moves_rows else values

    def working_y(self, y: Vector) -> Vector:
        return y * self.weight / self.scaling.rows

    @cached
    def _curvature(self) -> tuple["_Restriction", "_Restriction"]:
        pattern = self.user.curvature_pattern
        return _restricted(pattern.triangle, self._is_free, True), _restricted(pattern.factor, self._is_free, False)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._jacobian.pattern

    @property
    def curvature_pattern(self) -> CurvaturePattern:
        if self.free is ALL:
            return self.user.curvature_pattern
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
        if self.free is not ALL:
            gradient, jacobian = gradient[self.free], self._jacobian.of(jacobian)
        gradient, jacobian = self.scaling.gradient(gradient, self.user.sense), self.scaling.jacobian(jacobian)
        self.work.record("gradients", "evaluation", began)
        return gradient, jacobian

    def rough_curvature(self, x: Vector, y: Vector, weight: float) -> Curvature | None:
        full = self.user.rough_curvature(self.user_x(x), y * self.scaling.rows, weight * self.weight)
        return None if full is None else self._own(full)

    def _own(self, full: Curvature) -> Curvature:
        if self.free is not ALL:
            triangle, factor = self._curvature
            full = Curvature(triangle.of(full.triangle), factor.of(full.factor), full.weights)
        return self.scaling.curvature(full)

    def gradient_error(self, x: Vector, y: Vector) -> Vector | None:
        error = self.user.gradient_error(self.user_x(x), self.user_y(y))
        return None if error is None else self.scaling.gradient(error[self.free])

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        began = perf_counter()
        curvature = self._own(self.user.curvature(self.user_x(x), self._by_rows(y), weight * self.weight))
        self.by_products = False
        self.work.record("hessians", "evaluation", began)
        return curvature

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        began = perf_counter()
        full = self.user.curvature_operator(self.user_x(x), y * self.scaling.rows, weight * self.weight)
        self.work.record("hessians", "evaluation", began)
        self.by_products = True
        free = full if isinstance(self.free, slice) else RestrictedOperator(full, self.free, self.user.n)
        return self.scaling.operator(free)

    def products_per_assembly(self) -> float:
        return self.user.products_per_assembly()

    def varying_derivatives(self) -> tuple[Mask, Mask]:
        (gradient, jacobian), entries = self.user.varying_derivatives(), self._jacobian.entries
        return gradient[self.free], jacobian if entries is None else jacobian[entries]

    @cached
    def curves_objective(self) -> bool:
        """False if f is known to be linear."""
        return bool(self.user.varying_derivatives()[0][self.free].any())

    def product_rows(self) -> Indices:
        return self._product_rows

    @cached
    def _product_rows(self) -> Indices:
        return self.user.product_rows()

    def variable_name(self, index: int) -> str:
        return self.user.variable_name(index if isinstance(self.free, slice) else int(self.free[index]))

    def row_name(self, index: int) -> str:
        return self.user.row_name(index)

    def explain_undefined(self, x: Vector) -> str:
        return self.user.explain_undefined(self.user_x(x))


def _opened(lower: Vector, upper: Vector) -> tuple[Vector, Vector, int]:
    """Other solvers write infinity as 1e20, and a barrier term that far away would only do harm.

    Also how many pairs are equal.
    """
    lower, upper = np.array(lower, np.float64), np.array(upper, np.float64)
    return lower, upper, _open(lower, upper)


@compiled
def _open(lower: Vector, upper: Vector) -> int:
    equal = 0
    for i in range(lower.size):
        if not lower[i] < upper[i]:
            equal += 1
            continue
        if lower[i] <= -INFINITE_BOUND:
            lower[i] = -np.inf
        if upper[i] >= INFINITE_BOUND:
            upper[i] = np.inf
    return equal


@dataclass(slots=True, eq=False)
class _Restriction:
    """A pattern without the fixed variables, and which entries of the full one it keeps."""

    pattern: Pattern
    entries: Indices | None

    def of(self, matrix: Sparse) -> Sparse:
        return matrix if self.entries is None else Sparse(self.pattern, matrix.values.take(self.entries))


def _restricted(pattern: Pattern, is_free: Mask | None, square: bool) -> _Restriction:
    """The latest is kept with the full pattern, so that solving again finds its symbolic analysis."""
    if is_free is None:
        return _Restriction(pattern, None)
    known = pattern.derived.get("restriction")
    if known is not None and np.array_equal(known[0], is_free):
        return known[1]
    restriction = _Restriction(*pattern.selected(is_free if square else None, is_free))
    pattern.derived["restriction"] = is_free, restriction
    return restriction
