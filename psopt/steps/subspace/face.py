"""A face of the subproblem, on which some bounds and walls are held, and its Newton equations."""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.sparse import Curvature
from psopt.linalg.augmented import AugmentedSystem
from psopt.steps.subspace.model import SLACKEST, Subproblem

ON_BOUND = 1e-9
"""A variable this near to a bound is on it, but for rounding. A share of the radius, or of 1 in the scaled model."""
ROUGH_SOLVE = 1e-4
"""The relative accuracy of solves that only steer the shift or seek a direction. Tuned: more costs refinement steps."""


@dataclass(slots=True, eq=False)
class Face:
    """For each variable and row: -1 if it is held at its lower bound or wall, 1 at its upper, else 0."""

    bounds: Vector
    sides: Vector

    @classmethod
    def of(cls, problem: Subproblem, p: Vector, held: Vector | None = None) -> "Face":
        """The face that p is on, as the best known multipliers see it."""
        return cls(cls._bounds(problem, p, held) if problem.bounded else np.zeros(p.size), cls._sides(problem))

    @staticmethod
    def _bounds(problem: Subproblem, p: Vector, held: Vector | None) -> Vector:
        pull = problem.with_rows(problem.gradient, problem.y)
        near = ON_BOUND * min(problem.radius, 1.0)
        at_lower = np.where(problem.lower > -near, pull > 0, p <= problem.lower)
        at_upper = np.where(problem.upper < near, pull < 0, p >= problem.upper)
        if held is not None:
            at_lower |= (held < 0) & (pull > 0) & (problem.lower > -problem.radius * problem.scale)
            at_upper |= (held > 0) & (pull < 0) & (problem.upper < problem.radius * problem.scale)
        return at_upper.astype(float) - (at_lower & ~at_upper)

    @staticmethod
    def _sides(problem: Subproblem) -> Vector:
        if not problem.y.size:
            return problem.y
        springs = problem.springs
        pressure = problem.y - springs.slope
        walls = np.where(pressure < 0, springs.low_stiffness, springs.high_stiffness) * (springs.stiffness == 0)
        return np.where((walls > 0) & (pressure != 0), np.sign(pressure), springs.sides(np.zeros(walls.size)))

    def changes(self, other: "Face") -> int:
        return int(np.count_nonzero(self.bounds != other.bounds) + np.count_nonzero(self.sides != other.sides))


class FaceSystem:
    """The Newton equations of the model on one face."""

    def __init__(self, problem: Subproblem, face: Face, system: AugmentedSystem) -> None:
        self.problem, self.system, self.free = problem, system, face.bounds == 0
        self.base = face.bounds
        if problem.bounded:
            self.base = np.where(self.free, 0.0, np.where(face.bounds < 0, problem.lower, problem.upper))
        self.active: Mask | None = None
        self.compliance = self.y = self.dual_side = problem.y
        if problem.y.size:
            y, stiffness = problem.springs.piece(problem.jacobian.dot(self.base), face.sides)
            self.active = stiffness > SLACKEST
            self.compliance = 1 / np.where(self.active, stiffness, 1.0)
            # Solving for a change to the best known multipliers keeps the noise in c / mu out of the step.
            self.y = np.where(self.active, problem.y, y)
            self.dual_side = (self.y - y) * self.compliance
        self.primal_side = -problem.with_rows(problem.gradient, self.y)
        if problem.bounded and self.base.any():
            self.primal_side -= problem.hessian.dot(self.base)

    def factor(self, shift: float) -> bool:
        """Whether the shifted model is strictly convex on the face."""
        problem = self.problem
        assert isinstance(problem.hessian, Curvature)
        self.system.work.check()
        diagonal = shift / problem.scale**2 if shift else 0.0
        parts = (problem.hessian, problem.jacobian, diagonal, self.compliance)
        return self.system.factor(*parts, self.free if problem.bounded else None, self.active).correct

    def inverse(self, vector: Vector) -> Vector:
        """The shifted Hessian's inverse times a vector, in the region's own variables."""
        scale = self.problem.scale
        return self.system.solve(vector / scale, np.zeros(self.y.size), ROUGH_SOLVE)[0] / scale


def piece_value(problem: Subproblem, face: Face, p: Vector) -> float:
    """The model's value at p if no bound or wall outside the face were there."""
    value = float(p @ (problem.gradient + 0.5 * problem.hessian.dot(p)))
    if not problem.y.size:
        return value
    change = problem.jacobian.dot(p)
    slope, stiffness = problem.springs.piece(np.zeros(change.size), face.sides)
    return value + float(change @ (slope + 0.5 * stiffness * change))


def hessian_size(problem: Subproblem) -> float:
    """About the largest entry of the Hessian, in the region's own variables."""
    hessian, scale = problem.hessian, problem.scale
    assert isinstance(hessian, Curvature)
    pattern = hessian.triangle.pattern
    size = largest(hessian.triangle.values * scale[pattern.rows] * scale[pattern.columns])
    return max(size, largest(hessian.diagonal() * scale**2)) if hessian.weights.size else size
