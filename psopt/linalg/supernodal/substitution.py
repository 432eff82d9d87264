"""Forward and backward substitution with the panels that `elimination` leaves."""

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import inner, vectorized
from psopt.linalg.pointers import Pointer, floats_at, integers_at, longs_at, moved
from psopt.linalg.supernodal.elimination import DONE, PANEL, SUMMED
from psopt.linalg.supernodal.fronts import CHILD, COLUMNS, PIVOTS, ROWS, SIBLING


@inner
def _forward(panel: Pointer, numbers: Pointer, size: int, done: int, local: Pointer) -> None:
    """Solve with L, then with D."""
    for pivot in range(done):
        value, column = local[pivot], moved(panel, pivot * size)
        for row in range(pivot + 1, size):
            local[row] -= value * column[row]
    pivot = 0
    while pivot < done:
        value, block = local[pivot], moved(panel, pivot * size + pivot)
        local[pivot] = value * block[0]
        if numbers[pivot] < 0:
            local[pivot] += block[size] * local[pivot + 1]
            local[pivot + 1] = block[size] * value + block[size + 1] * local[pivot + 1]
            pivot += 1
        pivot += 1


@inner
def _backward(panel: Pointer, size: int, done: int, local: Pointer) -> None:
    for pivot in range(done - 1, -1, -1):
        total, column = 0.0, moved(panel, pivot * size)
        for row in range(pivot + 1, size):
            total += column[row] * local[row]
        local[pivot] -= total


@vectorized
def substitute(lane: Indices, addresses: tuple[int, ...], scratch: int, vector: Vector, forward: bool) -> None:
    """Go over a lane's fronts, changing `vector` in place.

    Going forward, a front passes its sums to its parent, as it passed its update. No two lanes write to
    one place, and the sums are added in one order however the fronts are shared out.
    """
    table, records, passed = longs_at(addresses[0]), longs_at(addresses[1]), floats_at(addresses[2])
    rows, places = integers_at(addresses[3]), integers_at(addresses[4])
    local, x = floats_at(scratch), floats_at(vector.ctypes.data)
    for step in range(lane.size):
        front = lane[step if forward else lane.size - 1 - step]
        own, record = moved(table, COLUMNS * front), moved(records, 4 * front)
        width, height = own[COLUMNS + PIVOTS] - own[PIVOTS], own[COLUMNS + ROWS] - own[ROWS]
        summed, size = record[SUMMED], record[SUMMED] + height
        panel, numbers = floats_at(record[PANEL]), integers_at(record[PANEL] + 8 * size * summed)
        for index in range(height):
            local[summed + index] = 0.0 if forward else x[rows[own[ROWS] + index]]
        child = own[CHILD] if forward else -1
        while child >= 0:
            below = moved(table, COLUMNS * child)
            for index in range(below[ROWS], below[COLUMNS + ROWS]):
                if places[index] < width:
                    x[rows[index]] += passed[index]
                else:
                    local[places[index] + summed - width] += passed[index]
            child = below[SIBLING]
        for index in range(summed):
            local[index] = x[max(numbers[index], ~numbers[index])]
        if forward:
            _forward(panel, numbers, size, record[DONE], local)
            for index in range(height):
                passed[own[ROWS] + index] = local[summed + index]
        else:
            _backward(panel, size, record[DONE], local)
        for index in range(summed):
            x[max(numbers[index], ~numbers[index])] = local[index]
