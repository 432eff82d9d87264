"""Second derivatives through sums, a panel of columns at a time: forward mode, then reverse mode.

`groups` pays for each sum with the square of its width. Here a column of `P^T (T + T^T) P` costs one pass over the
extended Jacobian each way, however the sums are nested. That suits a recurrence, whose Hessian is dense anyway, and
a small model, for which it is one compiled call.
"""

import numpy as np

from psopt.assembly.expansion import Expansion
from psopt.assembly.gram import PER_DENSE_TERM, PER_TERM
from psopt.assembly.groups import stay_apart
from psopt.assembly.patterns import joined, locate, widths
from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse

WIDTH = 64
"""Columns in a panel: enough to hide the cost of reading an entry, few enough for the tables to stay in the cache."""

# Measured costs in nanoseconds.
PER_ENTRY, PER_CELL = 3.0, 0.15
"""Of adding one row of a panel to another, and of each number in the row."""
AROUND_GROUPS = 30_000.0
"""Of the Python in one evaluation by groups."""


def panels_pay(hessian: Pattern, expansion: Expansion) -> bool:
    """Whether they take less time than groups would, where those would all be multiplied out."""
    n, extended = expansion.n, expansion.extended
    rows = 2 * (int(extended.starts[expansion.sums]) + hessian.size) + n
    cost = rows * (PER_ENTRY * -(-n // WIDTH) + PER_CELL * n)
    if cost < AROUND_GROUPS and not stay_apart(0.5 * n * n, 0.0):
        return True
    sizes, lengths = widths(expansion.pattern).astype(float), widths(hessian)[n:]
    curved = sizes[n:][lengths > 0]
    if stay_apart(0.5 * n * n, curved.sum()):
        return False
    # A group that is coupled to others has a partner row to form, and two outer products.
    shares = np.where(lengths[lengths > 0] > 1, 2.0, 0.5)
    outer = min(PER_TERM * (shares @ curved**2), PER_DENSE_TERM * shares.sum() * n * n)
    forming = sizes[extended.columns[: extended.starts[expansion.sums]]].sum() + sizes[hessian.columns].sum()
    return bool(cost < AROUND_GROUPS + outer + PER_TERM * (forming + 2.0 * (shares @ curved)))


class PanelCurvature:
    """Turns the extended Hessian into a `Curvature` with no factor."""

    def __init__(self, hessian: Pattern, extended: Pattern, n: int) -> None:
        self._hessian, self._extended, self._n = hessian, extended, n
        self._width = -(-n // -(-n // WIDTH))
        self._cells: list[Indices] = []
        rows, columns = [], []
        # With ones for values nothing cancels, so what comes out as 0 is structurally 0.
        ones, tables = (np.ones(hessian.size), np.ones(extended.size)), self._tables()
        for first in range(0, n, self._width):
            row, column = self._panel(*ones, first, tables).nonzero()
            lower = row >= column
            self._cells.append((row * self._width + column)[lower])
            rows.append(first + row[lower])
            columns.append(first + column[lower])
        triangle, slots = locate((n, n), joined(rows, np.int32), joined(columns, np.int32))
        self._order = np.empty(slots.size, np.intp)
        self._order[slots] = np.arange(slots.size)
        self.pattern = CurvaturePattern(triangle, Pattern.empty(0, n))
        self._no_factor = Sparse(self.pattern.factor, np.zeros(0))

    def of(self, hessian: Vector, extended: Sparse) -> Curvature:
        """`hessian` holds T."""
        tables = self._tables()
        parts = [
            self._panel(hessian, extended.values, number * self._width, tables).take(cells)
            for number, cells in enumerate(self._cells)
        ]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts).take(self._order)
        return Curvature(Sparse(self.pattern.triangle, values), self._no_factor, self._no_factor.values)

    def _tables(self) -> Vector:
        return np.empty(2 * self._hessian.shape[0] * self._width)

    def _panel(self, hessian: Vector, extended: Vector, first: int, tables: Vector) -> Vector:
        """The Hessian's rows from `first` on, in the panel's columns."""
        size, width, second, jacobian = self._hessian.shape[0], self._width, self._hessian, self._extended
        _sweep_panel(
            jacobian.starts, jacobian.columns, extended, second.starts, second.columns, hessian,
            self._n, first, width, tables, np.zeros(2 * size, bool),
        )  # fmt: skip
        return tables[(size + first) * width : (size + self._n) * width].reshape(-1, width)


@compiled
def _sweep_panel(
    starts: Indices, columns: Indices, values: Vector, hessian_starts: Indices, hessian_columns: Indices,
    hessian: Vector, n: int, first: int, width: int, tables: Vector, live: Mask,
) -> None:  # fmt: skip
    """`tables` has the rows of the tangents of `[x | sums]`, then of their adjoints. One that is not `live` is 0."""
    size = hessian_starts.size - 1
    tangents, adjoints = 0, size
    for k in range(width if first + width < n else n - first):
        live[first + k] = True
        for i in range(width):
            tables[(first + k) * width + i] = i == k
    for cell in range((size + first) * width, (size + n) * width):
        tables[cell] = 0.0
    for target in range(size - n):
        for entry in range(starts[target], starts[target + 1]):
            if live[columns[entry]] and values[entry] != 0.0:
                _add_row(tables, live, width, tangents + n + target, values[entry], tangents + columns[entry])
    for row in range(first, size):
        for entry in range(hessian_starts[row], hessian_starts[row + 1]):
            column = hessian_columns[entry]
            if live[column] and hessian[entry] != 0.0:
                _add_row(tables, live, width, adjoints + row, hessian[entry], tangents + column)
            if live[row] and hessian[entry] != 0.0 and column >= first:
                _add_row(tables, live, width, adjoints + column, hessian[entry], tangents + row)
    for target in range(size - n - 1, -1, -1):
        for entry in range(starts[target], starts[target + 1] if live[adjoints + n + target] else 0):
            if columns[entry] >= first and values[entry] != 0.0:
                _add_row(tables, live, width, adjoints + columns[entry], values[entry], adjoints + n + target)


@compiled
def _add_row(tables: Vector, live: Mask, width: int, row: int, factor: float, other: int) -> None:
    out, source = np.uint64(row * width), np.uint64(other * width)
    if not live[row]:
        live[row] = True
        for i in range(np.uint64(width)):
            tables[out + i] = 0.0
    if factor - factor == 0.0:
        for i in range(np.uint64(width)):
            tables[out + i] += factor * tables[source + i]
    else:  # An infinite or undefined factor must not spoil the columns that the row has nothing to do with.
        for i in range(np.uint64(width)):
            if tables[source + i] != 0.0:
                tables[out + i] += factor * tables[source + i]
