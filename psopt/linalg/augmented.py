"""The augmented system of a Newton step: its factors, its inertia and refined solutions."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from psopt.basics.arrays import Mask, Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.backend import FIRM, Backend, Congested, Pivots
from psopt.linalg.choice import Backoff, Cost, Ladder
from psopt.linalg.matrix import ScaledMatrix, stacked_pattern
from psopt.linalg.refinement import UNEXPLAINED, Estimate, refine
from psopt.linalg.shifts import FIRST_SHIFT, FIRST_SHIFT_GROWTH, LARGEST_SHIFT, SHIFT_FALL, SHIFT_GROWTH, SMALLEST_SHIFT

__all__ = ["AugmentedSystem", "Cost", "Inertia"]

REGULARIZATIONS = (0.0, 1e-10, FIRM, 1e-6)
"""What is taken from the diagonal of the equilibrated rows, in turn, when they prove to be dependent."""
STABLE = 1e-11
"""A backward error that no other pivots would improve on by enough to matter."""
PROVEN = 1e-12
"""The residual, over the right side, that vouches for the factors."""


class Inertia(NamedTuple):
    """How the signs of the eigenvalues differ from those at a strict minimizer."""

    singular: bool
    """There are zero pivots, or too few negative ones. Dependent rows alone are mended, and do not count."""
    excess: int
    """Negative eigenvalues beyond the rows. With no rows, counting may stop at 1."""

    @property
    def correct(self) -> bool:
        return not (self.singular or self.excess)


CORRECT, UNDEFINED = Inertia(False, 0), Inertia(True, 0)


class AugmentedSystem:
    """`K = [[H + diag(primal_diagonal), J^T], [J, -diag(dual_diagonal)]]` on fixed patterns.

    The symbolic analysis is made on first use and kept with the patterns, where other systems find it.
    One system serves one thread at a time.
    """

    def __init__(self, curvature: CurvaturePattern, jacobian: Pattern, work: Work) -> None:
        self.work = work
        self.m, self.n = jacobian.shape
        self.inertia = UNDEFINED
        """Of the present factors. A solve that has to factorize again can change it."""
        self.error = 0.0
        """The backward error of the last solve. Above 1e-3, K is singular in effect."""
        self.is_proven = False
        """Whether the present factors have solved to near rounding, unrefined. A rough solve then needs no check."""
        pattern = stacked_pattern(curvature, jacobian)
        self._matrix = ScaledMatrix(pattern, self.n, self.m)
        self._ladder = Ladder(pattern, work)
        self._backend: Backend | None = None
        self._complete = False
        self._level, self._dependence = 0, Backoff(0)
        self._last_shift = 0.0

    @property
    def cost(self) -> Cost:
        return self._ladder.cost

    @property
    def regularized(self) -> bool:
        """Whether the present factors allow for dependent rows."""
        return self._level > 0

    def factor(
        self,
        curvature: Curvature | None,
        jacobian: Sparse,
        primal_diagonal: Vector | float,
        dual_diagonal: Vector | float,
        free: Mask | None = None,
        active: Mask | None = None,
    ) -> Inertia:
        """Factorize K on the `free` variables and the `active` rows. No curvature means H = 0.

        Values that are not finite give a singular inertia. A factor that does not fit raises MemoryError.
        """
        self._backend, self.inertia, _ = None, UNDEFINED, self.cost  # The analysis keeps its own time.
        began = perf_counter()
        if not self._matrix.assemble(curvature, jacobian, (primal_diagonal, dual_diagonal), (free, active)):
            return self.inertia
        self._ladder.begin()
        if not self._dependence.goes_on():
            self._level = 0
        self._decompose(self._matrix.negatives == 0, began)
        return self.inertia

    def factor_convexified(
        self,
        curvature: Curvature | None,
        jacobian: Sparse,
        primal_diagonal: Vector | float,
        dual_diagonal: Vector | float,
        free: Mask | None = None,
        active: Mask | None = None,
    ) -> tuple[Inertia, float]:
        """Add `shift * I` to H until the inertia is correct: Algorithm IC of Wächter and Biegler (2006)."""
        shift = 0.0
        while not self.factor(curvature, jacobian, primal_diagonal + shift, dual_diagonal, free, active).correct:
            if self._backend is None or shift > LARGEST_SHIFT:
                return self.inertia, shift
            self.work.check()
            if shift:
                shift *= SHIFT_GROWTH if self._last_shift else FIRST_SHIFT_GROWTH
            else:
                shift = max(SMALLEST_SHIFT, self._last_shift / SHIFT_FALL) if self._last_shift else FIRST_SHIFT
        self._last_shift = shift or self._last_shift
        return self.inertia, shift

    def solve(self, primal_side: Vector, dual_side: Vector, tolerance: float = 1e-10) -> tuple[Vector, Vector]:
        """Solve with K itself, to a backward error of `tolerance`. What is masked out gets 0.

        If K is singular and there is no solution, the result solves a regularized K, and `error` is large.
        With an infinite `tolerance` the solution is not checked, and `error` stays as it was.
        """
        n, end = self.n, self.n + self.m
        if self._backend is None:
            self.error = math.inf
            return np.full(n, np.nan), np.full(self.m, np.nan)
        if not self._complete:
            self._decompose(False, perf_counter())
        side = self._matrix.scaled_side(primal_side, dual_side)
        if tolerance == math.inf:
            began, solution = perf_counter(), self._matrix.unscaled(self._backend.solve(side))
            self.work.record("solves", "solves", began)
            return solution[:n], solution[n:end]
        while True:
            began = perf_counter()
            estimate = refine(self._matrix, self._backend.solve, side, tolerance, self.work.team)
            self.work.record("solves", "solves", began)
            self.error = estimate.error
            self.is_proven = estimate.is_unrefined and estimate.remainder < PROVEN * estimate.given and not self._level
            if self.error <= tolerance or self.error <= STABLE or not self._find_remedy(estimate, side, tolerance):
                break
            self._decompose(False, perf_counter())
        solution = self._matrix.unscaled(estimate.solution)
        return solution[:n], solution[n:end]

    def _decompose(self, definite: bool, began: float) -> None:
        """Factorize the assembled matrix, and again with more regularization while its rows are dependent."""
        matrix = self._matrix
        self.is_proven = False
        self._backend, self.inertia = None, UNDEFINED  # In case a limit ends the factorization midway.
        while True:
            try:
                backend, pivots = self._ladder.factor(matrix, REGULARIZATIONS[self._level], definite)
            except Congested:  # Rows find no variables to pivot on, even in a second order: they are dependent.
                self._level = REGULARIZATIONS.index(FIRM)
                self._dependence.needed()
                continue
            self.work.record("factorizations", "factorization", began)
            began = perf_counter()
            excess = pivots.negative + pivots.zero_rows - matrix.negatives
            singular = excess < 0 or pivots.zero_rows > 0 or pivots.zero_variables > 0
            if not singular or not self._recount(pivots, excess):
                break
        self._backend, self._complete = backend, pivots.complete
        self.inertia = Inertia(singular, max(excess, 0)) if singular or excess else CORRECT

    def _recount(self, pivots: Pivots, excess: int) -> bool:
        """After zero pivots: prepare another factorization, unless the curvature is surely to blame."""
        if excess > pivots.zero_rows + pivots.zero_variables:
            return False
        dependent = excess < 0 or pivots.zero_rows > 0
        # Rounding turns dependent rows into small pivots as well as zero ones, which spoil the other counts.
        if dependent and (not self._level or pivots.doubtful or not (excess > 0 or pivots.zero_variables)):
            return self._regularize()
        return pivots.doubtful > 0 and (self._ladder.climb() or (self.regularized and self._regularize()))

    def _regularize(self) -> bool:
        if not self._matrix.rows:
            return False
        if self._level == 0 and self.cost.flops > 1e5:  # Below that, a second try costs next to nothing.
            self._dependence.needed()
        # If a little did not help, small pivots have probably drowned it in their rounding errors.
        if self._level and self._ladder.climb():
            return True
        if self._level + 1 == len(REGULARIZATIONS):
            return False
        self._level += 1
        return True

    def _find_remedy(self, estimate: Estimate, side: Vector, tolerance: float) -> bool:
        """After a poor solve: stabler pivots if the factors are to blame, else regularization if K is."""
        team = self.work.team
        if not team.largest(side) < math.inf:
            return False
        residual, rows = estimate.residual.copy(), slice(self.n, self.n + self.m)
        residual[rows] += REGULARIZATIONS[self._level] * estimate.solution[rows]
        stable = team.largest(residual) <= max(tolerance, STABLE) * (estimate.given + estimate.found) < math.inf
        if not (stable or self.inertia.singular) and self._ladder.climb():
            return True
        return self.error > UNEXPLAINED and not self._level and self.inertia.correct and self._regularize()
