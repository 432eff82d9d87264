"""The primal-dual Newton system (1.25) of Byrd, Gilbert and Nocedal, and steps along its solution."""

import math
from typing import Any

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature
from psopt.linalg.shifts import LARGEST_SHIFT
from psopt.methods.interior_point.bending import Bending
from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.duals import move_multipliers
from psopt.methods.interior_point.iterate import Iterate, Trial
from psopt.methods.interior_point.shift import Shifts
from psopt.methods.interior_point.slack_system import SlackSystem

ACCURACY = 1e-7
"""Of a solve. The unknowns are changes, so each iteration corrects the last one's error."""
ADRIFT_SQUARED, FLAT_CURVATURE = 1e8, 1e-13
"""A step whose squared length is so many times that of x, with curvature at rounding level, costs x four digits."""
UNEQUAL_STEPS = 0.01
"""From this difference between the primal and the dual step, it matters which of them y takes. Tuned."""


class NewtonSystem:
    """Factors the system at an iterate, and solves it for any targets."""

    def __init__(self, system: SlackSystem) -> None:
        self.system, self.problem = system, system.problem
        self.shifts = Shifts(self.problem.n, self.problem.team)
        self.shift = 0.0
        """What the present factors add to the Hessian's diagonal."""
        self.consistent = True
        """False when no step meets the linearized rows, so that the step is a least-squares one."""
        self._bending = Bending(system) if Bending.pays(system) else None
        problem = self.problem
        self._side, self._dual_side = np.empty(problem.lower.size), np.empty(problem.m)
        self._for_multipliers = problem.bounds.index, problem.bounds.sign, problem.slacked, problem.n

    def factor(self, at: Iterate, mu: float, may_shift: bool = True) -> Direction | None:
        """Shift until the inertia is a minimizer's, and give the direction for this mu."""
        problem, shifts = self.problem, self.shifts
        curvature: Curvature | None = problem.model.curvature(at.x, at.y)
        if curvature is not None and not curvature.is_finite():
            curvature = None
        _add_stiffness(problem.bounds.index, at.duals, at.gaps, diagonal := np.zeros(at.v.size))
        self.shift = shifts.first()
        if not self.shift:
            direction = self._attempt(at, curvature, diagonal, mu)
            if direction or not may_shift:
                shifts.note_success(0.0, 0.0)
                return direction
            shifts.note_failure_without_shift(flat=not self.system.augmented.inertia.excess)
            self.shift = shifts.after(0.0)
        shifts.weigh(curvature)
        while self.shift < LARGEST_SHIFT:
            self.system.work.check()
            shifted = diagonal.copy()
            shifted[: problem.n] += self.shift * shifts.weights
            if direction := self._attempt(at, curvature, shifted, mu):
                shifts.note_success(self.shift, self._share_of_shift(at, direction, mu))
                if self._bending and self.consistent:
                    shifts.note_need(self.shift - self._bending.least(shifts.weights))
                return direction
            self.shift = shifts.after(self.shift)
        return None

    def _attempt(self, at: Iterate, curvature: Curvature | None, diagonal: Vector, mu: float) -> Direction | None:
        if not self.system.factor(curvature, at.jacobian, diagonal, 0.0).correct:
            return None
        direction, augmented = self.central(at, mu), self.system.augmented
        self.consistent = self.system.solved
        usable = augmented.inertia.correct and (self.consistent or augmented.regularized)
        return direction if usable and direction.is_finite and not self._is_adrift(at, direction, mu) else None

    def _is_adrift(self, at: Iterate, direction: Direction, mu: float) -> bool:
        """Whether rounding has let a flat direction pass, along which the step would ruin the accuracy of x."""
        squared = direction.squared_length
        if squared < ADRIFT_SQUARED or squared < ADRIFT_SQUARED * self.problem.team.sum(float(at.x @ at.x)):
            return False
        return abs(_curvature_along(at, direction, mu)) < FLAT_CURVATURE * squared

    def _share_of_shift(self, at: Iterate, direction: Direction, mu: float) -> float:
        """The shift's part of the curvature along the step."""
        weights, squared, total = self.shifts.weights, direction.squared_length, _curvature_along(at, direction, mu)
        if not isinstance(weights, float):
            squared = self.problem.team.sum(float(weights @ direction.dv[: self.problem.n] ** 2))
        return self.shift * squared / total if total > 0 else math.inf

    def central(self, at: Iterate, mu: float) -> Direction:
        """Towards the point of the central path for mu; with 0, the affine-scaling direction."""
        targets = np.empty(at.gaps.size)
        targets.fill(mu)
        return self.direction(at, targets, mu)

    def direction(self, at: Iterate, targets: Vector, mu: float, residual: Vector | None = None) -> Direction:
        """Solve with the present factors. A second-order correction gives its own residual."""
        dv, dy = self._solve(at, targets, mu, at.residual if residual is None else residual)
        return self.problem.direction(at, dv, dy, targets)

    def _solve(self, at: Iterate, targets: Vector, mu: float, residual: Vector) -> tuple[Vector, Vector]:
        side, dual_side = self._side, self._dual_side
        _right_side(at.lagrangian_gradient, residual, self.problem.barrier, at.gaps, targets, mu, side, dual_side)
        return self.system.solve(side, dual_side, math.inf if self.system.augmented.is_proven else ACCURACY)

    def arrive(
        self, at: Iterate, trial: Trial, direction: Direction, steps: tuple[float, float], mu: float
    ) -> Iterate | None:
        """Complete an accepted trial point with its multipliers. None if a derivative is not finite."""
        problem, (step, dual_step) = self.problem, steps
        distorted = self.shift or not self.consistent
        dy, y, duals = direction.dy, np.empty(problem.m), np.empty(trial.gaps.size)
        if distorted and at.violation and problem.equalities:
            # A shift pulls against the step towards the rows, and dy would take that for a real force.
            dy = self._solve(at, direction.targets, mu, np.zeros(problem.m))[1]
        move_multipliers(self._for_multipliers, (at.y, dy, at.duals, direction.dduals, trial.gaps), steps, mu, y, duals)
        to = problem.accept(trial, y, duals)
        if to and problem.equalities and not distorted and abs(dual_step - step) > UNEQUAL_STEPS:
            return self._balanced(to, (dual_step - step) * dy)
        return to

    def _balanced(self, to: Iterate, dy: Vector) -> Iterate:
        """Give the equalities' multipliers the step, between primal and dual, with the least dual residual."""
        problem = self.problem
        dy[problem.slacked] = 0.0
        change = problem.team.spread(problem.transposed_dot(to.jacobian, dy))
        gain, squares = problem.team.combine((-float(change.dot(to.dual_residual)), float(change.dot(change))))
        if not 0.0 < squares < math.inf or not gain > 0.0:
            return to
        return problem.with_multipliers(to, to.y + min(gain / squares, 1.0) * dy, to.duals)


def _curvature_along(at: Iterate, direction: Direction, mu: float) -> float:
    """`dv.W dv` for the shifted Hessian W, read off the system's first equation."""
    return at.measures.priced_residual + direction.priced_residual - direction.slope(mu)


@compiled
def _add_stiffness(index: Indices, duals: Vector, gaps: Vector, diagonal: Vector) -> None:
    """Sigma of (1.25)."""
    for k in range(gaps.size):
        diagonal[np.uint32(index[k])] += duals[k] / gaps[k]


@compiled
def _right_side(
    forces: Vector,
    residual: Vector,
    barrier: tuple[Any, ...],
    gaps: Vector,
    targets: Vector,
    mu: float,
    side: Vector,
    dual_side: Vector,
) -> None:
    """Of (1.25), with the duals eliminated."""
    index, sign, damping = barrier
    for i in range(side.size):
        side[i] = -forces[i] - mu * damping[i]
    for k in range(gaps.size if mu else 0):
        side[np.uint32(index[k])] += sign[k] * targets[k] / gaps[k]
    for row in range(residual.size):
        dual_side[row] = -residual[row]
