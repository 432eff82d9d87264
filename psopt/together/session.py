"""The client's part of a run: the log, the callback, the snapshots, and a new crew when a worker is lost."""

import contextlib
import dataclasses
import logging
import math
import uuid
import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from psopt.basics.work import Work
from psopt.display.log import Log
from psopt.errors import InputError
from psopt.many.processes import WorkerLost
from psopt.names import Layout
from psopt.result import Record
from psopt.solving.checkpoint import UNFINISHED
from psopt.solving.driver import Callback
from psopt.status import Status
from psopt.storage.atomic import FilePath
from psopt.together import checkpoint
from psopt.together.building import Blocks
from psopt.together.crews import Crew
from psopt.together.ending import Ending, message
from psopt.together.hub import Handler, Hub
from psopt.together.job import Job
from psopt.together.member import Report
from psopt.together.messages import Kind, MissingModule, OutOfStep
from psopt.together.parts import Part, Snapshot
from psopt.together.results import JointResult, SharedIterate, by_name

logger = logging.getLogger("psopt.together")

SAVING_SHARE = 0.03
"""The share of the time that may go into snapshots that only guard against a lost worker."""
LONGEST_GAP = 5
"""Iterations after which there is a snapshot all the same."""
LOSSES_IN_A_ROW, LOSSES = 3, 30
"""With no snapshot between them, and in all. More than that, and it is probably a case that kills its worker."""
AGREEMENT = 1e-9
"""Different processors may round a power or a logarithm differently, so members need not agree to the last bit."""


class Session:
    def __init__(self, job: Job, work: Work, log: Log, callback: Callback | None, path: FilePath | None) -> None:
        self._job, self._work, self._log, self._callback, self._path = job, work, log, callback, path
        self._began, self._scratch = perf_counter(), checkpoint.Scratch()
        self._history: list[Record] = []
        self._resumed = _resumable(path, job)
        self._snapshot = self._resumed.snapshot if self._resumed else None
        self._folder = self._scratch.folder if path is None else checkpoint.marked(checkpoint.parts_of(path))
        self._shared, self._sizes, self._digest = Layout(), (0, 0), 0
        self._losses, self._unsaved, self._next_saving, self._is_failing = 0, 0, 0.0, False

    def run(self, hire: Callable[[], Crew]) -> JointResult:
        try:
            return self._until_done(hire)
        except BaseException:
            self._scratch.remove()
            raise

    def _until_done(self, hire: Callable[[], Crew]) -> JointResult:
        handlers: dict[Kind, Handler] = {Kind.BLOCKS: self._blocks, Kind.ITERATION: self._iteration}
        while True:
            try:
                with contextlib.closing(hire()) as crew:
                    hub = Hub(crew, self._work, self._job.settings.schur, handlers)
                    return self._result(hub.run(self._assignments(crew.size)))
            except WorkerLost as loss:
                self._note(loss)
            except MissingModule as error:
                self._job.send_by_value(error.args[0])

    def _assignments(self, members: int) -> list[bytes]:
        self._work.counts["workers"], self._is_fresh = members, True
        left = max(self._job.settings.max_iterations - len(self._history), 0)
        folders = self._folder, self._scratch.folder
        return self._job.assignments(members, left, self._snapshot, folders, uuid.uuid4().hex[:12])

    def _note(self, loss: WorkerLost) -> None:
        self._losses += 1
        self._work.counts["restarts"] += 1
        if self._losses > LOSSES_IN_A_ROW or self._work.counts["restarts"] > LOSSES:
            raise RuntimeError(
                f"Workers keep being lost, the last time because {loss}. A case may be ending its process, "
                "or they may be short of memory."
            ) from None
        logger.warning("The cases are being built again, because %s.", loss)

    def _blocks(self, reports: list[Blocks]) -> None:
        for each in reports:
            each.outline.check(reports[0].outline)
        self._shared, self._digest = reports[0].outline.shared, sum(each.digest for each in reports)
        self._sizes = sum(each.size for each in (*self._shared,)) + sum(r.n for r in reports), sum(r.m for r in reports)
        if self._resumed and self._resumed.digest != self._digest:
            raise _another_problem(self._path)

    def _iteration(self, reports: list[Report]) -> tuple[bool, bool]:
        """Whether to stop, and whether to save the next iterate."""
        _check_agreement(reports)
        record = reports[0].record
        note = {"note": "restart"} if self._is_fresh and self._history else {}
        changes = {"iteration": len(self._history), "seconds": perf_counter() - self._began}
        record = dataclasses.replace(record, **changes, details=record.details | note)  # type: ignore[arg-type]
        self._history.append(record)
        self._is_fresh, self._unsaved = False, self._unsaved + 1
        if reports[0].saved is not None:
            self._next_saving = perf_counter() + max(each.saving for each in reports) / SAVING_SHARE
            self._keep([each.saved for each in reports])
        self._log.iteration(record)
        is_due = self._path is not None or self._unsaved + 1 >= LONGEST_GAP or perf_counter() >= self._next_saving
        return self._is_stopped(record, reports[0].shared), is_due

    def _keep(self, saved: list[Any]) -> None:
        """A full disk must not end the run that the snapshots are there to protect."""
        snapshot = Snapshot(self._folder, tuple(each for each in saved if isinstance(each, Part)))
        errors = [each for each in saved if isinstance(each, OSError)]
        if errors:
            self._warn(errors[0])
        if errors or not self._commit(snapshot, Status.INTERRUPTED):
            return snapshot.remove()
        if self._snapshot:
            self._snapshot.remove()
        self._snapshot, self._losses, self._unsaved, self._is_failing = snapshot, 0, 0, False

    def _commit(self, snapshot: Snapshot, status: Status) -> bool:
        try:
            if self._path is not None:
                checkpoint.write(self._path, checkpoint.Kept(snapshot, status, self._iterations, self._digest))
        except OSError as error:
            self._warn(error)
            return False
        return True

    def _warn(self, error: OSError) -> None:
        if not self._is_failing:
            warnings.warn(f"The iterate could not be saved, and the run goes on: {error}", stacklevel=2)
        self._is_failing = True

    @property
    def _iterations(self) -> int:
        return max(len(self._history) - 1, 0)

    def _is_stopped(self, record: Record, x: Any) -> bool:
        if self._callback is None:
            return False
        figures = {name: getattr(record, name) for name in _FIGURES}
        vectors = {"x": x.copy(), "y": np.zeros(0), "z": np.zeros(0), "shared": by_name(self._shared, x)}
        try:
            return bool(self._callback(SharedIterate(**figures, **vectors, details=dict(record.details))))
        except StopIteration:
            return True

    def _result(self, endings: list[Ending]) -> JointResult:
        if len({each.figures["status"] for each in endings}) > 1:
            raise OutOfStep({rank: f"ends as {each.figures['status']}" for rank, each in enumerate(endings)})
        snapshot, seconds = Snapshot(self._scratch.folder, tuple(e.part for e in endings)), perf_counter() - self._began
        self._commit(snapshot, endings[0].figures["status"])
        if self._snapshot and self._path is None:
            self._snapshot.remove()
        timings = {name: max(each.timings[name] for each in endings) for name in endings[0].timings}
        return JointResult(
            **endings[0].figures,
            message=message(endings),
            shared=by_name(self._shared, endings[0].shared),
            iterations=self._iterations,
            n=self._sizes[0],
            m=self._sizes[1],
            counts=endings[0].counts | {"restarts": 0} | self._work.counts,
            timings=timings | {"total": seconds},
            history=self._history,
            cases=self._job.cases,
            weights=self._job.weights,
            _snapshot=snapshot,
            _digest=self._digest,
            _scratch=self._scratch,
        )


