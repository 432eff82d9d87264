"""The outer loop with direct steps: Newton's method, backed by a trust region and by restoration."""

from collections.abc import Generator

import numpy as np

from psopt.methods.base import Ending, Iterates, Run
from psopt.methods.interior_point.composite import CompositeStep, Subproblem
from psopt.methods.interior_point.correctors import affordable_correctors, corrected
from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.iterate import Iterate
from psopt.methods.interior_point.newton import NewtonSystem
from psopt.methods.interior_point.options import Options
from psopt.methods.interior_point.progress import Progress
from psopt.methods.interior_point.restoration import Restored, restore
from psopt.methods.interior_point.schedule import Schedule
from psopt.methods.interior_point.search import FilterSearch, Move
from psopt.methods.interior_point.slack_system import SlackSystem
from psopt.methods.interior_point.start import roomier, with_estimated_multipliers
from psopt.methods.interior_point.trust import TrustMethod
from psopt.methods.interior_point.watchdog import Watchdog
from psopt.point import Point

# The numbers of this file are tuned on CUTEst.
PATIENCE = 40
"""Iterations with no progress of any kind, after which Newton's method gives way."""
WARM_GRACE = 15
"""Iterations after a warm start in which mu stays free though the points get worse."""
LAST_RESORT_ITERATIONS, LAST_RESORT_MU = 100, 1e-9
"""How many trust-region steps follow when Newton's method has given way, and the least mu that they begin with."""
SLIVER, MOST_SLIVERS = 0.01, 10
"""So many steps in a row that are this short call for restoration."""
MOST_STUCK = 100
"""So do this many iterations that leave the violation as it was."""
BLOCKED_STEP, MOST_BLOCKED, BLOCKED_RELIEF = 0.1, 5, 2
"""Steps that the bounds cut this short are counted, each other step takes some off, and at the most mu is raised."""
NEARLY_FEASIBLE = 1e-6
"""Under this violation, restoration has too little to work on, and a trust-region step is tried first."""
REAL_SHIFT = 1e-6
"""A larger shift shows negative curvature, and not just a flat direction."""
NEARLY_OPTIMAL = 1e-3
"""With residuals under this, the Hessian changes little in one step."""
RESTORED_SHARE, FITTED_SHARE = 0.1, 1e-8
"""The share of the violation at which restoration ends; and the same with more equalities than variables."""
RESTORATIONS_BEFORE_CAP = 3
"""From this restoration on, no later point may be as violated as the one that called for it."""
RESTORED_MU_FACTOR, RESTORED_DUAL = 1e3, 1e3
"""After restoration, mu is at most this many times `initial_mu`, and a dual at most this."""

Moves = Generator[Point, None, Move | None]


