"""The compiled loops of the multifrontal LDL^T with threshold pivoting (Duff and Reid 1983).

A front has `summed` rows that may be pivots (its own, then those that its children delayed) and `height`
rows below them. Its panel holds the columns of the first kind and becomes the factor: L below the
diagonal, the inverse of D on it, and the corner of a 2 by 2 block's inverse above it. The panel is
followed by the numbers of its rows in the matrix, with `~number` for the first of a 2 by 2 block.
Its update is a square on a stack, followed by one more column for the magnitudes of its rows: the sum
of the sizes of all that was added to each diagonal entry, which tells a small pivot from a zero one.
"""

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import inner, vectorized
from psopt.linalg.backend import NOISE, REPLACEMENT, ROW_FLOOR
from psopt.linalg.pointers import Pointer, floats_at, integers_at, longs_at, moved, subtract_product
from psopt.linalg.supernodal.fours import scale_four, subtract_four
from psopt.linalg.supernodal.fronts import CHILD, COLUMNS, ENTRIES, PIVOTS, ROWS, SIBLING
from psopt.linalg.supernodal.storage import (
    DONE,
    LISTED,
    PANEL,
    RECORD,
    SMALL,
    SUMMED,
    UPDATE,
    keep_list,
    keep_pivots,
    row_numbers,
)

# A lane's state, which lets `factor_fronts` go on where it returned:
NEXT, STORE, STORE_END, SCRATCH, SCRATCH_SIZE, NEEDED, NEGATIVE, ZERO_VARIABLES, ZERO_ROWS, DOUBTFUL = range(10)
# How readily pivots are delayed:
THRIFTY, LOOSE, STRICT = range(3)
# Why it returned:
PAUSED, NEEDS_STORE, NEEDS_SCRATCH, NEEDS_UPDATE, CONGESTED = range(5)

WINDOW = 16
"""Columns that are searched for pivots and updated one pivot at a time. BLAS updates the others."""
THRESHOLD = 0.01
"""The least ratio of a pivot to the rest of its column that is tried first."""
GROWN = 1e3
"""A zero pivot among terms this large may be a small one, lost in the rounding that others caused."""
LARGE_UPDATE = 2e7
"""An update with more flops than this is left to the caller, who can share it among threads."""
PAUSE = 1e9
"""The flops after which the caller gets a chance to look at the clock."""


@inner
def _subtract_column(
    out: Pointer, left: Pointer, right: Pointer, first: int, rows: int, depth: int, stride: int
) -> None:
    """`out -= left @ right`, from row `first` on. Up to three rows above it are spoiled."""
    while rows > first and rows >= 4:
        rows -= 4
        subtract_four(moved(out, rows), moved(left, rows), right, depth, stride)
    while rows > first:
        rows, place = rows - 1, 0
        while place < depth * stride:
            out[rows] -= left[place + rows] * right[place]
            place += stride


@inner
def _subtract_trapezoid(
    gemm: int, left: Pointer, right: Pointer, stride: int, out: Pointer, shape: tuple[int, int, int, int]
) -> None:
    """`out -= left @ right.T`, on and below the diagonal at least."""
    rows, columns, depth, out_stride = shape
    if rows * columns * depth < 4000:
        for column in range(columns):
            _subtract_column(moved(out, column * out_stride), left, moved(right, column), column, rows, depth, stride)
        return
    tile = 24 if rows < 100 else 48
    for first in range(0, columns, tile):
        block, corner = (rows - first, min(tile, columns - first), depth), moved(out, first * out_stride + first)
        subtract_product(gemm, block, moved(left, first), moved(right, first), corner, (stride, out_stride))


@inner
def _largest(panel: Pointer, size: int, first: int, end: int, column: int, skipped: int) -> tuple[float, int]:
    """The largest entry off the diagonal in rows `first` to `end` of a symmetric column, and its row."""
    largest, where, place = 0.0, -1, min(first, column) * size + max(first, column)
    for row in range(first, end):
        value = abs(panel[place]) if (row != column) & (row != skipped) else 0.0
        where = row if value > largest else where
        largest = value if value > largest else largest
        place += size if row < column else 1
    return largest, where


@inner
def _passes(panel: Pointer, size: int, done: int, column: int, level: float, magnitudes: Pointer) -> bool:
    pivot = abs(panel[column * size + column])
    if not pivot > NOISE * magnitudes[column]:
        return False
    bound, row, place = pivot / level, done, done * size + column
    while row < size and not (abs(panel[place]) > bound):
        place += size if row < column else 1
        row += 1
    return row == size


