"""Rows paired with variables, for matrices whose diagonal gives few pivots.

An order made from the pattern alone can leave a subtree with more rows than variables. Those rows are
delayed, front after front, and the factor grows manyfold. If each row is ordered beside the variable on
which it depends most, the two make a stable 2 by 2 pivot on the spot (Duff and Pralet 2005).
"""

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices
from psopt.basics.sparse import Pattern
from psopt.linalg.matrix import ScaledMatrix

ROUNDS = 4


def pair_up(matrix: ScaledMatrix) -> Indices:
    """A group number for each row of the matrix. A constraint shares its number with its variable, if any."""
    pattern, n = matrix.pattern, matrix.n
    span = slice(pattern.starts[n], pattern.starts[n + matrix.m])
    rows, columns, sizes = pattern.rows[span], pattern.columns[span], np.abs(matrix.values[span])
    # A variable in only one row is eliminated before that row in any case.
    open_ = (sizes > np.abs(matrix.diagonal[rows])) & (np.bincount(columns, minlength=n)[columns] > 1)
    leaders, taken = np.arange(pattern.shape[0]), np.zeros(pattern.shape[0], np.bool_)
    for _ in range(ROUNDS):  # Each row asks for its largest entry, and each variable grants one row.
        rows, columns, sizes = rows[open_], columns[open_], sizes[open_]
        best = np.zeros(taken.size)
        np.maximum.at(best, rows, sizes)
        asked = np.flatnonzero(sizes == best[rows])
        asked = asked[np.unique(rows[asked], return_index=True)[1]]
        granted = asked[np.unique(columns[asked], return_index=True)[1]]
        leaders[rows[granted]] = columns[granted]
        taken[rows[granted]] = taken[columns[granted]] = True
        open_ = ~(taken[rows] | taken[columns])
    groups: Indices = (np.cumsum(leaders == np.arange(leaders.size), dtype=np.int32) - 1)[leaders]
    return groups


def contracted(pattern: Pattern, groups: Indices) -> Pattern:
    """The lower triangle of the matrix in which each group is one row."""
    first, second, size = groups[pattern.rows], groups[pattern.columns], int(groups.max()) + 1
    places = (np.maximum(first, second), np.minimum(first, second))
    return Pattern.of(scipy.sparse.csr_array((np.ones(first.size, np.bool_), places), shape=(size, size)))
