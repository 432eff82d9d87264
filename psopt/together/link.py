"""A member's end of its connection to the client, as the team that its solve sees."""

import functools
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.team import Numbers, Team
from psopt.basics.work import Interrupted, OutOfTime, Work
from psopt.linalg.schur.arrow import Split
from psopt.linalg.schur.system import SchurSystem
from psopt.status import Status
from psopt.together.messages import DISMISSAL, Dismissed, Kind

Exchange = Callable[[bytes], bytes]
NOTHING = np.zeros(0)
_TEAMS = (__file__, Team.dot.__code__.co_filename)


class Link(Team):
    """Each call is one round trip."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange, self.is_first = exchange, False
        self.stop: Status | None = None
        self.waited = 0.0
        self.case: int | None = None
        """The one that is being evaluated."""

    def divide(self, variables: Indices, rows: Indices, form: str) -> None:
        """Say which case each free variable is of, or -1 for none, and which each row is of."""
        self.shared = int(np.count_nonzero(variables < 0))
        owners = np.concatenate([variables[self.shared :], rows])
        split = Split(self.shared, owners, form, self.size, self.combine_vectors, self._consult)
        self.augmented = functools.partial(SchurSystem, split)

    def _consult(self, method: str, part: Any) -> Any:
        return self.ask(Kind.SCHUR, (method, part))

    def ask(self, kind: Kind, content: Any) -> Any:
        began = perf_counter()
        answer = self._exchange(pickle.dumps((int(kind), _place(), content), pickle.HIGHEST_PROTOCOL))
        if answer == DISMISSAL:
            raise Dismissed
        content, stop = pickle.loads(answer)
        self.stop = self.stop or stop
        self.waited += perf_counter() - began
        return content

    def combine(self, sums: Numbers, maxima: Numbers = ()) -> Numbers:
        return self.ask(Kind.NUMBERS, (tuple(map(float, sums)), tuple(map(float, maxima))))

    def combine_vectors(self, sums: Vector = NOTHING, maxima: Vector = NOTHING) -> tuple[Vector, Vector]:
        """Entry by entry. They travel as bytes, which pickle many times faster than small arrays."""
        totals, extremes = self.ask(Kind.VECTORS, (sums.tobytes(), maxima.tobytes()))
        return np.frombuffer(totals), np.frombuffer(extremes)

    def sum(self, value: float) -> float:
        return self.combine((value,))[0]

    def max(self, value: float) -> float:
        return self.combine((), (value,))[0]

    def min(self, value: float) -> float:
        return -self.max(-value)

    def any(self, holds: bool) -> bool:
        return self.max(holds) > 0.0

    def all(self, holds: bool) -> bool:
        return not self.any(not holds)

    def joined(self, forces: Vector) -> Vector:
        forces[: self.shared] = self.combine_vectors(forces[: self.shared])[0]
        return forces

    def spread(self, forces: Vector) -> Vector:
        self.joined(forces)[: self.shared] /= self.size
        return forces

    def gathered(self, *forces: Vector) -> tuple[Vector, ...]:
        return self.gathered_heads(self.shared, *forces)

    def gathered_heads(self, shared: int, *forces: Vector) -> tuple[Vector, ...]:
        sums = self.combine_vectors(np.concatenate([each[:shared] for each in forces]))[0]
        heads = np.split(sums if self.is_first else np.zeros(sums.size), len(forces))
        return tuple(np.concatenate([head, each[shared:]]) for head, each in zip(heads, forces, strict=True))

    def widest(self, sizes: Vector) -> Vector:
        sizes[: self.shared] = self.combine_vectors(maxima=sizes[: self.shared])[1]
        return sizes


def _place() -> str:
    """The nearest caller that is no method of a team."""
    frame: Any = sys._getframe(2)
    while frame.f_code.co_filename in _TEAMS:
        frame = frame.f_back
    return f"{frame.f_code.co_qualname}:{frame.f_lineno}"


@dataclass
class SharedWork(Work):
    """The client watches the clock and the keyboard for all, since members that looked for themselves would differ."""

    def check(self) -> None:
        assert isinstance(self.team, Link)
        if self.team.stop is Status.INTERRUPTED:
            raise Interrupted
        if self.team.stop is Status.TIME_LIMIT:
            raise OutOfTime
