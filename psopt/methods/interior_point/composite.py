"""One iteration of Algorithm I of Byrd, Gilbert and Nocedal (2000): a normal and a tangential step."""

import math
from collections.abc import Callable

import numpy as np

from psopt.basics.arrays import EPSILON, Vector, largest
from psopt.methods.interior_point.iterate import Iterate, Trial
from psopt.methods.interior_point.options import Options
from psopt.methods.interior_point.slack_system import SlackSystem
from psopt.steps.dogleg import dogleg, step_to_box
from psopt.steps.projected_cg import projected_cg

SLOW = 30
"""Conjugate-gradient iterations in one step, from which a preconditioner is worth a second factorization."""
UNPRECONDITIONED_LIMIT, SPARE_ITERATIONS = 4 * SLOW, 10
"""The most of them without one; and how many are allowed beyond twice the null space's dimension."""
LEAST_DIAGONAL = 1e-3
"""No entry of the preconditioner is under this share of their mean. Tuned."""
# From Byrd, Hribar and Nocedal (1999):
GOOD_RATIO, GOOD_GROWTH = 0.3, 2.0
EXCELLENT_RATIO, EXCELLENT_GROWTH = 0.9, 7.0
"""From each ratio of actual to predicted reduction, the radius is at least so many times the step."""
SHRINKAGE = 0.3
"""After a rejected step. They allow 0.1 to 0.5."""
SMALL_NORMAL_SQUARED = 0.01
"""A correction is tried when the normal step is under a tenth of the whole."""
STAND_IN_DUAL = 1e-3
"""The most that replaces a negative estimate."""
PENALTY_GROWTH = 1.5
"""The least factor of a rise, in step 3 of Algorithm I."""
# Guards against overflow and rounding:
MOST_TRIALS, LARGEST_RADIUS, ROUNDING, TINY = 60, 1e30, 10 * EPSILON, 1e-300

Box = tuple[Vector, Vector]
Product = Callable[[Vector], Vector]


class Subproblem:
    """(1.16) at one iterate, in the variables `u = dv / scale`, where the region is a ball.

    A bound counts as a row with its own slack, so `|u|^2 = |dx|^2 + |dgaps / gaps|^2`, as in (1.14).
    """

    def __init__(self, system: SlackSystem, at: Iterate) -> None:
        self.system, self.problem, self.team, self.at = system, system.problem, system.problem.team, at
        metric = self.problem.bounds.total(at.gaps**-2.0)
        metric[: self.problem.n] += 1.0
        self.scale = metric**-0.5
        self._metric = metric
        self.precondition(metric)

    def precondition(self, diagonal: Vector) -> None:
        """From now on, project in the norm of this diagonal matrix."""
        self.weights = diagonal / self._metric
        if self.problem.row_count:
            self.system.factor(None, self.at.jacobian, diagonal, 0.0)

    def rows(self, u: Vector) -> Vector:
        """The change of the residual."""
        return self.problem.dot(self.at.jacobian, self.scale * u)

    def least_norm(self, residual: Vector) -> Vector:
        """The shortest u that cancels this residual."""
        return self.system.solve(np.zeros(self.scale.size), -residual)[0] / self.scale

    def project(self, u: Vector) -> Vector:
        """Onto the null space of the rows."""
        if not self.problem.row_count:
            return self.team.spread(u / self.weights)
        return self.system.solve(u / self.scale, np.zeros(self.problem.m))[0] / self.scale

    def gradient(self, mu: float) -> Vector:
        """Of the barrier function, by v."""
        gradient = self.problem.barrier_gradient(self.at, mu)
        gradient[: self.problem.n] += self.at.gradient
        return self.team.spread(gradient)

    def estimate_multipliers(self, mu: float) -> Iterate:
        """Least-squares multipliers for the barrier problem, which `at` then carries."""
        problem, bounds, at = self.problem, self.problem.bounds, self.at
        gradient, y = self.gradient(mu), np.zeros(problem.m)
        dv = -gradient / self._metric
        if problem.row_count:
            # Solving for the change keeps the right-hand side small near a solution.
            dv, dy = self.system.solve(-gradient - problem.transposed_dot(at.jacobian, at.y), y)
            y = at.y + dy if math.isfinite(self.team.sum(dy.sum())) else y
        central = mu / at.gaps
        duals = central - bounds.sign * dv[bounds.index] / at.gaps**2
        duals = np.where(duals > 0, duals, np.minimum(central, STAND_IN_DUAL))
        if problem.slacked.size:
            signed = problem.slack_multipliers(duals)
            y[problem.slacked] = np.where(signed * y[problem.slacked] > 0, y[problem.slacked], signed)
        self.at = problem.with_multipliers(at, y, duals)
        return self.at

    def box(self, fraction: float) -> Box:
        """(2.1d): no gap falls by more than this fraction."""
        bounds = self.problem.bounds
        lower, upper = np.full(self.scale.size, -np.inf), np.full(self.scale.size, np.inf)
        room, below = fraction * self.at.gaps / self.scale[bounds.index], bounds.sign > 0
        lower[bounds.index[below]], upper[bounds.index[~below]] = -room[below], room[~below]
        return lower, upper

    def trial(self, u: Vector) -> Trial:
        bounds, dv = self.problem.bounds, self.scale * u
        return self.problem.moved(self.at, dv, bounds.sign * dv[bounds.index], 1.0)

    def corrected(self, u: Vector, trial: Trial, box: Box) -> Trial | None:
        """The second-order correction of Byrd, Hribar and Nocedal (1999): cancel the trial point's residual."""
        if not (trial.is_finite and trial.violation):
            return None
        u = u + self.least_norm(trial.residual)
        if not math.isfinite(self.team.sum(u.sum())):
            return None
        return self.trial(u * min(1.0, step_to_box(np.zeros(u.size), u, *box, self.team)))


