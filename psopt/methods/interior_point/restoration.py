"""Feasibility restoration: a damped Newton method on the squared violation, inside the bounds.

    minimize |weights * (c(x) - s)|^2 / 2 - mu sum(log gaps)

It ends when its caller is content, or at a least-squares point of the user's own rows.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from psopt.basics.arrays import EPSILON, Vector
from psopt.basics.sparse import Curvature, Sparse
from psopt.methods.base import Ending, Run
from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.duals import moved_duals
from psopt.methods.interior_point.iterate import Iterate, Trial
from psopt.methods.interior_point.progress import Crawl
from psopt.methods.interior_point.slack_system import SlackSystem
from psopt.point import Point
from psopt.status import Status

# The numbers of this file are tuned on CUTEst, whose systems of equations and fits all pass through it.
FRACTION = 0.995
"""How much of the way to a bound a step may go."""
PATIENCE, SETTLED_IDLING = 10, 4
"""Steps that gain nothing before the end, and how many of them one counts for that also promised nothing."""
FINAL_ACCURACY, SCALED_ACCURACY = 1e-15, 1e-4
"""For the user's own rows, and for the scaled ones before them."""
NO_FALL = 1e-12
"""A relative fall in the squares that may be rounding."""
GAUSS_NEWTON_FALL = 0.2
"""After a smaller relative fall, the rows' curvature is used (Fletcher and Xu 1987)."""
FIRST_DAMPING, LEAST_DAMPING, LEAST_DAMPING_AFTER_CUT = 1e-2, 1e-12, 1e-6
DAMPING_FALL, DAMPING_PER_CUT, DAMPING_AFTER_FAILURE = 0.1, 3.0, 100.0
"""Factors on the damping: after a good step, for each cut of one, and after a search that failed."""
MU_SHARE = 1e-2
"""mu is at most this share of the worst row's square."""
MU_FALL, FASTEST_MU_FALL = 0.1, 1e-3
SMALL_PROMISE = 0.1
"""mu stays while a step promises more than this share of the squares."""
FIRST_SHIFT, SMALLEST_SHIFT, LARGEST_SHIFT = 1e-6, 1e-14, 1e20
SHIFT_GROWTH, SHIFT_FALL = 8.0, 4.0
ARMIJO, GOOD_SHARE = 1e-4, 0.25
"""The share of its slope by which a step must lower the function, and by which a good one does."""
CUT, MOST_CUTS = 0.4, 12
ROUNDING = 10 * EPSILON
LEAST_SLOPE_TO_BEND = 1e-10
"""Relative to the squares. Under it, rounding would drown the second-order term."""
BENT_FRACTION = 0.999
"""How much of the way to a bound a bent step may go."""

Restored = Generator[Point, None, Iterate | Ending]


def restore(
    system: SlackSystem, run: Run, at: Iterate, suffices: Callable[[Iterate], bool], own_rows: bool = False
) -> Restored:
    """Lower the violation of the scaled rows and, if that comes to rest, of the user's own."""
    row_scale, team = system.problem.row_scale, system.problem.team
    least = team.min(float(row_scale.min(initial=np.inf)))
    stages = [(least / row_scale, FINAL_ACCURACY)]
    if not own_rows and least < team.largest(row_scale):
        stages.insert(0, (np.ones(row_scale.size), SCALED_ACCURACY))
    for weights, accuracy in stages:
        squares = LeastSquares(system, at, weights, accuracy)
        while squares.advance():
            at = squares.at
            yield at.point(mu=squares.mu, step=squares.step, note="restoration")
            if suffices(at):
                return at
    if run.residuals.violation <= run.tolerance:
        return at
    return Ending(Status.INFEASIBLE, "no step lowers the violation")


