"""Sparse matrices whose pattern is fixed for the life of a model.

SciPy's classes check their input on every construction, which costs more than a whole product on a
small problem. These hold the arrays and nothing else.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Mask, Vector, largest
from psopt.basics.jit import compiled


@dataclass(eq=False)
class Pattern:
    """Compressed rows, with 32-bit indices that are sorted and distinct within each row."""

    shape: tuple[int, int]
    starts: Indices
    columns: Indices
    derived: dict[Any, Any] = field(default_factory=dict, repr=False)
    """Read-only results that depend on the pattern alone, such as orderings. They outlive a solve."""

    @classmethod
    def empty(cls, rows: int, columns: int) -> "Pattern":
        return cls((rows, columns), np.zeros(rows + 1, np.int32), np.zeros(0, np.int32))

    @classmethod
    def of(cls, matrix: Any) -> "Pattern":
        """The pattern of a SciPy CSR matrix in canonical form."""
        starts, columns = (np.asarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
        return cls(matrix.shape, starts, columns)

    @property
    def size(self) -> int:
        return self.columns.size

    @cached_property
    def rows(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(self.starts))

    @cached_property
    def on_diagonal(self) -> tuple[Indices, Indices]:
        """The rows of a lower triangle that have a diagonal entry, and those entries."""
        rows = (self.starts[1:] > self.starts[:-1]).nonzero()[0]
        entries = self.starts[rows + 1].astype(np.intp) - 1
        found = self.columns[entries] == rows
        return rows[found], entries[found]

    def selected(self, rows: Mask | None, columns: Mask) -> tuple["Pattern", Indices]:
        """The pattern of some rows, or of all, and some columns. Also the entries that it keeps."""
        kept = columns[self.columns]
        if rows is not None:
            kept &= np.repeat(rows, np.diff(self.starts))
        starts = np.concatenate([[0], np.cumsum(kept)], dtype=np.int32)[self.starts]
        if rows is not None:
            starts = starts[np.append(rows, True)]
        numbers = np.cumsum(columns, dtype=np.int32) - np.int32(1)
        shape = starts.size - 1, int(np.count_nonzero(columns))
        return Pattern(shape, starts, numbers[self.columns[kept]]), np.flatnonzero(kept)


@dataclass(slots=True, eq=False)
class Sparse:
    """Values on a pattern. Nobody writes to `values` once the matrix has been handed out."""

    pattern: Pattern
    values: Vector

    @classmethod
    def empty(cls, rows: int, columns: int) -> "Sparse":
        return cls(Pattern.empty(rows, columns), np.zeros(0))

    @classmethod
    def of(cls, matrix: Any) -> "Sparse":
        """A copy of a dense or SciPy matrix."""
        matrix = scipy.sparse.csr_array(matrix, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        return cls(Pattern.of(matrix), matrix.data)

    def dot(self, vector: Vector) -> Vector:
        pattern = self.pattern
        out = np.empty(pattern.shape[0])
        _multiply(pattern.starts, pattern.columns, self.values, vector, out)
        return out

    def transposed_dot(self, vector: Vector) -> Vector:
        pattern = self.pattern
        out = np.zeros(pattern.shape[1])
        _add_transposed(pattern.starts, pattern.columns, self.values, vector, out)
        return out

    def magnitudes(self) -> "Sparse":
        return Sparse(self.pattern, np.abs(self.values))

    def row_maxima(self) -> Vector:
        """The largest magnitude in each row."""
        out = np.zeros(self.pattern.shape[0])
        np.maximum.at(out, self.pattern.rows, np.abs(self.values))
        return out

    def to_scipy(self) -> scipy.sparse.csr_array:
        pattern = self.pattern
        parts = (self.values, pattern.columns, pattern.starts)
        return scipy.sparse.csr_array(parts, shape=pattern.shape, copy=True)

    def mirrored(self) -> scipy.sparse.csr_array:
        """The symmetric matrix that this is the lower triangle of, with its zeros kept in the pattern."""
        pattern = self.pattern
        if "mirrored" not in pattern.derived:
            numbered = Sparse(pattern, np.arange(1.0, pattern.size + 1)).to_scipy()
            both = scipy.sparse.csr_array(numbered + scipy.sparse.triu(numbered.T, 1))
            pattern.derived["mirrored"] = Pattern.of(both), both.data.astype(np.intp) - 1
        full, entries = pattern.derived["mirrored"]
        parts = (self.values.take(entries), full.columns.copy(), full.starts.copy())
        return scipy.sparse.csr_array(parts, shape=full.shape)


class Operator(Protocol):
    """A symmetric matrix known by its products."""

    def dot(self, vector: Vector) -> Vector: ...

    def diagonal(self) -> Vector: ...


@dataclass(frozen=True, eq=False)
class RestrictedOperator:
    """On some of the `size` variables of the full one."""

    full: Operator
    kept: Indices
    size: int

    def dot(self, vector: Vector) -> Vector:
        padded = np.zeros(self.size)
        padded[self.kept] = vector
        return self.full.dot(padded)[self.kept]

    def diagonal(self) -> Vector:
        return self.full.diagonal()[self.kept]


@dataclass(frozen=True, eq=False)
class CurvaturePattern:
    """The patterns of the two parts of a `Curvature`."""

    triangle: Pattern
    factor: Pattern


@dataclass(slots=True, eq=False)
class Curvature:
    """The symmetric matrix `S + U^T diag(weights) U`.

    `triangle` is the lower triangle of S; a diagonal entry may be missing from its pattern. The rows
    of `factor`, U, are wide groups or limited-memory updates, which would fill S if multiplied out.
    A weight can have either sign or be 0. Most models have no such rows.
    """

    triangle: Sparse
    factor: Sparse
    weights: Vector

    @classmethod
    def of(cls, triangle: Sparse) -> "Curvature":
        return cls(triangle, Sparse.empty(0, triangle.pattern.shape[0]), np.zeros(0))

    def dot(self, vector: Vector) -> Vector:
        pattern = self.triangle.pattern
        if self.weights.size:
            out = self.factor.transposed_dot(self.weights * self.factor.dot(vector))
        else:
            out = np.zeros(vector.size)
        _add_symmetric(pattern.starts, pattern.columns, self.triangle.values, vector, out)
        return out

    def diagonal(self) -> Vector:
        pattern = self.triangle.pattern
        out, (rows, entries) = np.zeros(pattern.shape[0]), pattern.on_diagonal
        out[rows] = self.triangle.values[entries]
        if self.weights.size:
            out += Sparse(self.factor.pattern, self.factor.values**2).transposed_dot(self.weights)
        return out

    def dense(self) -> Vector:
        triangle, factor = self.triangle.pattern, self.factor.pattern
        out = np.zeros(triangle.shape)
        out[triangle.rows, triangle.columns] = out[triangle.columns, triangle.rows] = self.triangle.values
        if self.weights.size:
            wide = np.zeros(factor.shape)
            wide[factor.rows, factor.columns] = self.factor.values
            out += wide.T @ (self.weights[:, None] * wide)
        return out

    def magnitudes(self) -> "Curvature":
        """A matrix whose entries are at least as large as the sizes of this one's."""
        return Curvature(self.triangle.magnitudes(), self.factor.magnitudes(), np.abs(self.weights))

    def is_finite(self) -> bool:
        if self.weights.size and not (largest(self.factor.values) < math.inf and largest(self.weights) < math.inf):
            return False
        return largest(self.triangle.values) < math.inf


# Unsigned indices spare Numba its test for negative ones, here and in the other hot loops.


@compiled
def _multiply(starts: Indices, columns: Indices, values: Vector, vector: Vector, out: Vector) -> None:
    for row in range(out.size):
        total = 0.0
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            total += values[entry] * vector[np.uint32(columns[entry])]
        out[row] = total


@compiled
def _add_transposed(starts: Indices, columns: Indices, values: Vector, vector: Vector, out: Vector) -> None:
    for row in range(starts.size - 1):
        weight = vector[row]
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            out[np.uint32(columns[entry])] += values[entry] * weight


@compiled
def _add_symmetric(starts: Indices, columns: Indices, values: Vector, vector: Vector, out: Vector) -> None:
    for row in range(out.size):
        total = 0.0
        weight = vector[row]
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            column = np.uint32(columns[entry])
            total += values[entry] * vector[column]
            if column != row:
                out[column] += values[entry] * weight
        out[row] += total
