"""The weighted product of two dense tables, by BLAS."""

import numpy as np

from psopt.basics.arrays import Vector

# Measured costs of one multiplication, in nanoseconds.
PER_TERM = 1.0
"""In a sparse product."""
PER_DENSE_TERM, PER_STREAMED_TERM = 0.04, 0.25
"""In BLAS, for two matrices, and for a matrix and a vector."""

SLAB = 2**16
"""So many entries are weighted at a time, so that the copy stays in the cache and takes no memory to speak of."""
FEWEST_ROWS = 256
"""With fewer rows in a slab, BLAS would not reach its speed."""


def weighted_product(left: Vector, weights: Vector, right: Vector) -> Vector:
    """`left.T @ diag(weights) @ right`. One table with weights of one sign takes half the work."""
    step = max(SLAB // max(left.shape[1], 1), FEWEST_ROWS, left.shape[1])
    product = np.zeros((left.shape[1], right.shape[1]))
    sign = 0.0 if left is not right else 1.0 if (weights >= 0.0).all() else -1.0 if (weights <= 0.0).all() else 0.0
    factors = np.sqrt(sign * weights) if sign else weights
    for begin in range(0, weights.size, step):
        rows = slice(begin, begin + step)
        slab = left[rows] * factors[rows, None]
        product += slab.T @ (slab if sign else right[rows])  # NumPy sees `a.T @ a`, and calls syrk.
    return -product if sign < 0.0 else product
