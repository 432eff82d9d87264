"""Another method, run on the presolved model. The driver sees and judges points of the full one."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

from psopt.methods.base import Ending, Iterates, Run, Wrapping
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve import presolved
from psopt.reformulations.presolve.model import Presolved
from psopt.status import Status


@dataclass(frozen=True)
class Presolving(Wrapping):
    def iterate(self, model: Model, run: Run) -> Iterates:
        with run.work.timing("building"):
            smaller = presolved(model, run.start)
        if smaller is None or not (start := smaller.inward(run.start)).is_defined():
            return (yield from self.method.iterate(model, run))
        last, ending = yield from self._follow(smaller, start, run)
        if ending.status is not Status.INFEASIBLE:
            return ending
        # Rows that had become bounds were met exactly. The least violation spreads over them too.
        return (yield from self.method.iterate(model, replace(run, start=last, warm=False)))

    def _follow(self, smaller: Presolved, start: Point, run: Run) -> Generator[Point, None, tuple[Point, Ending]]:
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