class LeastSquares:
    """Gauss-Newton steps while they do well, and Newton steps when not (Fletcher and Xu 1987).

    `accuracy` is the relative fall in the squares that is too small to go on for.
    """

    def __init__(self, system: SlackSystem, at: Iterate, weights: Vector, accuracy: float) -> None:
        self.system, self.problem, self.team = system, system.problem, system.problem.team
        self.squared_weights, self.accuracy = weights**2, accuracy
        self.mu, self.step = self._largest_mu(at), 0.0
        forces = self.team.spread(self.problem.transposed_dot(at.jacobian, self.squared_weights * at.residual))
        duals = np.minimum(self.mu / at.gaps, max(self.team.largest(forces), self.mu))
        self.at = self.problem.with_multipliers(at, np.zeros(at.y.size), duals)
        self._damping, self._shift = FIRST_DAMPING, 0.0
        self._second_order = False
        self._idle, self._crawl = 0, Crawl()

    def advance(self) -> bool:
        """Take a step. False at a stationary point, or as near to one as rounding allows."""
        squares = self._squares(self.at)
        if self._crawl.has_settled(squares):
            return False
        while squares and self._idle < PATIENCE and (direction := self._factor(squares)):
            direction, slope = self._with_lowest_mu(direction, squares)
            settled = max(-slope, self.mu * self.problem.bound_count) <= self.accuracy * squares
            if settled and self._damping <= 1.0:
                self._idle += SETTLED_IDLING
            if self._search(direction, slope):
                fall = 1.0 - self._squares(self.at) / squares
                self._second_order = fall < GAUSS_NEWTON_FALL and not self._crawl.damping
                self._idle += abs(fall) < max(self.accuracy, NO_FALL)
                self.mu = min(self.mu, self._largest_mu(self.at))
                return True
            if settled:
                break
            self._damping, self.mu = max(DAMPING_AFTER_FAILURE * self._damping, FIRST_DAMPING), MU_FALL * self.mu
            self._idle += 1
        return False

    def _squares(self, at: Trial) -> float:
        return 0.5 * self.team.dot(at.residual, self.squared_weights * at.residual)

    def _change(self, trial: Trial) -> float:
        """Of the barrier function; infinite where the model is undefined."""
        change = self._squares(trial) - self._squares(self.at) + self.mu * (trial.barrier - self.at.barrier)
        return change if trial.is_finite else math.inf

    def _slope(self, direction: Direction) -> float:
        at, problem = self.at, self.problem
        slope = self.team.dot(self.squared_weights * at.residual, problem.dot(at.jacobian, direction.dv))
        return slope + self.mu * direction.barrier_slope

    def _largest_mu(self, at: Trial) -> float:
        """Enough to keep the worst row from dragging its variables into their bounds."""
        return MU_SHARE * self.team.largest(self.squared_weights * at.residual**2)

    def _with_lowest_mu(self, direction: Direction, squares: float) -> tuple[Direction, float]:
        """Lower mu when the step has less to gain than the barrier holds back. Also give the slope."""
        slope, negligible = self._slope(direction), self.accuracy * squares
        held_back = self.mu * self.problem.bound_count
        if held_back > negligible and -slope <= max(min(held_back, SMALL_PROMISE * squares), negligible):
            self.mu *= max(min(MU_FALL, math.sqrt(held_back / squares)), FASTEST_MU_FALL)
            direction = self._solve()
            slope = self._slope(direction)
        return direction, slope

    def _curvature(self) -> Curvature | None:
        model, at = self.problem.model, self.at
        if not (self._second_order and model.exact_curvature and self.system.has_curvature) or model.linear_rows:
            return None
        curvature = model.curvature(at.x, self.squared_weights * at.residual, 0.0)
        return curvature if curvature.is_finite() else None

    def _factor(self, squares: float) -> Direction | None:
        at, problem, curvature = self.at, self.problem, self._curvature()
        # Damping in proportion to the squares keeps quadratic convergence where the rows can be met.
        proximity = squares / np.maximum(1.0, at.x**2)
        columns = Sparse(at.jacobian.pattern, at.jacobian.values**2).transposed_dot(self.squared_weights)
        barrier_diagonal, shift = problem.bounds.total(at.duals / at.gaps), 0.0
        while shift < LARGEST_SHIFT:
            self.system.work.check()
            diagonal = barrier_diagonal.copy()
            diagonal[: problem.n] += (self._damping + shift) * proximity + (shift + self._crawl.damping) * columns
            if self.system.factor(curvature, at.jacobian, diagonal, 1.0 / self.squared_weights).correct:
                direction = self._solve()
                if self.system.solved and direction.is_finite:
                    self._shift = shift or self._shift
                    return direction
            first = max(self._shift / SHIFT_FALL, SMALLEST_SHIFT) if self._shift else FIRST_SHIFT
            shift = SHIFT_GROWTH * shift or first
        return None

    def _solve(self) -> Direction:
        at, problem = self.at, self.problem
        dv, dy = self.system.solve(-problem.barrier_gradient(at, self.mu), -at.residual)
        return problem.direction(at, dv, dy, np.full(at.gaps.size, self.mu))

    def _search(self, direction: Direction, slope: float) -> bool:
        """Backtrack, and let the outcome set the damping."""
        at, squares = self.at, self._squares(self.at)
        step, dual_step = direction.steps(FRACTION)
        trial, bend = self._along(direction, None, step), None
        poor = GOOD_SHARE * step * slope < self._change(trial) < math.inf
        if poor and not self.problem.model.linear_rows and -slope > LEAST_SLOPE_TO_BEND * squares:
            bend = self._bend(direction, trial, step)
            trial = min(trial, self._along(direction, bend, step), key=self._change)
        for cuts in range(MOST_CUTS):
            change = self._change(trial)
            if change <= ARMIJO * step * slope + ROUNDING * squares:
                duals = moved_duals(at.duals, direction.dduals, dual_step, trial.gaps, self.mu)
                if to := self.problem.accept(trial, at.y, duals):
                    if cuts:
                        self._damping = max(self._damping * DAMPING_PER_CUT**cuts, LEAST_DAMPING_AFTER_CUT)
                    elif change <= GOOD_SHARE * step * slope:
                        self._damping = max(DAMPING_FALL * self._damping, LEAST_DAMPING)
                    self.at, self.step = to, step
                    return True
            step *= CUT
            trial = self._along(direction, bend, step)
        return False

    def _bend(self, direction: Direction, trial: Trial, step: float) -> Vector:
        """The second-order term of a path that cancels the rows' curvature, and so follows a valley."""
        at = self.at
        excess = trial.residual - at.residual - step * self.problem.dot(at.jacobian, direction.dv)
        return self.system.solve(np.zeros(at.v.size), -excess / step**2)[0]

    def _along(self, direction: Direction, bend: Vector | None, step: float) -> Trial:
        at, bounds, team = self.at, self.problem.bounds, self.team
        if bend is not None and step**2 * team.dot(bend, bend) <= team.dot(direction.dv, direction.dv):
            dv = direction.dv + step * bend
            dgaps = bounds.sign * dv[bounds.index]
            if team.all(bool((step * dgaps > -BENT_FRACTION * at.gaps).all())):
                return self.problem.moved(at, dv, dgaps, step)
        return self.problem.moved(at, direction.dv, direction.dgaps, step)