class DirectMethod:
    """One run with `step="direct"`."""

    def __init__(self, options: Options, system: SlackSystem, run: Run, at: Iterate, mu: float, warm: bool) -> None:
        self.options, self.system, self.problem, self.run, self.at = options, system, system.problem, run, at
        self.newton = NewtonSystem(system)
        self.search = FilterSearch(self.newton, at.violation)
        self.schedule = Schedule(options, self.problem, run, mu, options.mu_strategy == "adaptive")
        self.composite = CompositeStep(options, system)
        self.watchdog, self.progress = Watchdog(), Progress(run)
        # An earlier solution beats the first steps away from it in both objective and violation.
        self.schedule.grace = WARM_GRACE if warm else 0
        self._is_first = not warm
        self._overdetermined = self.problem.freedom < 0
        self._correctors = affordable_correctors(system.augmented.cost)
        self._restorations = self._slivers = self._blocked = 0

    def iterate(self) -> Iterates:
        yield self.at.point(mu=self.schedule.mu)
        while self.progress.idle < 2 * PATIENCE:
            self.progress.observe(self.at, self.schedule.mu)
            self.schedule.update(self.at)
            move = None if self._is_stuck() else (yield from self._move())
            if move:
                yield self._take(move)
            elif self.progress.is_feasible or not self.at.violation:
                break
            else:
                restored = yield from self._restore()
                if isinstance(restored, Ending):
                    return restored
                self.at = restored
        last_resort = TrustMethod(self.options, self.system, self.run, max(self.schedule.mu, LAST_RESORT_MU))
        return (yield from last_resort.iterate(self.at, limit=LAST_RESORT_ITERATIONS))

    def _is_stuck(self) -> bool:
        if self.progress.idle >= PATIENCE:
            return True
        return not self.progress.is_feasible and (
            self._overdetermined or self._slivers >= MOST_SLIVERS or self.progress.stuck >= MOST_STUCK
        )

    def _move(self) -> Moves:
        """A Newton step or, near feasibility, a trust-region step when that fails."""
        move = yield from self._newton_move()
        if move is None and (self.progress.is_feasible or self.at.violation < NEARLY_FEASIBLE):
            self.schedule.hold(self.at)
            subproblem = Subproblem(self.system, self.at)
            subproblem.estimate_multipliers(self.schedule.mu)
            self.composite.penalty = self.options.initial_penalty
            if to := self.composite.take(subproblem, self.schedule.mu):
                self.search.filter.clear()
                return Move(to, 1.0, "trust region")
        return move

    def _newton_move(self) -> Moves:
        schedule, newton, model = self.schedule, self.newton, self.problem.model
        is_first, self._is_first = self._is_first, False
        direction, at = self._factor(is_first), self.at
        if direction is None:
            return None
        if schedule.free:
            may_restart = is_first and model.quadratic and self.problem.row_count and newton.consistent
            if may_restart and (to := roomier(self.problem, at, direction)):
                schedule.restart(to)
                self.search = FilterSearch(newton, to.violation)
                return Move(to, 1.0, "new start")
            if move := self._predictor_corrector(direction):
                return move
            direction = newton.central(at, schedule.mu)
        self.search.aim(schedule.mu, schedule.fraction)
        move = self.search.search(at, direction)
        if move and self.watchdog.is_due(move):
            move = yield from self.watchdog.improve(self.search, at, direction, move)
        return move

    def _factor(self, is_first: bool) -> Direction | None:
        """The first multipliers cost a factorization, so they are estimated only if zeros will not do."""
        mu = 0.0 if self.schedule.free else self.schedule.mu
        if is_first and self.problem.row_count and not self.problem.model.linear_rows:
            if direction := self.newton.factor(self.at, mu, may_shift=False):
                return direction
            self.at = with_estimated_multipliers(self.system, self.at, self.at.duals)
        return self.newton.factor(self.at, mu)

    def _predictor_corrector(self, affine: Direction) -> Move | None:
        """Choose mu, and try a corrected step. With None, the plain step for that mu comes next."""
        schedule, at = self.schedule, self.at
        if self.newton.shift > REAL_SHIFT and not self.problem.model.quadratic:
            # Off the central path, negative curvature leads the iterates into the nearest bounds.
            schedule.hold(at, may_lower=True)
            return None
        schedule.probe(at, affine)
        self.search.aim(schedule.mu, schedule.fraction)
        direction = corrected(self.newton, at, affine, schedule.mu, self._correctors)
        return self.search.try_longest(at, direction) if direction else None

    def _take(self, move: Move) -> Point:
        self.at, mu, shift = move.to, self.schedule.mu, self.newton.shift
        self._slivers = self._slivers + 1 if move.step < SLIVER else 0
        is_blocked = move.step < BLOCKED_STEP and not move.cuts
        self._blocked = self._blocked + 1 if is_blocked else max(self._blocked - BLOCKED_RELIEF, 0)
        if self._blocked >= MOST_BLOCKED:
            self.schedule.loosen(self.at)
            self._blocked = 0
        # The inertia was that of the last point, so it vouches for this one only if that was nearly the same.
        near = self.problem.model.quadratic or self.run.residuals.worst < NEARLY_OPTIMAL
        convex = near and not shift and move.note != "trust region"
        return self.at.point(mu=mu, step=move.step, shift=shift, convex=float(convex), note=move.note)

    def _restore(self) -> Restored:
        """More equalities than variables leave no freedom for the objective, so go all the way with those."""
        schedule, search, at = self.schedule, self.search, self.at
        schedule.hold(at)
        search.aim(schedule.mu, schedule.fraction)
        search.exclude(at)
        self._restorations += 1
        if self._restorations >= RESTORATIONS_BEFORE_CAP:  # Or the objective could lead back there for ever.
            search.filter.largest_violation = min(search.filter.largest_violation, at.violation)
        goal = at.violation * (FITTED_SHARE if self._overdetermined else RESTORED_SHARE)

        def suffices(reached: Iterate) -> bool:
            return reached.violation <= goal and (search.admits(reached) or self.progress.is_feasible)

        restored = yield from restore(self.system, self.run, at, suffices, self._overdetermined)
        if isinstance(restored, Ending):
            return restored
        self._slivers, self._overdetermined, self._is_first = 0, False, False
        self.progress.restart()
        schedule.mu = min(schedule.mu, RESTORED_MU_FACTOR * self.options.initial_mu)
        return with_estimated_multipliers(self.system, restored, np.minimum(schedule.mu / restored.gaps, RESTORED_DUAL))
