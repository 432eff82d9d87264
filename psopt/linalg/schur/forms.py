"""`B^T K^-1 B = W^T D^-1 W` for all columns of B in one forward substitution, `L W = B`.

A row of W has entries only for those columns of B that reach it in the elimination tree. `spans` holds the
range of these, so that the work is about what it would be with the shared variables last in one factor.
The loops add the lower triangle to `out`, and leave `rows` at 0.
"""

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import inner, vectorized
from psopt.linalg.pointers import Pointer, floats_at, integers_at, longs_at, moved
from psopt.linalg.supernodal.fronts import COLUMNS, PIVOTS, ROWS
from psopt.linalg.supernodal.storage import DONE, LIST, LISTED, PANEL, RECORD, SUMMED, row_numbers

Row = int | np.int64
Table = tuple[Pointer, Pointer, int]
"""The rows of W, their spans, and the number of columns."""


@inner
def _table(rows: Vector, spans: Indices, out: Vector) -> Table:
    return floats_at(rows.ctypes.data), integers_at(spans.ctypes.data), out.shape[0]


@inner
def _subtract(table: Table, source: Row, target: Row, multiplier: float) -> None:
    rows, spans, width = table
    first, end, span = spans[2 * source], spans[2 * source + 1], moved(spans, 2 * target)
    span[0] = first if span[1] == 0 or first < span[0] else span[0]
    span[1] = max(end, span[1])
    taken, changed = moved(rows, width * source), moved(rows, width * target)
    for column in range(first, end):
        changed[column] -= multiplier * taken[column]


@inner
def _add_product(table: Table, left: Row, right: Row, weight: float, sums: Pointer) -> None:
    rows, spans, width = table
    for one in range(spans[2 * left], spans[2 * left + 1]):
        value, others, line = weight * rows[width * left + one], moved(rows, width * right), moved(sums, width * one)
        if value != 0.0:
            for other in range(spans[2 * right], min(spans[2 * right + 1], one + 1)):
                line[other] += value * others[other]


@inner
def _clear(table: Table, row: Row) -> None:
    rows, spans, width = table
    for column in range(spans[2 * row], spans[2 * row + 1]):
        rows[width * row + column] = 0.0


@vectorized
def by_columns(
    starts: Indices,
    indices: Indices,
    lower: Vector,
    inverses: Vector,
    order: Indices,
    rows: Vector,
    spans: Indices,
    out: Vector,
) -> None:
    """For the simplicial factors."""
    table, sums = _table(rows, spans, out), floats_at(out.ctypes.data)
    for column in range(order.size):
        row = np.int64(order[column])
        if table[1][2 * row + 1]:
            for entry in range(starts[column], starts[column + 1]):
                _subtract(table, row, np.int64(order[indices[entry]]), lower[entry])
            _add_product(table, row, row, inverses[column], sums)
            _clear(table, row)


@inner
def _row_of(target: Row, onward: Pointer, order: int) -> Row:
    while target >= order:
        target = onward[target - order]
    return target


@vectorized
def by_fronts(count: int, addresses: tuple[int, ...], rows: Vector, spans: Indices, out: Vector) -> None:
    """For the multifrontal ones, which `substitution` shows how to read."""
    table, sums = _table(rows, spans, out), floats_at(out.ctypes.data)
    fronts, records, below = longs_at(addresses[0]), longs_at(addresses[1]), integers_at(addresses[2])
    onward, inverses, partners = integers_at(addresses[4]), floats_at(addresses[5]), integers_at(addresses[6])
    order = fronts[COLUMNS * count + PIVOTS]
    for front in range(count):
        own, record = moved(fronts, COLUMNS * front), moved(records, RECORD * front)
        values, places = floats_at(record[LIST]), integers_at(record[LIST])
        for entry in range(record[LISTED]):
            row = np.int64(places[4 * entry + 3])
            if table[1][2 * row + 1]:
                _subtract(table, row, _row_of(np.int64(places[4 * entry + 2]), onward, order), values[2 * entry])
        summed, size = record[SUMMED], record[SUMMED] + own[COLUMNS + ROWS] - own[ROWS]
        panel = floats_at(record[PANEL])
        numbers = row_numbers(panel, size, summed)
        for pivot in range(record[DONE] if record[LISTED] < 0 else 0):
            row = np.int64(numbers[pivot])
            for place in range(pivot + 1, size if table[1][2 * row + 1] else 0):
                target = numbers[place] if place < summed else below[own[ROWS] + place - summed]
                if panel[pivot * size + place] != 0.0:
                    _subtract(table, row, _row_of(np.int64(target), onward, order), panel[pivot * size + place])
    for first in range(order):
        second = np.int64(partners[first])
        _add_product(table, first, first, inverses[2 * first], sums)
        if second != first:
            _add_product(table, first, second, inverses[2 * first + 1], sums)
        if second <= first:
            _clear(table, first)
            _clear(table, second)
