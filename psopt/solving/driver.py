"""The loop that every method runs in: limits, history, callback, the best point, and the verdict."""

import math
from collections.abc import Callable
from contextlib import closing
from time import perf_counter
from typing import Any

import numpy as np

from psopt.basics.work import Interrupted, OutOfTime, Work
from psopt.display.log import Log
from psopt.methods.base import Ending, Iterates, Method, Run
from psopt.point import CLOSE, FEASIBLE, VIOLATED, Outcome, Point, Residuals
from psopt.reformulations.working import WorkingModel
from psopt.result import Iterate, Record
from psopt.solving.verdict import Judge
from psopt.status import Status

Callback = Callable[[Iterate], Any]

COUNTS = ("values", "gradients", "hessians", "factorizations", "solves", "cg_iterations")
UNDER_WAY = range(3, 200)
"""A run with this many iterations keeps all the time. It works, and another would begin again at the same pace."""


class Driver:
    """Runs one method after another on one model, within one set of limits."""

    def __init__(
        self,
        model: WorkingModel,
        work: Work,
        tolerance: float,
        max_iterations: float,
        callback: Callback | None,
        log: Log,
        began: float,
    ) -> None:
        self.model, self.work = model, work
        self.judge = Judge(model, tolerance)
        self.history: list[Record] = []
        self._max_iterations, self._callback, self._log, self._began = max_iterations, callback, log, began
        self._deadline, self._error_state = work.deadline, np.geterr()

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)

    def counts(self) -> dict[str, int]:
        return dict.fromkeys(COUNTS, 0) | self.work.counts

    def attempt(
        self, method: Method, start: Point, warm: bool, iterations: float = math.inf, share: float = 1.0
    ) -> Outcome:
        """Run a method for at most `iterations`, and, unless it is `UNDER_WAY`, for `share` of the time left."""
        watch = _Watch(self.judge, method.name, start)
        now = perf_counter()
        try:
            if outcome := watch.settled(warm):
                self._record(method.name, start, watch.residuals)
                return outcome
            if self.history and self.iterations >= self._max_iterations:
                return watch.ended(Status.ITERATION_LIMIT)
            self.work.deadline = now + share * (self._deadline - now)
            run = Run(start, warm, self.judge.tolerance, self.work, watch.residuals)
            with closing(method.iterate(self.model, run)) as points:
                return self._follow(points, run, watch, min(self._max_iterations, self.iterations + iterations))
        except OutOfTime:
            return watch.ended(Status.TIME_LIMIT)
        except (Interrupted, KeyboardInterrupt):
            return watch.ended(Status.INTERRUPTED, "Ctrl-C")
        except MemoryError as error:
            return watch.ended(Status.STALLED, f"memory ran out ({str(error).rstrip('.') or 'an allocation failed'})")
        finally:
            self.work.deadline = self._deadline

    def limit_reached(self) -> Status | None:
        """The limit of the whole solve that has been reached, if any."""
        if perf_counter() >= self._deadline:
            return Status.TIME_LIMIT
        return Status.ITERATION_LIMIT if self.iterations >= self._max_iterations else None

    def _follow(self, points: Iterates, run: Run, watch: "_Watch", last_iteration: float) -> Outcome:
        own_deadline, first_iteration = self.work.deadline, len(self.history)
        while True:
            try:
                point = next(points)
            except StopIteration as stop:
                return watch.given_up(stop.value)
            outcome = watch.see(point)
            run.residuals = watch.residuals
            stopped = self._record(watch.method, point, watch.residuals)
            if outcome:
                return outcome
            if stopped:
                return watch.ended(Status.INTERRUPTED, "the callback")
            if self.iterations >= last_iteration:
                return watch.ended(Status.ITERATION_LIMIT)
            self.work.deadline = self._deadline if self.iterations - first_iteration in UNDER_WAY else own_deadline
            self.work.check()

    def _record(self, method: str, point: Point, residuals: Residuals) -> bool:
        """Note an iteration everywhere that it is wanted. True if the callback asks to stop."""
        figures: dict[str, Any] = {
            "iteration": len(self.history),
            "method": method,
            "objective": point.objective / self.model.weight,
            "violation": residuals.violation,
            "optimality": residuals.optimality,
            "seconds": perf_counter() - self._began,
        }
        self.history.append(Record(**figures, counts=self.counts(), details=point.details))
        self._log.iteration(self.history[-1])
        if self._callback is None:
            return False
        x, y = self.model.original_point(point.x, point.y)
        z = -self.model.original.lagrangian_gradient(x, y)
        try:
            with np.errstate(**self._error_state):
                stopped = bool(self._callback(Iterate(**figures, x=x, y=y, z=z, details=dict(point.details))))
        except StopIteration:
            stopped = True
        return stopped


