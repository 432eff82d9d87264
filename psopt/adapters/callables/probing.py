"""Sparse matrices that are known only by probes: differences of a function, or products.

Columns that share no row are probed together (Curtis, Powell and Reid 1974). The pattern itself is found the
same way, by splitting blocks of columns until each is one column, which takes O(log n) probes if it is sparse.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Pattern

Probe = Callable[[Vector], Vector]
Mapper = Callable[[Probe, Iterable[Vector]], Iterable[Any]]

SPLIT = 4
BATCH = 250_000
"""How many numbers one batch of probes may hold."""


def pattern_of(keys: Indices, shape: tuple[int, int]) -> Pattern:
    """From sorted, distinct keys `row * columns + column`."""
    starts = np.searchsorted(keys, np.arange(shape[0] + 1) * shape[1])
    return Pattern(shape, starts.astype(np.int32), (keys % shape[1]).astype(np.int32))


def keys_of(pattern: Pattern) -> Indices:
    return pattern.rows.astype(np.int64) * pattern.shape[1] + pattern.columns


def longest_row(pattern: Pattern) -> int:
    return int(np.diff(pattern.starts).max(initial=0))


class Probing:
    """The probes that a pattern needs. Each of its columns may stand for a block of `width` variables."""

    def __init__(self, pattern: Pattern, n: int, width: int = 1) -> None:
        self.pattern = pattern
        colours = _colours(pattern)
        self.count = int(colours.max(initial=-1)) + 1
        self._variable_colours = colours[np.arange(n) // width]
        self._variables, self._variable_starts = _grouped(self._variable_colours, self.count)
        self._entry_colours = colours[pattern.columns]
        self._entries, self._entry_starts = _grouped(self._entry_colours, self.count)

    def gather(self, probe: Probe, base: Any, here: Vector, moved: Any, mapper: Mapper = map) -> Vector:
        """For each entry, how its row of `probe` differs from `here` when its column's variables are from `moved`."""

        def point(colour: int) -> Vector:
            variables = self._variables[self._variable_starts[colour] : self._variable_starts[colour + 1]]
            x = base.copy()
            x[variables] = moved[variables]
            return x

        out = np.zeros(self.pattern.size, moved.dtype)
        wanted = np.bincount(self._variable_colours[moved != base] + 1, minlength=self.count + 1)[1:] > 0
        batch = max(8, BATCH // (base.size + self.pattern.shape[0]))
        for first in range(0, self.count, batch):
            last = min(first + batch, self.count)
            colours = first + np.flatnonzero(wanted[first:last])
            if not colours.size:
                continue
            values = np.array(list(mapper(probe, map(point, colours.tolist()))))
            entries = self._entries[self._entry_starts[first] : self._entry_starts[last]]
            entries = entries[wanted[self._entry_colours[entries]]]
            rows = self.pattern.rows[entries]
            out[entries] = values[np.searchsorted(colours, self._entry_colours[entries]), rows] - here[rows]
        return out


def detect(probe: Probe, base: Vector, moved: Vector, widest: float = np.inf, mapper: Mapper = map) -> Pattern | None:
    """Which rows of `probe` change with which variables. None once a row has shown more than `widest` entries."""
    here, n = probe(base.copy()), base.size
    rows, blocks, width = np.arange(here.size), np.zeros(here.size, np.int64), SPLIT
    while width < n:
        width *= SPLIT
    while width > 1:
        width //= SPLIT
        count = -(-n // width)
        rows, blocks = np.repeat(rows, SPLIT), (SPLIT * blocks[:, None] + np.arange(SPLIT)).reshape(-1)
        rows, blocks = rows[blocks < count], blocks[blocks < count]
        candidates = Probing(pattern_of(rows * count + blocks, (here.size, count)), n, width)
        changed = candidates.gather(probe, base, here, moved, mapper) != 0.0
        rows, blocks = rows[changed], blocks[changed]
        if np.bincount(rows).max(initial=0) > widest:
            return None
    return pattern_of(rows * n + blocks, (here.size, n))


def _grouped(colours: Indices, count: int) -> tuple[Indices, list[int]]:
    order = np.argsort(colours, kind="stable")
    return order, np.searchsorted(colours[order], np.arange(count + 1)).tolist()


def _colours(pattern: Pattern) -> Indices:
    """Columns of one colour share no row. An empty column gets -1."""
    n = pattern.shape[1]
    sizes = np.bincount(pattern.columns, minlength=n)
    if 2 * longest_row(pattern) >= np.count_nonzero(sizes):  # Sharing would save little, at a quadratic cost.
        return np.where(sizes > 0, np.cumsum(sizes > 0) - 1, -1)
    starts = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int32)
    rows = pattern.rows[np.argsort(pattern.columns, kind="stable")]
    colours = np.full(n, -1, np.int32)
    _colour_greedily(pattern.starts, pattern.columns, starts, rows, np.full(n + 1, -1, np.int32), colours)
    return colours


@compiled
def _colour_greedily(
    row_starts: Indices, columns: Indices, column_starts: Indices, rows: Indices, taken: Indices, colours: Indices
) -> None:
    for column in range(colours.size):
        for entry in range(column_starts[column], column_starts[column + 1]):
            for other in range(row_starts[rows[entry]], row_starts[rows[entry] + 1]):
                taken[colours[columns[other]] + 1] = column
        colour = 0
        while taken[colour + 1] == column:
            colour += 1
        if column_starts[column + 1] > column_starts[column]:
            colours[column] = colour
