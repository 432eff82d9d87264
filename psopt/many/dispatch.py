"""`solve_many`: hand out the cases, and see that each gets an answer whatever becomes of the workers."""

import contextlib
import inspect
import itertools
import logging
import numbers
import os
import sys
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Iterable
from concurrent import futures
from typing import Any

from psopt import solving
from psopt.basics.tables import plain
from psopt.display.progress import Progress, is_terminal
from psopt.errors import InputError
from psopt.many import worker
from psopt.many.cases import Case, checked
from psopt.many.outcomes import Failure, Results, counted
from psopt.many.processes import LocalProcesses, WorkerLost
from psopt.methods.base import Method
from psopt.methods.catalogue import method_named
from psopt.modeling.problem import Problem
from psopt.names import unknown
from psopt.result import Result

logger = logging.getLogger("psopt.cases")

SMALL = 20_000
"""A packed problem of up to this many bytes simply goes with every case."""
UNKNOWN_WORKERS = 64


def solve_many(
    problem: Problem,
    cases: Iterable[Case],
    method: str | Method = "auto",
    *,
    executor: Any = None,
    workers: int | None = None,
    verbose: bool = False,
    **options: Any,
) -> Results:
    """Solve a problem once for each case, in parallel. A case that fails costs no other its result.

    cases: dicts such as `{"weight": 2.0, "x.upper": 1.5, "demand.lower": d, "start": x0}`; see `sweep`
        and `random_starts`.
    executor: any `concurrent.futures.Executor` or a Dask `Client`, which stays open. By default, local processes.
    workers: how many cases run at once. By default the cores, or the size of the executor.
    verbose: show progress on standard error.
    options: as for `solve`, and for each case alone.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve_many takes a psopt.Problem, not {problem!r:.80}.")
    check_placement(executor, workers)
    check_options(method, options)
    listed = checked(problem, cases)
    packed = _packed(problem, {"method": method, "threads": 1} | options)
    with contextlib.ExitStack() as stack:
        progress = stack.enter_context(Progress(sys.stderr, f"0 of {len(listed):,} cases")) if verbose else None
        dispatcher = _Dispatcher(packed, listed, stack, progress)
        dispatcher.use(executor, workers)
        with contextlib.suppress(KeyboardInterrupt):
            dispatcher.run()
    unfinished = Failure("Ctrl-C came before this case had ended.")
    return Results(listed, [dispatcher.outcomes.get(k, unfinished) for k in range(len(listed))], problem._sense)


def check_placement(executor: Any, workers: Any) -> None:
    if not (workers is None or (isinstance(workers, numbers.Integral) and int(workers) > 0)):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}.")
    if not (executor is None or hasattr(executor, "submit")):
        raise InputError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r:.80}.")


def check_options(method: Any, options: dict[str, Any]) -> None:
    known = [name for name in inspect.signature(solving.solve).parameters if name not in ("problem", "checkpoint")]
    for name in options:
        if name not in known:
            raise unknown("option of solve_many,", name, known)
    if method != "auto" and not isinstance(method, Method):
        method_named(method)
    limits = (options.get(name) for name in ("max_iterations", "time_limit", "threads", "callback"))
    solving.check_options(options.get("tol", 1.0), *limits)


def _packed(problem: Problem, options: dict[str, Any]) -> bytes:
    import cloudpickle  # Unlike pickle, it can send the functions of a script or a notebook.

    try:
        return cloudpickle.dumps((problem, options))
    except Exception as error:
        raise InputError(f"An opaque element or the callback cannot be sent to a worker: {error}.") from error


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Dispatcher:
    """No executor can address one worker, so a worker that lacks the problem asks, and its case is sent again."""

    def __init__(self, packed: bytes, cases: list[Any], stack: contextlib.ExitStack, progress: Progress | None) -> None:
        self.outcomes: dict[int, Result | Failure] = {}
        self._packed, self._cases, self._stack, self._progress = packed, cases, stack, progress
        self._token, self._attempts = uuid.uuid4().hex, itertools.count()
        self._waiting = deque(range(len(cases)))
        self._running: dict[futures.Future[Any], int] = {}
        self._lost: set[int] = set()
        self._statuses: Counter[str] = Counter()
        stack.callback(worker.forget, self._token)
        stack.callback(lambda: [each.cancel() for each in self._running])

    def use(self, executor: Any, workers: int | None) -> None:
        if executor is None:
            workers = workers or cores()
            executor = self._stack.enter_context(LocalProcesses(workers))
        elif hasattr(executor, "get_executor"):
            workers = workers or sum(executor.nthreads().values())
            executor = executor.get_executor(pure=False)
        self._executor, self._window = executor, workers or getattr(executor, "_max_workers", UNKNOWN_WORKERS)
        self._with_problem = set(itertools.islice(self._waiting, self._window))

    def run(self) -> None:
        while self._waiting or self._running:
            while self._waiting and len(self._running) < self._window:
                self._submit(self._waiting.popleft())
            # A future that its executor cancels wakes nobody, hence the timeout.
            futures.wait(self._running, 0.5, futures.FIRST_COMPLETED)
            for future in [each for each in self._running if each.done()]:
                self._collect(future, self._running.pop(future))

    def _submit(self, index: int) -> None:
        packed = self._packed if index in self._with_problem or len(self._packed) <= SMALL else None
        try:
            future = self._executor.submit(
                worker.run_case, self._token, packed, self._cases[index], next(self._attempts)
            )
            self._running[future] = index
        except Exception as error:
            if isinstance(self._executor, LocalProcesses):
                raise
            self._waiting.appendleft(index)
            warnings.warn(f"The executor takes no more work, so local processes do the rest: {error}", stacklevel=4)
            self.use(None, min(self._window, cores()))

    def _collect(self, future: futures.Future[Any], index: int) -> None:
        error = futures.CancelledError("the executor cancelled the case") if future.cancelled() else future.exception()
        if isinstance(error, futures.BrokenExecutor | futures.CancelledError | WorkerLost) and index not in self._lost:
            self._lost.add(index)  # It may have been a bystander, so it gets a second chance.
            self._again(index)
        elif error is not None:
            self._finish(index, Failure(f"{type(error).__name__}: {error}"))
        elif future.result() is None:
            self._again(index)
        else:
            self._finish(index, future.result())

    def _again(self, index: int) -> None:
        self._with_problem.add(index)
        self._waiting.appendleft(index)

    def _finish(self, index: int, outcome: Result | Failure) -> None:
        self.outcomes[index] = outcome
        self._statuses[str(outcome.status)] += 1
        done, total = len(self.outcomes), len(self._cases)
        figure = outcome.message if isinstance(outcome, Failure) else f"objective {outcome.objective:.10g}"
        line = plain(f"{done:,} of {total:,}: case {index} {outcome.status}, {figure}")
        logger.info("%s", line)
        if self._progress:
            self._progress.update(done / total, f"{done:,} of {total:,} cases: {counted(self._statuses)}")
            if not (outcome.success and is_terminal(sys.stderr)):
                self._progress.write(line)
