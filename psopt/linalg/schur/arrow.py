"""One process's share of the factors. It stands where an ordinary system has its ladder of back ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Vector
from psopt.basics.sparse import Pattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.backend import FIRM, Congested, Pivots
from psopt.linalg.choice import Cost
from psopt.linalg.matrix import ScaledMatrix
from psopt.linalg.schur.bundles import GIVE, bundles
from psopt.linalg.schur.complement import Signs, is_formed

WIDE = 32
"""A row that reads more shared variables would fill the preconditioner. Left out, it costs CG one step."""


class NotFinite(Exception):
    """Some member's part of the matrix holds NaN or infinity."""


@dataclass(eq=False)
class Split:
    """How this process's system comes apart."""

    shared: int
    owners: Indices
    """The case of each variable after the shared ones, and then that of each row."""
    form: str
    members: int
    combine: Callable[[Vector, Vector], tuple[Vector, Vector]]
    """The sums of the first vector's entries over all members, and the maxima of the second's."""
    consult: Callable[[str, Any], Any]
    """Gives a part to the method of `Complement` with this name."""
    systems: int = 0
    """How many have been made."""


class Arrow:
    """Each process equilibrates by itself, so all that goes to `Complement` is first unscaled."""

    def __init__(self, matrix: Any, split: Split, work: Work) -> None:
        self._matrix, self._split, self._work, size = matrix, split, work, split.shared
        self._number, split.systems = split.systems, split.systems + 1
        self._unlimited = Work(work.threads)  # A limit must not stop one process alone, midway through its blocks.
        self._bundles = bundles(matrix, size, split.owners, self._unlimited)
        self._zeros = np.zeros(max((bundle.room for bundle in self._bundles), default=0))  # Unused, it takes no pages.
        starts = matrix.pattern.starts[: size + 1]
        self._corner = Pattern((size, size), starts, matrix.pattern.columns[: starts[-1]])
        self._is_formed, self._can_solve = is_formed(split.form, size), False
        self.definite = True
        """False once CG has met negative curvature."""
        costs = [bundle.ladder.cost for bundle in self._bundles]
        sums = sum(each.flops for each in costs), sum(each.entries for each in costs)
        flops, entries = work.team.combine(sums)
        self.cost = Cost(flops, int(entries), True)
        work.counts["analyses"] += self._unlimited.counts["analyses"]

    def begin(self) -> None:
        for bundle in self._bundles:
            bundle.ladder.begin()

    def climb(self) -> bool:
        return self._work.team.any(sum(bundle.ladder.climb() for bundle in self._bundles) > 0)

    def factor(self, matrix: ScaledMatrix, regularization: float, definite: bool) -> tuple["Arrow", Pivots]:
        """The count of negative pivots is this process's due, plus the excess of all."""
        own = self._factor_blocks(regularization, definite) if self._matrix.is_finite else Signs(undefined=1)
        signs = self._submit(own, None if any(own) else self._complement())
        if signs.undefined:
            raise NotFinite
        if signs.congested:
            raise Congested
        return self, Pivots(matrix.negatives + signs.excess, *signs[1:4], complete=not signs.incomplete)

    def _factor_blocks(self, regularization: float, definite: bool) -> Signs:
        total = np.zeros(len(Signs._fields), int)
        for bundle in self._bundles:
            try:
                pivots = bundle.factor(self._matrix, regularization, definite)
            except Congested:
                return Signs(congested=1)
            total += Signs(pivots.negative - bundle.matrix.negatives, *pivots[1:4], incomplete=not pivots.complete)
        return Signs(*total.tolist())

    def _submit(self, signs: Signs, complement: Any) -> Signs:
        signs, self._can_solve, is_slow = self._split.consult("factor", (self._number, signs, complement))
        self._is_formed, self.definite = self._is_formed or is_slow, True
        return signs

    def _complement(self) -> Any:
        size = self._split.shared
        lower = Sparse(self._corner, self._matrix.values[: self._corner.size]).to_scipy()
        self._corner_matrix = lower + lower.T + scipy.sparse.diags_array(self._matrix.diagonal[:size])
        units = 1.0 / self._matrix.scale[:size]
        if not self._is_formed:
            return scipy.sparse.csr_array(self._likeness().multiply(units).multiply(units[:, None]))
        out = self._corner_matrix.toarray()
        for bundle in self._bundles:
            out[np.ix_(bundle.touched, bundle.touched)] -= bundle.complement(self._zeros)
        return out * np.outer(units, units)

    def _likeness(self) -> Any:
        """A sparse, definite stand-in for S: as if each row that reads shared variables had its others to itself."""
        matrix, size, corner = self._matrix, self._split.shared, self._corner_matrix
        rows = Sparse(matrix.pattern, matrix.values).to_scipy()[matrix.n :]
        border, own = rows[:, :size], rows[:, size : matrix.n]
        stiffness = np.abs(matrix.diagonal[size : matrix.n])
        give = own.power(2) @ (1.0 / np.where(stiffness > 0.0, stiffness, 1.0)) - matrix.diagonal[matrix.n :]
        give += GIVE * border.power(2).sum(axis=1)
        counted = (give > 0.0) & (np.diff(border.indptr) <= WIDE)
        border = border[np.flatnonzero(counted)]
        diagonal = corner.diagonal()
        dominant = np.maximum(np.abs(diagonal), abs(corner).sum(axis=1) - np.abs(diagonal)) + FIRM
        stiff = border.T @ border.multiply(1.0 / give[counted, None])
        return corner + scipy.sparse.diags_array(dominant - diagonal) + stiff

    def solve(self, side: Vector) -> Vector:
        if not self._can_solve:
            self._submit(Signs(), self._complement())
        size = self._split.shared
        solution, reduced, scale = np.empty(side.size), side[:size].copy(), self._matrix.scale[:size]
        firsts = [bundle.solve(side.take(bundle.places)) for bundle in self._bundles]
        for bundle, first in zip(self._bundles, firsts, strict=True):
            reduced[bundle.touched] -= bundle.border.dot(first)
        reply = self._split.consult("solve", (self._number, reduced / scale))
        while not reply.done:
            self._work.counts["schur_products"] += 1
            self._work.check()
            reply = self._split.consult("multiplied", self._product(reply.vector / scale) / scale)
        self.definite = reply.definite
        solution[:size] = shared = reply.vector / scale
        for bundle, first in zip(self._bundles, firsts, strict=True):
            solution[bundle.places] = first - bundle.response(shared)
        return solution

    def _product(self, shared: Vector) -> Vector:
        out = self._corner_matrix @ shared
        for bundle in self._bundles:
            out[bundle.touched] -= bundle.border.dot(bundle.response(shared))
        return out
