"""LAPACK's Bunch-Kaufman factorization, for matrices so small that sparsity gains nothing."""

import numpy as np
from scipy.linalg import lapack

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Pattern
from psopt.basics.threads import serial_blas
from psopt.linalg.backend import NOISE, REPLACEMENT, ROW_FLOOR, Pivots
from psopt.linalg.matrix import ScaledMatrix

NEVER_THREADED = 90
"""BLAS shares no work on a matrix of this order, so the microseconds of telling it not to are saved."""


class Dense:
    """For any symmetric matrix."""

    def __init__(self, pattern: Pattern) -> None:
        self._order = order = pattern.shape[0]
        self._places = pattern.columns.astype(np.intp) * order + pattern.rows
        self._flat = np.empty(order * order)
        self._square = self._flat.reshape((order, order), order="F")

    def factor(self, matrix: ScaledMatrix, regularization: float, definite: bool) -> Pivots:
        if not self._order:  # LAPACK's wrappers refuse empty arrays.
            return Pivots(0)
        diagonal = matrix.regularized_diagonal(regularization)
        self._flat.fill(0.0)
        self._flat[self._places] = matrix.values
        self._flat[:: self._order + 1] = diagonal
        if self._order <= NEVER_THREADED:
            self._swaps = lapack.dsytrf(self._square, 1, self._order, 1)[1]
        else:
            with serial_blas:
                self._swaps = lapack.dsytrf(self._square, 1, 16 * self._order, 1)[1]
        numbers = np.arange(self._order)
        return Pivots(*_read_pivots(self._flat, self._swaps, numbers, np.abs(diagonal), matrix.n))

    def solve(self, side: Vector) -> Vector:
        solution: Vector = lapack.dsytrs(self._square, self._swaps, side, 1)[0] if self._order else side.copy()
        return solution


@compiled
def _read_pivots(flat: Vector, swaps: Indices, numbers: Indices, magnitudes: Vector, n: int) -> tuple[int, int, int]:
    """Count the signs in D, and replace each pivot that is no more than rounding error."""
    order = swaps.size
    negative = zero_variables = zero_rows = done = 0
    while done < order:
        last, other = done + (swaps[done] < 0), abs(swaps[done]) - 1
        numbers[last], numbers[other] = numbers[other], numbers[last]
        magnitudes[last], magnitudes[other] = magnitudes[other], magnitudes[last]
        first, second = done * order, last * order
        own, link, far = flat[first + done], flat[first + last], flat[second + last]
        is_variable = numbers[done] < n
        if abs(link) > NOISE * (magnitudes[done] + (1e-200 if is_variable else ROW_FLOOR)):
            negative += last > done or own < 0.0  # A 2 by 2 block has an eigenvalue of each sign.
            for row in range(last + 1, order):
                left, right = flat[first + row], flat[second + row]
                magnitudes[row] += abs(left * left * own)
                if last > done:
                    magnitudes[row] += abs(2.0 * left * right * link) + abs(right * right * far)
        else:
            zero_variables += is_variable
            zero_rows += not is_variable
            negative += last > done and numbers[last] >= n
            flat[first + last] = REPLACEMENT if is_variable else -REPLACEMENT
        done = last + 1
    return negative, zero_variables, zero_rows
