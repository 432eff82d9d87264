"""Sparse LDL^T one row at a time with no pivoting, for factors too thin to gain from dense blocks.

It regularizes nothing. It checks each pivot as the multifrontal code would, and gives up at the first
that fails; so factors that it does return are as sound, and their inertia as true.
"""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Pattern
from psopt.linalg.backend import NOISE, ROW_FLOOR, NeedsPivoting, Pivots
from psopt.linalg.matrix import ScaledMatrix
from psopt.linalg.symbolic.tree import Tree, inverse

LARGEST_MULTIPLIER = 1e6
FAILED, STOPPED = -1, -2


@dataclass(frozen=True, eq=False)
class Structure:
    """The patterns in the order of elimination, without diagonals. Indices are unsigned, for speed."""

    columns: tuple[Indices, Indices]
    """Where each column of L starts, and the row of each entry."""
    rows: tuple[Indices, Indices, Indices]
    """Where each row of L starts, and each entry's column and place in `columns`."""
    matrix: tuple[Indices, Indices, Indices]
    """Where each row of the matrix starts, and each entry's column and place in the matrix's values."""

    @classmethod
    def of(cls, pattern: Pattern, tree: Tree) -> "Structure":
        size = tree.order.size
        matrix = np.zeros(size + 2, np.uint32), np.empty(pattern.size, np.uint32), np.empty(pattern.size, np.uint32)
        _sort_entries(pattern.starts, pattern.columns, inverse(tree.order), *matrix)
        starts = np.zeros(size + 1, np.uint32)
        np.cumsum(tree.counts - 1, out=starts[1:])
        indices, *entries = np.empty((3, starts[-1]), np.uint32)
        rows = (np.zeros(size + 1, np.uint32), entries[0], entries[1])
        _trace_rows(matrix[0], matrix[1], tree.parents, starts.copy(), np.full((2, size), -1, np.int32), indices, *rows)
        return cls((starts, indices), rows, matrix)


class Simplicial:
    """For matrices whose pivots are sound in the order of the analysis. Others raise `NeedsPivoting`."""

    def __init__(self, pattern: Pattern, tree: Tree) -> None:
        self._pattern, self._tree = pattern, tree
        if "leaves" not in pattern.derived:
            pattern.derived["leaves"] = tree.order[np.bincount(tree.parents, minlength=tree.order.size + 1)[:-1] == 0]
        self._leaves = pattern.derived["leaves"]
        self._structure: Structure | None = None

    def factor(self, matrix: ScaledMatrix, regularization: float, definite: bool) -> Pivots:
        diagonal, order = matrix.regularized_diagonal(regularization), self._tree.order
        if self._structure is None:
            # A leaf's pivot is its diagonal, so no set-up is wasted.
            if np.count_nonzero(diagonal.take(self._leaves)) < self._leaves.size:
                raise NeedsPivoting
            derived = self._pattern.derived
            if "simplicial" not in derived:
                derived["simplicial"] = Structure.of(self._pattern, self._tree)
            self._structure = derived["simplicial"]
            self._lower, self._inverses = np.empty(self._structure.columns[1].size), np.empty(order.size)
        patterns = (*self._structure.columns, *self._structure.rows, *self._structure.matrix)
        arrays = (matrix.values, diagonal, self._lower, self._inverses, np.zeros(order.size))
        negative = _factor(patterns, arrays, order, matrix.n, definite)
        if negative == FAILED:
            raise NeedsPivoting
        return Pivots(1, complete=False) if negative == STOPPED else Pivots(negative)

    @property
    def factors(self) -> tuple[Indices, Indices, Vector, Vector, Indices]:
        """Where each column of L starts, its entries' rows and values, the inverses of the pivots, and their order."""
        assert self._structure is not None
        return *self._structure.columns, self._lower, self._inverses, self._tree.order

    def solve(self, side: Vector) -> Vector:
        assert self._structure is not None
        ordered, solution = side.take(self._tree.order), np.empty(side.size)
        _solve(*self._structure.columns, self._lower, self._inverses, self._tree.order, ordered, solution)
        return solution


