"""Algorithm II of Byrd, Gilbert and Nocedal (2000): trust-region steps on a sequence of barrier problems."""

import math

from psopt.methods.base import Ending, Iterates, Run
from psopt.methods.interior_point.composite import CompositeStep, Subproblem
from psopt.methods.interior_point.iterate import Iterate
from psopt.methods.interior_point.options import Options
from psopt.methods.interior_point.progress import Progress
from psopt.methods.interior_point.restoration import Restored, restore
from psopt.methods.interior_point.schedule import Schedule
from psopt.methods.interior_point.slack_system import SlackSystem
from psopt.status import Status

PATIENCE = 30
"""Iterations with no progress that end the run or, if only the violation is stuck, call for restoration."""
COLLAPSES = 3
"""How often the region may shrink to nothing at a feasible point, each time for a lower mu. Tuned."""
RADIUS_GROWTH = 5.0
"""For a new barrier problem (Byrd, Hribar and Nocedal 1999)."""
RESTORED_SHARE = 0.1
"""The share of the violation at which restoration ends. Tuned."""


class TrustMethod:
    """One run with `step="cg"`, or the end of a run with direct steps that has stalled."""

    def __init__(self, options: Options, system: SlackSystem, run: Run, mu: float) -> None:
        self.options, self.system, self.run = options, system, run
        self.schedule = Schedule(options, system.problem, run, mu, adaptive=False)
        self.step = CompositeStep(options, system)
        self.progress = Progress(run)

    def iterate(self, at: Iterate, limit: float = math.inf) -> Iterates:
        schedule, step, progress = self.schedule, self.step, self.progress
        collapses = iterations = 0
        while progress.idle <= PATIENCE and collapses < COLLAPSES and iterations < limit:
            iterations += 1
            subproblem = Subproblem(self.system, at)
            at, mu = subproblem.estimate_multipliers(schedule.mu), schedule.mu
            yield at.point(mu=mu, radius=step.radius, penalty=step.penalty)
            progress.observe(at, mu)
            schedule.update(at)  # Algorithm II, step 2.
            if schedule.mu < mu:
                step.radius = max(RADIUS_GROWTH * step.radius, self.options.initial_radius)
            if progress.stuck < PATIENCE and (following := step.take(subproblem, schedule.mu)):  # Algorithm I.
                at = following
                continue
            step.radius, step.penalty = self.options.initial_radius, self.options.initial_penalty
            if progress.is_feasible:
                collapses += 1
                schedule.mu *= self.options.mu_factor
                continue
            restored = yield from self._restore(at)
            if isinstance(restored, Ending):
                return restored
            at = restored
            progress.restart()
        return Ending(Status.STALLED, "the steps no longer lower the residuals or the objective")

    def _restore(self, at: Iterate) -> Restored:
        """Algorithm I nears a stationary point of the violation only slowly, so finish with Newton's method."""
        system, goal = self.system, RESTORED_SHARE * at.violation
        if not system.has_curvature and (full := SlackSystem(system.problem, system.work)).augmented.cost.fits:
            system = full
        return restore(system, self.run, at, lambda reached: reached.violation <= goal)