@inner
def _choose(
    panel: Pointer, size: int, done: int, end: int, column: int, level: float, magnitudes: Pointer
) -> tuple[int, int]:
    """For a column whose diagonal fails the test: a neighbour's, or a 2 by 2 block. -1 stands for no row."""
    own, noise = abs(panel[column * size + column]), NOISE * magnitudes[column]
    link, partner = _largest(panel, size, done, end, column, column)
    if link > noise:
        other = abs(panel[partner * size + partner])
        if other >= 0.5 * link:
            return (partner if _passes(panel, size, done, partner, level, magnitudes) else -1), -1
        first = _largest(panel, size, done, size, column, partner)[0] / link
        second = _largest(panel, size, done, size, partner, column)[0] / link
        growth = max(other / link * first + second, first + own / link * second)
        if own < 0.5 * link and growth * level <= 0.75:
            return min(column, partner), max(column, partner)
    elif own <= noise and _largest(panel, size, end, size, column, column)[0] <= noise:
        panel[column * size + column] = 0.0
        return column, -1
    return -1, -1


@inner
def _swap(panel: Pointer, size: int, numbers: Pointer, magnitudes: Pointer, low: int, high: int) -> None:
    numbers[low], numbers[high] = numbers[high], numbers[low]
    magnitudes[low], magnitudes[high] = magnitudes[high], magnitudes[low]
    for index in range(size):
        first = index * size + low if index < low else low * size + index
        second = index * size + high if index < high else high * size + index
        if index == low:
            second = high * size + high
        if index != high:
            panel[first], panel[second] = panel[second], panel[first]


@inner
def _divide_by_block(column: Pointer, copy: Pointer, size: int, done: int, magnitudes: Pointer) -> None:
    """Turn two columns into those of L. `_choose` has made sure that the determinant is negative."""
    link = column[done + 1]
    first, second = column[size + done + 1] / link, column[done] / link
    factor = 1.0 / (link * (first * second - 1.0))
    first, second = first * factor, second * factor
    column[done], column[done + 1], column[size + done], column[size + done + 1] = first, 0.0, -factor, second
    for row in range(done + 2, size):
        copy[row] = left = column[row]
        copy[size + row] = right = column[size + row]
        column[row] = upper = left * first - right * factor
        column[size + row] = lower = right * second - left * factor
        magnitudes[row] += abs(upper * left) + abs(lower * right)


@inner
def _allowance(height: int, level: float, rule: int) -> int:
    """How many columns may be left to the parent, once no more of them pass the threshold `level`.

    A few delays cost little and buy accuracy. More than there are rows below mean a nearly singular
    matrix, which waiting would not help; so even the strict rule keeps the fronts bounded.
    """
    if not height:
        return 0
    if rule == THRIFTY and 1e-11 < level < 1e-5:
        return min(height + 8, 24)
    if rule == STRICT or level < 1e-5:
        return height + 8
    return 0 if level > 1e-3 else 3


@inner
def _pivot(panel: Pointer, copies: Pointer, size: int, done: int, width: int, end: int, magnitudes: Pointer) -> None:
    """Eliminate the block of `width` columns at `done`, and update the window up to `end`."""
    column, copy = moved(panel, done * size), moved(copies, done * size)
    if width == 2:
        _divide_by_block(column, copy, size, done, magnitudes)
    else:
        inverse, row = 1.0 / column[done], size + 0
        while row > done + 1 and row >= 4:
            row -= 4
            scale_four(moved(column, row), moved(copy, row), moved(magnitudes, row), inverse)
        while row > done + 1:
            row -= 1
            copy[row] = value = column[row]
            column[row] = value * inverse
            magnitudes[row] += abs(column[row] * value)
        column[done] = inverse
    for _ in range(width):
        for target in range(done + width, end):
            if size <= SMALL or copy[target] != 0.0:
                _subtract_column(moved(panel, target * size), column, moved(copy, target), target, size, 1, size)
        column, copy = moved(column, size), moved(copy, size)


@inner
def _open_window(panel: Pointer, size: int, done: int, live: int, numbers: Pointer, magnitudes: Pointer) -> int:
    """Take the next columns, and for each that has a weak diagonal its best partner. Return the window's end."""
    end = done + WINDOW
    for column in range(done, end):
        link, partner = _largest(panel, size, end, live, column, column)
        if abs(panel[column * size + column]) < THRESHOLD * link:
            _swap(panel, size, numbers, magnitudes, end, partner)
            end += 1
    return end


