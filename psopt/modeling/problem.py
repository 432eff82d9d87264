"""A problem as its author declares it."""

import operator
import uuid
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from psopt.assembly.dense.model import DensePlan
from psopt.assembly.element_model import Declaration, ElementModel
from psopt.assembly.patterns import joined
from psopt.assembly.plan import Plan
from psopt.basics.arrays import Vector, largest
from psopt.basics.tables import Page
from psopt.errors import InputError
from psopt.model import Model, checked_vector
from psopt.modeling import nodes
from psopt.modeling.blocks import Parameters, Rows, Variables, check_bounds, check_defined, leave_room
from psopt.modeling.lowering import lower
from psopt.modeling.nodes import Kind, Node
from psopt.modeling.outline import outline
from psopt.modeling.relations import as_range
from psopt.modeling.terms import Expression, node_of
from psopt.names import Extent, Layout, unknown

Block = TypeVar("Block", Variables, Parameters, Rows)

HESSIANS = ["exact", "sr1", "bfgs"]


class Problem:
    """Variables, parameters, an objective and rows. `problem[name]` gives any block back."""

    def __init__(self, name: str = "problem") -> None:
        self.name = name
        self._owner = uuid.uuid4().int
        self._variables: dict[str, Variables] = {}
        self._parameters: dict[str, Parameters] = {}
        self._rows: dict[str, Rows] = {}
        self._objective: Node | None = None
        self._sense = 1
        self._plans: dict[Any, Any] = {}
        """Kept until a block or the objective changes, so that new numbers cost no new analysis."""

    @property
    def n(self) -> int:
        """The number of variables."""
        return _end(self._variables)

    @property
    def m(self) -> int:
        """The number of rows."""
        return _end(self._rows)

    def variables(
        self,
        name: str,
        shape: int | Sequence[int] = (),
        *,
        start: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        labels: Iterable[str] | None = None,
    ) -> Variables:
        """Add an array of variables. Equal bounds fix one. `labels` names each entry in reports."""
        block = Variables(self._extent(name, shape, self._variables, labels), self._owner)
        block.start, block.lower, block.upper = start, lower, upper
        check_bounds(block._extent, block.lower, block.upper)
        return self._added(block, self._variables)

    def parameters(self, name: str, value: ArrayLike) -> Parameters:
        """Add an array of numbers whose `value` can be assigned between solves."""
        block = Parameters(self._extent(name, np.shape(value), self._parameters, None), self._owner)
        block.value = value
        return self._added(block, self._parameters)

    def constrain(self, name: str, relation: Any, *, labels: Iterable[str] | None = None) -> Rows:
        """Add an array of rows, written with `==`, `<=`, `>=` or `psopt.between`."""
        parts = as_range(name, relation)
        self._check(parts.body, f"the rows {name!r}")
        block = Rows(self._extent(name, parts.body.shape, self._rows, labels), parts.body, self)
        block.lower, block.upper = _bound(parts.low), _bound(parts.high)
        if not block._formulas:
            check_bounds(block._extent, block.lower, block.upper)
        return self._added(block, self._rows)

    def minimize(self, objective: Any) -> None:
        """Set the objective, a scalar. A later call replaces it."""
        self._set_objective(objective, 1)

    def maximize(self, objective: Any) -> None:
        """Set the objective, a scalar. A later call replaces it."""
        self._set_objective(objective, -1)

    def compile(self, *, hessian: str = "exact") -> Model:
        """The problem as numbers, with the present bounds and parameters. Only the first call is costly."""
        if hessian not in HESSIANS:
            raise unknown("hessian", hessian, HESSIANS)
        if "model" not in self._plans:
            structure = lower(self._objective, self._bodies(), self.n, _end(self._parameters), dense=True)
            self._plans["model"] = DensePlan(structure) if structure.products else Plan(structure)
        plan, declaration = self._plans["model"], self._declaration()
        return (
            plan.model(declaration, hessian)
            if isinstance(plan, DensePlan)
            else ElementModel(plan, declaration, hessian)
        )

    def evaluate(self, terms: Any, x: ArrayLike) -> Vector:
        """The value of any expression of this problem at a flat x, such as `result.x`."""
        node = node_of(terms)
        self._check(node, "the expression")
        plan = Plan(lower(None, [node], self.n, _end(self._parameters)))
        return self._values(plan, checked_vector("x", x, self.n)).reshape(node.shape)

    def __getitem__(self, name: str) -> Any:
        blocks: dict[str, Any] = {**self._variables, **self._parameters, **self._rows}
        if name not in blocks:
            raise unknown("block", name, list(blocks))
        return blocks[name]

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {self.n:,} variables, {self.m:,} rows>"

    def __str__(self) -> str:
        return str(self._outline())

    def _repr_html_(self) -> str:
        return self._outline()._repr_html_()

    def _outline(self) -> Page:
        goal = "no objective" if self._objective is None else "minimize" if self._sense > 0 else "maximize"
        title = f"{self.name}: {self.n:,} variables, {self.m:,} rows, {goal}"
        return outline(title, self._variables.values(), self._rows.values(), self._parameters.values())

    def __getstate__(self) -> tuple[list[Node], dict[str, Any]]:
        """With operands pickled before their uses, a long chain of them needs no deep recursion."""
        roots = [*self._bodies(), *filter(None, [self._objective])]
        return nodes.ancestry(roots), self.__dict__ | {"_plans": {}}

    def __setstate__(self, state: tuple[list[Node], dict[str, Any]]) -> None:
        self.__dict__.update(state[1])

    def _extent(self, name: str, shape: Any, siblings: dict[str, Any], labels: Iterable[str] | None) -> Extent:
        if not isinstance(name, str) or not name:
            raise InputError(f"A block's first argument is its name, a string, not {name!r:.80}.")
        if name in self._variables or name in self._parameters or name in self._rows:
            raise InputError(f"The name {name!r} is already taken in this problem.")
        try:
            sizes = tuple(map(operator.index, shape if np.iterable(shape) else (shape,)))
        except TypeError:
            sizes = (-1,)
        if min(sizes, default=0) < 0:
            raise InputError(f"The shape of {name!r} must be whole numbers that are not negative, not {shape!r}.")
        extent = Extent(name, sizes, _end(siblings), None if labels is None else tuple(map(str, labels)))
        if extent.labels is not None and len(extent.labels) != extent.size:
            raise InputError(f"{name!r} has {extent.size} entries, but {len(extent.labels)} labels.")
        return extent

    def _added(self, block: Block, siblings: dict[str, Block]) -> Block:
        siblings[block.name] = block
        self._plans = {}
        return block

    def _check(self, node: Node, what: str) -> None:
        if node.owner not in (None, self._owner):
            raise InputError(f"In {what}, {node.name!r} belongs to another problem.")
        if node.fault:
            raise InputError(f"In {what}, {node}: {node.fault}.")

    def _set_objective(self, objective: Any, sense: int) -> None:
        node = node_of(objective)
        if node.size != 1:
            raise InputError(f"The objective must be a scalar, but it is {node}. Add it up with .sum().")
        self._check(node, "the objective")
        self._objective, self._sense, self._plans = node, sense, {}

    def _bodies(self) -> list[Node]:
        return [block._node for block in self._rows.values()]

    def _plan(self, key: Any, objective: Node | None, rows: list[Node], by_parameters: bool = False) -> Plan:
        if key not in self._plans:
            self._plans[key] = Plan(lower(objective, rows, self.n, _end(self._parameters), by_parameters))
        return self._plans[key]

    def _declaration(self) -> Declaration:
        variables, rows = self._variables.values(), self._rows.values()
        row_bounds = [_bounds_of(block) for block in rows]
        if "layouts" not in self._plans:
            self._plans["layouts"] = [Layout(tuple(block._extent for block in each)) for each in (variables, rows)]
        declared = Declaration(
            sense=self._sense,
            start=joined([block.start for block in variables], np.float64),
            lower=joined([block.lower for block in variables], np.float64),
            upper=joined([block.upper for block in variables], np.float64),
            row_lower=joined([low for low, _ in row_bounds], np.float64),
            row_upper=joined([high for _, high in row_bounds], np.float64),
            parameters=self._parameter_values(),
            variables=self._plans["layouts"][0],
            rows=self._plans["layouts"][1],
        )
        # The arrays may have been changed in place. Only then is it worth finding the block.
        if not (largest(declared.start) < np.inf and leave_room(declared.lower, declared.upper)):
            for block in variables:
                check_defined(block._extent, "start", block.start)
                check_bounds(block._extent, block.lower, block.upper)
        if not leave_room(declared.row_lower, declared.row_upper):
            for row_block, bounds in zip(rows, row_bounds, strict=True):
                check_bounds(row_block._extent, *bounds)
        return declared

    def _parameter_values(self) -> Vector:
        values = joined([block.value for block in self._parameters.values()], np.float64)
        for block in () if largest(values) <= np.inf else self._parameters.values():
            check_defined(block._extent, "value", block.value)
        return values

    def _values(self, plan: Plan, x: Vector) -> Vector:
        """The rows of a plan that is only evaluated, and so needs no bounds or names."""
        free = np.full(plan.structure.m, np.inf)
        declaration = Declaration(1, x, x, x, -free, free, self._parameter_values(), Layout(), Layout())
        return ElementModel(plan, declaration).values(x)[1].copy()

    def _bound_formula(self, extent: Extent, node: Node) -> Node:
        self._check(node, f"the bounds of {extent.name!r}")
        try:
            return nodes.spread(node, extent.shape)
        except ValueError:
            raise InputError(f"The bound of {extent.name!r} is {node}, which does not fit {extent.shape}.") from None

    def _bound_values(self, formula: Node) -> Vector:
        if formula.kind is Kind.PARAMETER:
            return self._parameter_values().take(formula.payload.ravel())
        return self._values(self._plan(formula, None, [formula]), np.zeros(self.n))


def _bound(node: Node) -> Any:
    return Expression(node) if node.kind is not Kind.CONSTANT else node.payload[()]


def _bounds_of(block: Rows) -> tuple[Vector, Vector]:
    """The two sides of an equality are one formula, which is evaluated once."""
    lower, formula = block.lower, block._formulas.get("lower bound")
    return lower, lower if formula is not None and formula is block._formulas.get("upper bound") else block.upper


def _end(blocks: dict[str, Any]) -> int:
    for block in reversed(blocks.values()):
        return int(block._extent.offset + block._extent.size)
    return 0
