"""Building sparse patterns, and multiplying matrices into a pattern that is already known."""

from typing import Any

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Pattern, Sparse

MOST_ENTRIES = 2**31 - 1


def joined(parts: list[Any], dtype: Any) -> Any:
    """The flattened parts as one new array, which may be empty."""
    return np.concatenate([np.zeros(0, dtype), *parts], axis=None, dtype=dtype, casting="unsafe")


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


def as_boolean(pattern: Pattern) -> scipy.sparse.csr_array:
    """For symbolic sums and products, in which nothing may cancel."""
    parts = (np.ones(pattern.size, bool), pattern.columns, pattern.starts)
    return scipy.sparse.csr_array(parts, shape=pattern.shape)


def sorted_pattern(matrix: Any) -> Pattern:
    matrix = scipy.sparse.csr_array(matrix)
    matrix.sort_indices()
    return Pattern.of(matrix)


def multiply_into(left: Sparse, right: Sparse, out: Sparse, first_row: int = 0, triangle: bool = False) -> None:
    """Add `left @ right`, or its lower triangle, to the rows of `out` from `first_row` on.

    `out` may be `right` itself, if each row of the product reads only rows before its own.
    """
    _multiply_into(
        (left.pattern.starts, left.pattern.columns, left.values),
        (right.pattern.starts, right.pattern.columns, right.values),
        (out.pattern.starts[first_row:], out.pattern.columns, out.values),
        np.zeros(out.pattern.shape[1]),
        triangle,
    )


Parts = tuple[Indices, Indices, Vector]


@compiled
def _multiply_into(left: Parts, right: Parts, out: Parts, dense_row: Vector, triangle: bool) -> None:
    left_starts, left_columns, left_values = left
    right_starts, right_columns, right_values = right
    out_starts, out_columns, out_values = out
    for row in range(left_starts.size - 1):
        limit = np.uint32(row if triangle else dense_row.size)
        for entry in range(np.uint32(left_starts[row]), np.uint32(left_starts[row + 1])):
            factor = left_values[entry]
            if factor == 0.0:  # The other factor may be a NaN from a branch that was not taken.
                continue
            inner = left_columns[entry]
            for other in range(np.uint32(right_starts[inner]), np.uint32(right_starts[inner + 1])):
                column = np.uint32(right_columns[other])
                if column > limit:
                    break
                dense_row[column] += factor * right_values[other]
        for entry in range(np.uint32(out_starts[row]), np.uint32(out_starts[row + 1])):
            column = np.uint32(out_columns[entry])
            out_values[entry] += dense_row[column]
            dense_row[column] = 0.0
