"""The `Model` of a structure with dense products."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from psopt.assembly.dense.hessians import FoldedCurvature
from psopt.assembly.dense.mapping import FoldedRows, Mapping, written_out
from psopt.assembly.element_model import Declaration, ElementModel
from psopt.assembly.gram import PER_DENSE_TERM, PER_STREAMED_TERM
from psopt.assembly.plan import Plan
from psopt.assembly.structure import Structure
from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, Sparse
from psopt.model import Model
from psopt.names import Layout


class DensePlan:
    """As `Plan` is, it is shared by every model of one problem."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.mapping = structure, Mapping(structure)

    def __reduce__(self) -> tuple[Any, ...]:
        return DensePlan, (self.structure,)

    def model(self, declaration: Declaration, hessian: str) -> Model:
        """A recurrence over the samples would be dense in their number, so then the products are written out."""
        if hessian != "exact" or self.structure.stages is not None or self.inner.lifting:
            return ElementModel(self.plain, declaration, hessian)
        return DenseModel(self, declaration)

    @cached_property
    def inner(self) -> Plan:
        return Plan(self.structure)

    @cached_property
    def plain(self) -> Plan:
        return Plan(written_out(self.structure))

    @cached_property
    def jacobian(self) -> FoldedRows:
        return FoldedRows(self.inner.first_order.expansion.jacobian, self.mapping)

    @cached_property
    def curvature(self) -> FoldedCurvature:
        return FoldedCurvature(self.inner.second_order(frozenset()).pattern, self.mapping)


class DenseModel(Model):
    def __init__(self, plan: DensePlan, declaration: Declaration) -> None:
        self.dense_plan, self.declaration, self._mapping = plan, declaration, plan.mapping
        self.sense, self.start = declaration.sense, declaration.start
        self.lower, self.upper = declaration.lower, declaration.upper
        self.row_lower, self.row_upper = declaration.row_lower, declaration.row_upper
        self.variable_layout, self.row_layout = declaration.variables, declaration.rows
        free = np.full(plan.mapping.size, np.inf)
        unbounded = replace(declaration, start=np.zeros(free.size), lower=-free, upper=free, variables=Layout())
        self.inner = ElementModel(plan.inner, unbounded)
        self.linear_rows, self.quadratic = self.inner.linear_rows, self.inner.quadratic
        self._latest = np.full(free.size, np.nan)
        self._folded: tuple[Curvature, Curvature] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseModel, (self.dense_plan, self.declaration)

    @cached_property
    def plain(self) -> ElementModel:
        """The same model in elements of x alone, for what reads the expressions."""
        return ElementModel(self.dense_plan.plain, self.declaration)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self.dense_plan.jacobian.pattern

    @property
    def curvature_pattern(self) -> CurvaturePattern:
        return self.dense_plan.curvature.pattern

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self.inner.values(self._pushed(x))

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        gradient, jacobian = self.inner.derivatives(self._pushed(x))
        return self._mapping.pull(gradient), self.dense_plan.jacobian.of(jacobian)

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        inner, known = self.inner.curvature(self._pushed(x), y, weight), self._folded
        if known is None or known[0] is not inner:  # A quadratic model gives the same one each time.
            known = self._folded = inner, self.dense_plan.curvature.of(inner)
        return known[1]

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        return _FoldedOperator(self.inner.curvature_operator(self._pushed(x), y, weight), self._mapping)

    def products_per_assembly(self) -> float:
        """As if each sample's entries of all the products were coupled, as they are in a softmax."""
        if self.quadratic:
            return 0.0
        products, inner = self._mapping.products, self.dense_plan.inner
        width = min(sum(each.variables.size for each in products), self.n)
        assembly = sum(len(each.table) * each.variables.size for each in products) * 0.5 * width * PER_DENSE_TERM
        passes = sum(
            each.table.size * max(PER_STREAMED_TERM, each.variables.shape[1] * PER_DENSE_TERM) for each in products
        )
        return assembly / (2.0 * passes + inner.product_cost)

    def varying_derivatives(self) -> tuple[Mask, Mask]:
        gradient, jacobian = self.inner.varying_derivatives()
        varying = gradient[: self.n].copy()
        for each in self._mapping.products:
            varying[each.variables] |= gradient[each.span].any()
        if self.dense_plan.jacobian.is_unchanged:
            return varying, jacobian
        inner, pattern = self.inner.jacobian_pattern, self.jacobian_pattern
        curved = np.bincount(inner.columns, jacobian, self.inner.n) > 0
        for each in self._mapping.products:
            curved[each.variables] = True
        return varying, (np.bincount(inner.rows, jacobian, self.m) > 0)[pattern.rows] & curved[pattern.columns]

    def product_rows(self) -> Indices:
        lower = np.concatenate([self.lower, self.inner.lower[self.n :]])
        return self.inner.plan.products.vanishing(self.inner.jacobian_pattern, lower, self.row_lower, self.row_upper)

    def explain_undefined(self, x: Vector) -> str:
        return self.plain.explain_undefined(x)

    def _pushed(self, x: Vector) -> Vector:
        latest = self._latest
        if not (latest[: x.size] == x).all():
            latest = self._latest = self._mapping.push(x)
        return latest


@dataclass(frozen=True, eq=False)
class _FoldedOperator:
    inner: Operator
    mapping: Mapping

    def dot(self, vector: Vector) -> Vector:
        return self.mapping.pull(self.inner.dot(self.mapping.push(vector)))

    def diagonal(self) -> Vector:
        """It leaves out what couples two samples, or a product and x, which a preconditioner can bear."""
        return self.mapping.pull_squares(self.inner.diagonal())


def elements_of(model: Model) -> ElementModel | None:
    """The model with its expressions open to view, if it has any."""
    return model.plain if isinstance(model, DenseModel) else model if isinstance(model, ElementModel) else None
