"""What one solve may spend, and what it has spent."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter

from psopt.basics.team import ALONE, Team


class OutOfTime(Exception):
    """Raised by `Work.check`. The driver catches it and ends the run with its best point."""


class Interrupted(Exception):
    """Raised by `Work.check` after Ctrl-C."""


class _Counts(dict[str, int]):
    """As a `Counter`, but several times as quick to add to."""

    def __missing__(self, key: str) -> int:
        return 0


@dataclass
class Work:
    """Limits and tallies that the model, the linear algebra and the method of one solve share."""

    threads: int = 1
    deadline: float = math.inf
    interrupted: bool = False
    counts: dict[str, int] = field(default_factory=_Counts)
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    team: Team = ALONE

    def record(self, count: str, activity: str, began: float) -> None:
        """Add one to a count, and the time since `began`, a `perf_counter` reading, to an activity."""
        self.counts[count] += 1
        self.seconds[activity] += perf_counter() - began

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        """Add the time inside `with` to an activity, less what is recorded elsewhere meanwhile."""
        began = perf_counter() - sum(self.seconds.values())
        try:
            yield
        finally:
            self.seconds[activity] += perf_counter() - sum(self.seconds.values()) - began

    @property
    def is_over(self) -> bool:
        return self.interrupted or perf_counter() > self.deadline

    def check(self) -> None:
        """Call this inside any loop that can run long without yielding a point."""
        if self.interrupted:
            raise Interrupted
        if perf_counter() > self.deadline:
            raise OutOfTime
