"""The factorization of Bunch and Kaufman (1977), for matrices so small that an analysis would not pay.

It is LAPACK's unblocked algorithm. Ours passes over the zeros of a pivot's column, tells a zero pivot from a small
one as it goes, and calls no BLAS, whose overhead per column is most of the time at this size.
The lower triangle is stored by columns. L replaces it, and D stays on its diagonal and in its 2 by 2 blocks.
"""

import math

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import inner, vectorized
from psopt.basics.sparse import Pattern
from psopt.linalg.backend import NOISE, REPLACEMENT, ROW_FLOOR, Pivots
from psopt.linalg.matrix import ScaledMatrix
from psopt.linalg.pointers import Pointer, floats_at, moved

ALPHA = (1.0 + math.sqrt(17.0)) / 8.0
"""The paper's threshold, which makes the bound on growth least."""


class Dense:
    """For any symmetric matrix."""

    def __init__(self, pattern: Pattern) -> None:
        order = pattern.shape[0]
        if "dense" not in pattern.derived:
            pattern.derived["dense"] = pattern.columns.astype(np.intp) * order + pattern.rows
        self._places = pattern.derived["dense"]
        self._square = np.empty(order * (order + 1))  # The last column is for the magnitudes.
        self._swaps, self._numbers = np.empty(order, np.intp), np.empty(order, np.intp)

    def factor(self, matrix: ScaledMatrix, regularization: float, definite: bool) -> Pivots:
        entries = (self._places, matrix.values, matrix.regularized_diagonal(regularization))
        return Pivots(*_factor(entries, matrix.n, self._square, self._swaps, self._numbers))

    def solve(self, side: Vector) -> Vector:
        solution = side.copy()
        _solve(self._square, self._swaps, solution)
        return solution


@inner
def _choose(square: Pointer, order: int, done: int) -> tuple[int, int]:
    """The last column of the next pivot block, and the one that must change places with it."""
    column = moved(square, done * order)
    own, link, partner = abs(column[done]), 0.0, done
    for row in range(done + 1, order):
        if abs(column[row]) > link:
            link, partner = abs(column[row]), row
    if own >= ALPHA * link:
        return done, done
    other = 0.0
    for row in range(done, order):
        size = abs(square[row * order + partner] if row < partner else square[partner * order + row])
        other = size if size > other and row != partner else other
    if own >= ALPHA * link * (link / other):
        return done, done
    return (done if abs(square[partner * order + partner]) >= ALPHA * other else done + 1), partner


@inner
def _swap(square: Pointer, order: int, done: int, low: int, high: int) -> None:
    """In the part that is left, and in the magnitudes."""
    for index in range(done, order + 1):
        first = index * order + low if index < low or index == order else low * order + index
        second = index * order + high if index < high or index == order else high * order + index
        if index == low:
            second = high * order + high
        if index != high:
            square[first], square[second] = square[second], square[first]


@inner
def _eliminate(square: Pointer, order: int, done: int, last: int, is_sound: bool) -> None:
    left, right, magnitudes = moved(square, done * order), moved(square, last * order), moved(square, order * order)
    own, link, far = left[done], left[last], right[last]
    for target in range(last + 1, order):
        if left[target] == 0.0 and right[target] == 0.0:
            continue
        first, second, out = left[target] / link, 0.0, moved(square, target * order)
        if last > done:
            inverse = 1.0 / (link * ((own / link) * (far / link) - 1.0))
            first = inverse * (far / link * left[target] - right[target])
            second = inverse * (own / link * right[target] - left[target])
        for row in range(target, order):
            out[row] -= left[row] * first + right[row] * second
        if is_sound:
            magnitudes[target] += abs(first * first * own) + abs(2 * first * second * link) + abs(second * second * far)
        right[target], left[target] = second, first


@vectorized
def _factor(
    entries: tuple[Indices, Vector, Vector], n: int, room: Vector, swaps: Indices, numbers: Indices
) -> tuple[int, int, int]:
    """Count the signs in D, and replace each pivot that is no more than rounding error.

    `swaps` gets each column's partner in an exchange, or -1 for the first of a 2 by 2 block.
    """
    places, values, diagonal = entries
    square, order = floats_at(room.ctypes.data), swaps.size
    magnitudes = moved(square, order * order)
    for place in range(order * order):
        square[place] = 0.0
    for entry in range(places.size):
        square[places[entry]] = values[entry]
    for row in range(order):
        square[row * order + row], magnitudes[row], numbers[row] = diagonal[row], abs(diagonal[row]), row
    negative = zero_variables = zero_rows = done = 0
    while done < order:
        last, partner = _choose(square, order, done)
        swaps[done], swaps[last] = -1, partner
        if partner != last:
            numbers[last], numbers[partner] = numbers[partner], numbers[last]
            _swap(square, order, done, last, partner)
        link, is_variable = square[done * order + last], numbers[done] < n
        is_sound = abs(link) > NOISE * (magnitudes[done] + (1e-200 if is_variable else ROW_FLOOR))
        _eliminate(square, order, done, last, is_sound)
        if is_sound:
            negative += last > done or link < 0.0  # A 2 by 2 block has an eigenvalue of each sign.
        else:
            zero_variables += is_variable
            zero_rows += not is_variable
            negative += last > done and numbers[last] >= n
            square[done * order + last] = REPLACEMENT if is_variable else -REPLACEMENT
        done = last + 1
    return negative, zero_variables, zero_rows


@vectorized
def _solve(factors: Vector, swaps: Indices, solution: Vector) -> None:
    square, x, order, done = floats_at(factors.ctypes.data), floats_at(solution.ctypes.data), swaps.size, 0
    while done < order:
        last = done + (swaps[done] < 0)
        left, right = moved(square, done * order), moved(square, last * order)
        x[last], x[swaps[last]] = x[swaps[last]], x[last]
        first, second, link = x[done], x[last] if last > done else 0.0, left[last]
        for row in range(last + 1, order):
            x[row] -= left[row] * first + right[row] * second
        x[done] = first / link
        if last > done:
            own, far = left[done] / link, right[last] / link
            x[done] = (far * first - second) / link / (own * far - 1.0)
            x[last] = (own * second - first) / link / (own * far - 1.0)
        done = last + 1
    for column in range(order - 1, -1, -1):
        is_first = swaps[column] < 0
        total, left = 0.0, moved(square, column * order)
        for row in range(column + 1 + is_first, order):
            total += left[row] * x[row]
        x[column] -= total
        if not (column and swaps[column - 1] < 0):  # The block is complete.
            last = column + is_first
            x[last], x[swaps[last]] = x[swaps[last]], x[last]
