"""From a warm start: whole primal-dual steps, in which each gap and each dual is held back on its own.

Near an earlier solution most gaps or their duals are tiny, so the first bound that changes sides would cut an ordinary
step to a sliver. Here it alone stops short. Its dual has grown meanwhile, and holds it in the next step, as in the
primal-dual active-set method. But mu stays positive, so dependent bounds and singular arcs do no harm. Nothing makes
this converge from afar, so it gives up when the residuals stop falling.
"""

import math
from collections.abc import Generator

import numpy as np

from psopt.basics.arrays import largest
from psopt.methods.base import Run
from psopt.methods.interior_point.active_set import LONGEST_STEP, NEARLY_OPTIMAL
from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.iterate import Iterate
from psopt.methods.interior_point.newton import NewtonSystem
from psopt.methods.interior_point.schedule import Floor
from psopt.methods.interior_point.slack_system import SlackSystem
from psopt.methods.interior_point.start import warm_start
from psopt.point import Point

# The numbers of this file are tuned on the built-in models and on CUTEst, each solved again after a small change.
MANY_BOUNDS = 300
"""With fewer, so few change sides that ordinary steps get past them as soon."""
MOST_LIFT = 5e-3
"""Of the start's distance from its active bounds."""
KEPT, LAST_KEPT = 3e-3, 1e-6
"""The share of itself that a gap or a dual keeps; and the same where none would have fallen much below 0."""
SETTLING_STEP, SETTLED_STEP = 0.5, 0.9
"""How long an ordinary step would be, for the quicker fall of mu and for the smaller share."""
CENTRING, LAST_CENTRING = 0.3, 1e-3
"""mu over the mean product, while bounds still change sides, and afterwards."""
PROGRESS, PATIENCE = 0.5, 5
"""The residuals must fall to this share of their least within so many steps,"""
WORST_RISE = 1e3
"""and never rise to this many times those of the lifted start."""


class ClippedNewton:
    def __init__(self, system: SlackSystem, run: Run) -> None:
        self.problem, self.newton, self.run = system.problem, NewtonSystem(system), run
        self.floor = Floor(system.problem, run.tolerance)

    def iterate(self, start: Point) -> Generator[Point, None, Point]:
        """If the driver does not end it, return the point from which the barrier should begin."""
        if not (lifted := warm_start(self.problem, start, MOST_LIFT)):
            return start
        (at, mu), best = lifted, start
        least_error = NEARLY_OPTIMAL * self.run.residuals.worst
        error = limit = record = math.inf
        idle = 0
        while idle < PATIENCE and error <= limit:
            self.floor.review(at)
            mu = max(mu, self.floor.at(at))
            direction = self.newton.factor(at, mu, may_shift=False)
            if not (direction and (to := self._whole_step(at, direction, mu))):
                break
            if limit == math.inf:  # Only now, so that a try that comes to nothing counts as no iteration.
                yield at.point(mu=mu)
                error = self.run.residuals.worst
                limit = WORST_RISE * error
            convex = self.problem.model.quadratic or error < NEARLY_OPTIMAL
            yield (point := to.point(mu=mu, step=1.0, shift=0.0, convex=float(convex), note="clipped"))
            at, error = to, self.run.residuals.worst
            record, idle = (error, 0) if error < PROGRESS * record else (record, idle + 1)
            if error < least_error:
                best, least_error = point, error
            mu = at.complementarity * (CENTRING if min(direction.steps()) < SETTLING_STEP else LAST_CENTRING)
        return best

    def _whole_step(self, at: Iterate, direction: Direction, mu: float) -> Iterate | None:
        """None if it leads far away, or to where the model is undefined."""
        bounds, fall = self.problem.bounds, (KEPT if min(direction.steps()) < SETTLED_STEP else LAST_KEPT) - 1.0
        dgaps = np.maximum(direction.dgaps, fall * at.gaps)
        dv = direction.dv + bounds.total(bounds.sign * (dgaps - direction.dgaps))
        if not (self.newton.consistent and largest(dv) < LONGEST_STEP * max(1.0, largest(at.v))):
            return None
        trial = self.problem.moved(at, dv, dgaps, 1.0)
        np.maximum(direction.dduals, fall * at.duals, out=direction.dduals)
        return self.newton.arrive(at, trial, direction, (1.0, 1.0), mu) if trial.is_finite else None
