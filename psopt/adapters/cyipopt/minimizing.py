"""`cyipopt.minimize_ipopt`, over the model of `scipy_method`.

Programs match the errors' kinds and first words, so those are cyipopt's.
"""

import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy import optimize

from psopt.adapters.callables.box import Box
from psopt.adapters.callables.differences import Differences
from psopt.adapters.callables.model import CallableModel
from psopt.adapters.callables.rounds import solve_in_rounds
from psopt.adapters.callbacks import solved
from psopt.adapters.carrying import delivering
from psopt.adapters.cyipopt import answers
from psopt.adapters.cyipopt.evaluations import evaluation_errors
from psopt.adapters.cyipopt.problem import set_option
from psopt.adapters.ipopt import Options
from psopt.adapters.scipy import arguments
from psopt.basics.arrays import Vector
from psopt.errors import InputError

_SCIPYS = {"disp": "print_level", "maxiter": "max_iter"}


@delivering
def minimize_ipopt(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Any = None,
    options: dict[Any, Any] | None = None,
) -> optimize.OptimizeResult:
    """As `scipy.optimize.minimize`, to which a `method` hands over, with `kwargs` for the functions.

    A constraint's dict may hold `kwargs` and `hess` too, and `jac=True`. Only the lower triangle of a Hessian is
    read. `options` are Ipopt's, with `disp`, `maxiter`, and `eps` for the step of differences.
    """
    _check(fun, x0, kwargs, tol, options)
    x0, box = _start_and_bounds(x0, bounds)
    args = args if isinstance(args, tuple) else (args,)
    listed = list(constraints or ()) if isinstance(constraints or (), list | tuple) else [constraints]
    if method is not None:
        fun, jac, hess, hessp = (_bound(each, kwargs) for each in (fun, jac, hess, hessp))
        listed = [_with_keywords(each) for each in listed]
        return optimize.minimize(fun, x0, args, method, jac, hess, hessp, box, listed, tol, callback, options)
    _check_own(jac, hess, hessp, callback)
    given = {name.decode() if isinstance(name, bytes) else name: value for name, value in (options or {}).items()}
    x, lower, upper = arguments.start_and_bounds(x0, box)
    steps = Differences(Box(lower, upper, x), absolute_step=given.pop("eps", None))
    chosen = _options(given, tol)
    is_exact = chosen.hessian == "exact"
    with np.errstate(all="ignore"):
        fun, jac = (
            arguments.taken_apart(_bound(fun, kwargs)) if jac is True else (_bound(fun, kwargs), _bound(jac, kwargs))
        )
        derivatives = jac, _symmetric(_bound(hess, kwargs)) if is_exact else None, None
        objective = arguments.objective_of(_guarded(fun), args, derivatives, x, steps)
        rows = arguments.constraints_of([_constraint(each, is_exact) for each in listed], x, steps)
    model = CallableModel(objective, rows, steps.box, x, updates_only=not is_exact)
    chosen.set("tol", model.attainable(chosen.given.get("tol")))
    answer = solved(model, chosen, solver=solve_in_rounds)
    info = answers.info_of(model, answer)
    counts = {"nfev": objective.nfev, "njev": objective.njev, "nit": answer.result.iterations}
    ending = {"success": info["status"] == 0, "status": info["status"], "message": info["status_msg"]}
    return optimize.OptimizeResult(x=info["x"], fun=info["obj_val"], info=info, **ending, **counts)


def _check(fun: Any, x0: Any, kwargs: Any, tol: Any, options: Any) -> None:
    tol = np.asarray(tol)[()]
    for name, holds, expected in (
        ("fun", callable(fun), "callable"),
        ("x0", np.issubdtype(np.asarray(x0).dtype, np.number), "a numeric array"),
        ("kwargs", isinstance(kwargs, dict | None), "a dictionary"),
        ("tol", tol is None or (isinstance(tol, numbers.Real) and float(tol) > 0.0), "a positive scalar"),
        ("options", isinstance(options, dict | None), "a dictionary"),
    ):
        if not holds:
            raise InputError(f"`{name}` must be {expected}.")


