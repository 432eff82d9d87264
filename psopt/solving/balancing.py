"""Sizes for the variables whose values say nothing: those that make the terms of each row alike.

They solve a least-squares problem in the logarithms (Curtis and Reid 1972), by alternating between rows and columns.
"""

import math

import numpy as np

from psopt.basics.arrays import Mask, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Sparse
from psopt.solving.shares import Matrix

# These three are tuned to the sizes of the solutions of MINLPLib's models, which have no starts.
WIDTH_WEIGHT = WIDTH_SHARE = 0.2
"""Bounds are often far wider than need be, so a share of the width counts as a share of a row."""
CONSTANT_WEIGHT = 8.0
"""A row's constant counts as so many of its terms: it is the one size in it that is known."""
SWEEPS = 40
SETTLED = 0.2
"""The balancing ends after so many sweeps, or when no logarithm of a size changes by more than this."""
LOG_SHARE = math.log(WIDTH_SHARE)


def balanced_sizes(
    jacobian: Sparse, constants: Vector, known: Vector, reach: Vector, widths: Vector
) -> tuple[Vector, Mask]:
    """Sizes in place of the zeros in `known`, and the variables that this says nothing about.

    A row's constant is one more term. A variable's reach in f, and its width, are each one more row.
    """
    pattern, exponents, scratch = jacobian.pattern, np.log(known), np.zeros((4, known.size))
    matrix = pattern.starts, pattern.columns, np.log(np.abs(jacobian.values))
    _balance(matrix, np.log(constants), np.log(reach), np.log(widths), exponents, scratch)
    return np.exp(exponents), (known == 0.0) & (scratch[0] == 0.0)


@compiled
def _balance(
    matrix: Matrix, constants: Vector, reach: Vector, widths: Vector, exponents: Vector, scratch: Vector
) -> None:
    """All in logarithms, so a 0 is minus infinity. `scratch[0]` is left with the weight of each column's rows."""
    starts, columns, entries = matrix
    for j in range(exponents.size):
        if abs(widths[j]) < np.inf:
            scratch[0, j], scratch[1, j] = WIDTH_WEIGHT, WIDTH_WEIGHT * (widths[j] + LOG_SHARE)
        if abs(reach[j]) < np.inf:
            scratch[0, j] += 1.0
            scratch[1, j] += reach[j]
        scratch[3, j] = exponents[j] == -np.inf
        if not abs(exponents[j]) < np.inf:
            exponents[j] = scratch[1, j] / scratch[0, j] if scratch[0, j] else 0.0
    for sweep in range(SWEEPS if constants.size else 0):
        for row in range(constants.size):
            count = CONSTANT_WEIGHT if constants[row] > -np.inf else 0.0
            level = count * constants[row] if count else 0.0
            for entry in range(starts[row], starts[row + 1]):
                if entries[entry] > -np.inf:
                    count += 1.0
                    level += entries[entry] + exponents[np.uint32(columns[entry])]
            level /= max(count, 1.0)
            for entry in range(starts[row], starts[row + 1]):
                if entries[entry] > -np.inf:
                    scratch[0, np.uint32(columns[entry])] += sweep == 0
                    scratch[2, np.uint32(columns[entry])] += level - entries[entry]
        change = 0.0
        for j in range(exponents.size):
            if scratch[3, j] and scratch[0, j]:
                new = min((scratch[1, j] + scratch[2, j]) / scratch[0, j], widths[j])
                change, exponents[j] = max(change, abs(new - exponents[j])), new
            scratch[2, j] = 0.0
        if change < SETTLED:
            break
