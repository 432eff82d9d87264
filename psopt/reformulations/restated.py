"""Any model in other units, to test that they change neither the status nor the point."""

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, Sparse
from psopt.model import Model
from psopt.reformulations.scaling import Scaling


class Restated(Model):
    """It hides the change, as a user who had written the model in these units would."""

    def __init__(self, model: Model, scaling: Scaling) -> None:
        self.model, self._scaling = model, scaling
        self.start, self.lower, self.upper = (each / scaling.units for each in (model.start, model.lower, model.upper))
        self.row_lower, self.row_upper = model.row_lower * scaling.rows, model.row_upper * scaling.rows
        self.sense, self.exact_curvature = model.sense, model.exact_curvature
        self.linear_rows, self.quadratic = model.linear_rows, model.quadratic
        self.variable_layout, self.row_layout = model.variable_layout, model.row_layout

    @classmethod
    def at_random(cls, model: Model, decades: int, seed: int) -> "Restated":
        """Each variable, each row and f by a power of ten of its own, up to `decades` either way."""
        exponents = np.random.default_rng(seed).integers(-decades, decades + 1, 1 + model.m + model.n)
        factors = np.power(10.0, exponents, dtype=np.float64)
        return cls(model, Scaling(float(factors[0]), factors[1 : 1 + model.m], factors[1 + model.m :]))

    def alike(self, other: Model) -> "Restated":
        """Another model of the same variables, in the same units."""
        return Restated(other, Scaling(1.0, np.ones(other.m), self._scaling.units))

    def original_point(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        return self._old_x(x), y * self._scaling.rows / self._scaling.objective

    def _old_x(self, x: Vector) -> Vector:
        """A point on a bound stays exactly on it, though powers of ten round."""
        model = self.model
        inside = np.where(x == self.lower, model.lower, np.where(x == self.upper, model.upper, self._scaling.old_x(x)))
        return np.where((self.lower <= x) & (x <= self.upper), np.clip(inside, model.lower, model.upper), inside)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self.model.jacobian_pattern

    @property
    def curvature_pattern(self) -> CurvaturePattern:
        return self.model.curvature_pattern

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, rows = self.model.values(self._old_x(x))
        return self._scaling.objective * objective, self._scaling.rows * rows

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        gradient, jacobian = self.model.derivatives(self._old_x(x))
        return self._scaling.gradient(gradient), self._scaling.jacobian(jacobian)

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        return self._scaling.curvature(self.model.curvature(*self._arguments(x, y, weight)))

    def products_per_assembly(self) -> float:
        return self.model.products_per_assembly()

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        return self._scaling.operator(self.model.curvature_operator(*self._arguments(x, y, weight)))

    def lagrangian_gradient(self, x: Vector, y: Vector, weight: float = 1.0) -> Vector:
        return self._scaling.units * self.model.lagrangian_gradient(*self._arguments(x, y, weight))

    def _arguments(self, x: Vector, y: Vector, weight: float) -> tuple[Vector, Vector, float]:
        return self._old_x(x), y * self._scaling.rows, weight * self._scaling.objective

    def sparse_form(self, x: Vector, y: Vector | None) -> tuple[Model, Vector, Vector | None]:
        old_x, old_y = self.original_point(x, np.zeros(self.m) if y is None else y)
        form, new_x, new_y = self.model.sparse_form(old_x, None if y is None else old_y)
        if form is self.model:
            return self, x, y
        old = self._scaling
        rows, units = np.append(old.rows, np.ones(form.m - self.m)), np.append(old.units, np.ones(form.n - self.n))
        new_y = None if new_y is None else new_y * old.objective / rows
        return Restated(form, Scaling(old.objective, rows, units)), new_x / units, new_y

    def varying_derivatives(self) -> tuple[Mask, Mask]:
        return self.model.varying_derivatives()

    def product_rows(self) -> Indices:
        return self.model.product_rows()

    def explain_undefined(self, x: Vector) -> str:
        return self.model.explain_undefined(self._old_x(x))
