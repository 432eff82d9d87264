"""Forward and backward substitution with the factor as `storage` keeps it."""

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import inner, vectorized
from psopt.linalg.pointers import Pointer, floats_at, integers_at, longs_at, moved
from psopt.linalg.supernodal.fronts import COLUMNS, ROWS
from psopt.linalg.supernodal.storage import DONE, LIST, LISTED, PANEL, RECORD, SUMMED, row_numbers

FORWARD, DIVIDE, BACKWARD = 1, 2, 4
"""The solves with L, with D and with the transpose of L."""


@inner
def _with_panel(record: Pointer, targets: Pointer, height: int, x: Pointer, local: Pointer, forward: bool) -> None:
    panel, summed, size = floats_at(record[PANEL]), record[SUMMED], record[SUMMED] + height
    numbers = row_numbers(panel, size, summed)
    for index in range(size):
        local[index] = x[numbers[index] if index < summed else targets[index - summed]]
    for pivot in range(record[DONE] if forward else 0):
        value, column = local[pivot], moved(panel, pivot * size)
        for row in range(pivot + 1, size):
            local[row] -= value * column[row]
    for pivot in range(-1 if forward else record[DONE] - 1, -1, -1):
        total, column = 0.0, moved(panel, pivot * size)
        for row in range(pivot + 1, size):
            total += column[row] * local[row]
        local[pivot] -= total
    for index in range(size if forward else summed):
        x[numbers[index] if index < summed else targets[index - summed]] = local[index]


@vectorized
def substitute(
    lane: Indices, addresses: tuple[int, ...], scratch: int, order: int, side: Vector, solution: Vector, steps: int
) -> None:
    """Go over a lane's fronts: forward in `side`, from there into `solution`, and backward in that.

    After the `order` rows of the matrix, both have the slots of `schedule.Slots`.
    """
    table, records, targets = longs_at(addresses[0]), longs_at(addresses[1]), integers_at(addresses[2])
    taken, onward = integers_at(addresses[3]), integers_at(addresses[4])
    inverses, partners = floats_at(addresses[5]), integers_at(addresses[6])
    y, x, local = floats_at(side.ctypes.data), floats_at(solution.ctypes.data), floats_at(scratch)
    for step in range(lane.size if steps & FORWARD else 0):
        front = lane[step]
        own, record = moved(table, COLUMNS * front), moved(records, RECORD * front)
        for slot in range(taken[front], taken[front + 1]):
            y[onward[slot]] += y[order + slot]
        values, places = floats_at(record[LIST]), integers_at(record[LIST])
        for entry in range(record[LISTED]):
            y[places[4 * entry + 2]] -= values[2 * entry] * y[places[4 * entry + 3]]
        if record[LISTED] < 0:
            _with_panel(record, moved(targets, own[ROWS]), own[COLUMNS + ROWS] - own[ROWS], y, local, step >= 0)
    for row in range(order if steps & DIVIDE else 0):
        x[row] = inverses[2 * row] * y[row] + inverses[2 * row + 1] * y[partners[row]]
    for step in range(lane.size - 1 if steps & BACKWARD else -1, -1, -1):
        front = lane[step]
        own, record = moved(table, COLUMNS * front), moved(records, RECORD * front)
        values, places = floats_at(record[LIST]), integers_at(record[LIST])
        for entry in range(record[LISTED] - 1, -1, -1):
            x[places[4 * entry + 3]] -= values[2 * entry] * x[places[4 * entry + 2]]
        if record[LISTED] < 0:
            _with_panel(record, moved(targets, own[ROWS]), own[COLUMNS + ROWS] - own[ROWS], x, local, step < 0)
        for slot in range(taken[front], taken[front + 1]):
            x[order + slot] = x[onward[slot]]