@compiled
def _sort_entries(
    starts: Indices, columns: Indices, places: Indices, new_starts: Indices, new_columns: Indices, sources: Indices
) -> None:
    """A counting sort of the entries off the diagonal, by their row in the order of elimination."""
    for row in range(places.size):
        for entry in range(starts[row], starts[row + 1]):
            new_starts[max(places[row], places[columns[entry]]) + 2] += columns[entry] != row
    for row in range(places.size):
        new_starts[row + 2] += new_starts[row + 1]
    for row in range(places.size):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] != row:
                first, second = places[row], places[columns[entry]]
                slot = new_starts[max(first, second) + 1]
                new_starts[max(first, second) + 1] += 1
                new_columns[slot], sources[slot] = min(first, second), entry


@compiled
def _trace_rows(
    starts: Indices,
    columns: Indices,
    parents: Indices,
    ends: Indices,
    scratch: Indices,
    indices: Indices,
    row_starts: Indices,
    row_columns: Indices,
    row_places: Indices,
) -> None:
    """A row of L has the columns on the ways from that row's entries in the matrix up to the row itself.

    Each way ends on an earlier one, so listing the latest first puts every column before its ancestors.
    """
    size, done = parents.size, 0
    for row in range(size):
        scratch[0, row], top = row, size
        for entry in range(starts[row], starts[row + 1]):
            node, length = np.int64(columns[entry]), 0
            while scratch[0, node] != row:
                scratch[0, node], scratch[1, length] = row, node
                node, length = np.int64(parents[node]), length + 1
            for step in range(length):
                scratch[1, top - 1 - step] = scratch[1, length - 1 - step]
            top -= length
        for place in range(top, size):
            column = scratch[1, place]
            row_columns[done], row_places[done], indices[ends[column]] = column, ends[column], row
            ends[column] += 1
            done += 1
        row_starts[row + 1] = done


@compiled
def _factor(patterns: tuple[Indices, ...], arrays: tuple[Vector, ...], order: Indices, n: int, definite: bool) -> int:
    """The number of negative pivots, or FAILED, or STOPPED at the first one."""
    starts, indices, row_starts, row_columns, row_places, matrix_starts, matrix_columns, sources = patterns
    values, diagonal, lower, inverses, dense = arrays
    negative = 0
    for row in range(order.size):
        for entry in range(matrix_starts[row], matrix_starts[row + 1]):
            dense[matrix_columns[entry]] = values[sources[entry]]
        pivot = diagonal[order[row]]
        magnitude, largest = abs(pivot) + (1e-200 if order[row] < n else ROW_FLOOR), 0.0
        for entry in range(row_starts[row], row_starts[row + 1]):
            column, place = row_columns[entry], row_places[entry]
            value, dense[column] = dense[column], 0.0
            for above in range(starts[column], place):
                dense[indices[above]] -= lower[above] * value
            lower[place] = multiplier = value * inverses[column]
            pivot -= multiplier * value
            magnitude += abs(multiplier * value)
            largest = max(largest, abs(multiplier))
        if not abs(pivot) > NOISE * magnitude:
            return FAILED
        if definite and pivot < 0.0:
            return STOPPED
        if largest > LARGEST_MULTIPLIER:
            return FAILED
        negative += pivot < 0.0
        inverses[row] = 1.0 / pivot
    return negative


@compiled
def _solve(
    starts: Indices, indices: Indices, lower: Vector, inverses: Vector, order: Indices, x: Vector, out: Vector
) -> None:
    for column in range(x.size):
        value = x[column]
        for entry in range(starts[column], starts[column + 1]):
            x[indices[entry]] -= lower[entry] * value
    for column in range(x.size - 1, -1, -1):
        value = x[column] * inverses[column]
        for entry in range(starts[column], starts[column + 1]):
            value -= lower[entry] * x[indices[entry]]
        x[column] = out[order[column]] = value
