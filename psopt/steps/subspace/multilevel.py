"""Steps for large problems with bounds alone whose Hessian resembles a Laplacian, with no factorization.

On a grid, passes from face to face move the edge of the active set by one node each. So the bounds are
first replaced by soft springs, under which the edge moves freely, and the springs are stiffened in turn
(Hintermüller and Kunisch 2006). Each stage takes a few multigrid cycles.
"""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.preconditioners.multigrid import Multilevel
from psopt.steps.subspace.model import Step, Subproblem, scattered
from psopt.steps.subspace.projected_search import projected_search

STIFFENING = 5.0
PASSES = 3
CYCLES = 30
"""A solve that takes more cycles than this shows that multigrid does not suit the matrix."""


def is_mesh_like(pattern: CurvaturePattern) -> bool:
    """Whether the pattern is large, sparse, and far from banded, so that its factors would be heavy."""
    triangle, n = pattern.triangle, pattern.triangle.shape[0]
    if n < 10_000 or pattern.factor.shape[0] or not 2.5 * n < triangle.size < 15 * n:
        return False
    counts = np.bincount(triangle.columns, minlength=n) + np.diff(triangle.starts)
    return bool(counts.max() < 200 and np.mean(triangle.rows - triangle.columns) > 15)


@dataclass(slots=True, eq=False)
class _Matrix:
    below: Vector
    diagonal: Vector


class MultilevelSolver:
    """Improves on the Cauchy point, or returns None where multigrid fails."""

    def __init__(self, triangle: Pattern, work: Work, warm: bool) -> None:
        self._work = work
        self._matrix: _Matrix | None = None
        self._below = np.flatnonzero(triangle.rows != triangle.columns)
        self._on = np.flatnonzero(triangle.rows == triangle.columns)
        counts = np.bincount(triangle.rows[self._below], minlength=triangle.shape[0])
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
        self._pattern = Pattern(triangle.shape, starts, triangle.columns[self._below])
        self._grid: Multilevel | None = None
        self._softest = 40.0 / triangle.shape[0]
        """The first stiffness of the next path, relative to the diagonal."""
        self._lost = not warm
        """Whether the present face is thought to be far from the right one."""

    def improve(self, problem: Subproblem, cauchy: Step) -> Step | None:
        assert isinstance(problem.hessian, Curvature)
        values = problem.hessian.triangle.values
        self._matrix = matrix = _Matrix(values[self._below], values[self._on])
        if matrix.diagonal.size < problem.gradient.size or not matrix.diagonal.min() > 0:
            return None
        self._grid = self._grid or Multilevel(self._pattern, matrix.below, self._work)
        if not self._grid.usable:
            return None
        start = self._path(problem, matrix, self._grid) if self._lost else cauchy.p
        step = None if start is None else self._passes(problem, matrix, self._grid, start)
        if step is None:
            return None
        if (length := problem.length(step.p)) > problem.radius:
            step = problem.step(step.p * (problem.radius / length))
            step.confined = True
        if step.value <= cauchy.value:
            return step
        return projected_search(problem, cauchy, problem.derivatives(cauchy.p)[0], step.p - cauchy.p)[0]

    @property
    def convex(self) -> bool:
        """Whether the last Hessian is diagonally dominant, and so has no negative curvature."""
        if (matrix := self._matrix) is None:
            return False
        sizes, ones = Sparse(self._pattern, np.abs(matrix.below)), np.ones(matrix.diagonal.size)
        return bool((sizes.dot(ones) + sizes.transposed_dot(ones) <= (1 + 1e-12) * matrix.diagonal).all())

    def solves_anything(self, problem: Subproblem, free: Mask) -> bool:
        """Whether CG solves for an arbitrary right side on the face, which negative curvature would prevent."""
        assert isinstance(problem.hessian, Curvature)
        values, grid = problem.hessian.triangle.values, self._grid
        if not grid or not values[self._on].min() > 0 or not grid.update(values[self._below], values[self._on], free):
            return False
        return grid.solve(scattered(free.size) * free, 1e-5, CYCLES)[1]

    def _path(self, problem: Subproblem, matrix: _Matrix, grid: Multilevel) -> Vector | None:
        """Follow the minimizer as the springs stiffen, up to the size of the diagonal."""
        p, stiffness = np.zeros(matrix.diagonal.size), self._softest
        self._softest = min(self._softest * STIFFENING**2, 0.01)
        held = np.where(problem.gradient > 0, problem.lower, problem.upper) == 0
        nearest = p
        while stiffness < 2:
            springs = stiffness * matrix.diagonal * held
            if not grid.update(matrix.below, matrix.diagonal + springs):
                return None
            residual = springs * (nearest - p) - problem.gradient - problem.hessian.dot(p)
            p = p + grid.solve(residual, 0.1, 3)[0]
            nearest = problem.clip(p)
            held = nearest != p
            if not held.any():
                break
            p = nearest + (p - nearest) / STIFFENING
            stiffness *= STIFFENING
        return nearest

    def _passes(self, problem: Subproblem, matrix: _Matrix, grid: Multilevel, p: Vector) -> Step | None:
        """Solve on the face, clip, and let go of what pulls away, until (3.30) holds."""
        changes: list[int] = []
        free = None
        for turn in range(PASSES + 1):
            gradient = problem.gradient + problem.hessian.dot(p)
            before, free = free, ((p > problem.lower) | (gradient <= 0)) & ((p < problem.upper) | (gradient >= 0))
            residual = -gradient * free
            size = largest(residual)
            if before is not None:
                changes.append(np.count_nonzero(free != before))
            if turn == PASSES or (turn and size <= problem.tolerance):
                break
            if not grid.update(matrix.below, matrix.diagonal, free):
                return None
            wanted = 0.5 * problem.tolerance / size
            move, solved = grid.solve(residual, min(max(wanted, 1e-4 if changes == [0] else 0.03), 0.1), CYCLES)
            if not solved:
                return None
            p = problem.clip(p + move)
        self._lost = len(changes) == PASSES and changes[-1] > max(0.7 * changes[0], 20)
        return Step(p, 0.5 * float(p @ (gradient + problem.gradient)))
