"""One call of `minimize`: its options, its callback and its result."""

import contextlib
import multiprocessing
import numbers
import warnings
from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from psopt.adapters.callables.box import Box
from psopt.adapters.callables.model import CallableModel
from psopt.adapters.callables.probing import Mapper
from psopt.adapters.callables.rounds import solve_in_rounds
from psopt.adapters.carrying import delivering
from psopt.adapters.scipy import answers, arguments
from psopt.errors import InputError
from psopt.result import Iterate, Result

USED = {"tol", "gtol", "ftol", "maxiter", "disp", "verbose", "iprint", "eps", "finite_diff_rel_step", "workers"}
OWN = {"method", "time_limit", "scale", "threads"}
INTERNAL = {
    *("xtol", "barrier_tol", "sparse_jacobian", "factorization_method", "initial_constr_penalty"),
    *("initial_tr_radius", "initial_barrier_parameter", "initial_barrier_tolerance"),
}
"""These tune the inside of `trust-constr`. They are accepted, so that a call needs no change but its method."""


@delivering
def minimize(
    fun: Any, x0: Any, args: Any, given: Any, bounds: Any, constraints: Any, callback: Any, options: dict[str, Any]
) -> OptimizeResult:
    if unknown := sorted(set(options) - USED - OWN - INTERNAL):
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4)
    options = {name: value for name, value in options.items() if value is not None}
    x, lower, upper = arguments.start_and_bounds(x0, bounds)
    with _mapper(options.get("workers", 1)) as mapper, np.errstate(all="ignore"):
        began, box = perf_counter(), Box(lower, upper, x, mapper)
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


def _verbosity(options: dict[str, Any]) -> int:
    return options.get("verbose") or (options.get("iprint", 1) if options.get("disp") else 0)


class _Minimization:
    def __init__(
        self, model: CallableModel, options: dict[str, Any], callback: Any, bounded: bool, began: float
    ) -> None:
        self.model, self.options, self.bounded, self.began = model, options, bounded, began
        self.callback = None if callback is None else answers.calling(callback)
        self.prefix = ""

    def finished(self) -> OptimizeResult:
        options = self.options
        result = solve_in_rounds(self.model, options.get("method", "auto"), callback=self._see, **self._settings())
        if _verbosity(options) == 1:
            print(result)
        message = result.message.replace("start=result", "x0=result.x").replace("max_iterations", "maxiter")
        verdict = {"success": result.success, "status": answers.CODES[result.status], "message": self.prefix + message}
        return self._state(result, result.iterations, **verdict, cg_niter=result.counts["cg_iterations"])

    def _settings(self) -> dict[str, Any]:
        options = self.options
        settings: dict[str, Any] = {name: options[name] for name in ("scale", "threads") if name in options}
        if "maxiter" in options:
            settings["max_iterations"] = _remainder(options, "maxiter", 0, int)
        if "time_limit" in options:
            settings["time_limit"] = _remainder(options, "time_limit", perf_counter() - self.began, float)
        tol = min((options[name] for name in ("gtol", "ftol") if name in options), default=options.get("tol"))
        return settings | {"tol": self.model.attainable(tol), "verbose": _verbosity(options) > 1}

    def _see(self, iterate: Iterate) -> bool:
        if self.callback is None or not iterate.iteration:
            return False
        try:
            return self.callback(iterate.x, lambda: self._state(iterate, iterate.iteration))
        except StopIteration:
            self.prefix = "`callback` raised `StopIteration`. "  # SciPy's words, which callers look for.
            return True

    def _state(self, point: Iterate | Result, iterations: int, **more: Any) -> OptimizeResult:
        spent = {"nit": iterations, "niter": iterations, "execution_time": perf_counter() - self.began}
        return answers.state_of(self.model, point, self.bounded, **spent, **more)


def _remainder(options: dict[str, Any], name: str, spent: float, kind: type) -> Any:
    limit = options[name]
    if not (isinstance(limit, numbers.Real) and float(limit) >= 0):
        raise InputError(f"The option {name} must be a number from 0, not {limit!r}.")
    return kind(min(max(float(limit) - spent, 0), 1e18))
