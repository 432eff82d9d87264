"""Building sparse patterns, and taking them apart."""

from typing import Any

import numpy as np

from psopt.basics.arrays import Indices
from psopt.basics.jit import compiled
from psopt.basics.sparse import Pattern

MOST_ENTRIES = 2**31 - 1


def joined(parts: list[Any], dtype: Any) -> Any:
    """The flattened parts as one new array, which may be empty."""
    return np.concatenate(parts, axis=None, dtype=dtype, casting="unsafe") if parts else np.zeros(0, dtype)


def locate(shape: tuple[int, int], rows: Indices, columns: Indices) -> tuple[Pattern, Indices]:
    """The pattern that holds these places, and the entry of it that each place is."""
    if rows.size > MOST_ENTRIES:
        raise MemoryError(f"The derivatives have {rows.size:,} terms, and the limit is {MOST_ENTRIES:,}.")
    starts = np.zeros(shape[0] + 1, np.int32)
    slots, order = np.empty(rows.size, np.int32), np.empty(rows.size, np.int32)
    column_starts, latest = np.zeros(shape[1] + 1, np.int32), np.full(shape[0], -1, np.int32)
    _locate(rows, columns, starts, slots, order, column_starts, latest)
    return Pattern(shape, starts, order[: starts[-1]].copy()), slots


@compiled
def _locate(
    rows: Indices,
    columns: Indices,
    starts: Indices,
    slots: Indices,
    order: Indices,
    column_starts: Indices,
    latest: Indices,
) -> None:
    """Each row must meet its columns in order, which may take a counting sort. `order` ends as the columns."""
    in_order = True
    for place in range(rows.size):
        column_starts[columns[place] + 1] += 1
        in_order &= latest[rows[place]] <= columns[place]
        latest[rows[place]] = columns[place]
    for row in range(latest.size):
        latest[row] = -1
    for column in range(column_starts.size - 1):
        column_starts[column + 1] += column_starts[column]
    for place in range(0 if in_order else rows.size):
        column = columns[place]
        order[column_starts[column]] = place
        column_starts[column] += 1
    for position in range(rows.size):
        place = position if in_order else order[position]
        row = rows[place]
        if latest[row] != columns[place]:
            latest[row] = columns[place]
            starts[row + 1] += 1
        slots[place] = starts[row + 1] - 1
    for row in range(starts.size - 1):
        starts[row + 1] += starts[row]
    for place in range(rows.size):
        slots[place] += starts[rows[place]]
        order[slots[place]] = columns[place]


def row_range(pattern: Pattern, first: int, last: int, columns: int) -> tuple[Pattern, slice]:
    """Some consecutive rows as a pattern of their own, and where their values lie."""
    entries = slice(int(pattern.starts[first]), int(pattern.starts[last]))
    starts = pattern.starts[first : last + 1] - np.int32(entries.start)
    return Pattern((last - first, columns), starts, pattern.columns[entries]), entries


def entries_of(pattern: Pattern, rows: Indices) -> Indices:
    """The entries of these rows, row after row."""
    begins = pattern.starts[rows]
    lengths = pattern.starts[rows + 1] - begins
    ends = lengths.cumsum()
    return (begins - ends + lengths).repeat(lengths) + np.arange(ends[-1] if ends.size else 0)


def chosen_rows(pattern: Pattern, rows: Indices) -> tuple[Pattern, Indices]:
    """Any rows as a pattern of their own, and where their values lie."""
    entries = entries_of(pattern, rows)
    starts = np.zeros(rows.size + 1, np.int32)
    starts[1:] = widths(pattern)[rows].cumsum()
    return Pattern((rows.size, pattern.shape[1]), starts, pattern.columns[entries]), entries


def widths(pattern: Pattern) -> Indices:
    """The number of entries in each row."""
    return pattern.starts[1:] - pattern.starts[:-1]


def stacked(upper: Pattern, lower: Pattern) -> Pattern:
    starts = np.concatenate([upper.starts, lower.starts[1:] + np.int32(upper.size)])
    return Pattern((starts.size - 1, upper.shape[1]), starts, np.concatenate([upper.columns, lower.columns]))


def identity(size: int, columns: int) -> Pattern:
    starts = np.arange(size + 1, dtype=np.int32)
    return Pattern((size, columns), starts, starts[:-1])
