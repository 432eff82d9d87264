"""The interior-point method of Byrd, Gilbert and Nocedal (2000), and its variant with direct steps."""

from contextlib import closing
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from psopt.basics.team import ALONE
from psopt.methods.base import Ending, Iterates, Run
from psopt.methods.interior_point.active_set import ActiveSetNewton
from psopt.methods.interior_point.barrier import BarrierProblem
from psopt.methods.interior_point.clipped import MANY_BOUNDS, ClippedNewton
from psopt.methods.interior_point.direct import DirectMethod
from psopt.methods.interior_point.options import Options
from psopt.methods.interior_point.progress import Pinch
from psopt.methods.interior_point.slack_system import SlackSystem, augmented_system
from psopt.methods.interior_point.start import cold_start, force_scale, warm_start
from psopt.methods.interior_point.trust import TrustMethod
from psopt.model import Model
from psopt.point import Point
from psopt.status import Status


@dataclass(frozen=True, kw_only=True)
class InteriorPoint(Options):
    """Follows the minimizers of a barrier function to a solution. Takes bounds and every kind of row.

    `step="direct"` takes primal-dual Newton steps, and is the faster wherever a factorization is
    affordable. `step="cg"` needs only products with the Hessian.
    """

    name: ClassVar[str] = "interior-point"

    def iterate(self, model: Model, run: Run) -> Iterates:
        augmented = augmented_system(model, run.work) if self.step == "direct" else None
        if augmented and not augmented.cost.fits:
            augmented = None
        start, is_near = run.start, run.warm and model.exact_curvature and run.work.team is ALONE
        if is_near and augmented:
            start = yield from ActiveSetNewton(model, augmented, run).iterate(start)
        problem = BarrierProblem(model, run.work.team)
        system = SlackSystem(problem, run.work, augmented is not None, augmented)
        if is_near and augmented and problem.bound_count >= MANY_BOUNDS:
            start = yield from ClippedNewton(system, run).iterate(start)
        points = self._from(start, run.warm, system, run)
        if model.linear_rows or not (problem.row_count and problem.bound_count):
            return (yield from points)
        pinch = Pinch(run)
        with closing(points):
            while True:
                try:
                    point = next(points)
                except StopIteration as stop:
                    return stop.value
                yield point
                if (x := pinch.beyond(point)) is not None:
                    mirrored = Point.at(model, np.clip(x, model.lower, model.upper), point.y)
                    if problem.team.all(mirrored.is_defined()):
                        break
        return (yield from self._from(mirrored, False, system, run))

    def _from(self, start: Point, warm: bool, system: SlackSystem, run: Run) -> Iterates:
        problem = system.problem
        kept = warm_start(problem, start) if warm else None
        at, mu = kept or (cold_start(problem, start, self.bound_push, self.initial_mu), self.initial_mu)
        if at is None:
            yield start
            return Ending(Status.EVALUATION_ERROR, "the model is undefined just inside its bounds")
        if not kept and (not system.has_curvature or self.mu_strategy == "monotone"):
            mu *= force_scale(at.gradient, problem.team)
        if system.has_curvature:
            return (yield from DirectMethod(self, system, run, at, mu, kept is not None).iterate())
        return (yield from TrustMethod(self, system, run, mu).iterate(at))
