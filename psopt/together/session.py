"""The client's part of a run: the log, the callback, and a new crew when a worker is lost."""

import contextlib
import dataclasses
import logging
import math
import uuid
from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.work import Work
from psopt.display.log import Log
from psopt.many.processes import WorkerLost
from psopt.names import Layout
from psopt.result import Record
from psopt.solving.driver import Callback
from psopt.together.building import Blocks
from psopt.together.crews import Crew
from psopt.together.ending import Ending, message
from psopt.together.hub import Handler, Hub
from psopt.together.job import Job
from psopt.together.keeping import Keeper
from psopt.together.member import Report
from psopt.together.messages import Kind, MissingModule, OutOfStep
from psopt.together.results import JointResult, SharedIterate, by_name

logger = logging.getLogger("psopt.cases")

LOSSES_IN_A_ROW, LOSSES = 3, 30
"""With no snapshot between them, and in all. More than that, and it is probably a case that kills its worker."""
AGREEMENT = 1e-9
"""Different processors may round a power or a logarithm differently, so members need not agree to the last bit."""
FIGURES = ("iteration", "method", "objective", "violation", "optimality", "seconds")


class Session:
    def __init__(self, job: Job, keeper: Keeper, work: Work, log: Log, callback: Callback | None) -> None:
        self._job, self._keeper, self._work, self._log, self._callback = job, keeper, work, log, callback
        self._began, self._shared, self._n, self._m = perf_counter(), Layout(), 0, 0
        self._history: list[Record] = []
        self._earlier: dict[str, int] = {}
        """The counts of the crews before this one."""
        self._losses, self._is_fresh, self._stops = 0, True, False

    def run(self, hire: Callable[[], Crew]) -> JointResult:
        try:
            return self._until_done(hire)
        except BaseException:
            self._keeper.scratch.remove()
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
        self._work.counts["workers"], self._is_fresh, keeper = members, True, self._keeper
        self._earlier = self._history[-1].counts if self._history else {}
        left = max(self._job.settings.max_iterations - len(self._history), 0)
        folders = keeper.folder, keeper.scratch.folder
        return self._job.assignments(members, left, keeper.snapshot, folders, uuid.uuid4().hex[:12])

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
        self._shared = reports[0].outline.shared
        self._n = sum(each.size for each in self._shared) + sum(each.n for each in reports)
        self._m = sum(each.m for each in reports)
        self._keeper.recognize(sum(each.digest for each in reports))

    def _iteration(self, reports: list[Report]) -> tuple[bool, bool]:
        """Whether to stop, and whether to save the next iterate."""
        _check_agreement(reports)
        own, number = reports[0].record, len(self._history)
        details = own.details | ({"note": "restart"} if self._is_fresh and number else {})
        seconds, counts = perf_counter() - self._began, self._totals(own.counts)
        record = dataclasses.replace(own, iteration=number, seconds=seconds, counts=counts, details=details)
        self._history.append(record)
        self._is_fresh = False
        if reports[0].saved is not None:
            self._keeper.keep([each.saved for each in reports], number, max(each.saving for each in reports))
            self._losses = 0
        self._log.iteration(record)
        self._stops = self._stops or self._is_stopped(record, reports[0].shared)
        return self._stops, self._keeper.is_due(number + 1)

    def _totals(self, counts: dict[str, int]) -> dict[str, int]:
        return counts | (Counter(self._earlier) + Counter(counts))

    def _is_stopped(self, record: Record, x: Vector) -> bool:
        if self._callback is None:
            return False
        figures: dict[str, Any] = {name: getattr(record, name) for name in FIGURES}
        figures |= {"x": x.copy(), "y": np.zeros(0), "z": np.zeros(0), "shared": by_name(self._shared, x)}
        try:
            return bool(self._callback(SharedIterate(**figures, details=dict(record.details))))
        except StopIteration:
            return True

    def _result(self, endings: list[Ending]) -> JointResult:
        first, iterations = endings[0], max(len(self._history) - 1, 0)
        if len({each.figures["status"] for each in endings}) > 1:
            raise OutOfStep({rank: f"ends as {each.figures['status']}" for rank, each in enumerate(endings)})
        snapshot = self._keeper.finish([each.part for each in endings], first.figures["status"], iterations)
        timings = {name: max(each.timings[name] for each in endings) for name in first.timings}
        return JointResult(
            **first.figures,
            message=message(endings),
            shared=by_name(self._shared, first.shared),
            iterations=iterations,
            n=self._n,
            m=self._m,
            counts=self._totals(first.counts) | {"restarts": 0} | self._work.counts,
            timings=timings | {"total": perf_counter() - self._began},
            history=self._history,
            cases=self._job.cases,
            weights=self._job.weights,
            _snapshot=snapshot,
            _digest=self._keeper.digest,
            _scratch=self._keeper.scratch,
        )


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
