"""How a front's part of the factor is kept.

A large front keeps its panel. Most of a small one's panel is zeros, and loops over its few rows cost more than their
arithmetic, so it keeps a list of its entries of L instead: a value, then its row and column as 32-bit numbers.
The inverse of D is kept apart, by row of the matrix: the diagonal, the link to the row's partner, and that partner.
"""

from psopt.basics.jit import inner
from psopt.linalg.pointers import Pointer, address_of, floats_at, integers_at, moved

# What is known of each front once it is factorized. LISTED is the length of its list, or -1 if it keeps its panel.
PANEL, UPDATE, SUMMED, DONE, LIST, LISTED, RECORD = range(7)

SMALL = 24
"""The most rows of a front that keeps a list."""
SMALL_ROOM = 2 * SMALL * (SMALL + 1)
"""The most numbers that such a front takes, in the store and in the scratch."""


@inner
def row_numbers(panel: Pointer, size: int, summed: int) -> Pointer:
    return integers_at(address_of(moved(panel, size * summed)))


@inner
def keep_pivots(panel: Pointer, size: int, numbers: Pointer, done: int, inverses: Pointer, partners: Pointer) -> None:
    """A row that is a pivot by itself is its own partner. The marks of 2 by 2 blocks are taken off `numbers`."""
    pivot = 0
    while pivot < done:
        block, last = moved(panel, pivot * size + pivot), pivot + (numbers[pivot] < 0)
        numbers[pivot] = first = max(numbers[pivot], ~numbers[pivot])
        second = numbers[last]
        inverses[2 * first], inverses[2 * second] = block[0], panel[last * size + last]
        inverses[2 * first + 1] = inverses[2 * second + 1] = block[size] if last > pivot else 0.0
        partners[first], partners[second] = second, first
        pivot = last + 1


@inner
def keep_list(panel: Pointer, size: int, targets: Pointer, record: Pointer, address: int) -> int:
    """Write the list at `address`, then the delayed columns, which `PANEL` still leads to. Return where they end."""
    summed, done, values, places = record[SUMMED], record[DONE], floats_at(address), integers_at(address)
    numbers, count = row_numbers(panel, size, summed), 0
    for row in range(summed, size):
        numbers[row] = targets[row - summed]
    for pivot in range(done):
        for row in range(pivot + 1, size):
            values[2 * count] = value = panel[pivot * size + row]
            places[4 * count + 2], places[4 * count + 3] = numbers[row], numbers[pivot]
            count += value != 0.0
    record[LIST], record[LISTED], record[PANEL] = address, count, address + 16 * count - 8 * done * size
    if done == summed:
        return address + 16 * count
    rest = floats_at(record[PANEL])
    for index in range(done * size, summed * size):
        rest[index] = panel[index]
    for index in range(done, summed):
        row_numbers(rest, size, summed)[index] = numbers[index]
    return address_of(moved(rest, summed * size + (summed + 1) // 2))
