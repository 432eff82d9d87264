"""What a member runs: the ordinary driver and method on its own cases, with the team for every sum."""

import os
import pickle
import traceback
from collections.abc import Iterator
from contextlib import suppress
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from psopt.assembly.splitting import evaluating_on
from psopt.basics.arrays import Vector
from psopt.display.log import Log
from psopt.many.processes import WorkerLost
from psopt.point import Outcome
from psopt.result import Record
from psopt.solving import starting
from psopt.solving.conclusion import conclude
from psopt.solving.driver import Driver
from psopt.solving.entry import blas_setting, tolerances_of, undefined_start
from psopt.solving.verdict import Examination
from psopt.together.building import Built, build
from psopt.together.ending import Ending, ending, stored_cases
from psopt.together.forms import WorkingCases
from psopt.together.link import Exchange, Link, SharedWork
from psopt.together.messages import DISMISSAL, Assignment, Dismissed, Kind, MissingModule
from psopt.together.parts import Part, write_part


class Report(NamedTuple):
    """Of an iteration."""

    record: Record
    shared: Vector
    saved: Part | OSError | None
    saving: float
    """Seconds."""


def serve(first: bytes, exchange: Exchange) -> None:
    """It ends only when it is dismissed. Whatever goes wrong before that, the client hears of."""
    if first == DISMISSAL:
        return
    link = Link(exchange)
    with suppress(Dismissed):
        try:
            with np.errstate(all="ignore"):
                link.ask(Kind.END, _solve(pickle.loads(first), link))
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            link.ask(Kind.FAILURE, _portable(error, link.case))


def _solve(assignment: Assignment, link: Link) -> Ending:
    if not isinstance(assignment, Assignment):
        raise WorkerLost("a worker was replaced at its old address")
    began, settings = perf_counter(), assignment.settings
    link.size, link.is_first = assignment.members, assignment.first == 0
    built, work = build(assignment, link), SharedWork(settings.threads, team=link)
    with blas_setting(built.solved.seats[0].case.model), evaluating_on(settings.threads):
        model = WorkingCases(built.solved, work, built.declared, built.sparse)
        is_free, owners = built.solved.lower < built.solved.upper, built.solved.owners()
        link.divide(owners[0][is_free], owners[1], settings.schur)
        model.curvature_pattern, model.jacobian_pattern  # noqa: B018  (so that building them is timed as building)
        work.seconds["building"] += perf_counter() - began
        units, point = starting.first_point(model, built.x, built.y, settings.scale)
        limits = tolerances_of(settings.tol, settings.max_violation), settings.scale, settings.max_iterations
        driver = _Reporting(assignment, built, link, units, point, *limits, None, _Silent(False), began)
        if link.all(point.is_defined()):
            outcome = driver.attempt(settings.method, point, built.y is not None)
        else:
            outcome = undefined_start(driver, point, settings.method.name)
        return ending(assignment, link, driver, outcome, conclude(driver, outcome, perf_counter() - began))


class _Silent(Log):
    def iteration(self, record: Record) -> None:
        """The client writes the log."""


class _OutOfMemory(Exception):
    """Gets past the driver, which would end this member's run and no other's."""


class _Reporting(Driver):
    """Takes each iteration to the client, which answers whether to stop, and whether to save the next."""

    def __init__(self, assignment: Assignment, built: Built, link: Link, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._assignment, self._built, self._link, self._saves = assignment, built, link, False

    def _follow(self, *arguments: Any) -> Iterator[Outcome | None]:  # type: ignore[override]
        try:
            yield from super()._follow(*arguments)
        except MemoryError as error:
            raise _OutOfMemory(str(error)) from error

    def _record(self, method: str, seen: Examination) -> bool:
        super()._record(method, seen)
        model, point, began, saved = seen.judge.model, seen.point, perf_counter(), None
        if self._saves:
            saved = self._save(*model.original_point(point.x, point.y))
        shared = model.user_x(point.x)[: self._built.declared.shared].copy()
        stops, self._saves = self._link.ask(
            Kind.ITERATION, Report(self.history[-1], shared, saved, perf_counter() - began)
        )
        return stops

    def _save(self, x: Vector, y: Vector) -> Part | OSError:
        assignment = self._assignment
        name = f"{assignment.label}-{self.iterations}-{assignment.first}.part"
        try:
            return write_part(
                self._link, assignment.snapshots, name, assignment.first, stored_cases(self._built.declared, x, y)
            )
        except OSError as error:
            return error


def _portable(error: BaseException, case: int | None) -> BaseException:
    """The exception for the client to raise."""
    place = f"worker process {os.getpid()}" if case is None else f"case {case}"
    notes = f"In {place}:\n" + "".join(traceback.format_exception(error))
    if isinstance(error, ModuleNotFoundError) and error.name:
        return MissingModule(error.name)
    if isinstance(error, _OutOfMemory | MemoryError):
        error = MemoryError(f"A worker ran out of memory ({error}). With more workers, each holds fewer cases.")
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error = error if isinstance(error, Exception) else RuntimeError(f"A worker raised {error!r}.")
    error.add_note(notes)
    return error
