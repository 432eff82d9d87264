"""A change of units, and what it does to a model's derivatives."""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.caching import cached
from psopt.basics.sparse import Curvature, Operator, Pattern, Sparse


@dataclass(frozen=True, eq=False)
class Scaling:
    """The new model has `objective * f`, `rows * c` and `x / units`. It serves matrices of one set of patterns."""

    objective: float
    rows: Vector
    units: Vector

    @classmethod
    def none(cls, n: int, m: int) -> "Scaling":
        scaling = cls(1.0, np.ones(m), np.ones(n))
        vars(scaling).update(moves_variables=False, moves_rows=False)
        return scaling

    @cached
    def moves_variables(self) -> bool:
        return bool(np.count_nonzero(self.units != 1.0))

    @cached
    def moves_rows(self) -> bool:
        return bool(np.count_nonzero(self.rows != 1.0))

    @cached
    def moves_anything(self) -> bool:
        return self.objective != 1.0 or self.moves_variables or self.moves_rows

    def then(self, other: "Scaling") -> "Scaling":
        if not self.moves_anything:
            return other
        return Scaling(self.objective * other.objective, self.rows * other.rows, self.units * other.units)

    def inverse(self) -> "Scaling":
        if not self.moves_anything:
            return self
        return Scaling(1.0 / self.objective, 1.0 / self.rows, 1.0 / self.units)

    def old_x(self, x: Vector) -> Vector:
        """It may be `x` itself."""
        return x * self.units if self.moves_variables else x

    def gradient(self, gradient: Vector, sign: int = 1) -> Vector:
        scaled = (sign * self.objective) * gradient
        if self.moves_variables:
            scaled *= self.units
        return scaled

    def jacobian(self, jacobian: Sparse) -> Sparse:
        if not (self.moves_rows or self.moves_variables):
            return jacobian
        return self._scaled("jacobian", jacobian, self.rows)

    def curvature(self, curvature: Curvature) -> Curvature:
        """The multipliers that it was evaluated at carry the factors of f and of the rows."""
        if not self.moves_variables:
            return curvature
        triangle = self._scaled("triangle", curvature.triangle, self.units)
        return Curvature(triangle, self._scaled("factor", curvature.factor, None), curvature.weights)

    def operator(self, operator: Operator) -> Operator:
        return _ScaledOperator(operator, self.units) if self.moves_variables else operator

    @cached
    def _entry_factors(self) -> dict[str, tuple[Pattern, Vector]]:
        return {}

    def _scaled(self, kind: str, matrix: Sparse, by_row: Vector | None) -> Sparse:
        pattern, known = matrix.pattern, self._entry_factors.get(kind)
        if known is None or known[0] is not pattern:
            factors = np.ones(pattern.size) if by_row is None else np.repeat(by_row, np.diff(pattern.starts))
            if self.moves_variables:
                factors *= self.units[pattern.columns]
            known = self._entry_factors[kind] = pattern, factors
        return Sparse(pattern, matrix.values * known[1])


@dataclass(frozen=True, eq=False)
class _ScaledOperator:
    inner: Operator
    units: Vector

    def dot(self, vector: Vector) -> Vector:
        return self.units * self.inner.dot(self.units * vector)

    def diagonal(self) -> Vector:
        return self.units**2 * self.inner.diagonal()
