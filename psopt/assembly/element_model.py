"""The `Model` of a structure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psopt.assembly.diagnosis import undefined_instance
from psopt.assembly.evaluation import SMALL, Evaluation, begins_with
from psopt.assembly.instances import BatchEvaluator
from psopt.assembly.panels import PanelCurvature
from psopt.assembly.plan import Plan, SecondOrder
from psopt.assembly.products import ElementProducts, pull_back
from psopt.assembly.quasi_newton import PartitionedUpdate
from psopt.assembly.structure import Batch
from psopt.assembly.sweep import Sweep
from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.caching import cached
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, Sparse
from psopt.derivatives.opaque import OpaqueType
from psopt.model import Model
from psopt.names import Extent, Layout

NOTHING = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Declaration:
    """The numbers and names of a problem that can change without changing its structure."""

    sense: int
    start: Vector
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    parameters: Vector
    variables: Layout
    rows: Layout


class ElementModel(Model):
    """`hessian` is "exact", with BFGS for opaque elements that have none, or "sr1" or "bfgs" throughout."""

    def __init__(self, plan: Plan, declaration: Declaration, hessian: str = "exact") -> None:
        self.plan, self.declaration, self._formula = plan, declaration, hessian
        self.sense, self.start = declaration.sense, declaration.start
        self.lower, self.upper = declaration.lower, declaration.upper
        self.row_lower, self.row_upper = declaration.row_lower, declaration.row_upper
        self.variable_layout, self.row_layout = declaration.variables, declaration.rows
        self._structure = structure = plan.structure
        self._objective = structure.n + structure.sums
        candidates = plan.opaque if hessian == "exact" else range(len(structure.batches))
        self._estimated = frozenset([k for k in candidates if self._estimates(structure.batches[k])])
        self._apart = sorted(self._estimated.union(plan.opaque))
        """The batches whose Hessians the sweep leaves out."""
        self.exact_curvature = not self._estimated
        self.linear_rows = plan.degrees[1] == 1
        self.quadratic = self.linear_rows and plan.degrees[0] <= 2 and self.exact_curvature
        self._latest: Evaluation | None = None
        self._constant_curvature: tuple[float, Curvature] | None = None
        self._evaluators: dict[int, BatchEvaluator] = {}
        self._updates: dict[int, PartitionedUpdate] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return ElementModel, (self.plan, self.declaration, self._formula)

    def _estimates(self, batch: Batch) -> bool:
        function = batch.function
        if isinstance(function, OpaqueType):
            return function.variables > 0 and (function.declared.hessian is None or self._formula != "exact")
        # The outer function of a group keeps its exact derivatives, as in LANCELOT.
        is_group = bool(batch.variables.size) and batch.variables.min() >= self._structure.n
        return bool(function.hessian_entries) and not is_group

    @cached
    def _second_order(self) -> SecondOrder:
        return self.plan.second_order(self._estimated)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self.plan.first_order.expansion.jacobian

    @property
    def curvature_pattern(self) -> CurvaturePattern:
        return self._second_order.pattern

    def values(self, x: Vector) -> tuple[float, Vector]:
        state, place = self._at(x, True).state, self._objective
        return state.item(place), state[place + 1 : place + 1 + self._structure.m]

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        evaluation = self._at(x)
        if evaluation.derivatives is None:
            extended, expansion = self._extended(evaluation), self.plan.first_order.expansion
            sums = self._expanded(evaluation) if expansion.rows_read_sums else None
            evaluation.derivatives = expansion.gradient_of(extended), expansion.jacobian_of(extended, sums)
        return evaluation.derivatives

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        if not self.quadratic:
            return self._curvature_at(self._at(x), y, weight)
        known = self._constant_curvature
        if known is None or known[0] != weight:
            known = self._constant_curvature = weight, self._curvature_at(self._at(x), y, weight)
        return known[1]

    def _curvature_at(self, evaluation: Evaluation, y: Vector, weight: float) -> Curvature:
        """The verdict, the checks of a solution and the next step often ask for the same one."""
        if self._apart:
            return self._assembled(evaluation, y, weight)
        if (curvature := evaluation.known_curvature(y, weight)) is None:
            evaluation.keep_curvature(y, weight, curvature := self._assembled(evaluation, y, weight))
        return curvature

    def _assembled(self, evaluation: Evaluation, y: Vector, weight: float) -> Curvature:
        second_order = self._second_order
        pattern, sweep, diagonal = second_order.assembled
        values = self._hessian_entries(evaluation, y, weight, sweep, pattern.size)
        if isinstance(second_order.groups, PanelCurvature):
            return second_order.groups.of(values, self._extended(evaluation))
        _double(values, diagonal)
        if second_order.groups:
            return second_order.groups.of(values, self._expanded(evaluation))
        patterns = second_order.pattern
        return Curvature(Sparse(patterns.triangle, values), Sparse(patterns.factor, NOTHING), NOTHING)

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        evaluation = self._at(x)
        rows, columns, sweep = self._second_order.unassembled
        values = self._hessian_entries(evaluation, y, weight, sweep, rows.size)
        extended = self._extended(evaluation) if self._structure.sums else None
        return ElementProducts(self.n, rows, columns, values, extended)

    def products_per_assembly(self) -> float:
        cost = 0.0 if self.quadratic else self.plan.group_cost
        return cost and cost / self.plan.product_cost

    def lagrangian_gradient(self, x: Vector, y: Vector, weight: float = 1.0) -> Vector:
        if self.plan.lifting:  # The Jacobian is dense, so it is better left unformed.
            return self.adjoints(x, y, weight)[: self.n]
        return super().lagrangian_gradient(x, y, weight)

    def sparse_form(self, x: Vector, y: Vector | None) -> tuple[Model, Vector, Vector | None]:
        if not self.plan.lifting:
            return self, x, y
        (plan, chosen), old = self.plan.lifting, self.declaration
        x, free, zero = np.clip(x, self.lower, self.upper), np.full(chosen.size, np.inf), np.zeros(chosen.size)
        start = np.concatenate([x, np.nan_to_num(self.state(x)[self.n + chosen], posinf=0.0, neginf=0.0)])
        if y is not None:
            y = np.concatenate([y, np.nan_to_num(self.adjoints(x, y, 1.0)[self.n + chosen], posinf=0.0, neginf=0.0)])
        declaration = replace(
            old,
            start=start,
            lower=np.concatenate([old.lower, -free]),
            upper=np.concatenate([old.upper, free]),
            row_lower=np.concatenate([old.row_lower, zero]),
            row_upper=np.concatenate([old.row_upper, zero]),
            variables=Layout((*old.variables, Extent("shared sum", zero.shape, self.n))),
            rows=Layout((*old.rows, Extent("shared sum", zero.shape, self.m))),
        )
        return ElementModel(plan, declaration, self._formula), start, y

    def varying_derivatives(self) -> tuple[Mask, Mask]:
        return self.plan.varying_derivatives

    def product_rows(self) -> Indices:
        return self.plan.products.vanishing(self.jacobian_pattern, self.lower, self.row_lower, self.row_upper)

    def explain_undefined(self, x: Vector) -> str:
        return undefined_instance(self, self._structure, self.evaluator, self.state(x)) or super().explain_undefined(x)

    def state(self, x: Vector) -> Vector:
        """`[x | sums | f | c | parameters]` at x."""
        return self._at(x, values=True).state

    def adjoints(self, x: Vector, y: Vector, weight: float) -> Vector:
        """The derivative of `weight f + y.c` by each of `[x | sums | f | c]`. It forms no Jacobian."""
        return self._adjoints(self._at(x), y, weight)

    def evaluator(self, batch: int) -> BatchEvaluator:
        if batch not in self._evaluators:
            self._evaluators[batch] = BatchEvaluator(self._structure.batches[batch], *self._argument_bounds)
        return self._evaluators[batch]

    @cached
    def _argument_bounds(self) -> tuple[Vector, Vector]:
        """Bounds on the variables, and the ones that they imply for sums that are linear."""
        structure, linear = self._structure, self.plan.linear
        columns, rows = linear.pattern.columns, linear.pattern.rows
        with np.errstate(invalid="ignore"):
            ends = np.where(linear.values != 0.0, linear.values * [self.lower[columns], self.upper[columns]], 0.0)
        low = structure.constants + np.bincount(rows, ends.min(axis=0), structure.targets)
        high = structure.constants + np.bincount(rows, ends.max(axis=0), structure.targets)
        low[self.plan.instances.targets], high[self.plan.instances.targets] = -np.inf, np.inf
        return np.concatenate([self.lower, low]), np.concatenate([self.upper, high])

    def _at(self, x: Vector, values: bool = False) -> Evaluation:
        """Derivatives need the values only if there are sums."""
        structure, latest = self._structure, self._latest
        if latest is None or not begins_with(latest.state, x):
            latest = None
        elif latest.has_values or not values:
            return latest
        if values or structure.sums:
            state = self._state_with_values(x)
            latest = latest.with_state(state, True) if latest else Evaluation(state, True)
        else:
            latest = Evaluation(np.concatenate([x, structure.constants, self.declaration.parameters]), False)
        if latest.state.size <= SMALL and not self.plan.opaque:
            handover = self.plan.handover
            latest = handover.latest = latest if self._latest else handover.completed(latest)
        self._latest = latest
        return latest

    def _state_with_values(self, x: Vector) -> Vector:
        structure, sweep, linear = self._structure, self.plan.value_sweep, self.plan.linear
        constants, parameters = structure.constants, self.declaration.parameters
        state = np.empty(structure.n + constants.size + parameters.size)
        _begin_state(x, linear.pattern.starts, linear.pattern.columns, linear.values, constants, parameters, state)
        targets = state[structure.n : structure.n + constants.size]
        done = 0
        for batch in self.plan.opaque:
            stage = sweep.stage_of(batch)
            sweep.run(state, targets, stages=slice(done, stage))
            self._add(sweep, batch, self.evaluator(batch).results(0, state), targets, None)
            done = stage
        sweep.run(state, targets, stages=slice(done, None) if done else None)
        return state

    def _extended(self, evaluation: Evaluation) -> Sparse:
        if evaluation.extended is None:
            first_order = self.plan.first_order
            values = first_order.constant_part.copy()
            first_order.sweep.run(evaluation.state, values)
            for batch in self.plan.opaque:
                self._add(first_order.sweep, batch, self.evaluator(batch).results(1, evaluation.state), values, None)
            evaluation.extended = Sparse(first_order.pattern, values)
        return evaluation.extended

    def _expanded(self, evaluation: Evaluation) -> Sparse:
        if evaluation.expanded is None:
            evaluation.expanded = self.plan.first_order.expansion.of(self._extended(evaluation))
        return evaluation.expanded

    def _adjoints(self, evaluation: Evaluation, y: Vector, weight: float, first: int = 0) -> Vector:
        structure, place = self._structure, self._objective
        adjoints = np.zeros(place + 1 + structure.m)
        adjoints[place], adjoints[place + 1 :] = weight, y
        pull_back(self._extended(evaluation), structure.n, adjoints, first)
        return adjoints

    def _hessian_entries(self, evaluation: Evaluation, y: Vector, weight: float, sweep: Sweep, size: int) -> Vector:
        if self._structure.sums:
            first = self.plan.first_order.expansion.first_reader
            multipliers = self._adjoints(evaluation, y, weight, first)[self._structure.n :]
        else:
            multipliers = np.empty(1 + self._structure.m)
            multipliers[0], multipliers[1:] = weight, y
        values, state = np.zeros(size), evaluation.state
        sweep.run(state, values, multipliers)
        for batch in self._apart:
            if batch in self._estimated:
                self._add(sweep, batch, self._update(batch).results(state), values, multipliers)
            elif self._second_order.entries[batch]:
                self._add(sweep, batch, self.evaluator(batch).results(2, state), values, multipliers)
        return values

    def _update(self, batch: int) -> PartitionedUpdate:
        if batch not in self._updates:
            formula = "sr1" if self._formula == "sr1" else "bfgs"
            self._updates[batch] = PartitionedUpdate(self.evaluator(batch), formula)
        return self._updates[batch]

    def _add(self, sweep: Sweep, batch: int, results: Vector, out: Vector, multipliers: Vector | None) -> None:
        """Do for one batch what the sweep does for the others."""
        instances = self._structure.batches[batch]
        weights = instances.coefficients * (1.0 if multipliers is None else multipliers[instances.targets])
        np.add.at(out, sweep.slots_of(batch), (np.where(weights != 0.0, results, 0.0) * weights).reshape(-1))


@compiled
def _begin_state(
    x: Vector, starts: Indices, columns: Indices, values: Vector, constants: Vector, parameters: Vector, state: Vector
) -> None:
    """All but the elements: x, each target's linear terms and constant, and the parameters."""
    n = state.size - constants.size - parameters.size
    for i in range(n):
        state[i] = x[i]
    for target in range(constants.size):
        total = 0.0
        for entry in range(np.uint32(starts[target]), np.uint32(starts[target + 1])):
            total += values[entry] * x[np.uint32(columns[entry])]
        state[np.uint64(n + target)] = total + constants[target]
    for k in range(parameters.size):
        state[n + constants.size + k] = parameters[k]


@compiled
def _double(values: Vector, entries: Indices) -> None:
    """In one pass, where NumPy's indexing takes three and costs as much as a cheap element."""
    for entry in entries:
        values[np.uint32(entry)] *= 2.0
