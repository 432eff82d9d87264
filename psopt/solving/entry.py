"""`solve`: check the request, prepare the model, run the driver."""

import _signal  # The wrappers in `signal` try to make an enum of each handler, at the cost of an iteration.
import math
import numbers
import os
import threading
from contextlib import AbstractContextManager, nullcontext
from time import perf_counter
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from psopt.assembly.dense.model import DenseModel
from psopt.assembly.element_model import ElementModel
from psopt.assembly.splitting import evaluating_on
from psopt.basics.jit import ahead
from psopt.basics.threads import serial_blas
from psopt.basics.work import Work
from psopt.display.log import Log
from psopt.errors import IS_SINGULAR, InputError
from psopt.linalg.choice import DENSE_ORDER
from psopt.methods import automatic
from psopt.methods.base import Method
from psopt.methods.catalogue import method_named
from psopt.methods.presolving import Presolving
from psopt.methods.starts import is_given
from psopt.methods.trust_region import TrustRegion
from psopt.model import Model
from psopt.modeling.problem import Problem
from psopt.point import VIOLATED, Outcome, Point
from psopt.reformulations.working import WorkingModel
from psopt.result import Result
from psopt.solving import starting
from psopt.solving.checkpoint import Checkpoint
from psopt.solving.conclusion import conclude
from psopt.solving.driver import Callback, Driver
from psopt.solving.findings import with_findings
from psopt.solving.kept import KEPT, KeptUnits
from psopt.solving.units import Scales
from psopt.solving.verdict import Tolerances
from psopt.status import Status

DEFAULT_ITERATIONS = 10_000
MOST_THREADS = 4
REAL, WHOLE = (float, numbers.Real), (int, numbers.Integral)
"""The built-in types come first, since they are far quicker to test for."""


def solve(
    problem: Problem | Model,
    method: str | Method = "auto",
    *,
    tol: float = 1e-8,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    start: Result | ArrayLike | None = None,
    callback: Callback | None = None,
    verbose: bool | str = False,
    hessian: str = "exact",
    scale: bool | Scales = True,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    max_violation: float | None = None,
    presolve: bool | None = None,
) -> Result:
    """Find a local solution. A run that finds none returns its best point, with a status that says why.

    method: "auto", a method's name, or an object with its options, such as `InteriorPoint(step="cg")`.
    tol: the bound on violation and optimality, and on each residual relative to its own terms.
    max_iterations: over all methods that run. By default each may take 10,000.
    time_limit: in seconds, from this call on.
    start: an earlier `Result`, whose multipliers are used too, or a flat x.
    callback: gets an `Iterate` at each iteration, and stops the run by returning true.
    verbose: print the iteration table and a summary; or "progress", for one line on standard error.
    hessian: "exact", or partitioned "sr1" or "bfgs" updates in place of second derivatives.
    scale: find units that suit the problem; or False, to work in its own; or `Scales`, with factors of yours.
    threads: for evaluating and factoring; by default the cores on offer, up to 4. It does not change the answer.
    checkpoint: a file that gets the point of each iteration. A run that was cut off goes on from it.
    max_violation: the most by which any row of an optimal point may be off, in its own units.
    presolve: remove what the linear rows and defined variables allow. By default `auto` does so where it pays.
    """
    began = perf_counter()
    check_options(tol, max_iterations, time_limit, threads, callback)
    tolerances = tolerances_of(tol, max_violation)
    chosen = None if method == "auto" else method if isinstance(method, Method) else method_named(method)
    if presolve not in (None, True, False):
        raise InputError(f"presolve must be True, False or None, not {presolve!r}.")
    _expect_loops(problem, threads)
    user = _model_of(problem, hessian)
    work = Work(threads or _available_threads(), began + (math.inf if time_limit is None else time_limit))
    keeper = Checkpoint(checkpoint, user)
    origin = keeper.start(start)
    x, y = starting.requested(user, origin)
    is_blind = start is None and y is None and not is_given(user, np.clip(x, user.lower, user.upper)).any()
    log, budget = Log(verbose, tol), DEFAULT_ITERATIONS if max_iterations is None else math.inf
    with np.errstate(all="ignore"), deferred_interrupt(work), blas_setting(user), evaluating_on(work.threads), log:
        # The sparse form has rows, which a method for bounds alone could not take.
        form, x, y = (user, x, y) if isinstance(chosen, TrustRegion) else user.sparse_form(x, y)
        model = WorkingModel(form, work, user)
        if chosen:
            chosen.check(model)
        work.seconds["building"] += perf_counter() - began
        units, point = starting.first_point(
            model, x, y, scale, KEPT.get(origin) if isinstance(origin, Result) else None
        )
        limit = math.inf if max_iterations is None else max_iterations
        may_rescale = bool(scale) and not isinstance(scale, Scales)
        driver = Driver(units, point, tolerances, may_rescale, limit, keeper.before(callback), log, began)
        if not point.is_defined():
            outcome = undefined_start(driver, point, (chosen or automatic.first_choice(model)).name)
        elif chosen:
            outcome = driver.attempt(Presolving(chosen) if presolve else chosen, point, y is not None, budget)
        else:
            outcome = automatic.solve(driver, point, y is not None, budget, presolve, is_blind)
        result = conclude(driver, outcome, perf_counter() - began)
        result = with_findings(result, driver, outcome, point, may_prove=presolve is not False)
    if may_rescale and result.success:
        KEPT[result] = KeptUnits(units)
    keeper.keep(result)
    log.finish(result)
    return result


