"""Whose derivatives a CasADi problem is solved with, and its `Model` for given numbers."""

from typing import Any

import numpy as np

from psopt.adapters.callbacks import Bounds, CallbackModel
from psopt.adapters.casadi.evaluations import Buffered, Evaluations, lagrangian_gradient
from psopt.adapters.casadi.graph import plan_of
from psopt.adapters.casadi.settings import Settings
from psopt.assembly.element_model import Declaration, ElementModel
from psopt.assembly.plan import Plan
from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.model import Model
from psopt.names import Extent, Layout

WIDE = 16
"""CasADi passes over the graph about once for each entry in a row of the Hessian. A walk costs 8 to 16 such passes."""
DEEPEST = 100
"""A deeper graph, as from single shooting, would be cut into many large elements that are all unlike."""
SAMPLES = 16


class Models:
    def __init__(self, problem: Any, settings: Settings) -> None:
        self._plan = _plan(problem, settings)
        self._evaluations = None if self._plan else Evaluations(problem, settings)
        self._hessian = settings.solver.hessian

    def at(self, x: Vector, p: Vector, bounds: Bounds) -> Model:
        layouts = [Layout((Extent(name, each.shape, 0),)) for name, each in (("x", x), ("g", bounds.row_lower))]
        if self._plan:
            return ElementModel(self._plan, Declaration(1, x, *bounds, p, *layouts), self._hessian)
        assert self._evaluations is not None
        model = CallbackModel(self._evaluations.callbacks(p), x, bounds)
        model.variable_layout, model.row_layout = layouts
        return model


def _plan(problem: Any, settings: Settings) -> Plan | None:
    """psopt's own elements, if they are asked for or promise to be faster."""
    is_scalar = problem.is_a("SXFunction") and not (settings.grad_f or settings.jac_g or settings.hess_lag)
    if settings.derivatives == "psopt":
        if plan := is_scalar and plan_of(problem):
            return plan
        raise InputError(
            "derivatives='psopt' needs an SX problem, or expand=True, that calls no other functions and brings no "
            "derivatives of its own."
        )
    is_open = is_scalar and settings.derivatives == "auto" and not settings.functions
    if not (is_open and problem.nnz_in(0) >= WIDE and settings.solver.hessian == "exact"):
        return None
    return plan_of(problem, DEEPEST) if _has_wide_rows(problem) else None


def _has_wide_rows(problem: Any) -> bool:
    """Of the Hessian. A NaN in one variable spreads through the Lagrangian's gradient along that variable's row."""
    gradient = Buffered(lagrangian_gradient(problem, "x"), [0])
    random = np.random.default_rng(0)
    x, p, y = (random.uniform(0.5, 1.0, size) for size in (problem.nnz_in(0), problem.nnz_in(1), problem.nnz_out(1)))
    defined = ~np.isnan(gradient(x, p, 1.0, y)[0])
    spoiled = (np.where(np.arange(x.size) == k, np.nan, x) for k in random.integers(x.size, size=SAMPLES))
    return bool(np.mean([np.isnan(gradient(each, p, 1.0, y)[0][defined]).sum() for each in spoiled]) >= WIDE)
