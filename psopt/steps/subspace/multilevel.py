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
from psopt.steps.subspace.model import CHANGES_FALL, Step, Subproblem, scattered
from psopt.steps.subspace.projected_search import projected_search

# Tuned. A wrong yes costs one multigrid setup, and a wrong no costs heavy factorizations.
SMALLEST_MESH = 10_000
"""With fewer variables the factors are cheap anyway."""
SPARSEST_MESH = 2.5
DENSEST_MESH = 15
"""Entries of the triangle per variable. A chain has 2, a five-point stencil 3, and a 27-point stencil 14."""
MOST_NEIGHBOURS = 200
"""A variable with so many is no node of a mesh."""
NARROWEST_MESH = 15
"""The entries' mean distance from the diagonal. Below it the matrix is a band, which factors in linear time."""


def is_mesh_like(pattern: CurvaturePattern) -> bool:
    """Whether the pattern is large, sparse, and far from banded, so that its factors would be heavy."""
    triangle, n = pattern.triangle, pattern.triangle.shape[0]
    if n < SMALLEST_MESH or pattern.factor.shape[0] or not SPARSEST_MESH * n < triangle.size < DENSEST_MESH * n:
        return False
    counts = np.bincount(triangle.columns, minlength=n) + np.diff(triangle.starts)
    return bool(counts.max() < MOST_NEIGHBOURS and np.mean(triangle.rows - triangle.columns) > NARROWEST_MESH)


CYCLES = 30
"""A solve that takes more cycles than this shows that multigrid does not suit the matrix."""
DOMINANCE_ROUNDING = 1e-12
"""A Laplacian's rows sum to 0 only up to rounding, for which this share of the diagonal allows."""
PROBE_ACCURACY = 1e-5
"""The share of an arbitrary right side that may be left. Tuned: a mode that bends down holds more of it than that."""

# The path of springs. Stiffnesses are relative to the diagonal. All tuned: more stages, or cycles in each,
# against more passes afterwards.
SOFTEST_TIMES_SIZE = 40.0
"""Over n, the first stiffness. The lowest eigenvalue of a plane grid's Laplacian also falls as 1 / n."""
STIFFENING = 5.0
STIFFEST_START = 0.01
"""Each later path begins nearer to the right face, and so skips two more stages, up to this stiffness."""
STIFFEST = 2
"""Springs that outweigh the diagonal act as the bounds themselves."""
STAGE_ACCURACY = 0.1
STAGE_CYCLES = 3

# The passes. All tuned: cycles that are spent on a face which then changes are lost.
PASSES = 3
TOLERANCE_SHARE = 0.5
"""A solve aims at this share of the tolerance, since clipping raises the residual again."""
LOOSEST_SOLVE = 0.1
TIGHTEST_SOLVE = 0.03
TIGHTEST_SETTLED_SOLVE = 1e-4
"""The share of its residual that a solve is asked to leave. The last holds once a pass has changed no bound."""
FEW_CHANGES = 20
"""So few changes of face are left to the next step's passes, and call for no new path."""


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
        self._softest = SOFTEST_TIMES_SIZE / triangle.shape[0]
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
        return bool((sizes.dot(ones) + sizes.transposed_dot(ones) <= (1 + DOMINANCE_ROUNDING) * matrix.diagonal).all())

    def solves_anything(self, problem: Subproblem, free: Mask) -> bool:
        """Whether CG solves for an arbitrary right side on the face, which negative curvature would prevent."""
        assert isinstance(problem.hessian, Curvature)
        values, grid = problem.hessian.triangle.values, self._grid
        if not grid or not values[self._on].min() > 0 or not grid.update(values[self._below], values[self._on], free):
            return False
        return grid.solve(scattered(free.size) * free, PROBE_ACCURACY, CYCLES)[1]

    def _path(self, problem: Subproblem, matrix: _Matrix, grid: Multilevel) -> Vector | None:
        """Follow the minimizer as the springs stiffen, up to the size of the diagonal."""
        p, stiffness = np.zeros(matrix.diagonal.size), self._softest
        self._softest = min(self._softest * STIFFENING**2, STIFFEST_START)
        held = np.where(problem.gradient > 0, problem.lower, problem.upper) == 0
        nearest = p
        while stiffness < STIFFEST:
            springs = stiffness * matrix.diagonal * held
            if not grid.update(matrix.below, matrix.diagonal + springs):
                return None
            residual = springs * (nearest - p) - problem.gradient - problem.hessian.dot(p)
            p = p + grid.solve(residual, STAGE_ACCURACY, STAGE_CYCLES)[0]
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
            wanted = TOLERANCE_SHARE * problem.tolerance / size
            tightest = TIGHTEST_SETTLED_SOLVE if changes == [0] else TIGHTEST_SOLVE
            move, solved = grid.solve(residual, min(max(wanted, tightest), LOOSEST_SOLVE), CYCLES)
            if not solved:
                return None
            p = problem.clip(p + move)
        self._lost = len(changes) == PASSES and changes[-1] > max(CHANGES_FALL * changes[0], FEW_CHANGES)
        return Step(p, 0.5 * float(p @ (gradient + problem.gradient)))
