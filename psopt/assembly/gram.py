"""The weighted product of two dense tables, by BLAS."""

import numpy as np

from psopt.assembly.splitting import LEAST_WORK, THREADS
from psopt.basics.arrays import Vector
from psopt.basics.threads import side_by_side

# Measured costs of one multiplication, in nanoseconds.
PER_TERM = 1.0
"""In a sparse product."""
PER_DENSE_TERM, PER_STREAMED_TERM = 0.04, 0.25
"""In BLAS, for two matrices, and for a matrix and a vector."""

SLAB = 2**16
"""So many entries are weighted at a time, so that the copy stays in the cache and takes no memory to speak of."""
FEWEST_ROWS = 256
"""With fewer rows in a slab, BLAS would not reach its speed."""
SHARES = 4
"""A large product is the sum of so many, whatever the number of threads, so that its bits are always the same."""


def weighted_product(left: Vector, weights: Vector, right: Vector) -> Vector:
    """`left.T @ diag(weights) @ right`. One table with weights of one sign takes half the work, by syrk."""
    step = max(SLAB // max(left.shape[1], 1), FEWEST_ROWS, left.shape[1])
    sign = 0.0 if left is not right else 1.0 if (weights >= 0.0).all() else -1.0 if (weights <= 0.0).all() else 0.0
    factors = np.sqrt(sign * weights) if sign else weights
    begins = range(0, weights.size, step)
    shares = max(min(int(PER_DENSE_TERM * left.size * right.shape[1] / LEAST_WORK), SHARES, len(begins)), 1)
    products, threads = np.zeros((shares, left.shape[1], right.shape[1])), min(THREADS.get(), shares)

    def add_up(thread: int) -> None:
        with np.errstate(all="ignore"):  # A new thread does not have its caller's setting.
            for number, begin in enumerate(begins):
                if number % shares % threads == thread:
                    rows = slice(begin, begin + step)
                    slab = left[rows] * factors[rows, None]
                    products[number % shares] += slab.T @ (slab if sign else right[rows])

    if threads > 1:
        side_by_side(add_up, range(threads), lambda: None)
    else:
        add_up(0)
    product = products.sum(axis=0) if shares > 1 else products[0]
    return -product if sign < 0.0 else product
