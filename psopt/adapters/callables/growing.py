"""Fixed patterns for matrices whose own pattern may change from call to call."""

from typing import Any

import numpy as np
import scipy.sparse

from psopt.adapters.callables.probing import pattern_of
from psopt.basics.arrays import Indices, Vector

SMALL = 60
"""Up to this many variables, every matrix is taken as dense."""


class Outgrown(Exception):
    """A pattern has grown. The run goes on from its last point, with a new model."""


class GrowingPattern:
    """All the entries seen so far."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.keys: Indices = np.zeros(0, np.int64)
        self.pattern = pattern_of(self.keys, shape)

    @property
    def is_full(self) -> bool:
        return self.keys.size == self.shape[0] * self.shape[1]

    def fill(self) -> None:
        self.include(np.arange(self.shape[0] * self.shape[1]))

    def include(self, keys: Indices) -> bool:
        """Whether any of the keys is new."""
        merged = np.union1d(self.keys, keys)
        if merged.size == self.keys.size:
            return False
        self.keys, self.pattern = merged, pattern_of(merged, self.shape)
        return True

    def placed(self, keys: Indices, values: Vector) -> tuple[Vector, Indices]:
        """The values on this pattern, with repeats added up, and the keys of nonzeros that it lacks."""
        if np.array_equal(keys, self.keys):
            return values, keys[:0]
        slots = np.searchsorted(self.keys, keys)
        found = np.append(self.keys, -1)[slots] == keys
        placed = np.bincount(slots[found], values[found], self.keys.size).astype(np.float64)
        return placed, keys[~found & (values != 0.0)]


def entries_of(matrix: Any) -> tuple[Indices, Vector]:
    """The keys and values of what a sparse matrix stores, or of a dense one's nonzeros."""
    if scipy.sparse.issparse(matrix):
        listed = matrix.tocoo()
        return listed.row.astype(np.int64) * matrix.shape[1] + listed.col, np.array(listed.data, np.float64)
    keys = np.flatnonzero(matrix)
    return keys, matrix.reshape(-1)[keys]
