"""One solve under Ipopt's options."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from psopt.adapters.ipopt.derivative_test import derivative_faults
from psopt.adapters.ipopt.endings import Answer, Ending
from psopt.adapters.ipopt.levels import Watch, is_acceptable
from psopt.adapters.ipopt.log import ENDING, ITERATIONS, Log
from psopt.adapters.ipopt.options import Options
from psopt.adapters.ipopt.scaling import Scaling, scaling_of
from psopt.adapters.ipopt.starts import first_point
from psopt.adapters.ipopt.table import TABLE
from psopt.adapters.ipopt.tightening import tightened
from psopt.assembly.element_model import ElementModel
from psopt.model import Model
from psopt.modeling.problem import Problem
from psopt.result import Iterate, Result, unfinished
from psopt.solving import solve
from psopt.solving.verdict import LOOSEST_VIOLATION
from psopt.status import Status

Callback = Callable[[Iterate], Any]


_ENDINGS = {
    Status.OPTIMAL: Ending.Solve_Succeeded,
    Status.INFEASIBLE: Ending.Infeasible_Problem_Detected,
    Status.UNBOUNDED: Ending.Diverging_Iterates,
    Status.ITERATION_LIMIT: Ending.Maximum_Iterations_Exceeded,
    Status.INTERRUPTED: Ending.User_Requested_Stop,
    Status.EVALUATION_ERROR: Ending.Invalid_Number_Detected,
}


def run(
    problem: Problem | Model,
    options: Options | Mapping[str, Any] | None = None,
    *,
    start: Result | ArrayLike | None = None,
    y: ArrayLike | None = None,
    z: ArrayLike | None = None,
    scaling: Scaling | None = None,
    callback: Callback | None = None,
    stream: TextIO | None = None,
    solver: Callable[..., Result] = solve,
) -> Answer:
    """Solve as Ipopt would be asked to. The log goes to `stream`, by default standard output.

    start: x, or an earlier result, which is a warm start whatever the options say.
    y, z: multipliers with psopt's signs, for `warm_start_init_point`.
    scaling: for `nlp_scaling_method="user-scaling"`.
    solver: takes the place of `solve`, with its arguments.
    A `Model` must already have the curvature that `options.hessian` asks for.
    """
    options = (options if isinstance(options, Options) else Options(options)).with_file()
    sign, scale = scaling_of(options, scaling)
    settings: dict[str, Any] = _settings(options) | {"scale": scale}
    model = problem.compile(hessian=options.hessian) if isinstance(problem, Problem) else problem
    model = _restated(model, options, sign)
    if options["warm_start_init_point"] and not isinstance(start, Result):
        start = first_point(model, start, y, z)
    watch = Watch(model, options)
    with Log(options, stream) as log:
        log.begin(model)
        if options["derivative_test"] != "none":
            _test_derivatives(model, start, options, log)
        settings["callback"] = _observer(log, watch, callback)
        result = solver(model, start=start, **settings)
        if result.success and (options["dual_inf_tol"] or options["compl_inf_tol"]):
            result = tightened(solver, model, result, options, settings)
        answer = _answer(model, result, options, watch)
        log.finish(model, answer)
    return answer


def _settings(options: Options) -> dict[str, Any]:
    limits = [options[name] for name in ("max_wall_time", "max_cpu_time") if options[name] is not None]
    # At the default tol psopt's own test is the stricter one, but for rows so large that rounding passes the limit.
    is_absolute = "constr_viol_tol" in options.given or options["tol"] > TABLE["tol"].default
    return {
        "method": options.method(),
        "tol": options["tol"],
        "max_iterations": options["max_iter"],
        "time_limit": min(limits, default=None),
        "max_violation": options["constr_viol_tol"] if is_absolute else None,
        "threads": options["threads"],
        "verbose": options["verbose"],
    }


def _restated(model: Model, options: Options, sign: float) -> Model:
    """The model itself if the options leave it as it is, so that what it keeps between solves is used."""
    names = ("lower", "upper", "row_lower", "row_upper")
    bounds = (*options.bounds(model.lower, model.upper), *options.bounds(model.row_lower, model.row_upper))
    changes: dict[str, Any] = {
        name: values for name, values in zip(names, bounds, strict=True) if (values != getattr(model, name)).any()
    }
    if sign < 0.0:
        changes["sense"] = -model.sense
    if changes:
        model = copy.copy(model)
        vars(model).update(changes)
        if isinstance(model, ElementModel):
            model.declaration = dataclasses.replace(model.declaration, **changes)
    return model


def _test_derivatives(model: Model, start: Any, options: Options, log: Log) -> None:
    x = start.x if isinstance(start, Result) else model.start if start is None else np.asarray(start, float)
    with np.errstate(all="ignore"):
        faults = list(derivative_faults(model, x, options["derivative_test"], options["derivative_test_tol"]))
    found = f"Derivative checker detected {len(faults)} error(s)."
    log.write(ENDING, "", *faults, found if faults else "No errors detected by derivative checker.")


def _observer(log: Log, watch: Watch, callback: Callback | None) -> Callback | None:
    """None if nothing needs the iterates, since making them takes time."""
    prints = log.shows(ITERATIONS)
    if not (prints or watch.is_needed):
        return callback

    def observe(iterate: Iterate) -> bool:
        if prints:
            log.iteration(iterate)
        return bool(watch.stops(iterate) | bool(callback and callback(iterate)))

    return observe


def _answer(model: Model, result: Result, options: Options, watch: Watch) -> Answer:
    if result.status is Status.INTERRUPTED and watch.ending and watch.last:
        # The run's best point need not be the one that met the test.
        last = unfinished(watch.last, model)
        result = dataclasses.replace(last, counts=result.counts, timings=result.timings, history=result.history)
        if watch.ending is Ending.Diverging_Iterates:
            name = model.variable_name(int(np.abs(result.x).argmax()))
            return Answer(dataclasses.replace(result, message=f"{name} passed diverging_iterates_tol."), watch.ending)
        return _acceptable(result)
    if _lingered(result, options) and is_acceptable(model, result, options):
        return _acceptable(result)
    if not result.success:  # A client's user has no `result` to pass.
        message = result.message.replace(" Pass start=result to go on from it.", "").replace(" Or raise ", " Raise ")
        result = dataclasses.replace(result, message=message)
    return Answer(result, _ending(result, options))


def _lingered(result: Result, options: Options) -> bool:
    """Whether the run stalled, or met a limit after passing where Ipopt's would have ended."""
    if result.status not in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
        return result.status is Status.STALLED
    if max(result.violation, result.optimality) <= options["tol"]:
        return True
    good = sum(max(each.violation, each.optimality) <= options["acceptable_tol"] for each in result.history)
    return 0 < options["acceptable_iter"] <= good


def _acceptable(result: Result) -> Answer:
    message = (
        f"The point meets the acceptable level, with violation {result.violation:.1e} and optimality "
        f"{result.optimality:.1e}, but psopt's tests for a solution do not hold."
    )
    return Answer(dataclasses.replace(result, message=message), Ending.Solved_To_Acceptable_Level)


def _ending(result: Result, options: Options) -> Ending:
    if result.status is Status.TIME_LIMIT:
        wall, processor = options["max_wall_time"], options["max_cpu_time"]
        is_wall = processor is None or (wall is not None and wall < processor)
        return Ending.Maximum_WallTime_Exceeded if is_wall else Ending.Maximum_CpuTime_Exceeded
    if result.status is Status.STALLED:
        is_feasible = result.violation <= max(options["tol"], LOOSEST_VIOLATION)
        return Ending.Search_Direction_Becomes_Too_Small if is_feasible else Ending.Restoration_Failed
    return _ENDINGS[result.status]
