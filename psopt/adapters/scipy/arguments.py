"""From the arguments of `scipy.optimize.minimize` to a model."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, HessianUpdateStrategy, LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from psopt.adapters.callables.box import Box
from psopt.adapters.callables.differences import Differences
from psopt.adapters.callables.functions import Call, Function, Linear
from psopt.adapters.callables.model import Constraint
from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.modeling.blocks import check_bounds, numbers_for
from psopt.names import Extent

SCHEMES = ("2-point", "3-point", "cs")


def start_and_bounds(x0: Any, bounds: Any) -> tuple[Vector, Vector, Vector]:
    extent = Extent("x", (np.size(x0),), 0)
    if np.ndim(x0) > 1 or not extent.size:
        raise InputError(f"x0 must have one dimension and at least one entry, but its shape is {np.shape(x0)}.")
    if isinstance(bounds, Bounds):
        sides = bounds.lb, bounds.ub
    elif bounds is None or not len(pairs := list(bounds)):
        sides = -np.inf, np.inf
    else:
        try:
            sides = (
                [-np.inf if low is None else np.asarray(low).item() for low, _ in pairs],
                [np.inf if high is None else np.asarray(high).item() for _, high in pairs],
            )
        except (TypeError, ValueError):
            raise InputError(
                f"bounds must be a Bounds or a (min, max) for each variable, not {bounds!r:.80}."
            ) from None
    lower, upper = _checked_sides(extent, *sides)
    return np.clip(numbers_for(extent, "start", x0), lower, upper), lower, upper


def _checked_sides(extent: Extent, low: Any, high: Any) -> tuple[Vector, Vector]:
    lower, upper = numbers_for(extent, "lower bound", low), numbers_for(extent, "upper bound", high)
    check_bounds(extent, lower, upper)
    return lower, upper


def objective_of(fun: Any, args: tuple[Any, ...], given: tuple[Any, ...], x: Vector, steps: Differences) -> Function:
    jac, hess, hessp = given
    if jac is True:  # `minimize` has taken such a function apart, but a direct call has not.
        fun, jac = taken_apart(fun)
    if callable(hess):
        weighted = lambda x, weight: _times(hess(x, *args), weight[0])  # noqa: E731
    elif hess is None and hessp is not None:
        weighted = lambda x, weight: _products(lambda p: weight[0] * np.asarray(hessp(x, p, *args)), x.size)  # noqa: E731
    else:
        weighted = hess
    function = _function(Call("the objective", fun, args, 1), x, steps, jac, weighted)
    function.seen.fill()
    if function.jac is None:
        function.find_pattern(x)
    return function


def taken_apart(both: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    latest: list[Any] = [None, None]

    def part(index: int, x: Vector, *args: Any) -> Any:
        if not np.array_equal(x, latest[0]):
            latest[:] = x.copy(), both(x, *args)
        return latest[1][index]

    return lambda *arguments: part(0, *arguments), lambda *arguments: part(1, *arguments)


def _times(matrix: Any, weight: float) -> Any:
    return (matrix if hasattr(matrix, "shape") else np.asarray(matrix)) * float(weight)


def _products(product: Callable[[Vector], Any], n: int) -> LinearOperator:
    return LinearOperator((n, n), matvec=product, dtype=np.float64)


def _function(call: Call, x: Vector, steps: Differences, jac: Any, hess: Any, relative_step: Any = None) -> Function:
    if not callable(call.function):
        raise InputError(f"The fun of {call.name} must be a function, not {call.function!r:.80}.")
    if not (callable(jac) or jac is None or jac is False or (isinstance(jac, str) and jac in SCHEMES)):
        raise InputError(f"The jac of {call.name} must be a function or one of {SCHEMES}, not {jac!r:.80}.")
    is_scheme = isinstance(hess, str) and hess in SCHEMES
    if not (callable(hess) or hess is None or is_scheme or isinstance(hess, HessianUpdateStrategy)):
        raise InputError(
            f"The hess of {call.name} must be a function, an update strategy or one of {SCHEMES}, not {hess!r:.80}."
        )
    relative_step = steps.relative_step if relative_step is None else relative_step
    differences = Differences(steps.box, jac if isinstance(jac, str) else "2-point", relative_step, steps.absolute_step)
    return Function(call, x, differences, (lambda x: jac(x, *call.args)) if callable(jac) else None, hess)


def constraints_of(constraints: Any, x: Vector, steps: Differences) -> list[Constraint]:
    if constraints is None:
        return []
    single = isinstance(constraints, dict) or not np.iterable(constraints)
    listed = [constraints] if single else list(constraints)
    return [_constraint(f"constraints[{k}]", each, x, steps) for k, each in enumerate(listed)]


def _constraint(name: str, given: Any, x: Vector, steps: Differences) -> Constraint:
    function: Function
    if isinstance(given, LinearConstraint):
        function, low, high = Linear(name, given.A, x, steps), given.lb, given.ub
    elif isinstance(given, NonlinearConstraint):
        function = _function(Call(name, given.fun), x, steps, given.jac, given.hess, given.finite_diff_rel_step)
        function.find_pattern(x, given.finite_diff_jac_sparsity)
        low, high = given.lb, given.ub
    elif isinstance(given, dict):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq"):
            raise InputError(f"The type of {name} must be 'eq' or 'ineq', not {given.get('type')!r}.")
        args = given.get("args", ())
        call = Call(name, given.get("fun"), tuple(args) if np.iterable(args) else (args,))  # type: ignore[arg-type]
        function, low, high = _function(call, x, steps, given.get("jac"), None), 0.0, 0.0 if kind == "eq" else np.inf
        function.find_pattern(x)
    else:
        raise InputError(f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, not {given!r:.80}.")
    if np.any(getattr(given, "keep_feasible", False)):
        message = f"keep_feasible is ignored for {name}: psopt keeps to the bounds, but may cross constraints."
        warnings.warn(message, OptimizeWarning, stacklevel=6)
    return Constraint(function, *_checked_sides(Extent(name, (function.size,), 0), np.squeeze(low), np.squeeze(high)))


def differences_of(box: Box, options: dict[str, Any]) -> Differences:
    return Differences(box, relative_step=options.get("finite_diff_rel_step"), absolute_step=options.get("eps"))
