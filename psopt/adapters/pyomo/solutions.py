"""Values and multipliers on their way into a Pyomo model, and suffixes on their way out of one.

Pyomo's duals and reduced costs are the objective's rates of change with the bounds: minus psopt's multipliers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.core.staleflag import StaleFlagManager

from psopt.adapters.ipopt import Options
from psopt.adapters.pyomo.translation import Active, Translation
from psopt.basics.arrays import Vector
from psopt.model import Model
from psopt.result import Result


class Loader(SolutionLoader):
    """It stays valid when the solver goes on to other solves."""

    def __init__(self, active: Active, translation: Translation, model: Model, result: Result) -> None:
        self._suffixes, self._model, self._result = active.suffixes, model, result
        self._variables, self._rows = translation.variables, translation.rows

    def get_number_of_solutions(self) -> int:
        return 1

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is not None:
            return super().load_vars(vars_to_load)
        for variable, value in zip(self._variables, self._result.x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _mapped(self._variables, self._result.x, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(_mapped(self._rows, 0.0 - self._result.y, cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _mapped(self._variables, self._held(-1) + self._held(1), vars_to_load)

    def load_import_suffixes(self) -> None:
        for suffix in self._suffixes:
            if suffix.import_enabled():
                suffix.clear()
        for suffix, values in self.imports():
            suffix.update(values)

    def imports(self) -> list[tuple[Any, Any]]:
        """The outermost importing suffix of each name that psopt fills, with its values."""
        getters = {
            "dual": self.get_duals,
            "rc": self.get_reduced_costs,
            "ipopt_zL_out": lambda: _mapped(self._variables, self._held(-1)),
            "ipopt_zU_out": lambda: _mapped(self._variables, self._held(1)),
        }
        named = {each.local_name: each for each in reversed(self._suffixes) if each.import_enabled()}
        return [(suffix, getters[name]()) for name, suffix in named.items() if name in getters]

    def _held(self, side: int) -> Vector:
        """The reduced costs that are due to the lower bounds (-1) or the upper ones (1)."""
        model, z = self._model, self._result.z
        return np.where((side * model.sense * z > 0.0) & np.isfinite(model.upper if side > 0 else model.lower), -z, 0.0)


def _mapped(components: list[Any], values: Vector, chosen: Sequence[Any] | None = None) -> Any:
    every = ComponentMap(zip(components, values.tolist(), strict=True))
    return every if chosen is None else ComponentMap((each, every[each]) for each in chosen)


def exported(active: Active, translation: Translation, options: Options) -> dict[str, Any]:
    """The arguments of `run` that come from suffixes, as far as the options ask for them."""

    def values(name: str, components: list[Any], default: float) -> Vector:
        given = ComponentMap()
        for suffix in reversed(active.suffixes):  # As in Pyomo's writers, an outer block has the last word.
            if suffix.local_name == name and suffix.export_enabled():
                given.update(suffix)
        found = (given.get(each, given.get(_container(each))) for each in components)
        return np.array([default if each is None else each for each in found], np.float64)

    arguments: dict[str, Any] = {}
    variables, rows = translation.variables, translation.rows
    if options["warm_start_init_point"]:
        y = -values("dual", rows, 0.0)
        z = -values("ipopt_zL_in", variables, 0.0) - values("ipopt_zU_in", variables, 0.0)
        arguments = {name: each for name, each in (("y", y), ("z", z)) if each.any()}
    if options["nlp_scaling_method"] == "user-scaling":
        objective, *others = (values("scaling_factor", each, 1.0) for each in (active.objectives, variables, rows))
        arguments["scaling"] = (float(objective[0]) if objective.size else None, *others)
    return arguments


def _container(component: Any) -> Any:
    """A suffix's value for an indexed component holds for each of its members."""
    return component.parent_component() if hasattr(component, "parent_component") else component
