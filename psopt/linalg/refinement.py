"""Iterative refinement, with GMRES behind it for when the factors are those of a nearby matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.team import ALONE, Team
from psopt.linalg.matrix import ScaledMatrix

ROUNDING = 4e-16
UNEXPLAINED = 1e-3
"""A residual above this share of the right side is a failure, however large the solution that excuses it."""
STEPS = 8
KRYLOV_STEPS = 12


@dataclass(slots=True)
class Estimate:
    """A solution with its residual, and the maximum norms of the residual, the right side and itself."""

    solution: Vector
    residual: Vector
    remainder: float
    given: float
    found: float
    is_unrefined: bool = False

    @classmethod
    def of(cls, matrix: ScaledMatrix, side: Vector, solution: Vector) -> "Estimate":
        return cls(solution, *matrix.residual(side, solution))

    @property
    def error(self) -> float:
        """The normwise backward error, as the matrix has entries up to 1; or the relative residual if large."""
        if self.remainder <= UNEXPLAINED * self.given < np.inf:
            return self.remainder and self.remainder / (self.given + self.found)
        return self.remainder / self.given if 0 < self.given < np.inf else np.inf

    def settled(self, tolerance: float) -> bool:
        """A huge solution makes any residual look small, so it counts only so far, or down to rounding."""
        bound = tolerance * (self.given + min(self.found, 1e4 * self.given))
        return self.remainder <= max(bound, ROUNDING * (self.given + self.found)) < np.inf


def refine(
    matrix: ScaledMatrix, solve: Callable[[Vector], Vector], side: Vector, tolerance: float, team: Team = ALONE
) -> Estimate:
    """If the system has no solution, the result is what `solve` gives, not the drift that refining adds."""
    best = Estimate.of(matrix, side, solve(side))
    if best.remainder <= tolerance * best.given < np.inf:  # Nearly always, so it is asked in the quickest way.
        best.is_unrefined = True
        return best
    for _ in range(STEPS):
        if best.settled(tolerance) or best.remainder == np.inf:
            break
        correction = solve(best.residual)
        trial = Estimate.of(matrix, side, best.solution + correction)
        if not (trial.remainder <= 0.05 * best.remainder or trial.settled(tolerance)):
            if best.remainder > 100 * ROUNDING * (best.given + best.found):
                goal = max(tolerance * best.given / best.remainder, 1e-12)
                step = _minimize_residual(matrix, solve, best.residual, correction, goal, team)
                faster = Estimate.of(matrix, side, best.solution + step)
                trial = faster if faster.remainder <= 0.1 * min(best.remainder, trial.remainder) else trial
            if not trial.remainder <= 0.1 * best.remainder:
                return trial if trial.remainder <= 0.5 * best.remainder else best
        best = trial
    return best


def _minimize_residual(
    matrix: ScaledMatrix, solve: Callable[[Vector], Vector], residual: Vector, first: Vector, goal: float, team: Team
) -> Vector:
    """GMRES as generalized conjugate residuals: the images of the directions are kept orthonormal."""
    zero, step, direction = np.zeros(residual.size), np.zeros(residual.size), first
    earlier: list[tuple[Vector, Vector]] = []
    lengths = [_dot(residual, residual, team) ** 0.5]
    with np.errstate(all="ignore"):
        for _ in range(KRYLOV_STEPS):
            image = -matrix.residual(zero, direction)[0]
            for old_direction, old_image in earlier:
                share = _dot(image, old_image, team)
                direction, image = direction - share * old_direction, image - share * old_image
            length = _dot(image, image, team) ** 0.5
            if not 0.0 < length < np.inf:
                break
            earlier.append((direction / length, image / length))
            share = _dot(residual, image, team) / length / length
            step, residual = step + share * direction, residual - share * image
            lengths.append(_dot(residual, residual, team) ** 0.5)
            if lengths[-1] <= goal * lengths[0] or (len(lengths) > 3 and lengths[-1] > 0.5 * lengths[-4]):
                break
            direction = solve(residual)
    return step


def _dot(left: Vector, right: Vector, team: Team) -> float:
    """Not by BLAS, whose sum depends on its threads."""
    return team.sum(float(np.einsum("i,i", left, right)))
