"""A problem as numbers: what the methods evaluate, and what `Problem.compile` returns."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, Sparse
from psopt.errors import InputError
from psopt.names import Extent, Layout

LARGEST_HESSIAN = 200_000_000
"""How many entries `Model.hessian` may create by multiplying wide groups out (2.4 GB)."""


class Model(ABC):
    """Minimize `sense * f(x)` with `row_lower <= c(x) <= row_upper` and `lower <= x <= upper`.

    A subclass gives the patterns, `values`, `derivatives` and `curvature`. The methods call those
    with contiguous float arrays, may keep the results, and never write to them. A point where the
    model is undefined gives NaN or infinity, not an exception.
    """

    sense: int = 1
    start: Vector
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    exact_curvature: bool = True
    """False when `curvature` is a quasi-Newton estimate."""
    linear_rows: bool = False
    """True when the Jacobian is known to be constant."""
    quadratic: bool = False
    """True when the rows are linear and the Hessian is known to be constant."""
    objective_scale: float = 1.0
    """The change in f that the user's tolerance is a share of, at most 1. Only a reformulation changes it."""

    @cached_property
    def row_scale(self) -> Vector:
        """What each of the user's rows has been multiplied by."""
        return np.ones(self.m)

    @property
    def n(self) -> int:
        return self.lower.size

    @property
    def m(self) -> int:
        return self.row_lower.size

    @property
    @abstractmethod
    def jacobian_pattern(self) -> Pattern: ...

    @property
    @abstractmethod
    def curvature_pattern(self) -> CurvaturePattern: ...

    @abstractmethod
    def values(self, x: Vector) -> tuple[float, Vector]:
        """f and c."""

    @abstractmethod
    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        """The gradient of f and the Jacobian of c."""

    @abstractmethod
    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        """The Hessian of `weight f + y.c`, with wide groups kept apart."""

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        """The same matrix for products alone. A model that can skip assembly does."""
        return self.curvature(x, y, weight)

    def products_per_assembly(self) -> float:
        """About how many products with `curvature_operator` cost as much as `curvature` does, or 0 if only a few."""
        return 0.0

    def lagrangian_gradient(self, x: Vector, y: Vector, weight: float = 1.0) -> Vector:
        """`weight grad f + J^T y`."""
        gradient, jacobian = self.derivatives(x)
        return weight * gradient + jacobian.transposed_dot(y)

    def sparse_form(self, x: Vector, y: Vector | None) -> tuple["Model", Vector, Vector | None]:
        """An equivalent model that is cheaper to solve, with x and y in it. New variables and rows come last."""
        return self, x, y

    def rough_curvature(self, x: Vector, y: Vector, weight: float) -> Curvature | None:
        """Where `curvature` is an estimate and gradients are costly: a matrix with the Hessian's magnitudes."""
        return None

    def gradient_error(self, x: Vector, y: Vector) -> Vector | None:
        """For derivatives that are differences: the error that rounding leaves in each entry of `grad f + J^T y`."""
        return None

    def varying_derivatives(self) -> tuple[Mask, Mask]:
        """Of the gradient's entries and of the Jacobian's, those that are not known to be constant."""
        return np.ones(self.n, bool), np.full(self.jacobian_pattern.size, not self.linear_rows)

    def product_rows(self) -> Indices:
        """The rows that are known to compare a product with 0, as complementarity does."""
        return np.zeros(0, np.intp)

    @cached_property
    def variable_layout(self) -> Layout:
        return Layout((Extent("x", (self.n,), 0),))

    @cached_property
    def row_layout(self) -> Layout:
        return Layout((Extent("rows", (self.m,), 0),))

    def variable_name(self, index: int) -> str:
        return self.variable_layout.entry_name(index)

    def row_name(self, index: int) -> str:
        return self.row_layout.entry_name(index)

    def explain_undefined(self, x: Vector) -> str:
        """Say where a value or a derivative at x is not finite."""
        objective, rows = self.values(x)
        if not np.isfinite(objective):
            return f"the objective is {objective}"
        for row in np.flatnonzero(~np.isfinite(rows))[:1]:
            return f"{self.row_name(int(row))} is {rows[row]}"
        gradient, jacobian = self.derivatives(x)
        for column in np.flatnonzero(~np.isfinite(gradient))[:1]:
            return f"the objective's derivative by {self.variable_name(int(column))} is {gradient[column]}"
        for entry in np.flatnonzero(~np.isfinite(jacobian.values))[:1]:
            row_name = self.row_name(int(jacobian.pattern.rows[entry]))
            variable_name = self.variable_name(int(jacobian.pattern.columns[entry]))
            return f"the derivative of {row_name} by {variable_name} is {jacobian.values[entry]}"
        return "a second derivative is not finite"

    def objective(self, x: ArrayLike) -> float:
        """f(x), as it was written: a maximization is not negated."""
        return self.values(checked_vector("x", x, self.n))[0]

    def constraints(self, x: ArrayLike) -> Vector:
        """c(x)."""
        return self.values(checked_vector("x", x, self.n))[1].copy()

    def gradient(self, x: ArrayLike) -> Vector:
        """The gradient of f."""
        return self.derivatives(checked_vector("x", x, self.n))[0].copy()

    def jacobian(self, x: ArrayLike) -> scipy.sparse.csr_array:
        """The Jacobian of c. Its pattern is the same at every x."""
        return self.derivatives(checked_vector("x", x, self.n))[1].to_scipy()

    def hessian(self, x: ArrayLike, y: ArrayLike, weight: float = 1.0) -> scipy.sparse.csr_array:
        """The Hessian of `weight f + y.c`, with both triangles and with wide groups multiplied out."""
        curvature = self.curvature(checked_vector("x", x, self.n), checked_vector("y", y, self.m), weight)
        matrix = curvature.triangle.mirrored()
        if not curvature.weights.size:
            return matrix
        widths = np.diff(curvature.factor.pattern.starts).astype(float)
        entries = min(widths @ widths, float(self.n) ** 2)
        if entries > LARGEST_HESSIAN:
            raise MemoryError(
                f"A group of {widths.max():,.0f} variables would give the Hessian up to {entries:,.0f} "
                "entries. Use hessian_product, which keeps wide groups apart."
            )
        factor = curvature.factor.to_scipy()
        return scipy.sparse.csr_array(matrix + factor.T @ (factor * curvature.weights[:, None]))

    def hessian_product(self, x: ArrayLike, y: ArrayLike, v: ArrayLike, weight: float = 1.0) -> Vector:
        """The Hessian of `weight f + y.c`, times v."""
        x, y = checked_vector("x", x, self.n), checked_vector("y", y, self.m)
        return self.curvature_operator(x, y, weight).dot(checked_vector("v", v, self.n))


def checked_vector(name: str, values: ArrayLike, size: int) -> Vector:
    """A contiguous float copy. The compiled loops do not check lengths, so this does."""
    try:
        vector = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of {size} numbers: {error}") from None
    if vector.shape != (size,):
        raise InputError(f"{name} has shape {vector.shape}, but the model needs ({size},).")
    return vector
