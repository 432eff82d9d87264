"""The augmented system in the unknowns of the barrier problem, with the slacks eliminated."""

from typing import Any

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem, Inertia
from psopt.methods.interior_point.barrier import BarrierProblem
from psopt.model import Model

LARGEST_ERROR = 1e-3
"""A solve with a larger backward error means that the matrix is singular in effect."""
FULL_ACCURACY = 1e-10
"""For a solve whose error no later step corrects."""


def augmented_system(model: Model, work: Work, has_curvature: bool = True) -> AugmentedSystem:
    n = model.n
    pattern = model.curvature_pattern if has_curvature else CurvaturePattern(Pattern.empty(n, n), Pattern.empty(0, n))
    return (work.team.augmented or AugmentedSystem)(pattern, model.jacobian_pattern, work)


class SlackSystem:
    """`[[H + diag(diagonal), A^T], [A, -dual_diagonal]]`, where `A = [J, -I]` is the Jacobian by v.

    Without `has_curvature` the matrix has no room for H, and its factors can be far sparser.
    """

    def __init__(
        self, problem: BarrierProblem, work: Work, has_curvature: bool = True, augmented: AugmentedSystem | None = None
    ) -> None:
        self.problem, self.work, self.has_curvature = problem, work, has_curvature
        self.augmented = augmented or augmented_system(problem.model, work, has_curvature)
        self._dual_diagonal, self._reduced = np.empty((2, problem.m if problem.slacked.size else 0))

    @property
    def solved(self) -> bool:
        """Whether the last solve met its equations."""
        return self.augmented.error <= LARGEST_ERROR

    def factor(
        self, curvature: Curvature | None, jacobian: Sparse, diagonal: Vector, dual_diagonal: Vector | float
    ) -> Inertia:
        """`diagonal` must stay as it is while the factors are in use."""
        problem = self.problem
        if problem.slacked.size:
            self._jacobian, self._diagonal, self._dual_diagonal[:] = jacobian, diagonal, dual_diagonal
            _eliminate_slacks(problem.slacked, diagonal, diagonal[:0], self._dual_diagonal, self._reduced)
            diagonal, dual_diagonal = diagonal[: problem.n], self._reduced
        return self.augmented.factor(curvature, jacobian, diagonal, dual_diagonal, None, problem.active)

    def solve(self, side: Vector, dual_side: Vector, tolerance: float = FULL_ACCURACY) -> tuple[Vector, Vector]:
        slacked = self.problem.slacked
        if not slacked.size:
            return self.augmented.solve(side, dual_side, tolerance)
        _eliminate_slacks(slacked, self._diagonal, side, dual_side, self._reduced)
        dx, dy = self.augmented.solve(side[: self.problem.n], self._reduced, tolerance)
        dv, pattern = np.empty(side.size), self._jacobian.pattern
        rows = (pattern.starts, pattern.columns, self._jacobian.values, self._dual_diagonal, dual_side)
        _recover_slacks(slacked, self._diagonal, side, rows, dx, dy, dv)
        return dv, dy


@compiled
def _eliminate_slacks(slacked: Indices, diagonal: Vector, side: Vector, rows: Vector, out: Vector) -> None:
    """Add each slack's side over its diagonal to its row's entry. An empty side stands for ones."""
    for row in range(rows.size):
        out[row] = rows[row]
    for k in range(slacked.size):
        i = np.uint32(diagonal.size - slacked.size + k)
        out[np.uint32(slacked[k])] += (side[i] if side.size else 1.0) / diagonal[i]


@compiled
def _recover_slacks(
    slacked: Indices, diagonal: Vector, side: Vector, rows: tuple[Any, ...], dx: Vector, dy: Vector, dv: Vector
) -> None:
    """Either of its two equations gives a slack's change. Take the one that does not magnify errors."""
    starts, columns, values, dual_diagonal, dual_side = rows
    for j in range(dx.size):
        dv[j] = dx[j]
    for k in range(slacked.size):
        row, i = np.uint32(slacked[k]), np.uint32(dx.size + k)
        if diagonal[i] < 1.0:
            change = 0.0
            for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
                change += values[entry] * dx[np.uint32(columns[entry])]
            dv[i] = change - dual_diagonal[row] * dy[row] - dual_side[row]
        else:
            dv[i] = (side[i] + dy[row]) / diagonal[i]
