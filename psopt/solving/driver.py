"""The loop that every method runs in: limits, history, callback, the best point, and the verdict."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from psopt.basics.work import Interrupted, OutOfTime
from psopt.display.log import Log
from psopt.methods.base import Iterates, Method, Run
from psopt.point import Outcome, Point
from psopt.result import Iterate, Record
from psopt.solving.challenge import challenge
from psopt.solving.digits import best_neighbour, may_be_in_a_valley
from psopt.solving.review import even_units, moved_units, units_anew
from psopt.solving.units import Units, other_units
from psopt.solving.verdict import Examination, Judge, Tolerances
from psopt.solving.watch import Watch, outcome_of
from psopt.status import Status

Callback = Callable[[Iterate], Any]

COUNTS = ("values", "gradients", "hessians", "factorizations", "solves", "cg_iterations")
NO_COUNTS = dict.fromkeys(COUNTS, 0)
UNDER_WAY = range(3, 200)
"""A run with this many iterations keeps all the time. It works, and another would begin again at the same pace."""
RESCALINGS = 3
"""How often one attempt may change its units."""
CHALLENGES = 4
"""How often it may go on from a lower point than the one that it found optimal."""
FIRST_REVIEW = 128
"""The units are reviewed after this many iterations, and at each doubling. Most runs have ended by then."""
EARLY_REVIEW = 16
"""The same for units that are mostly guesses, which a few steps can already correct."""
SLOW_REVIEW = 8
"""They are also reviewed after this many points near a solution that came no nearer."""


class Driver:
    """Runs one method after another on one model, within one set of limits."""

    def __init__(
        self,
        units: Units,
        first: Point,
        tolerances: Tolerances,
        may_rescale: bool,
        max_iterations: float,
        callback: Callback | None,
        log: Log,
        began: float,
    ) -> None:
        self.model, self.work = units.model, units.model.work
        self.judge, self.may_rescale, self._first = Judge(units, tolerances), may_rescale, first
        self._latest: Examination | None = None
        self.history: list[Record] = []
        self._max_iterations, self._callback, self._log, self._began = max_iterations, callback, log, began
        self._deadline, self._error_state = self.work.deadline, np.geterr()

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)

    def latest(self, point: Point) -> Examination:
        """The examination of an outcome's point. Most often it is the one that ended the run, and is kept."""
        kept = self._latest
        return kept if kept and kept.point is point else self.judge.examine(point)

    def counts(self) -> dict[str, int]:
        return {**NO_COUNTS, **self.work.counts}

    def attempt(
        self,
        method: Method,
        start: Point,
        warm: bool,
        iterations: float = math.inf,
        share: float = 1.0,
        in_other_units: bool = False,
    ) -> Outcome:
        """Run a method for at most `iterations`, and, unless it is `UNDER_WAY`, for `share` of the time left.

        The start and the outcome are in the units of `model`, whichever the method works in.
        """
        units, now = self.judge.units, perf_counter()
        if in_other_units:
            units = other_units(units, self._first)
        limits = min(self._max_iterations, self.iterations + iterations), now + share * (self._deadline - now)
        point = units.model.carried(start, self.model)
        outcome = self._challenged(method, self._in_changing_units(method, units, point, warm, limits), limits)
        is_at_rest = outcome.status in (Status.OPTIMAL, Status.STALLED)
        return self._at_the_rounding_level(outcome) if is_at_rest else outcome

    def _at_the_rounding_level(self, outcome: Outcome) -> Outcome:
        seen = self.latest(outcome.point)
        if may_be_in_a_valley(seen, self.iterations):
            reason = "rounding hides whether the objective still falls along a valley"
            return outcome.ended(Status.STALLED, reason) if outcome.status is Status.OPTIMAL else outcome
        if (best := best_neighbour(seen)) is seen or not best.is_as_good_as_can_be(is_final=True):
            return outcome
        return replace(outcome_of(best, outcome.method, Status.OPTIMAL), loose=outcome.loose)

    def _challenged(self, method: Method, outcome: Outcome, limits: tuple[float, float]) -> Outcome:
        for left in range(CHALLENGES, -1, -1):
            if outcome.status is not Status.OPTIMAL:
                break
            x, loose = challenge(self.model, outcome.point, self.judge.units.sizes.variables)
            if x is None or not (point := Point.at(self.model, x, np.zeros(self.model.m))).is_defined():
                return outcome if loose is None else replace(outcome, loose=loose)
            if not left:
                return outcome_of(self.judge.examine(point), method.name, reason="the objective keeps falling slowly")
            units = units_anew(self.model, point, self.may_rescale)
            outcome = self._in_changing_units(method, units, units.model.carried(point, self.model), False, limits)
        return outcome

    def _in_changing_units(
        self, method: Method, units: Units, point: Point, warm: bool, limits: tuple[float, float]
    ) -> Outcome:
        outcomes = []
        for left in range(RESCALINGS if self.may_rescale else 0, -1, -1):
            judge = self.judge if units is self.judge.units else Judge(units, self.judge.tolerances)
            watch = Watch(judge, method.name, point, units.model.carried(self._first, self.model))
            outcome, moved = self._run(method, watch, warm, limits, left > 0)
            if judge is not self.judge:
                seen = self.judge.examine(self.model.carried(outcome.point, units.model))
                outcome = outcome_of(seen, outcome.method, outcome.status, outcome.reason)
            outcomes.append(outcome)
            self._latest = watch.last
            if moved is None:
                break
            point, units, warm = moved.model.carried(watch.last.point, units.model), moved, watch.last.is_near
        if outcome.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
            return outcome
        return min(reversed(outcomes), key=lambda each: each.rank).ended(outcome.status, outcome.reason)

    def _run(
        self, method: Method, watch: Watch, warm: bool, limits: tuple[float, float], may_rescale: bool
    ) -> tuple[Outcome, Units | None]:
        """One run in one set of units. With its outcome come the units to go on in, if these no longer suit."""
        units = watch.judge.units
        try:
            if outcome := watch.settled(warm):
                self._record(method.name, watch.last)
                return outcome, None
            if self.history and self.iterations >= limits[0]:
                return watch.ended(Status.ITERATION_LIMIT), None
            self.work.deadline = limits[1]
            run = Run(watch.last.point, warm, self.judge.tolerance, self.work, watch.last.guide)
            with closing(method.iterate(units.model, run)) as points:
                for outcome in self._follow(points, run, watch, limits[0]):
                    moved = None
                    if may_rescale and (outcome is None or outcome.status is Status.STALLED):
                        is_violated = outcome and not watch.judge.is_feasible(outcome.residuals)
                        moved = (even_units(units) if is_violated else None) or moved_units(watch.last)
                    if outcome or moved:
                        break
            return outcome or watch.ended(Status.STALLED), moved
        except OutOfTime:
            return watch.ended(Status.TIME_LIMIT), None
        except (Interrupted, KeyboardInterrupt):
            return watch.ended(Status.INTERRUPTED, "Ctrl-C"), None
        except MemoryError as error:
            cause = str(error).rstrip(".") or "an allocation failed"
            return watch.ended(Status.STALLED, f"memory ran out ({cause})"), None
        finally:
            self.work.deadline = self._deadline

    def limit_reached(self) -> Status | None:
        """The limit of the whole solve that has been reached, if any."""
        if perf_counter() >= self._deadline:
            return Status.TIME_LIMIT
        return Status.ITERATION_LIMIT if self.iterations >= self._max_iterations else None

    def _follow(self, points: Iterates, run: Run, watch: Watch, last_iteration: float) -> Iterator[Outcome | None]:
        """Yields None whenever the units are due for review, and the outcome at the end."""
        own_deadline = self.work.deadline
        first_review = EARLY_REVIEW if watch.judge.units.is_guessed else FIRST_REVIEW
        for count in itertools.count():
            try:
                point = next(points)
            except StopIteration as stop:
                yield watch.given_up(stop.value)
                return
            outcome = watch.see(point)
            run.residuals = watch.last.guide
            stopped = self._record(watch.method, watch.last)
            if stopped and not outcome:
                outcome = watch.ended(Status.INTERRUPTED, "the callback")
            if self.iterations >= last_iteration and not outcome:
                outcome = watch.ended(Status.ITERATION_LIMIT)
            if outcome or watch.slow == SLOW_REVIEW or (count >= first_review and count.bit_count() == 1):
                yield outcome
            self.work.deadline = self._deadline if count in UNDER_WAY else own_deadline
            self.work.check()

    def _record(self, method: str, seen: Examination) -> bool:
        """Note an iteration everywhere that it is wanted. True if the callback asks to stop."""
        model, point, residuals = seen.judge.model, seen.point, seen.user
        figures: dict[str, Any] = {
            "iteration": len(self.history),
            "method": method,
            "objective": point.objective / model.weight,
            "violation": residuals.violation,
            "optimality": residuals.optimality,
            "seconds": perf_counter() - self._began,
        }
        self.history.append(Record(**figures, counts=self.counts(), details=point.details))
        self._log.iteration(self.history[-1])
        if self._callback is None:
            return False
        x, y = model.original_point(point.x, point.y)
        z = -model.original.lagrangian_gradient(x, y)
        try:
            with np.errstate(**self._error_state):
                stopped = bool(self._callback(Iterate(**figures, x=x, y=y, z=z, details=dict(point.details))))
        except StopIteration:
            stopped = True
        return stopped
