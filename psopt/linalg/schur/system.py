"""The augmented system of a member of a team. Regularization and refinement are those of the ordinary one."""

import math
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector, largest
from psopt.basics.sparse import CurvaturePattern, Pattern
from psopt.basics.work import Work
from psopt.linalg.augmented import UNDEFINED, AugmentedSystem, Inertia
from psopt.linalg.matrix import ScaledMatrix
from psopt.linalg.refinement import Estimate
from psopt.linalg.schur.arrow import Arrow, NotFinite, Split


class SchurSystem(AugmentedSystem):
    """All members call it together. It gives each the same inertia, error, and step of the shared variables.

    The shared entries of the diagonal and of a right side are this member's parts of their sums.
    """

    def __init__(self, split: Split, curvature: CurvaturePattern, jacobian: Pattern, work: Work) -> None:
        super().__init__(curvature, jacobian, work)
        self._matrix = MatrixPart(self._matrix.pattern, self.n, self.m, split, work.team.any(self.m > 0))
        self._arrow = Arrow(self._matrix, split, work)
        self._ladder: Any = self._arrow

    def factor(self, *arguments: Any, **masks: Any) -> Inertia:
        try:
            return super().factor(*arguments, **masks)
        except NotFinite:
            return UNDEFINED

    def solve(self, primal_side: Vector, dual_side: Vector, tolerance: float = 1e-10) -> tuple[Vector, Vector]:
        solution = super().solve(primal_side, dual_side, tolerance)
        if not self._arrow.definite:
            self.inertia = Inertia(False, 1)
        return solution

    def _find_remedy(self, estimate: Estimate, side: Vector, tolerance: float) -> bool:
        return self._arrow.definite and super()._find_remedy(estimate, side, tolerance)


class MatrixPart(ScaledMatrix):
    """A member's rows of the whole matrix, with its part of the corner."""

    def __init__(self, pattern: Pattern, n: int, m: int, split: Split, any_has_rows: bool) -> None:
        super().__init__(pattern, n, m)
        self._split, self._any_has_rows, self.is_finite = split, any_has_rows, True
        self._border = np.flatnonzero(pattern.columns < split.shared)
        self._corner = Pattern((split.shared,) * 2, pattern.starts[: split.shared + 1], pattern.columns)

    def assemble(self, *arguments: Any) -> bool:  # type: ignore[override]
        """Always true, since the others must hear of a value that is not finite."""
        self.is_finite = super().assemble(*arguments)
        self.rows = max(self.rows, self._any_has_rows)
        if self.is_finite:
            self._round_shared_scales()
        return True

    def _round_shared_scales(self) -> None:
        """Members scale them differently. By powers of 2, that leaves their steps the same to the last bit."""
        size, rows = self._split.shared, self._corner.rows
        rounded = np.exp2(np.floor(np.log2(self.scale[:size])))
        ratios, self.scale[:size] = rounded / self.scale[:size], rounded
        self.values[self._border] *= ratios[self.pattern.columns[self._border]]
        self.values[: rows.size] *= ratios[rows]
        self.diagonal[:size] *= ratios**2

    def residual(self, side: Vector, solution: Vector) -> tuple[Vector, float, float, float]:
        """The norms are those of the whole, in which a shared variable has the least of the members' scales."""
        size, scale = self._split.shared, self.scale[: self._split.shared]
        out = super().residual(side, solution)[0]
        norms = [largest(each[size:]) for each in (out, side, solution)]
        sums = np.concatenate([out[:size] / scale, side[:size] / scale])
        sums, maxima = self._split.combine(sums, np.concatenate([norms, -scale]))
        out[:size], least = sums[:size] * scale / self._split.members, -maxima[3:]
        shared = sums[:size] * least, sums[size:] * least, solution[:size] * scale / least
        remainder, given, found = np.maximum(maxima[:3], [largest(each) for each in shared]).tolist()
        return out, math.inf if math.isnan(remainder) else remainder, given, found
