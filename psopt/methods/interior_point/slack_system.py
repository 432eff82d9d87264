"""The augmented system in the unknowns of the barrier problem, with the slacks eliminated."""

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem, Inertia
from psopt.methods.interior_point.barrier import BarrierProblem

LARGEST_ERROR = 1e-3
"""A solve with a larger backward error means that the matrix is singular in effect."""
FULL_ACCURACY = 1e-10
"""For a solve whose error no later step corrects."""


class SlackSystem:
    """`[[H + diag(diagonal), A^T], [A, -dual_diagonal]]`, where `A = [J, -I]` is the Jacobian by v.

    Without `has_curvature` the matrix has no room for H, and its factors can be far sparser.
    """

    def __init__(self, problem: BarrierProblem, work: Work, has_curvature: bool = True) -> None:
        self.problem, self.work, self.has_curvature = problem, work, has_curvature
        model, n = problem.model, problem.n
        if has_curvature:
            pattern = model.curvature_pattern
        else:
            pattern = CurvaturePattern(Pattern.empty(n, n), Pattern.empty(0, n))
        self.augmented = AugmentedSystem(pattern, model.jacobian_pattern, work)

    @property
    def solved(self) -> bool:
        """Whether the last solve met its equations."""
        return self.augmented.error <= LARGEST_ERROR

    def factor(
        self, curvature: Curvature | None, jacobian: Sparse, diagonal: Vector, dual_diagonal: Vector | float
    ) -> Inertia:
        problem = self.problem
        self._jacobian, self._dual_diagonal = jacobian, dual_diagonal
        if problem.slacked.size:
            self._compliance = 1.0 / diagonal[problem.n :]
            dual_diagonal = np.zeros(problem.m) + dual_diagonal
            dual_diagonal[problem.slacked] += self._compliance
        return self.augmented.factor(curvature, jacobian, diagonal[: problem.n], dual_diagonal, None, problem.active)

    def solve(self, side: Vector, dual_side: Vector, tolerance: float = FULL_ACCURACY) -> tuple[Vector, Vector]:
        n, slacked = self.problem.n, self.problem.slacked
        if not slacked.size:
            return self.augmented.solve(side, dual_side, tolerance)
        reduced_side = dual_side.copy()
        reduced_side[slacked] += self._compliance * side[n:]
        dx, dy = self.augmented.solve(side[:n], reduced_side, tolerance)
        # Either of its two equations gives a slack's change. Take the one that does not magnify errors.
        from_rows = (self._jacobian.dot(dx) - self._dual_diagonal * dy - dual_side)[slacked]
        ds = np.where(self._compliance > 1.0, from_rows, self._compliance * (side[n:] + dy[slacked]))
        return np.concatenate([dx, ds]), dy
