"""Finds the face of a hard subproblem from the inside, by Mehrotra's predictor and corrector.

Passes from face to face can cycle, and on a fine grid they move the edge of the active set by one node
each. A path through the interior takes some ten factorizations whatever the size.

Each bound and each wall is a pair: `gap(p) + compliance * force = slack`, with slack and force positive and
their product driven to 0. A bound has compliance 0. The box around the region bounds every variable.
"""

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.sparse import Curvature
from psopt.linalg.augmented import AugmentedSystem
from psopt.linalg.shifts import SHIFT_FALL, SHIFT_GROWTH
from psopt.steps.subspace.model import AT_EDGE, LONGEST_STEP, SLACKEST, Step, Subproblem

START_MARGIN = 0.1
"""The share of the box's width by which the path starts inside it. Tuned: centrality against nearness to p = 0."""
SMALLEST_FIRST_SLACK = 1e-12
FALLBACK_PRODUCT = 1e-8
"""Absolute, in the scaled model. They keep the start interior where a row has no gradient, or nothing pulls at all."""
SHIFT_TRIALS = 30
"""Enough for the shift to grow by 27 powers of ten."""
UNSHIFTED_EVERY = 3
"""One in so many shifted iterations tries to do without. Tuned: a trial that fails costs a factorization."""
SOLVE_ACCURACY = 1e-8
"""Of the Newton equations, relative. Half the digits suffice, since the next iteration mends the rest."""
CENTRING_POWER = 3
"""Mehrotra's: the products aim at the cube of the share that the predictor would leave."""
SHORT_PREDICTOR = 0.1
"""After a predictor shorter than this its second-order term is scaled down, or it would swamp the step. Tuned."""
TO_BOUNDARY = 0.99
LEAST_MARGIN = 1e-4
"""A step goes from 0.99 to 1 - 1e-4 of the way to the boundary, as the products fall. The first is tau_min of
Wächter and Biegler (2006). The second is tuned: fast final steps against slacks that vanish too early."""


