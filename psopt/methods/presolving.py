"""Another method, run on the presolved model. The driver sees and judges points of the full one."""

from abc import abstractmethod
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import ClassVar

from psopt.methods.base import Ending, Iterates, Run, Wrapping
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve import folded, reduced
from psopt.reformulations.wrapper import Wrapper
from psopt.status import Status


@dataclass(frozen=True)
class Presolving(Wrapping):
    def iterate(self, model: Model, run: Run) -> Iterates:
        return Folding(_Reducing(self.method)).iterate(model, run)


@dataclass(frozen=True)
class _OnSmaller(Wrapping):
    makes_bounds: ClassVar[bool] = False

    @abstractmethod
    def smaller(self, model: Model, start: Point) -> Wrapper | None: ...

    def iterate(self, model: Model, run: Run) -> Iterates:
        with run.work.timing("building"):
            smaller = self.smaller(model, run.start)
        if smaller is None or not (start := smaller.inward(run.start)).is_defined():
            return (yield from self.method.iterate(model, run))
        last, ending = yield from self._follow(smaller, start, run)
        if ending.status is not Status.INFEASIBLE or not self.makes_bounds:
            return ending
        # Rows that had become bounds were met exactly. The least violation spreads over them too.
        run.start, run.warm = last, False
        return (yield from self.method.iterate(model, run))

    def _follow(self, smaller: Wrapper, start: Point, run: Run) -> Generator[Point, None, tuple[Point, Ending]]:
        if not smaller.n:
            yield (last := smaller.outward(start))
            return last, Ending(Status.INFEASIBLE, "the linear rows fix every variable")
        inner, last = replace(run, start=start), run.start
        with closing(self.method.iterate(smaller, inner)) as points:
            while True:
                try:
                    last = smaller.outward(next(points))
                except StopIteration as stop:
                    return last, stop.value
                yield last
                inner.residuals = run.residuals


@dataclass(frozen=True)
class Folding(_OnSmaller):
    """The first half of presolve, which costs little enough for the smallest models."""

    only_curved: bool = False
    """Leave the model as it is unless a nonlinear row defines the objective."""

    def smaller(self, model: Model, start: Point) -> Wrapper | None:
        return folded(model, start, self.only_curved)


@dataclass(frozen=True)
class _Reducing(_OnSmaller):
    makes_bounds: ClassVar[bool] = True

    def smaller(self, model: Model, start: Point) -> Wrapper | None:
        return reduced(model, start)
