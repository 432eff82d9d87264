"""Ipopt's absolute tolerances, and its acceptable level."""

import math
from typing import NamedTuple

import numpy as np

from psopt.adapters.ipopt.endings import Ending
from psopt.adapters.ipopt.options import Options
from psopt.basics.arrays import Vector, largest
from psopt.model import Model
from psopt.result import Iterate, Result


class Errors(NamedTuple):
    """Absolute, for each variable and then each row."""

    violations: Vector
    multipliers: Vector
    products: Vector
    """Each multiplier times the distance to the bound that its sign points to, which may be infinite."""

    @classmethod
    def at(cls, model: Model, point: Result | Iterate) -> "Errors":
        rows = point.constraints if isinstance(point, Result) else model.constraints(point.x)
        values, signed = np.concatenate([point.x, rows]), model.sense * np.concatenate([point.z, point.y])
        lower, upper = np.concatenate([model.lower, model.row_lower]), np.concatenate([model.upper, model.row_upper])
        with np.errstate(invalid="ignore", over="ignore"):
            products = np.abs(signed * (np.where(signed > 0.0, upper, lower) - values))
            violations = np.maximum(np.maximum(lower - values, values - upper), 0.0)
        return cls(violations, np.abs(signed), np.where((lower == upper) | (signed == 0.0), 0.0, products))

    def excess(self, dual: float | None, complementarity: float | None) -> float:
        """The factor by which the limits are missed.

        psopt's multipliers leave no residual in the Lagrangian's gradient. Setting one to 0 would leave one of
        its size, so each may pass by either limit. A limit that is None excuses nothing.
        """
        if dual is None and complementarity is None:
            return 0.0
        if dual is None:
            return largest(self.products[np.isfinite(self.products)]) / (complementarity or 1.0)
        with np.errstate(over="ignore"):
            return largest(np.minimum(self.multipliers / dual, self.products / (complementarity or dual)))

    def split(self) -> tuple[float, float]:
        """The dual infeasibility and the complementarity, with each multiplier counted where it counts less."""
        near = self.products <= self.multipliers
        return largest(self.multipliers[~near]), largest(self.products[near])


def is_acceptable(model: Model, point: Result | Iterate, options: Options) -> bool:
    if not (point.violation <= options["acceptable_tol"] and point.optimality <= options["acceptable_tol"]):
        return False
    errors = Errors.at(model, point)
    return (
        largest(errors.violations) <= options["acceptable_constr_viol_tol"]
        and errors.excess(options["acceptable_dual_inf_tol"], options["acceptable_compl_inf_tol"]) <= 1.0
    )


class Watch:
    """Ends a run early, but only on behalf of an option that was set: psopt has its own tests for a stall."""

    def __init__(self, model: Model, options: Options) -> None:
        self._model, self._options = model, options
        asked = any(name.startswith("acceptable_") for name in options.given)
        self._needed = options["acceptable_iter"] if asked else 0
        self._largest = options["diverging_iterates_tol"]
        self._streak, self._objective = 0, math.inf
        self.ending: Ending | None = None
        self.last: Iterate | None = None

    @property
    def is_needed(self) -> bool:
        return bool(self._needed or self._largest)

    def stops(self, iterate: Iterate) -> bool:
        if self._needed:
            change = abs(iterate.objective - self._objective) / max(1.0, abs(iterate.objective))
            settled = min(change, 1e20) <= self._options["acceptable_obj_change_tol"]
            self._streak = self._streak + 1 if settled and is_acceptable(self._model, iterate, self._options) else 0
            self._objective = iterate.objective
            if self._streak >= self._needed:
                self.ending = Ending.Solved_To_Acceptable_Level
        if self._largest and largest(iterate.x) > self._largest:
            self.ending = Ending.Diverging_Iterates
        self.last = iterate
        return self.ending is not None
