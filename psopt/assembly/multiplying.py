"""Products of sparse matrices: the pattern once, and then the values into it."""

import numpy as np

from psopt.assembly.patterns import MOST_ENTRIES
from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Pattern, Sparse


class TooManyEntries(MemoryError):
    """A pattern outgrew its limit."""


def product_pattern(left: Pattern, right: Pattern, triangle: bool = False) -> Pattern:
    """The pattern of `left @ right`, or of its lower triangle."""
    return _grown(left, right, Pattern.empty(0, right.shape[1]), triangle, MOST_ENTRIES, MOST_ENTRIES)


def closure(left: Pattern, known: Pattern, limit: int = MOST_ENTRIES, widest: int = MOST_ENTRIES) -> Pattern:
    """The pattern of `P = [known; left @ P]`, where each row of `left` reads only rows of P before its own.

    A row with more than `widest` entries is cut short: it gets a column of its own, numbered as the row is.
    """
    return _grown(left, None, known, False, limit, widest)


def _grown(left: Pattern, right: Pattern | None, known: Pattern, triangle: bool, limit: int, widest: int) -> Pattern:
    first, width = known.shape
    starts = np.concatenate([known.starts, np.empty(left.shape[0], np.int32)])
    marks = np.full(width, -1, np.int32)
    columns, row = known.columns, 0
    while row < left.shape[0]:
        used = int(starts[first + row])
        if used + width > limit:
            raise TooManyEntries(f"The derivatives would have over {limit:,} entries.")
        room = min(2 * used + 4 * left.size + width, limit)
        columns = np.concatenate([columns[:used], np.empty(room - used, np.int32)])
        source: tuple[Indices, Indices] = (right.starts, right.columns) if right else (starts, columns)
        row = _unite(left.starts, left.columns, *source, starts, columns, marks, first, row, triangle, widest)
    return Pattern((starts.size - 1, width), starts, columns[: starts[-1]].copy())


@compiled
def _unite(
    left_starts: Indices, left_columns: Indices, right_starts: Indices, right_columns: Indices, starts: Indices,
    columns: Indices, marks: Indices, first: int, resume: int, triangle: bool, widest: int,
) -> int:  # fmt: skip
    """Write rows from `resume` on, while a full one would fit. Gives the row at which it stopped."""
    for row in range(resume, left_starts.size - 1):
        begin = end = int(starts[first + row])
        if begin + marks.size > columns.size:
            return row
        low, high, last = marks.size, -1, row if triangle else marks.size
        for entry in range(left_starts[row], left_starts[row + 1]):
            inner = left_columns[entry]
            for other in range(np.uint32(right_starts[inner]), np.uint32(right_starts[inner + 1])):
                column = right_columns[other]
                if column > last:
                    break
                if marks[np.uint32(column)] != row:
                    marks[np.uint32(column)], columns[end] = row, column
                    low, high, end = low if low < column else column, high if high > column else column, end + 1
        if end - begin > widest:
            columns[begin], end = first + row, begin + 1
        elif high - low < 16 * (end - begin):  # Reading the marks off is then quicker than sorting.
            end = begin
            for column in range(low, high + 1):
                if marks[column] == row:
                    columns[end], end = column, end + 1
        else:
            gap = end - begin
            while gap > 1:  # Shell's sort, which compiles in a fraction of the time of Numba's own.
                gap = gap // 3 + 1 if gap > 2 else 1
                for place in range(begin + gap, end):
                    column, hole = columns[place], place
                    while hole >= begin + gap and columns[hole - gap] > column:
                        columns[hole], hole = columns[hole - gap], hole - gap
                    columns[hole] = column
        starts[first + row + 1] = end
    return left_starts.size - 1


def multiply_into(left: Sparse, right: Sparse, out: Sparse, first_row: int = 0, triangle: bool = False) -> None:
    """Add `left @ right`, or its lower triangle, to the rows of `out` from `first_row` on.

    `out` may be `right` itself, if each row of the product reads only rows before its own.
    """
    factor, other, result = left.pattern, right.pattern, out.pattern
    _multiply_into(
        factor.starts, factor.columns, left.values, other.starts, other.columns, right.values,
        result.starts[first_row:], result.columns, out.values, np.zeros(result.shape[1]), triangle,
    )  # fmt: skip


@compiled
def _multiply_into(
    left_starts: Indices, left_columns: Indices, left_values: Vector,
    right_starts: Indices, right_columns: Indices, right_values: Vector,
    out_starts: Indices, out_columns: Indices, out_values: Vector, dense_row: Vector, triangle: bool,
) -> None:  # fmt: skip
    for row in range(left_starts.size - 1):
        limit = np.uint32(row if triangle else dense_row.size)
        for entry in range(np.uint32(left_starts[row]), np.uint32(left_starts[row + 1])):
            factor = left_values[entry]
            if factor == 0.0:  # The other factor may be a NaN from a branch that was not taken.
                continue
            inner = np.uint32(left_columns[entry])
            for other in range(np.uint32(right_starts[inner]), np.uint32(right_starts[inner + np.uint32(1)])):
                column = np.uint32(right_columns[other])
                if column > limit:
                    break
                dense_row[column] += factor * right_values[other]
        for entry in range(np.uint32(out_starts[row]), np.uint32(out_starts[row + 1])):
            column = np.uint32(out_columns[entry])
            out_values[entry] += dense_row[column]
            dense_row[column] = 0.0
