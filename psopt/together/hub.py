"""The client's side of the members' exchanges: it adds up their parts, and sees that they stay in step."""

import functools
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from psopt.basics.work import Interrupted, OutOfTime, Work
from psopt.linalg.schur.complement import Complement
from psopt.status import Status
from psopt.together.crews import Crew
from psopt.together.messages import Kind, OutOfStep, Request

Handler = Callable[[list[Any]], Any]
"""From what each member sent, the answer to all."""


class Hub:
    """It waits for all members, and each always has a next request. So one that strays is found, and none hangs."""

    def __init__(self, crew: Crew, work: Work, schur: str, handlers: dict[Kind, Handler]) -> None:
        self._crew, self._work = crew, work
        self._handlers: dict[Kind, Handler] = {Kind.NUMBERS: _numbers, Kind.VECTORS: _vectors, **handlers}
        self._handlers[Kind.SCHUR] = functools.partial(_schur, Complement(schur))

    def run(self, assignments: list[bytes]) -> list[Any]:
        """What each member has to say at the end."""
        answers = dict(enumerate(assignments))
        while True:
            requests = self._collect(answers)
            kind, place, _ = requests[0]
            if any(each.kind != kind or each.place != place for each in requests):
                raise OutOfStep({rank: f"is at {each.place}" for rank, each in enumerate(requests)})
            contents = [each.content for each in requests]
            if kind == Kind.END:
                return contents
            answer = self._handlers[kind](contents)
            answers = dict.fromkeys(range(len(requests)), pickle.dumps((answer, self._stop())))

    def _collect(self, answers: dict[int, bytes]) -> list[Request]:
        """The next request that all make together. Those that one makes alone are met on the way."""
        requests: dict[int, Request] = {}
        counts = self._work.counts
        while answers:
            received = self._crew.exchange(answers)
            counts["round_trips"] += 1
            counts["messages"] += 2 * len(answers)
            counts["bytes"] += sum(map(len, answers.values())) + sum(map(len, received.values()))
            requests |= {rank: Request(*pickle.loads(each)) for rank, each in received.items()}
            alone = [rank for rank in received if requests[rank].kind >= Kind.READ]
            answers = {rank: pickle.dumps((_served(requests[rank]), None)) for rank in alone}
        return [requests[rank] for rank in range(len(requests))]

    def _stop(self) -> Status | None:
        try:
            self._work.check()
        except Interrupted:
            return Status.INTERRUPTED
        except OutOfTime:
            return Status.TIME_LIMIT
        return None


def _schur(complement: Complement, contents: list[tuple[str, Any]]) -> Any:
    with np.errstate(all="ignore"):
        return getattr(complement, contents[0][0])([part for _, part in contents])


def _numbers(contents: list[tuple[tuple[float, ...], tuple[float, ...]]]) -> tuple[float, ...]:
    sums, maxima = zip(*contents, strict=True)
    return *map(sum, zip(*sums, strict=True)), *map(_largest, zip(*maxima, strict=True))


def _largest(values: tuple[float, ...]) -> float:
    return next((each for each in values if each != each), max(values))


def _vectors(contents: list[tuple[bytes, bytes]]) -> tuple[bytes, bytes]:
    sums, maxima = (np.array([np.frombuffer(each) for each in parts]) for parts in zip(*contents, strict=True))
    with np.errstate(all="ignore"):
        return sums.sum(axis=0).tobytes(), maxima.max(axis=0).tobytes()


def _served(request: Request) -> Any:
    if request.kind == Kind.FAILURE:
        raise request.content
    folder, *arguments = request.content
    try:
        return (folder.read if request.kind == Kind.READ else folder.append)(*arguments)
    except OSError as error:
        return error
