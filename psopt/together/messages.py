"""What the client and its members say to each other. A member makes a request, and waits for the answer.

An answer also carries any limit that has been reached. It goes to all members at once, so they stop at one place.
"""

import enum
from dataclasses import dataclass
from typing import Any, NamedTuple

from psopt.methods.base import Method

DISMISSAL = b""
"""In place of an answer: the client has no more use for this member."""


class Kind(enum.IntEnum):
    """All members make each request together, except those from `READ` on."""

    BLOCKS = enum.auto()
    NUMBERS = enum.auto()
    VECTORS = enum.auto()
    SCHUR = enum.auto()
    ITERATION = enum.auto()
    END = enum.auto()
    READ = enum.auto()
    WRITE = enum.auto()
    FAILURE = enum.auto()


class Request(NamedTuple):
    kind: Kind
    place: str
    """Where in the code it was made. Members that are in step agree on it."""
    content: Any


class Dismissed(BaseException):
    """Ends a member's run. No handler in a model's own code should catch it."""


class MissingModule(Exception):
    """A member cannot import a module that the problem refers to. Its argument is the module's name."""


class OutOfStep(RuntimeError):
    """Members have decided differently."""

    def __init__(self, states: dict[int, str]) -> None:
        first = {state: rank for rank, state in reversed(states.items())}
        listed = "; ".join(f"worker {rank} {state}" for state, rank in reversed(first.items()))
        super().__init__(
            f"The workers have fallen out of step: {listed}. Check that all have the same versions of psopt and "
            "NumPy. If they have, this is a fault in psopt."
        )


@dataclass(frozen=True)
class Settings:
    """The options that the members need."""

    method: Method
    tol: float
    max_violation: float | None
    max_iterations: int
    hessian: str
    scale: bool
    threads: int
    schur: str


@dataclass(frozen=True)
class Assignment:
    """A member's first message: its run of the cases, and what to do with them."""

    problem: bytes
    """A `Problem`, or a function that makes one, packed."""
    first: int
    cases: list[Any]
    weights: list[float]
    shared: tuple[str, ...]
    members: int
    settings: Settings
    start: Any
    """None, a flat x, a `Result`, a list with a `Result` for each of its cases, or a `Snapshot`."""
    is_resumed: bool
    """Whether `start` overrides the cases' own."""
    snapshots: Any
    results: Any
    """Like `snapshots`, a `Folder` to write to."""
    label: str
    """Begins the names of its files."""
