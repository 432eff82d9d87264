"""The primal-dual Newton system (1.25) of Byrd, Gilbert and Nocedal, and steps along its solution."""

import math
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.sparse import Curvature
from psopt.methods.interior_point.barrier import Iterate, Trial
from psopt.methods.interior_point.bounds import moved_duals
from psopt.methods.interior_point.shift import Shifts
from psopt.methods.interior_point.slack_system import SlackSystem

LARGEST_SHIFT = 1e40
"""delta_w^max of Wächter and Biegler (2006)."""
ACCURACY = 1e-7
"""Of a solve. The unknowns are changes, so each iteration corrects the last one's error."""
ADRIFT_SQUARED, FLAT_CURVATURE = 1e8, 1e-13
"""A step whose squared length is so many times that of x, with curvature at rounding level, costs x four digits."""
UNEQUAL_STEPS = 0.01
"""From this difference between the primal and the dual step, it matters which of them y takes. Tuned."""


@dataclass(slots=True, eq=False)
class Direction:
    """A change of every unknown, aimed at `gaps * duals = targets`."""

    dv: Vector
    dy: Vector
    dgaps: Vector
    dduals: Vector
    gap_fall: float
    dual_fall: float
    targets: Vector

    def steps(self, fraction: float = 1.0) -> tuple[float, float]:
        """The primal and the dual step, at most 1, that go at most this fraction of the way to a bound."""
        return fraction / max(self.gap_fall, fraction), fraction / max(self.dual_fall, fraction)

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.dv.sum())


class NewtonSystem:
    """Factors the system at an iterate, and solves it for any targets."""

    def __init__(self, system: SlackSystem) -> None:
        self.system, self.problem = system, system.problem
        self.shifts = Shifts()
        self.shift = 0.0
        """What the present factors add to the Hessian's diagonal."""
        self.consistent = True
        """False when no step meets the linearized rows, so that the step is a least-squares one."""

    def factor(self, at: Iterate, mu: float, may_shift: bool = True) -> Direction | None:
        """Shift until the inertia is a minimizer's, and give the direction for this mu."""
        problem, shifts = self.problem, self.shifts
        curvature: Curvature | None = problem.model.curvature(at.x, at.y)
        if curvature is not None and not curvature.is_finite():
            curvature = None
        diagonal = problem.bounds.total(at.duals / at.gaps)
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
                dx, total = direction.dv[: problem.n], self.curvature_along(at, direction, mu)
                share = self.shift * float(dx @ (shifts.weights * dx)) / total if total > 0 else math.inf
                shifts.note_success(self.shift, share)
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
        dx = direction.dv[: self.problem.n]
        squared = float(dx @ dx)
        if squared < ADRIFT_SQUARED or squared < ADRIFT_SQUARED * float(at.x @ at.x):
            return False
        return abs(self.curvature_along(at, direction, mu)) < FLAT_CURVATURE * squared

    def central(self, at: Iterate, mu: float) -> Direction:
        """Towards the point of the central path for mu; with 0, the affine-scaling direction."""
        return self.direction(at, np.full(at.gaps.size, mu), mu)

    def direction(self, at: Iterate, targets: Vector, mu: float, residual: Vector | None = None) -> Direction:
        """Solve with the present factors. A second-order correction gives its own residual."""
        bounds = self.problem.bounds
        side = -at.lagrangian_gradient
        if mu and bounds.size:
            side -= mu * self.problem.damping
            bounds.add_forces(side, targets, at.gaps)
        dv, dy = self.system.solve(side, -(at.residual if residual is None else residual), ACCURACY)
        return Direction(dv, dy, *bounds.changes(dv, at.gaps, at.duals, targets), targets)

    def curvature_along(self, at: Iterate, direction: Direction, mu: float) -> float:
        """`dv.W dv` for the shifted Hessian W, read off the system's first equation."""
        slope = self.problem.slope(at, direction.dv, direction.dgaps, mu)
        return float((at.y + direction.dy) @ at.residual) - slope

    def arrive(
        self, at: Iterate, trial: Trial, direction: Direction, steps: tuple[float, float], mu: float
    ) -> Iterate | None:
        """Complete an accepted trial point with its multipliers. None if a derivative is not finite."""
        problem, (step, dual_step) = self.problem, steps
        duals = moved_duals(at.duals, direction.dduals, dual_step, trial.gaps, mu)
        distorted = self.shift or not self.consistent
        dy = direction.dy
        if distorted and at.violation:
            # A shift pulls against the step towards the rows, and dy would take that for a real force.
            dy = self.direction(at, direction.targets, mu, np.zeros(problem.m)).dy
        y = at.y + step * dy
        if problem.slacked.size:
            y[problem.slacked] = problem.slack_multipliers(duals)
        to = problem.accept(trial, y, duals)
        if to and problem.equalities and not distorted and abs(dual_step - step) > UNEQUAL_STEPS:
            self._balance(to, (dual_step - step) * dy)
        return to

    def _balance(self, to: Iterate, dy: Vector) -> None:
        """Give the equalities' multipliers the step, between primal and dual, with the least dual residual."""
        dy[self.problem.slacked] = 0.0
        change = self.problem.transposed_dot(to.jacobian, dy)
        share = min(-float(change @ self.problem.dual_residual(to) / (change @ change)), 1.0)
        if share > 0:
            to.y += share * dy
            to.lagrangian_gradient += share * change