_FIGURES = ("iteration", "method", "objective", "violation", "optimality", "seconds")


def _resumable(path: FilePath | None, job: Job) -> checkpoint.Kept | None:
    """As in `solve`: a run that was cut off goes on, and a file of any other kind is never overwritten."""
    if path is None or not checkpoint.exists(path):
        return None
    kept = checkpoint.read(path)
    if len(kept.snapshot) != len(job.cases):
        raise _another_problem(path)
    if kept.status not in UNFINISHED and not (kept.status is Status.OPTIMAL and job.start is None):
        return None
    logger.info("Going on from iteration %d in %s.", kept.iterations, path)
    return kept


def _another_problem(path: Any) -> InputError:
    return InputError(f"{path}: this checkpoint is of other cases, blocks or sizes. Delete it, or name another file.")


def _check_agreement(reports: list[Report]) -> None:
    """Members can make the same requests and still have come to different steps."""
    first = reports[0]
    for rank, report in enumerate(reports):
        figures = [{"objective": each.record.objective, **each.record.details} for each in (first, report)]
        for name in figures[0].keys() | figures[1].keys():
            one, other = (each.get(name, "none") for each in figures)
            are_numbers = isinstance(one, float) and isinstance(other, float)
            if str(one) != str(other) and not (are_numbers and math.isclose(one, other, rel_tol=AGREEMENT)):
                raise OutOfStep({0: f"has {name} {one}", rank: f"has {name} {other}"})
        if np.abs(report.shared - first.shared).max(initial=0.0) > AGREEMENT * np.abs(first.shared).max(initial=0.0):
            raise OutOfStep({0: f"has shared values {first.shared}", rank: f"has others, {report.shared}"})
