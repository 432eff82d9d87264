"""Iterates and results in SciPy's terms."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from psopt.adapters.callables.model import CallableModel, Constraint
from psopt.basics.arrays import Vector, beyond, largest
from psopt.result import Iterate, Result
from psopt.status import Status

CODES = {
    Status.OPTIMAL: 0,
    Status.ITERATION_LIMIT: 1,
    Status.STALLED: 2,
    Status.EVALUATION_ERROR: 3,
    Status.INFEASIBLE: 4,
    Status.UNBOUNDED: 5,
    Status.TIME_LIMIT: 6,
    Status.INTERRUPTED: 99,
}


def state_of(model: CallableModel, point: Iterate | Result, has_bounds: bool, **more: Any) -> OptimizeResult:
    """The fields of `trust-constr`, for which bounds are one more constraint, and those of SLSQP."""
    functions, x = model.functions[1:], point.x
    gradient, weights = model.gradient(x), model.weights(point.y, 1.0)
    y, values = [weights[each] for each in functions], [each.values(x).copy() for each in functions]
    rows = np.concatenate([np.zeros(0), *values])
    violation = largest(beyond(rows, model.row_lower, model.row_upper))
    # What is not explained by a bound that holds is the residual.
    z = np.where(np.abs(np.where(point.z > 0.0, model.upper, model.lower) - x) < np.abs(point.z), point.z, 0.0)
    residual, fixed = z - point.z, model.lower == model.upper
    if model.is_differenced:  # There is no room to difference a fixed variable.
        z[fixed] = np.nan
        gradient[fixed & (model.functions[0].jac is None)] = np.nan
    counts = {name: getattr(model.functions[0], name) for name in ("nfev", "njev", "nhev")}
    counts |= {f"constr_{name}": [getattr(each, name) for each in functions] + [0] * has_bounds for name in counts}
    return OptimizeResult(
        x=x.copy(),
        fun=point.objective,
        jac=gradient,
        grad=gradient,
        lagrangian_grad=residual,
        constr=values + [x.copy()] * has_bounds,
        v=y + [z] * has_bounds,
        multipliers=_slsqp_multipliers(model.blocks, y),
        optimality=point.optimality,
        constr_violation=violation,
        maxcv=violation,
        method=point.method,
        **counts,
        **more,
    )


def _slsqp_multipliers(constraints: list[Constraint], y: list[Vector]) -> Vector:
    """Of `c - lb = 0`, then of `c - lb >= 0` and `ub - c >= 0`. Those of a mixed constraint come last."""
    equalities = [np.zeros(0)]
    inequalities: list[Vector] = []
    mixed: list[Vector] = []
    for constraint, each in zip(constraints, y, strict=True):
        equal = constraint.lower == constraint.upper
        equalities.append(0.0 - each[equal])
        sides = [-each[~equal & (constraint.lower > -np.inf)], each[~equal & (constraint.upper < np.inf)]]
        (mixed if equal.any() else inequalities).append(np.maximum(np.concatenate(sides), 0.0))
    return np.concatenate([*equalities, *inequalities, *mixed])


def calling(callback: Callable[..., Any]) -> Callable[[Vector, Callable[[], OptimizeResult]], bool]:
    """Any of SciPy's three signatures. As there, only `callback(x, state)` stops a run by returning true."""
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):
        parameters = {}  # type: ignore[assignment]
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    required = sum(each.kind in positional and each.default is each.empty for each in parameters.values())

    def call(x: Vector, state: Callable[[], OptimizeResult]) -> bool:
        if set(parameters) == {"intermediate_result"}:
            callback(intermediate_result=state())
        elif required == 2:
            return bool(callback(x.copy(), state()))
        else:
            callback(x.copy())
        return False

    return call
