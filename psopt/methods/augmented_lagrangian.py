"""The augmented Lagrangian method: Algorithms 1 and 2 of Conn, Gould and Toint (1991)."""

from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from psopt.basics.arrays import Vector, largest
from psopt.methods.base import Iterates, Run
from psopt.methods.descent import Descent
from psopt.methods.merit import AugmentedMerit
from psopt.methods.options import require_range
from psopt.methods.outer import ScheduledMethod, Supervisor
from psopt.methods.trust_region import RegionDescent
from psopt.model import Model
from psopt.point import Point


@dataclass(frozen=True, kw_only=True)
class AugmentedLagrangian(ScheduledMethod):
    """Minimize `f + y.c + sum(s c^2) / (2 mu)` over the bounds, then update y or cut mu."""

    name: ClassVar[str] = "augmented-lagrangian"

    multipliers: str = "first-order"
    """`first-order` is Algorithm 1. `least-squares` is Algorithm 2 with the estimate (5.51)."""
    multiplier_bound: float = 1e4
    """nu: Algorithm 2 refuses an estimate larger than `nu mu^-gamma`, in the scaled model. The paper suggests 1,
    which refuses sound estimates until mu is small."""
    multiplier_growth: float = 0.9
    """gamma in that bound. Below 1, `mu y` tends to 0 with mu."""
    row_scaling: str = "none"
    """`none`, or s from the rows' gradients: at the start (`fixed`) or at each outer iteration (`dynamic`)."""
    variable_scaling: str = "none"
    """`none`, or D of (8.6) from the variables' `size` or from the `jacobian`'s columns."""
    scaling_limit: float = 1e3
    """The most by which a row or a variable is scaled, up or down. The theory needs some fixed limit."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_choice("multipliers", "first-order", "least-squares")
        self.require_choice("row_scaling", "none", "fixed", "dynamic")
        self.require_choice("variable_scaling", "none", "size", "jacobian")
        require_range(self, 0, np.inf, "multiplier_bound")
        require_range(self, 0, 1, "multiplier_growth")
        require_range(self, 1, np.inf, "scaling_limit")

    def iterate(self, model: Model, run: Run) -> Iterates:
        descent = RegionDescent(model, run, self.inner, self.leeway)
        supervisor, schedule, y = Supervisor(descent), self.first_schedule(descent), run.start.y
        yield descent.begin(AugmentedMerit.of(model, y, schedule.penalty), schedule.details(0))
        for outer in count(1):
            descent.scale = self._variable_sizes(descent.point)
            if outer == 1 or self.row_scaling == "dynamic":
                sizes = self._row_sizes(descent.point)
            merit = AugmentedMerit.of(model, y, schedule.penalty * sizes**2)
            descent.adopt(merit, schedule.details(outer))
            if ending := (yield from supervisor.minimize(schedule.penalty, schedule.optimality)):  # (3.1)
                return ending
            violation = largest(merit.residuals(descent.point.rows) / sizes)
            close = violation <= schedule.feasibility and not supervisor.diverged  # (3.2)
            schedule = schedule.tightened() if close else schedule.with_smaller_penalty()  # (3.3), (3.4)
            if self.multipliers == "first-order":
                y = descent.point.y if close else y
            elif not supervisor.diverged:  # (3.7), (3.8)
                estimate = least_squares_multipliers(descent)
                if largest(estimate) <= self.multiplier_bound * schedule.penalty**-self.multiplier_growth:
                    y = estimate
        raise AssertionError

    def _row_sizes(self, point: Point) -> Vector:
        """s^-1/2."""
        if self.row_scaling == "none":
            return np.ones(point.rows.size)
        return self._limited(point.jacobian.row_maxima())

    def _variable_sizes(self, point: Point) -> Vector:
        if self.variable_scaling == "size":
            return self._limited(np.maximum(np.abs(point.x), 1.0))
        columns = np.zeros(point.x.size)
        if self.variable_scaling == "jacobian":
            np.maximum.at(columns, point.jacobian.pattern.columns, np.abs(point.jacobian.values))
        return 1 / self._limited(columns)

    def _limited(self, sizes: Vector) -> Vector:
        return np.where(sizes > 0, np.clip(sizes, 1 / self.scaling_limit, self.scaling_limit), 1.0)


LSMR_ACCURACY = 1e-10
LSMR_ITERATIONS = 500
"""Tuned: the estimate should be finer than the solve's tolerance, yet cost no more than an inner iteration."""
DAMPING = 1e-12
"""A share of each row's squared size: enough to factor dependent rows, and too little to move the others' estimates."""
SMALLEST_DAMPING = 1e-20
"""Absolute, in the scaled model, for a row with no gradient."""


def least_squares_multipliers(descent: Descent) -> Vector:
    """(5.51): the y that leaves the least of `grad f + J^T y` on the floating variables.

    It is found as a change to the first-order estimate, which so decides what dependent rows leave open.
    """
    model, point, free = descent.model, descent.point, descent.floating()
    equal = model.row_lower == model.row_upper
    active, residual = equal | (point.y != 0), descent.state.gradient * free
    if not active.any() or not free.any():
        return point.y
    if descent.stepper.budget:
        from scipy.sparse.linalg import lsmr

        change = np.zeros(model.m)
        matrix = point.jacobian.to_scipy()[active][:, free].T
        change[active] = lsmr(matrix, -residual[free], atol=LSMR_ACCURACY, btol=LSMR_ACCURACY, maxiter=LSMR_ITERATIONS)[
            0
        ]
    else:
        system = descent.stepper.system
        damping = DAMPING * point.jacobian.row_maxima() ** 2 + SMALLEST_DAMPING
        system.factor(None, point.jacobian, 1.0, damping, free, active)
        change = system.solve(-residual, np.zeros(model.m))[1]
    y = point.y + change
    return np.where(equal | (y * point.y > 0), y, 0.0)