@inner
def _eliminate(
    panel: Pointer, copies: Pointer, size: int, summed: int, settings: tuple[int, int, int], state: Pointer
) -> int:
    """Take pivots at ever lower thresholds until the rest may be delayed. Return how many; `copies` gets L D.

    The columns from `done` to `end` are the window. Those that fail in it wait behind `live` for the next pass.
    """
    gemm, n, rule = settings
    numbers, magnitudes = row_numbers(panel, size, summed), moved(copies, size * summed)
    done = applied = end = began = candidate = failures = allowance = 0
    live, level = summed, THRESHOLD
    while True:
        if failures >= end - done or summed - done <= allowance:
            if end < summed and applied < done:
                corner, shape = applied * size + end, (size - end, summed - end, done - applied, size)
                out = moved(panel, end * size + end)
                _subtract_trapezoid(gemm, moved(panel, corner), moved(copies, corner), size, out, shape)
            if end < live:
                for column in range(end - 1, done - 1, -1):
                    live -= 1
                    _swap(panel, size, numbers, magnitudes, column, live)
            else:
                if done == began or summed - began <= WINDOW:
                    allowance, level = _allowance(size - summed, level, rule), 0.01 * level
                live, began = summed, done
            if summed - done <= allowance:
                return done
            applied, failures, end = done, 0, live
            if live - done > WINDOW and level > 1e-7:
                end = _open_window(panel, size, done, live, numbers, magnitudes)
        if not done <= candidate < end:
            candidate = done
        first, second = candidate, -1
        if level < 1e-30:
            panel[first * size + first] = 0.0
        elif not _passes(panel, size, done, candidate, level, magnitudes):
            first, second = _choose(panel, size, done, end, candidate, level, magnitudes)
        candidate, failures = candidate + 1, failures + 1
        if first < 0:
            continue
        failures, width = 0, 1 if second < 0 else 2
        for place in range(done, done + width):
            if first != place:
                _swap(panel, size, numbers, magnitudes, place, first)
            first = second
        state[NEGATIVE] += width == 2 or panel[done * size + done] < 0.0
        if width == 2:
            numbers[done] = ~numbers[done]
        elif panel[done * size + done] == 0.0:
            state[ZERO_VARIABLES if numbers[done] < n else ZERO_ROWS] += 1
            state[DOUBTFUL] += not magnitudes[done] < GROWN
            panel[done * size + done] = REPLACEMENT if numbers[done] < n else -REPLACEMENT
        _pivot(panel, copies, size, done, width, end, magnitudes)
        done += width


@inner
def _clear(panel: Pointer, update: Pointer, magnitudes: Pointer, summed: int, height: int) -> None:
    for index in range((summed + height) * summed):
        panel[index] = 0.0
    for index in range(summed + height):
        magnitudes[index] = 0.0
    # A small update is cleared in one go. Of a large one, the unused upper half is not even touched.
    for column in range(height if height > 32 else 1):
        for index in range(column * height + column, (column + 1 if height > 32 else height) * height):
            update[index] = 0.0


@inner
def _add_update(
    source: Pointer, places: Pointer, count: int, panel: Pointer, update: Pointer, shape: tuple[int, int, int]
) -> None:
    """Add a child's update to its parent's panel and update."""
    width, delays, height = shape
    split = 0
    while split < count and places[split] < width:
        split += 1
    for index in range(count):
        column = moved(source, index * count)
        if index < split:
            out = moved(panel, places[index] * (width + delays + height))
            for row in range(index, split):
                out[places[row]] += column[row]
            out = moved(out, delays)
        else:
            out = moved(update, (places[index] - width) * height - width)
        for row in range(max(index, split), count):
            out[places[row]] += column[row]


@inner
def _add_delayed(
    record: Pointer, places: Pointer, count: int, panel: Pointer, slot: int, shape: tuple[int, int, int]
) -> int:
    """Move the columns that a child did not eliminate to its parent's `slot` and on. Return the next slot."""
    width, delays, height = shape
    size, summed, source = width + delays + height, record[SUMMED], floats_at(record[PANEL])
    for index in range(record[DONE], summed):
        column = moved(source, index * (summed + count))
        row_numbers(panel, size, width + delays)[slot] = row_numbers(source, summed + count, summed)[index]
        for row in range(index, summed):
            panel[slot * size + slot + row - index] = column[row]
        for row in range(count):
            place = places[row]
            panel[place * size + slot if place < width else slot * size + place + delays] = column[summed + row]
        slot += 1
    return slot


