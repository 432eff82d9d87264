"""`solve_together`: check the request, find the workers, run the session."""

import math
import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor
from time import perf_counter
from typing import Any

from numpy.typing import ArrayLike

from psopt.basics.threads import serial_blas
from psopt.basics.work import Work
from psopt.display.log import Log
from psopt.errors import InputError
from psopt.linalg.schur.complement import FORMS
from psopt.many.dispatch import check_placement, cores
from psopt.methods.base import Method
from psopt.methods.catalogue import method_named
from psopt.methods.interior_point import InteriorPoint
from psopt.modeling.problem import HESSIANS, Problem
from psopt.names import unknown
from psopt.solving.driver import Callback
from psopt.solving.entry import DEFAULT_ITERATIONS, check_options, deferred_interrupt, tolerances_of
from psopt.storage.atomic import check_writable
from psopt.together.cluster import Actors
from psopt.together.crews import Connected, Crew
from psopt.together.job import Job
from psopt.together.keeping import Keeper
from psopt.together.member import serve
from psopt.together.messages import Settings
from psopt.together.results import JointResult
from psopt.together.session import Session


def solve_together(
    problem: Problem | Callable[[Any], Problem],
    cases: Iterable[Any],
    shared: Iterable[Any],
    weights: ArrayLike | None = None,
    executor: Any = None,
    workers: int | None = None,
    *,
    method: str | Method = "auto",
    tol: float = 1e-8,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    start: Any = None,
    callback: Callback | None = None,
    verbose: bool | str = False,
    hessian: str = "exact",
    scale: bool = True,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    max_violation: float | None = None,
    schur: str = "auto",
    **others: Any,
) -> JointResult:
    """Optimize the weighted sum of the cases' objectives, with the `shared` blocks of variables equal in all.

    problem: a `Problem`, or a function from a case to its `Problem`, which runs on a worker.
    cases: dicts as for `solve_many`; or, for a function, whatever it takes.
    weights: one for each case. By default the objective is the mean.
    executor: a Dask `Client`, or a `concurrent.futures.Executor` on this machine. By default, new processes.
    workers: how many hold the cases. By default the cores, or the size of the executor.
    start: an earlier `JointResult` or a file of one, a `Result` for each case, or one `Result` or flat x for all.
    callback: runs here, and gets the shared variables alone.
    threads: for each worker's factorizations; by default 1.
    schur: "dense" forms the system of the shared variables, "cg" does not, and "auto" goes by its size.

    The other options are those of `solve`. The method is the interior-point one.
    """
    began = perf_counter()
    for name in others:
        raise unknown("option of solve_together,", name, list(solve_together.__kwdefaults__ or ()))
    check_options(tol, max_iterations, time_limit, threads, callback)
    check_placement(executor, workers)
    tolerances_of(tol, max_violation)
    _check_choices(hessian, schur, scale)
    if checkpoint is not None:
        check_writable(checkpoint)
    iterations = DEFAULT_ITERATIONS if max_iterations is None else max_iterations
    settings = Settings(_method(method), tol, max_violation, iterations, hessian, bool(scale), threads or 1, schur)
    job, log = Job(problem, cases, shared, weights, start, settings), Log(verbose, tol)
    work = Work(deadline=began + (math.inf if time_limit is None else time_limit))
    session = Session(job, Keeper(checkpoint, len(job.cases), start is not None), work, log, callback)
    with deferred_interrupt(work), serial_blas, log:
        result = session.run(_Hiring(executor, workers, len(job.cases)).crew)
    log.finish(result)
    return result


def _method(method: str | Method) -> Method:
    chosen = InteriorPoint() if method == "auto" else method if isinstance(method, Method) else method_named(method)
    if not isinstance(chosen, InteriorPoint):
        raise InputError(f"Cases are solved together by the interior-point method, not by {chosen.name}.")
    return chosen


def _check_choices(hessian: str, schur: str, scale: Any) -> None:
    if hessian not in HESSIANS:
        raise unknown("hessian", hessian, HESSIANS)
    if schur not in FORMS:
        raise unknown("schur", schur, list(FORMS))
    if scale not in (True, False):
        raise InputError(f"For cases solved together, scale must be True or False, not {scale!r:.80}.")


class _Hiring:
    """Starts the members: at first, and again after each loss."""

    def __init__(self, executor: Any, workers: int | None, cases: int) -> None:
        self._executor, self._workers, self._cases, self._size = executor, workers or cases, cases, 0
        if not (workers or hasattr(executor, "nthreads")):
            self._workers = getattr(executor, "_max_workers", None) or cores()

    def crew(self) -> Crew:
        executor, most = self._executor, min(self._workers, self._cases)
        if hasattr(executor, "nthreads"):
            crew = Actors(executor, most, serve, self._size)
            self._size = crew.size
            return crew
        try:
            return Connected(executor, min(most, getattr(executor, "_max_workers", most)), serve)
        except BrokenExecutor as error:
            warnings.warn(f"The executor takes no more work, so local processes do the rest: {error}", stacklevel=4)
            self._executor = None
            return self.crew()
