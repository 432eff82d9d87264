"""A Pyomo model as elements, which serve for as long as only numbers change."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import identify_variables
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from psopt.adapters.pyomo.expressions import Reader
from psopt.adapters.splitting import NUMBERS, Splitter
from psopt.assembly.element_model import Declaration, ElementModel
from psopt.assembly.plan import Plan
from psopt.basics.arrays import Indices, Vector
from psopt.basics.memory import no_collection
from psopt.errors import InputError
from psopt.names import Extent, Layout

_PASSIVE = {pyo.Block, pyo.Var, pyo.Param, pyo.Expression, pyo.ExternalFunction, pyo.Set, pyo.RangeSet, Port}
TRIVIAL = 1e-8
"""By how much a row with no free variable may miss its bound, relative to the bound. Pyomo's writers allow as much."""


class Contradiction(Exception):
    """No point can be feasible, as the bounds alone show."""


@dataclass(frozen=True)
class Active:
    """The components of a model that take part in a solve."""

    objectives: list[Any]
    rows: list[Any]
    suffixes: list[Any]

    @classmethod
    def of(cls, model: Any) -> "Active":
        kinds = (pyo.Objective, pyo.Constraint, pyo.Suffix)
        blocks, unknown = categorize_valid_components(model, valid=_PASSIVE, targets=set(kinds))
        for kind, found in unknown.items():
            raise InputError(
                f"psopt cannot solve a model with an active {kind.__name__}, such as {found[0].name}. "
                "Transform the model first, or deactivate that."
            )
        own = {"active": True, "descend_into": False}
        objectives, rows, suffixes = (
            [each for block in blocks[kind] for each in block.component_data_objects(kind, **own)] for kind in kinds
        )
        if len(objectives) > 1:
            raise InputError(f"Only one objective may be active, not {objectives[0].name} and {objectives[1].name}.")
        return cls(objectives, rows, suffixes)

    def expressions(self) -> list[Any]:
        return [each.expr for each in (*self.objectives, *self.rows)]


class Translation:
    @no_collection()
    def __init__(self, active: Active) -> None:
        self.objectives, self.rows, self._expressions = active.objectives, active.rows, active.expressions()
        self._reader = reader = Reader()
        splitter, sides = Splitter(reader.read), [row.to_bounded_expression() for row in self.rows]
        bodies = [(each, each.expr, 0) for each in self.objectives]
        bodies += [(row, side[1], k + 1) for k, (row, side) in enumerate(zip(self.rows, sides, strict=True))]
        for component, body, target in bodies:
            try:
                splitter.add(body, target)
            except InputError as error:
                raise InputError(f"In {component.name}, {error}.") from None
        self._row_bounds = [side[0] for side in sides], [side[2] for side in sides]
        bounds = [each for part in self._row_bounds for each in part if type(each) not in NUMBERS and each is not None]
        self._fixed = reader.fixed + [variable for each in bounds for variable in identify_variables(each)]
        self.variables = reader.variables
        self.plan = Plan(splitter.structure(len(self.variables), len(self.rows), len(reader.parameters)))
        self._constant_rows: Indices | None = None

    def fits(self, active: Active) -> bool:
        """Whether only numbers have changed. Pyomo's expressions are immutable, except for named ones."""
        return (
            _same(self.rows, active.rows)
            and _same(self.objectives, active.objectives)
            and _same(self._expressions, active.expressions())
            and all(node.expr is inner for node, inner in self._reader.named)
            and all(each.fixed for each in self._fixed)
            and not any(each.fixed for each in self.variables)
        )

    def model(self, hessian: str) -> ElementModel:
        """With the present values, bounds and parameters. Raises `Contradiction`."""
        variables, rows = self.variables, self.rows
        _refuse_discrete(variables)
        bounds = [each.bounds for each in variables]
        lower, upper = _sides(variables, [low for low, _ in bounds], [high for _, high in bounds])
        row_lower, row_upper = _sides(rows, *self._row_bounds)
        declaration = Declaration(
            sense=int(self.objectives[0].sense) if self.objectives else 1,
            start=_numbers([each.value for each in variables], 0.0),
            lower=lower,
            upper=upper,
            row_lower=row_lower,
            row_upper=row_upper,
            parameters=np.array([_value(each) for each in self._reader.parameters], np.float64),
            variables=_layout("variables", variables),
            rows=_layout("constraints", rows),
        )
        model = ElementModel(self.plan, declaration, hessian)
        if self._constant_rows is None:
            self._constant_rows = np.flatnonzero(np.diff(model.jacobian_pattern.starts) == 0)
        if self._constant_rows.size:
            _release(model, self._constant_rows)
        return model


def _same(first: list[Any], second: list[Any]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _refuse_discrete(variables: list[Any]) -> None:
    if discrete := [each for each in variables if not each.is_continuous()]:
        listed = ", ".join(each.name for each in discrete[:3]) + (", ..." if len(discrete) > 3 else "")
        raise InputError(
            f"Integer variables are not supported, and there are {len(discrete)} ({listed}). Fix them, or relax them "
            "with the transformation core.relax_integer_vars."
        )


def _value(node: Any) -> float:
    value = pyo.value(node, exception=False)
    if value is None or isinstance(value, complex):
        raise InputError(f"{node} is fixed, but has no real value.")
    return value


def _numbers(given: list[Any], missing: float) -> Vector:
    values = [missing if each is None else each if type(each) in NUMBERS else _value(each) for each in given]
    return np.array(values, np.float64)


def _sides(components: list[Any], low: list[Any], high: list[Any]) -> tuple[Vector, Vector]:
    lower, upper = _numbers(low, -np.inf), _numbers(high, np.inf)
    for k in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))[:1]:
        kind = InputError if np.isnan([lower[k], upper[k]]).any() else Contradiction
        raise kind(f"{components[k].name} cannot lie between its bounds, {lower[k]:g} and {upper[k]:g}.")
    return lower, upper


def _release(model: ElementModel, constant: Indices) -> None:
    """No step could mend the rounding in a row whose variables are all fixed, so it is judged here."""
    with np.errstate(all="ignore"):
        values = model.values(np.clip(model.start, model.lower, model.upper))[1][constant]
    nearest = np.clip(values, model.row_lower[constant], model.row_upper[constant])
    for k in np.flatnonzero(~(np.abs(values - nearest) <= TRIVIAL * np.maximum(1.0, np.abs(nearest))))[:1]:
        name = model.row_name(constant[k])
        raise Contradiction(f"{name} has no free variable. It is {values[k]:.9g}, and its bound is {nearest[k]:.9g}.")
    model.row_lower[constant], model.row_upper[constant] = -np.inf, np.inf


class _Names(Sequence[str]):
    """Pyomo works a name out each time, which for all would take as long as a solve."""

    def __init__(self, components: list[Any]) -> None:
        self._components = components

    def __len__(self) -> int:
        return len(self._components)

    def __getitem__(self, index: Any) -> Any:
        return self._components[index].name

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


def _layout(name: str, components: list[Any]) -> Layout:
    return Layout((Extent(name, (len(components),), 0, _Names(components)),))  # type: ignore[arg-type]