@vectorized
def factor_fronts(
    lane: Indices,
    addresses: tuple[int, ...],
    matrix: tuple[Vector, Vector],
    settings: tuple[int, int, int],
    definite: bool,
    most_delays: int,
) -> int:
    """Factorize a lane's fronts from `state[NEXT]` on, until its caller is needed."""
    state, table, records = longs_at(addresses[0]), longs_at(addresses[1]), longs_at(addresses[2])
    order, all_places, entries = integers_at(addresses[3]), integers_at(addresses[4]), integers_at(addresses[5])
    carried, values, diagonal = (
        floats_at(addresses[6]),
        floats_at(matrix[0].ctypes.data),
        floats_at(matrix[1].ctypes.data),
    )
    copies, flops = floats_at(state[SCRATCH]), 0.0
    while state[NEXT] < lane.size and flops < PAUSE and not (definite and state[NEGATIVE]):
        own, record = moved(table, COLUMNS * lane[state[NEXT]]), moved(records, RECORD * lane[state[NEXT]])
        width, height = own[COLUMNS + PIVOTS] - own[PIVOTS], own[COLUMNS + ROWS] - own[ROWS]
        delays, child = 0, own[CHILD]
        while child >= 0:
            delays += records[RECORD * child + SUMMED] - records[RECORD * child + DONE]
            child = table[COLUMNS * child + SIBLING]
        if delays > most_delays and 3 * delays > width + height:
            return CONGESTED
        summed, size = width + delays, width + delays + height
        state[NEEDED] = needed = (size * summed + size) * (2 if size <= SMALL else 1)
        if needed > state[SCRATCH_SIZE]:
            return NEEDS_SCRATCH
        if state[STORE] + 8 * needed > state[STORE_END]:
            return NEEDS_STORE
        panel = moved(copies, needed // 2) if size <= SMALL else floats_at(state[STORE])
        update = floats_at(record[UPDATE])
        numbers, magnitudes = row_numbers(panel, size, summed), moved(copies, size * summed)
        _clear(panel, update, magnitudes, summed, height)
        for index in range(width):
            numbers[index] = number = order[own[PIVOTS] + index]
            panel[index * size + index] = diagonal[number]
            magnitudes[index] = abs(diagonal[number]) + (1e-200 if number < settings[1] else ROW_FLOOR)
        for index in range(own[ENTRIES], own[COLUMNS + ENTRIES]):
            row = entries[3 * index + 1] + (0 if entries[3 * index + 1] < width else delays)
            panel[entries[3 * index + 2] * size + row] = values[entries[3 * index]]
        slot, child, shape = width, own[CHILD], (width, delays, height)
        while child >= 0:
            below, source = moved(table, COLUMNS * child), floats_at(records[RECORD * child + UPDATE])
            places, count = moved(all_places, below[ROWS]), below[COLUMNS + ROWS] - below[ROWS]
            _add_update(source, places, count, panel, update, shape)
            slot = _add_delayed(moved(records, RECORD * child), places, count, panel, slot, shape)
            for index in range(count):
                row = places[index] + (0 if places[index] < width else delays)
                magnitudes[row] += source[count * count + index]
            child = below[SIBLING]
        for index in range(width, summed):
            magnitudes[index] = carried[numbers[index]]
        done = _eliminate(panel, copies, size, summed, settings, state)
        for index in range(done, summed):
            carried[numbers[index]] = magnitudes[index]
        for index in range(height):
            update[height * height + index] = magnitudes[summed + index]
        record[PANEL], record[SUMMED], record[DONE], record[LISTED] = state[STORE], summed, done, -1
        keep_pivots(panel, size, numbers, done, floats_at(addresses[8]), integers_at(addresses[9]))
        if size <= SMALL:
            state[STORE] = keep_list(panel, size, moved(integers_at(addresses[7]), own[ROWS]), record, state[STORE])
        else:
            state[STORE] += 8 * (size * summed + (summed + 1) // 2)
        state[NEXT] += 1
        flops += (done + 10.0) * size * size
        if height * height * done > LARGE_UPDATE:
            return NEEDS_UPDATE
        left, right = moved(panel, summed), moved(copies, summed)
        _subtract_trapezoid(settings[0], left, right, size, update, (height, height, done, height))
    return PAUSED


@vectorized
def update_columns(gemm: int, record: Indices, copies: int, height: int, first: int, width: int) -> None:
    """Some columns of the update that `factor_fronts` left to its caller."""
    summed = record[SUMMED]
    left, right = moved(floats_at(record[PANEL]), summed + first), moved(floats_at(copies), summed + first)
    shape = (height - first, min(width, height - first), record[DONE])
    corner = moved(floats_at(record[UPDATE]), first * height + first)
    subtract_product(gemm, shape, left, right, corner, (summed + height, height))