def check_options(tol: Any, max_iterations: Any, time_limit: Any, threads: Any, callback: Any) -> None:
    def refuse(name: str, value: Any, expected: str) -> NoReturn:
        raise InputError(f"{name} must be {expected}, not {value!r}.")

    if not (isinstance(tol, REAL) and 0.0 < float(tol) < math.inf):
        refuse("tol", tol, "a positive number")
    if not (max_iterations is None or (isinstance(max_iterations, WHOLE) and int(max_iterations) >= 0)):
        refuse("max_iterations", max_iterations, "a whole number from 0")
    if not (time_limit is None or (isinstance(time_limit, REAL) and float(time_limit) >= 0.0)):
        refuse("time_limit", time_limit, "a number of seconds from 0")
    if not (threads is None or (isinstance(threads, WHOLE) and int(threads) >= 1)):
        refuse("threads", threads, "a whole number from 1")
    if not (callback is None or callable(callback)):
        refuse("callback", callback, "a function")


def tolerances_of(tol: float, max_violation: Any) -> Tolerances:
    if max_violation is not None and not (isinstance(max_violation, numbers.Real) and float(max_violation) > 0.0):
        raise InputError(f"max_violation must be a positive number, not {max_violation!r}.")
    return Tolerances(tol, math.inf if max_violation is None else float(max_violation))


def _expect_loops(problem: Any, threads: int | None) -> None:
    is_large = isinstance(problem, Problem | Model) and problem.n + problem.m > DENSE_ORDER
    ahead.expect("" if threads == 1 else "large" if is_large else "small")


def _model_of(problem: Any, hessian: str) -> Model:
    if isinstance(problem, Problem):
        return problem.compile(hessian=hessian)
    if not isinstance(problem, Model):
        raise InputError(f"solve takes a psopt.Problem, not {problem!r:.80}.")
    if hessian != "exact":
        raise InputError(f"hessian={hessian!r} needs a Problem. For a model, pass it to problem.compile instead.")
    return problem


def _available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_THREADS)


def blas_setting(model: Model) -> AbstractContextManager[None]:
    """BLAS's idle threads spin, and take the cores from our own. Code of the user's may want them, though."""
    is_ours = isinstance(model, DenseModel) or (isinstance(model, ElementModel) and not model.plan.opaque)
    return serial_blas if is_ours else nullcontext()


def undefined_start(driver: Driver, point: Point, method: str) -> Outcome:
    cause = driver.model.explain_undefined(point.x)
    reason = f"the model is undefined at the start{'' if IS_SINGULAR in cause else ' and near it'}: {cause}"
    residuals = driver.judge.examine(point).guide
    return Outcome(Status.EVALUATION_ERROR, reason, method, point, residuals, (VIOLATED, math.inf))


class deferred_interrupt:
    """Inside `with`, Ctrl-C asks the run to end at a safe place. A second one breaks in at once."""

    def __init__(self, work: Work) -> None:
        self._work = work
        is_main = threading.current_thread() is threading.main_thread()
        self._applies = is_main and _signal.getsignal(_signal.SIGINT) is _signal.default_int_handler

    def __enter__(self) -> None:
        if self._applies:
            _signal.signal(_signal.SIGINT, self._handle)

    def __exit__(self, *error: object) -> None:
        if self._applies:
            _signal.signal(_signal.SIGINT, _signal.default_int_handler)

    def _handle(self, number: int, frame: Any) -> None:
        if self._work.interrupted:
            raise KeyboardInterrupt
        self._work.interrupted = True
