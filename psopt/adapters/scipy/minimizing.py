"""One call of `minimize`: its options, and a solve that goes on whenever the model has learnt more."""

import contextlib
import math
import multiprocessing
import numbers
import warnings
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from psopt.adapters.scipy import answers, arguments
from psopt.adapters.scipy.differences import Box
from psopt.adapters.scipy.growing import Outgrown
from psopt.adapters.scipy.model import CallableModel
from psopt.adapters.scipy.probing import Mapper
from psopt.basics.arrays import largest
from psopt.errors import InputError
from psopt.methods.interior_point import InteriorPoint
from psopt.methods.trust_region import TrustRegion
from psopt.result import Iterate, Result, unfinished
from psopt.solving import solve
from psopt.status import Status

USED = {"tol", "gtol", "ftol", "maxiter", "disp", "verbose", "iprint", "eps", "finite_diff_rel_step", "workers"}
OWN = {"method", "time_limit", "scale", "threads"}
INTERNAL = {
    *("xtol", "barrier_tol", "sparse_jacobian", "factorization_method", "initial_constr_penalty"),
    *("initial_tr_radius", "initial_barrier_parameter", "initial_barrier_tolerance"),
}
"""These tune the inside of `trust-constr`. They are accepted, so that a call needs no change but its method."""

IDLE = 20
"""So many iterations on one spot mean that a method is chasing the error of the differences."""
NEAR = 1e-3
FINAL = (Status.INTERRUPTED, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.EVALUATION_ERROR)


def minimize(
    fun: Any, x0: Any, args: Any, given: Any, bounds: Any, constraints: Any, callback: Any, options: dict[str, Any]
) -> OptimizeResult:
    if unknown := sorted(set(options) - USED - OWN - INTERNAL):
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4)
    options = {name: value for name, value in options.items() if value is not None}
    x, lower, upper = arguments.start_and_bounds(x0, bounds)
    with _mapper(options.get("workers", 1)) as mapper, np.errstate(all="ignore"):
        began, box = perf_counter(), Box(lower, upper, mapper)
        steps = arguments.differences_of(box, options)
        objective = arguments.objective_of(fun, args if isinstance(args, tuple) else (args,), given, x, steps)
        model = CallableModel(objective, arguments.constraints_of(constraints, x, steps), box, x)
        return _Minimization(model, options, callback, bounds is not None, began).finished()


@contextlib.contextmanager
def _mapper(workers: Any) -> Iterator[Mapper]:
    if callable(workers) or workers == 1:
        yield workers if callable(workers) else map
    elif isinstance(workers, numbers.Integral) and (workers == -1 or int(workers) > 1):
        with multiprocessing.Pool(None if workers == -1 else int(workers)) as pool:
            yield pool.map
    else:
        raise InputError(f"workers must be a number of processes, -1 for all cores, or a map, not {workers!r}.")


def _tolerance(options: dict[str, Any], is_differenced: bool) -> Any:
    """SciPy's users write 0 or 1e-15 for "as far as it goes", which differences cannot show."""
    given = [options[name] for name in ("gtol", "ftol") if name in options]
    tol = min(given) if given else options.get("tol", 1e-6 if is_differenced else 1e-8)
    return max(tol, 1e-8 if is_differenced else 1e-14) if isinstance(tol, numbers.Real) and not tol < 0 else tol


def _verbosity(options: dict[str, Any]) -> int:
    return options.get("verbose") or (options.get("iprint", 1) if options.get("disp") else 0)


class _Minimization:
    def __init__(
        self, model: CallableModel, options: dict[str, Any], callback: Any, bounded: bool, began: float
    ) -> None:
        self.model, self.options, self.bounded, self.began = model, options, bounded, began
        self.callback = None if callback is None else answers.calling(callback)
        self.tolerance = _tolerance(options, model.is_differenced)
        self.iterations = self.cg_iterations = 0
        self.start: Result | None = None
        self.prefix = ""
        self._anchor, self._idle = model.start, 0
        self._patience = IDLE if model.is_differenced else math.inf

    def finished(self) -> OptimizeResult:
        result = None
        while result is None:
            with contextlib.suppress(Outgrown):
                result = self._round()
        if _verbosity(self.options) == 1:
            print(result)
        message = self.prefix + result.message.replace("start=result", "x0=result.x").replace(
            "max_iterations", "maxiter"
        )
        verdict = {"success": result.success, "status": answers.CODES[result.status], "message": message}
        return self._state(result, **verdict, cg_niter=self.cg_iterations)

    def _round(self) -> Result | None:
        """One solve. None if there is reason for another."""
        model = self.model
        model.renew()
        self._idle = 0
        self.start = result = self._solve()
        self.cg_iterations += result.counts["cg_iterations"]
        was_idle = self._idle > self._patience and result.status is Status.INTERRUPTED
        if result.status in FINAL and not was_idle:
            return result
        if model.sharpens(result.x, self.tolerance):
            return None
        if not was_idle:
            return result
        if max(result.violation, result.optimality) > NEAR:
            self._patience = math.inf  # Differences are not to blame, so the methods take their course.
            return None
        judged = solve(model, tol=self.tolerance, start=result, max_iterations=0)
        if judged.success:
            return replace(judged, method=result.method)
        reached = f"violation {result.violation:.1e} and optimality {result.optimality:.1e}"
        message = f"Differences are too inexact to go beyond {reached}. Give jac, or a looser tol."
        return replace(result, status=Status.STALLED, message=message)

    def _solve(self) -> Result:
        options, model = self.options, self.model
        method = options.get("method", "auto")
        if "method" not in options and model.prefers_products:
            method = InteriorPoint(step="cg") if model.m else TrustRegion(subspace="products")
        limits: dict[str, Any] = {name: options[name] for name in ("scale", "threads") if name in options}
        if "maxiter" in options:
            limits["max_iterations"] = _remainder(options, "maxiter", self.iterations, int)
        if "time_limit" in options:
            limits["time_limit"] = _remainder(options, "time_limit", perf_counter() - self.began, float)
        tol, verbose = self.tolerance, _verbosity(options) > 1
        return solve(model, method, tol=tol, start=self.start, callback=self._see, verbose=verbose, **limits)

    def _see(self, iterate: Iterate) -> bool:
        if not iterate.iteration:
            return False
        self.iterations += 1
        self.start = unfinished(iterate, self.model)
        try:
            if self.callback is not None and self.callback(iterate.x, lambda: self._state(iterate)):
                return True
        except StopIteration:
            self.prefix = "`callback` raised `StopIteration`. "  # SciPy's words, which callers look for.
            return True
        if (np.abs(iterate.x - self._anchor) > 1e-8 * (np.abs(iterate.x) + 1e-3 * largest(iterate.x))).any():
            self._anchor, self._idle = iterate.x, 0
        self._idle += 1
        return self._idle > self._patience

    def _state(self, point: Iterate | Result, **more: Any) -> OptimizeResult:
        spent = {"nit": self.iterations, "niter": self.iterations, "execution_time": perf_counter() - self.began}
        return answers.state_of(self.model, point, self.bounded, **spent, **more)


def _remainder(options: dict[str, Any], name: str, spent: float, kind: type) -> Any:
    limit = options[name]
    if not (isinstance(limit, numbers.Real) and float(limit) >= 0):
        raise InputError(f"The option {name} must be a number from 0, not {limit!r}.")
    return kind(min(max(float(limit) - spent, 0), 1e18))
