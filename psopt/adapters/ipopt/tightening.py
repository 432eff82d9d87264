"""`dual_inf_tol` and `compl_inf_tol`: a solution that misses them is the start of a run with a smaller `tol`."""

import dataclasses
import sys
from collections.abc import Callable
from typing import Any

from psopt.adapters.ipopt.levels import Errors
from psopt.adapters.ipopt.options import Options
from psopt.model import Model
from psopt.result import Iterate, Result
from psopt.status import Status

ROUNDS = 3
MARGIN = 0.5
"""Each round aims this far inside the limit."""

Solver = Callable[..., Result]


def tightened(solver: Solver, model: Model, result: Result, options: Options, settings: dict[str, Any]) -> Result:
    """`settings` are the arguments of the first run, whose limits hold for all rounds together."""
    for done in range(ROUNDS + 1):
        excess = Errors.at(model, result).excess(options["dual_inf_tol"], options["compl_inf_tol"])
        if excess <= 1.0 or not result.success:
            return result
        if done < ROUNDS:
            tol = max(MARGIN * min(result.optimality, settings["tol"]) / excess, sys.float_info.min)
            result = _continued(solver, model, result, settings | {"tol": tol})
    message = f"The first-order conditions hold to tol, but miss dual_inf_tol or compl_inf_tol by {excess:.1e} times."
    return dataclasses.replace(result, status=Status.STALLED, message=message)


def _continued(solver: Solver, model: Model, earlier: Result, settings: dict[str, Any]) -> Result:
    done, seconds, callback = earlier.iterations, earlier.timings["total"], settings["callback"]

    def shifted(point: Any) -> Any:
        return dataclasses.replace(point, iteration=point.iteration + done, seconds=point.seconds + seconds)

    def observe(iterate: Iterate) -> Any:
        return iterate.iteration and callback(shifted(iterate))

    for name, spent in (("max_iterations", done), ("time_limit", seconds)):
        if settings[name] is not None:
            settings[name] = max(settings[name] - spent, 0)
    later = solver(model, start=earlier, **settings | {"callback": callback and observe})
    return dataclasses.replace(
        later,
        iterations=done + later.iterations,
        history=earlier.history + list(map(shifted, later.history[1:])),
        counts={name: count + earlier.counts.get(name, 0) for name, count in later.counts.items()},
        timings={name: spent + earlier.timings.get(name, 0.0) for name, spent in later.timings.items()},
    )
