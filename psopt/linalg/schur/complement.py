"""The Schur system, in the one process that all the others consult. Each method takes a part from each of them."""

import functools
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Vector
from psopt.linalg.backend import NOISE, REPLACEMENT

FORMS = ("auto", "dense", "cg")
FEW = 200
"""Up to this many shared variables, S is formed. That takes a solve with K for each."""
AFFORDABLE = 2_000
"""Up to this many (32 MB a process), S is formed from when CG proves to take more than half as many solves."""
ACCURACY = 1e-10
"""Of CG, in the preconditioner's norm."""
KEPT_NUMBERS = 10_000_000
"""Limits the directions that CG keeps, and their images, to 160 MB."""


class Signs(NamedTuple):
    """Counts of pivots, and of processes that have a trouble. They add up."""

    excess: int = 0
    zero_variables: int = 0
    zero_rows: int = 0
    doubtful: int = 0
    incomplete: int = 0
    congested: int = 0
    undefined: int = 0


class Reply(NamedTuple):
    """The solution or, while it is not `done`, a vector to multiply by S."""

    vector: Vector
    done: bool = True
    definite: bool = True


def is_formed(form: str, shared: int) -> bool:
    return form == "dense" or shared <= (FEW if form == "auto" else 0)


class Complement:
    def __init__(self, form: str) -> None:
        self._form, self._is_slow = form, False
        self._solvers: dict[int, Factored | Iterative] = {}
        self._steps: Generator[Vector, Vector, Reply]

    def factor(self, parts: list[tuple[int, Signs, Any]]) -> tuple[Signs, bool, bool]:
        """Each part has the number of its system, its signs, and S or a sparse likeness of S, or None for neither.

        Gives the signs of the whole, whether it can solve, and whether to form S from now on.
        """
        systems, counts, matrices = zip(*parts, strict=True)
        signs = Signs(*np.sum(counts, axis=0).tolist())
        earlier = self._solvers.pop(systems[0], None)
        if isinstance(earlier, Iterative) and self._form == "auto":
            self._is_slow |= earlier.size <= min(AFFORDABLE, 2 * earlier.products)
        if any(each is None for each in matrices):
            return signs, False, self._is_slow
        total = sum(matrices[1:], matrices[0])
        solver = self._solvers[systems[0]] = Iterative(total) if scipy.sparse.issparse(total) else Factored(total)
        return Signs(*np.add(signs, solver.signs).tolist()), True, self._is_slow

    def solve(self, parts: list[tuple[int, Vector]]) -> Reply:
        solver, side = self._solvers[parts[0][0]], np.sum([part for _, part in parts], axis=0)
        if isinstance(solver, Factored):
            return Reply(solver.solve(side))
        self._steps = solver.steps(side)
        return self._advance(None)

    def multiplied(self, parts: list[Vector]) -> Reply:
        return self._advance(np.sum(parts, axis=0))

    def _advance(self, image: Any) -> Reply:
        try:
            return Reply(self._steps.send(image), done=False)
        except StopIteration as stop:
            return stop.value


class Factored:
    """Cholesky's factors of S with a unit diagonal. If there are none, its eigenvalues tell why."""

    def __init__(self, matrix: Vector) -> None:
        from scipy import linalg  # Here and below, so that the workers need not load it.

        sizes, finite = np.abs(matrix.diagonal()), np.isfinite(matrix).all()
        self._scale = np.where(finite & (sizes > 0), sizes, 1.0) ** -0.5
        matrix = 0.5 * (matrix + matrix.T) * np.outer(self._scale, self._scale) if finite else np.zeros(matrix.shape)
        # The small eigenvalues of a definite S can be lost in the rounding errors of its large ones.
        matrix[np.diag_indices_from(matrix)] *= 1.0 + NOISE
        self._factor: Any = None
        self.signs = Signs()
        try:
            self._factor = functools.partial(linalg.cho_solve, linalg.cho_factor(matrix), check_finite=False)
        except linalg.LinAlgError:
            values, self._vectors = linalg.eigh(matrix, check_finite=False)
            is_zero = np.abs(values) <= NOISE * np.abs(values).max()
            self._values = np.where(is_zero, REPLACEMENT, values)
            self.signs = Signs(int(np.count_nonzero(self._values < 0)), int(np.count_nonzero(is_zero)))

    def solve(self, side: Vector) -> Vector:
        side = self._scale * side
        if self._factor is None:
            return self._scale * (self._vectors @ (side @ self._vectors / self._values))
        return self._scale * self._factor(side) if side.size else side


class Iterative:
    """Preconditioned CG that keeps its directions, conjugate to working accuracy, for all sides of one matrix.

    Near a solution S has a few huge eigenvalues, which plain CG would find again and again.
    """

    signs = Signs()
    """Negative curvature shows only when a solve meets it."""

    def __init__(self, likeness: Any) -> None:
        from scipy.sparse.linalg import splu

        self.size, self.products = likeness.shape[0], 0
        likeness = scipy.sparse.csc_array(likeness + scipy.sparse.diags_array(ACCURACY**1.5 * likeness.diagonal()))
        try:
            self._precondition = splu(likeness, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve
        except RuntimeError:  # It is singular, or not finite.
            self._precondition = np.copy
        room = min(self.size, max(KEPT_NUMBERS // self.size, 1))
        self._directions, self._images = np.empty((2, room, self.size))
        self._kept, self._definite = 0, True

    def steps(self, side: Vector) -> Generator[Vector, Vector, Reply]:
        """Yields each direction, and is sent its product with S."""
        solution, residual = np.zeros(self.size), side.copy()
        goal = ACCURACY**2 * (side @ self._precondition(side))
        for _ in range(2 * self.size):
            shares = self._directions[: self._kept] @ residual
            solution += shares @ self._directions[: self._kept]
            residual -= shares @ self._images[: self._kept]
            direction = self._precondition(residual)
            if not (self._definite and residual @ direction > goal) or self._kept == self.size:
                break
            for _ in range(2):  # Twice is enough (Parlett 1980).
                direction -= (self._images[: self._kept] @ direction) @ self._directions[: self._kept]
            image = yield direction
            self._keep(direction, image)
        return Reply(solution, definite=self._definite)

    def _keep(self, direction: Vector, image: Vector) -> None:
        """With no room left, the last place goes to the latest direction, which is all that CG needs."""
        self.products += 1
        curvature = direction @ image
        self._definite = bool(curvature > 0.0)
        if self._definite:
            place = min(self._kept, len(self._directions) - 1)
            self._directions[place], self._images[place] = direction / curvature**0.5, image / curvature**0.5
            self._kept = place + 1