def _check_own(jac: Any, hess: Any, hessp: Any, callback: Any) -> None:
    if not (callable(jac) or isinstance(jac, bool | None)):
        raise InputError("`jac` must be callable or boolean.")
    if not (callable(hess) or hess is None):
        raise InputError("`hess` must be callable.")
    for name, value in (("hessp", hessp), ("callback", callback)):
        if value is not None:
            raise NotImplementedError(f"`{name}` is not yet supported by Ipopt. Pass method=psopt.scipy_method for it.")


def _start_and_bounds(x0: Any, bounds: Any) -> tuple[Vector, optimize.Bounds]:
    """One pair of bounds may serve for all variables, and one number for their start."""
    if isinstance(bounds, optimize.Bounds):
        sides = bounds.lb, bounds.ub
    else:
        pairs = np.atleast_2d((-np.inf, np.inf) if bounds is None else bounds)
        if pairs.shape[1] != 2:
            raise InputError("`bounds` must specify both lower and upper limits, as pairs.")
        sides = pairs[:, 0], pairs[:, 1]
    try:
        low, high = (np.asarray(side, np.float64) for side in sides)
    except ValueError:
        raise InputError("The bounds must be numeric.") from None
    try:
        low, high, x0 = np.broadcast_arrays(low, high, np.atleast_1d(x0))
    except ValueError:
        raise InputError("The number of lower bounds, upper bounds and entries of `x0` must agree.") from None
    return x0.copy(), optimize.Bounds(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))


def _options(given: dict[str, Any], tol: float | None) -> Options:
    options = Options({"print_level": 0} | ({} if tol is None else {"tol": float(tol)}))
    for name, value in sorted(given.items(), key=lambda each: each[0] not in _SCIPYS):
        set_option(options, _SCIPYS.get(name, name), int(value) if name == "disp" else value)
    return options.with_file()


def _bound(function: Any, kwargs: dict[str, Any] | None) -> Any:
    return functools.partial(function, **kwargs) if kwargs and callable(function) else function


def _with_keywords(constraint: Any) -> Any:
    if not isinstance(constraint, dict):
        return constraint
    return {name: _bound(each, constraint.get("kwargs")) for name, each in constraint.items() if name != "kwargs"}


def _constraint(given: Any, is_exact: bool) -> Any:
    """A dict's `hess` and `jac=True` are not SciPy's, so it becomes a `NonlinearConstraint`."""
    given = _with_keywords(given)
    if not (isinstance(given, dict) and callable(given.get("fun")) and given.get("type") in ("eq", "ineq")):
        return given
    args = tuple(given.get("args", ()))
    fun, jac = arguments.taken_apart(given["fun"]) if given.get("jac") is True else (given["fun"], given.get("jac"))
    hess = _symmetric(given.get("hess")) if is_exact else None

    def with_args(function: Any) -> Any:
        return (lambda *leading: function(*leading, *args)) if callable(function) else function

    upper = 0.0 if given["type"] == "eq" else np.inf
    return optimize.NonlinearConstraint(
        with_args(_guarded(fun)), 0.0, upper, with_args(jac) or "2-point", with_args(hess)
    )


def _guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """An evaluation error gives NaN, in the shape of the latest values."""
    latest: Any = 0.0

    def call(*given: Any) -> Any:
        nonlocal latest
        try:
            latest = function(*given)
        except evaluation_errors():
            return np.full(np.shape(latest), np.nan)
        return latest

    return call


def _symmetric(hess: Any) -> Any:
    def mirrored(*given: Any) -> Any:
        matrix = hess(*given)
        tril, matrix = (
            (scipy.sparse.tril, matrix) if scipy.sparse.issparse(matrix) else (np.tril, np.atleast_2d(matrix))
        )
        return tril(matrix) + tril(matrix, -1).T

    return hess and mirrored
