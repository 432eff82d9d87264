"""The matrices of SUM nodes. They have the fields of SciPy's CSR arrays, which take too long to make in a loop."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Vector


@dataclass(frozen=True, eq=False)
class Compressed:
    data: Vector
    indices: Indices
    indptr: Indices
    shape: tuple[int, int]

    @property
    def nnz(self) -> int:
        return self.data.size

    def for_columns(self, count: int) -> "Compressed":
        """The matrix that does to a flattened table of `count` columns what this does to each of them."""
        if count == 1:
            return self
        lengths = np.diff(self.indptr).repeat(count)
        indptr = np.concatenate([[0], lengths.cumsum()])
        entries = (self.indptr[:-1].repeat(count) - indptr[:-1]).repeat(lengths) + np.arange(indptr[-1])
        indices = self.indices[entries].astype(np.intp) * count + np.tile(np.arange(count), self.shape[0]).repeat(
            lengths
        )
        return Compressed(self.data[entries], indices, indptr, (self.shape[0] * count, self.shape[1] * count))


class Dense:
    """`table @ operand`, for an operand of `columns` columns. It is compressed only if BLAS is not to have it."""

    def __init__(self, table: Vector, columns: int) -> None:
        self.table, self.columns = table, columns
        self.shape = (table.shape[0] * columns, table.shape[1] * columns)
        self.nnz = int(np.count_nonzero(table)) * columns

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "compressed"}

    @cached_property
    def compressed(self) -> Compressed:
        (rows, length), table = self.table.shape, self.table
        if self.nnz == table.size * self.columns:
            columns = np.tile(np.arange(length, dtype=np.int32), rows)
            one = Compressed(table.reshape(-1), columns, np.arange(rows + 1) * length, (rows, length))
        else:
            row, column = table.nonzero()
            one = Compressed(table[row, column], column, row.searchsorted(np.arange(rows + 1)), (rows, length))
        return one.for_columns(self.columns)


def compressed(matrix: Any) -> Any:
    """A SUM node's payload, with `data`, `indices` and `indptr`."""
    return matrix.compressed if isinstance(matrix, Dense) else matrix


def as_scipy(matrix: Any) -> scipy.sparse.csr_array:
    matrix = compressed(matrix)
    return scipy.sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