class _Watch:
    """Follows the points of one attempt, and keeps the best."""

    def __init__(self, judge: Judge, method: str, start: Point) -> None:
        self.judge, self.method = judge, method
        self.first = self.last = start
        self.residuals = judge.residuals(start)
        self.best = self._outcome(Status.STALLED)
        self._slow = 0
        """How many points in a row were close to optimal, but hardly better than the best."""

    def _outcome(self, status: Status, reason: str = "") -> Outcome:
        residuals = self.residuals
        if self.judge.is_close(residuals):
            rank = (CLOSE, residuals.worst)
        elif self.judge.is_feasible(residuals):
            rank = (FEASIBLE, self.last.objective if math.isfinite(residuals.optimality) else math.inf)
        else:
            rank = (VIOLATED, residuals.violation)
        return Outcome(status, reason, self.method, self.last, residuals, rank)

    def settled(self, warm: bool) -> Outcome | None:
        """The outcome, if the start needs no method."""
        if outcome := self._optimal(check_rounding=warm):
            return outcome
        return None if self.judge.model.n else self._outcome(Status.INFEASIBLE, "every variable is fixed")

    def see(self, point: Point) -> Outcome | None:
        """The outcome, if this point ends the run."""
        self.last, self.residuals = point, self.judge.residuals(point)
        latest = self._outcome(Status.STALLED)
        is_slow = latest.rank[0] == self.best.rank[0] == CLOSE and latest.rank[1] > 0.5 * self.best.rank[1]
        self._slow = self._slow + 1 if is_slow else 0
        if latest.rank <= self.best.rank:
            self.best = latest
        if self.judge.is_unbounded(point, self.first):
            return self._outcome(Status.UNBOUNDED)
        # Estimating the rounding level costs evaluations, so it is tried at ever longer intervals.
        return self._optimal(check_rounding=self._slow > 1 and self._slow.bit_count() == 1)

    def _optimal(self, check_rounding: bool) -> Outcome | None:
        if self.judge.is_optimal(self.last, self.residuals):
            return self._outcome(Status.OPTIMAL)
        if check_rounding and self.judge.is_at_rounding_level(self.last, self.residuals):
            return self._outcome(Status.OPTIMAL)
        return None

    def given_up(self, ending: Ending) -> Outcome:
        """Repeat the method's claim only if the user's problem bears it out."""
        judge = self.judge
        for outcome in (self.best, self._outcome(Status.STALLED)):
            if judge.is_at_rounding_level(outcome.point, outcome.residuals):
                return outcome.ended(Status.OPTIMAL)
        if ending.status is Status.EVALUATION_ERROR:
            return self.ended(ending.status, f"{ending.reason}: {judge.model.explain_undefined(self.last.x)}")
        if judge.is_unbounded(self.last, self.first, huge=1e12):
            return self._outcome(Status.UNBOUNDED)
        if ending.status is Status.INFEASIBLE and self.best.residuals.violation > judge.tolerance:
            if not judge.is_feasible(self.best.residuals) and judge.is_least_violation(self.last):
                return self._outcome(Status.INFEASIBLE, ending.reason)
            return self.ended(Status.STALLED, "the violation stopped falling")
        if ending.status is Status.INFEASIBLE:
            return self.ended(Status.STALLED, "it left the feasible set and found no way back")
        return self.ended(Status.STALLED, ending.reason)

    def ended(self, status: Status, reason: str = "") -> Outcome:
        return self.best.ended(status, reason)