class _Path:
    """The iterate. Pairs are ordered: lower bounds, upper bounds, walls."""

    def __init__(self, problem: Subproblem, system: AugmentedSystem, damping: float) -> None:
        self.problem, self.system, self.shift = problem, system, 0.0
        self._shifts = 0
        """How many iterations in a row needed a shift."""
        self.damping = damping / problem.scale**2
        springs, n = problem.springs, problem.gradient.size
        box = problem.radius * problem.scale
        lower, upper = np.maximum(problem.lower, -box), np.minimum(problem.upper, box)
        low = np.flatnonzero((springs.low_stiffness > 0) & (springs.low > -np.inf))
        high = np.flatnonzero((springs.high_stiffness > 0) & (springs.high < np.inf))
        self.n, self.m, self.rows = n, problem.y.size, np.concatenate([low, high])
        self.signs = np.concatenate([np.ones(low.size), -np.ones(high.size)])
        self.offset = np.concatenate([-lower, upper, -springs.low[low], springs.high[high]])
        stiffness = np.concatenate([springs.low_stiffness[low], springs.high_stiffness[high]])
        self.compliance = np.concatenate([np.zeros(2 * n), 1 / stiffness])
        self.smooth = springs.stiffness > SLACKEST
        self.y = np.where(self.smooth & (springs.low == -np.inf) & (springs.high == np.inf), problem.y, 0.0)
        """The smooth part of each row's multiplier. The walls' forces add to it."""
        self.y = np.where(self.y != 0, self.y, springs.slope * ~self.smooth)
        self._start(lower, upper)

    def _start(self, lower: Vector, upper: Vector) -> None:
        """Well inside the box, with equal products."""
        problem, width = self.problem, upper - lower
        self.p = np.clip(0.0, lower + START_MARGIN * width, upper - START_MARGIN * width)
        self.slack = self.offset + self._gaps(self.p)
        spread = problem.jacobian.magnitudes().dot(START_MARGIN * width)[self.rows] + SMALLEST_FIRST_SLACK
        self.slack[2 * self.n :] = np.maximum(np.abs(self.slack[2 * self.n :]), spread)
        gradient = problem.gradient + problem.hessian.dot(self.p) + self.damping * self.p
        pull = np.abs(gradient) + problem.jacobian.magnitudes().transposed_dot(np.abs(problem.y))
        self.force = (float(np.mean(pull * width)) * START_MARGIN or FALLBACK_PRODUCT) / self.slack

    def _gaps(self, p: Vector) -> Vector:
        return np.concatenate([p, -p, self.signs * self.problem.jacobian.dot(p)[self.rows]])

    def _gather(self, walls: Vector) -> Vector:
        return np.bincount(self.rows, walls, self.m).astype(float)

    def multipliers(self) -> Vector:
        return self.y - self._gather(self.signs * self.force[2 * self.n :])

    def factor(self) -> bool:
        problem, n, springs = self.problem, self.n, self.problem.springs
        assert isinstance(problem.hessian, Curvature)
        self.weight = 1 / (self.compliance + self.slack / self.force)
        self.stiffness = springs.stiffness + self._gather(self.weight[2 * n :])
        active = self.stiffness > SLACKEST
        self.stiffness = np.where(active, self.stiffness, 1.0)
        barrier = self.weight[:n] + self.weight[n : 2 * n]
        last = self.shift
        self.shift = last / SHIFT_FALL if self._shifts % UNSHIFTED_EVERY else 0.0
        for _ in range(SHIFT_TRIALS):
            self.system.work.check()
            diagonal = barrier + self.damping + self.shift / problem.scale**2
            parts = (problem.hessian, problem.jacobian, diagonal, 1 / self.stiffness, None, active)
            if self.system.factor(*parts).correct:
                break
            self.shift = SHIFT_GROWTH * self.shift or last / SHIFT_FALL or float(np.median(barrier * problem.scale**2))
        self._shifts = self._shifts + 1 if self.shift else 0
        gradient = problem.gradient + problem.hessian.dot(self.p) + self.damping * self.p
        self.dual = problem.with_rows(gradient, self.multipliers()) - self.force[:n] + self.force[n : 2 * n]
        self.primal = self.offset + self._gaps(self.p) + self.compliance * self.force - self.slack
        self.lag = (springs.slope + springs.stiffness * problem.jacobian.dot(self.p) - self.y) * self.smooth
        return self.system.inertia.correct

    def direction(self, products: Vector | float) -> tuple[Vector, Vector, Vector, Vector]:
        """The Newton changes to p, y, the slacks and the forces that aim at the given products."""
        n = self.n
        push = self.weight * (products / self.force - self.slack - self.primal)
        row_push = self.lag - self._gather(self.signs * push[2 * n :])
        move, change = self.system.solve(
            push[:n] - push[n : 2 * n] - self.dual, -row_push / self.stiffness, SOLVE_ACCURACY
        )
        gaps = self._gaps(move)
        force = push - self.weight * gaps
        smooth = (change + self._gather(self.signs * force[2 * n :])) * self.smooth
        return move, smooth, self.primal + gaps + self.compliance * force, force

    def advance(self) -> float:
        """One predictor and corrector. Return the fraction of the step that was taken."""
        _, _, slack, force = self.direction(0.0)
        mean = float(self.slack @ self.force) / self.slack.size
        t = min(_room(self.slack, slack), _room(self.force, force))
        reached = float((self.slack + t * slack) @ (self.force + t * force)) / self.slack.size
        centring = min(reached / mean, 1.0) ** CENTRING_POWER
        move, change, slack, force = self.direction(
            centring * mean - (t if t < SHORT_PREDICTOR else 1.0) * slack * force
        )
        t = min(_room(self.slack, slack), _room(self.force, force)) * max(TO_BOUNDARY, 1 - max(centring, LEAST_MARGIN))
        self.p, self.y = self.p + t * move, self.y + t * change
        self.slack, self.force = self.slack + t * slack, self.force + t * force
        return t

    def face(self, slack: Vector, force: Vector) -> tuple[Vector, Vector]:
        """Hold the pairs whose slack fell faster than their force from the given values (Tapia's test)."""
        n, held = self.n, self.slack / slack < self.force / force
        at_lower = held[:n] & (self.offset[:n] == -self.problem.lower)
        at_upper = held[n : 2 * n] & (self.offset[n : 2 * n] == self.problem.upper)
        return at_upper.astype(float) - at_lower, -self._gather(self.signs * held[2 * n :])


ITERATIONS = 40
"""About four times what a path usually takes."""
ACCURACY = 1e-3
"""The path ends when the sum of the products is this fraction of the model's decrease, and this fraction is left of
the first residuals. Tuned: it need only show the face, on which the passes then finish."""
NOTHING_LEFT = 1e-30
"""With this fraction of the residuals left it ends in any case, as it must where the model has no decrease to give."""


def interior_step(problem: Subproblem, system: AugmentedSystem, damping: float) -> tuple[Step, Vector, Vector] | None:
    """A near minimizer in the box of the model plus `damping |p|^2 / 2`, and the bounds and the walls that it holds."""
    path, left = _Path(problem, system, damping), 1.0
    for _ in range(ITERATIONS):
        slack, force = path.slack, path.force
        if not path.factor():
            return None
        t = path.advance()
        if not np.isfinite(path.p).all() or not t > 0:
            return None
        left *= 1 - t
        step = problem.step(path.p)
        gap = float(path.slack @ path.force)
        if left < ACCURACY and (gap <= -ACCURACY * step.value or left < NOTHING_LEFT):
            break
    step.y, length = path.multipliers(), problem.length(step.p)
    step.confined = length > AT_EDGE * problem.radius
    if length > LONGEST_STEP * problem.radius:
        step = problem.step(step.p * (problem.radius / length))
        step.confined = True
    return step, *path.face(slack, force)


def _room(values: Vector, changes: Vector) -> float:
    """The largest t up to 1 that keeps the values from going negative."""
    return 1 / max(-float((changes / values).min()), 1.0)