class CompositeStep:
    """Holds the radius and the merit function's penalty from one iteration to the next."""

    def __init__(self, options: Options, system: SlackSystem) -> None:
        self.options, self.problem, self.work, self.team = options, system.problem, system.work, system.problem.team
        self.radius, self.penalty = options.initial_radius, options.initial_penalty
        self._preconditioned = False

    def take(self, sub: Subproblem, mu: float) -> Iterate | None:
        """Steps 1 to 5, given the multipliers. None when the region has shrunk to nothing."""
        options, at, team = self.options, sub.at, self.team
        newton = sub.least_norm(at.residual) if at.violation else np.zeros(at.v.size)
        gradient, hessian = sub.scale * sub.gradient(mu), self._hessian(sub, mu)
        # On the null space this is the gradient too. Being small, it loses less to an inexact projection.
        balanced = gradient + sub.scale * self.problem.transposed_dot(at.jacobian, at.y)
        box = sub.box(options.boundary_fraction)
        for _ in range(MOST_TRIALS):
            normal = self._normal_step(sub, newton, box)  # Step 1.
            u = self._tangential_step(sub, normal, balanced, hessian, box)  # Step 2.
            length = self._length(u)
            if not 0 < length < math.inf or team.all(bool((np.abs(sub.scale * u) <= EPSILON * np.abs(at.v)).all())):
                break
            predicted = self._predict(team.dot(u, gradient + 0.5 * hessian(u)), at, sub.rows(u))  # Step 3.
            trial = sub.trial(u)
            ratio = self._ratio(at, trial, mu, predicted)
            mostly_tangential = team.dot(normal, normal) <= SMALL_NORMAL_SQUARED * length**2
            if ratio < GOOD_RATIO and mostly_tangential and (second := sub.corrected(u, trial, box)):
                trial = max(trial, second, key=lambda each: self._ratio(at, each, mu, predicted))
                ratio = self._ratio(at, trial, mu, predicted)
            if ratio >= options.acceptance_ratio and (to := self.problem.accept(trial, at.y, at.duals)):  # Step 4.
                growth = EXCELLENT_GROWTH if ratio >= EXCELLENT_RATIO else GOOD_GROWTH if ratio >= GOOD_RATIO else 0.0
                self.radius = min(max(self.radius, growth * length), LARGEST_RADIUS)
                return to
            self.radius = SHRINKAGE * min(length, self.radius)
            self.work.check()
        return None

    def _normal_step(self, sub: Subproblem, newton: Vector, box: Box) -> Vector:
        """(2.6): lower the linearized violation, well inside the region."""
        at, share = sub.at, self.options.normal_fraction
        if not at.violation:
            return newton
        steepest = sub.scale * self.team.spread(self.problem.transposed_dot(at.jacobian, at.residual))
        region = share * self.radius, share * box[0], share * box[1]
        return dogleg(sub.rows, at.residual, steepest, newton, *region, self.team)

    def _tangential_step(self, sub: Subproblem, normal: Vector, gradient: Vector, hessian: Product, box: Box) -> Vector:
        """(2.23): lower the quadratic model without changing the linearized rows. The sum of both steps."""
        limit = 2 * max(self.problem.freedom, 0) + SPARE_ITERATIONS
        if not self._preconditioned:
            limit = min(limit, UNPRECONDITIONED_LIMIT)
        before = self.work.counts["cg_iterations"]
        with self.work.timing("solves"):
            u = projected_cg(hessian, sub.project, sub.weights, gradient, normal, self.radius, *box, limit, self.work)
        self._preconditioned |= self.work.counts["cg_iterations"] - before > SLOW
        return u

    def _hessian(self, sub: Subproblem, mu: float) -> Product:
        """Products with (1.13) or (1.27), scaled. Its diagonal becomes the preconditioner if one is wanted."""
        at, n = sub.at, self.problem.n
        duals = at.duals if self.options.slack_hessian == "primal-dual" else mu / at.gaps
        diagonal = self.problem.bounds.total(duals / at.gaps)
        operator = self.problem.model.curvature_operator(at.x, at.y)
        if self._preconditioned:
            sizes = np.abs(self.team.spread(operator.diagonal().copy()))
            total, count = self.team.combine((sizes.sum(), n))
            if math.isfinite(total):
                whole = diagonal.copy()
                whole[:n] += np.maximum(sizes, LEAST_DIAGONAL * (total / count) or mu)
                sub.precondition(whole)

        def product(u: Vector) -> Vector:
            dv = sub.scale * u
            out, curved = diagonal * dv, operator.dot(dv[:n])
            if math.isfinite(curved.sum()):
                out[:n] += curved
            return sub.scale * out

        return product

    def _predict(self, model_change: float, at: Iterate, row_change: Vector) -> float:
        """Raise the penalty until (2.35) holds, and give the predicted reduction (2.4)."""
        restored = self._length(at.residual) - self._length(at.residual + row_change)
        if restored > 0:
            needed = model_change / ((1.0 - self.options.penalty_fraction) * restored)
            if needed > self.penalty:
                self.penalty = max(needed, PENALTY_GROWTH * self.penalty)
        return self.penalty * restored - model_change

    def _ratio(self, at: Iterate, trial: Trial, mu: float, predicted: float) -> float:
        """Actual over predicted reduction of the merit function (2.2); near 1 when both are noise."""
        if not trial.is_finite:
            return -math.inf
        restored = self._length(at.residual) - self._length(trial.residual)
        actual = at.value(mu) - trial.value(mu) + self.penalty * restored
        row_size = sum(self.team.combine((), (largest(at.v), largest(at.rows)))) if self.problem.row_count else 0.0
        noise = ROUNDING * (abs(at.value(mu)) + self.penalty * row_size)
        return (actual + noise) / (max(predicted, 0.0) + noise + TINY)

    def _length(self, vector: Vector) -> float:
        return math.sqrt(self.team.dot(vector, vector))
