"""What a method is: a frozen set of options with a generator of points.

A method sees a scaled minimization with no fixed variables and at least one free one. It yields its
first point and then one point per iteration, and goes on for as long as it can make progress. The
driver judges each point on the user's own problem, applies the limits and stops the generator.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar

from psopt.basics.work import Work
from psopt.errors import InputError
from psopt.model import Model
from psopt.point import Point, Residuals
from psopt.status import Status


@dataclass(frozen=True, slots=True)
class Ending:
    """Why a method gave up at the last point that it yielded.

    `status` is `infeasible` (at a stationary point of the violation), `unbounded`, `stalled` or
    `evaluation_error`. The driver checks the claim before it repeats it.
    """

    status: Status
    reason: str
    """A clause for the result's message, such as "the trust region shrank to nothing"."""


@dataclass(eq=False)
class Run:
    """What the driver tells a method."""

    start: Point
    """Within the bounds, perhaps on them, with finite values and first derivatives."""
    warm: bool
    """Whether `start`, multipliers included, comes from an earlier result and should be kept as it is."""
    tolerance: float
    work: Work
    residuals: Residuals
    """The measures of the last point yielded, or of `start`. The driver updates them."""


Iterates = Generator[Point, None, Ending]


@dataclass(frozen=True)
class Method(ABC):
    """The options of one method. Subclasses check them in `__post_init__`."""

    name: ClassVar[str]

    @abstractmethod
    def iterate(self, model: Model, run: Run) -> Iterates: ...

    def check(self, model: Model) -> None:  # noqa: B027  (most methods take any model)
        """Refuse a model that this method does not apply to, with an `InputError`."""

    def require(self, option: str, holds: bool, expected: str) -> None:
        """Refuse an option's value unless `holds`."""
        if not holds:
            value = getattr(self, option)
            raise InputError(f"{type(self).__name__}({option}={value!r}): {option} must be {expected}.")

    def require_choice(self, option: str, *choices: str) -> None:
        self.require(option, getattr(self, option) in choices, "one of " + ", ".join(map(repr, choices)))


@dataclass(frozen=True)
class Wrapping(Method):
    """Runs another method in some way of its own, under that one's name."""

    method: Method

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.method.name

    def check(self, model: Model) -> None:
        self.method.check(model)
