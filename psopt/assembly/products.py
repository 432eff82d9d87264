"""Products with the Hessian from the elements' own entries: no pattern, no assembly, no group formed."""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Sparse


@dataclass(frozen=True, eq=False)
class ElementProducts:
    """`P^T (T + T^T) P`, as in `groups`, with T as a list of entries."""

    n: int
    rows: Indices
    columns: Indices
    values: Vector
    extended_jacobian: Sparse | None
    """None when there are no sums, and P is the identity."""

    def dot(self, vector: Vector) -> Vector:
        if self.extended_jacobian is None:
            out = np.zeros(self.n)
            _add_products(self.rows, self.columns, self.values, vector, out)
            return out
        pattern, values = self.extended_jacobian.pattern, self.extended_jacobian.values
        pushed, out = np.zeros((2, pattern.shape[1]))
        pushed[: self.n] = vector
        _push_forward(pattern.starts, pattern.columns, values, self.n, pushed)
        _add_products(self.rows, self.columns, self.values, pushed, out)
        pull_back(self.extended_jacobian, self.n, out)
        return out[: self.n]

    def diagonal(self) -> Vector:
        """Exact without sums. With them it leaves out cross terms, which a preconditioner can bear."""
        on_diagonal = self.rows == self.columns
        jacobian = self.extended_jacobian
        size = self.n if jacobian is None else jacobian.pattern.shape[1]
        out = np.bincount(self.rows[on_diagonal], 2.0 * self.values[on_diagonal], size).astype(np.float64)
        if jacobian is not None:
            pull_back(Sparse(jacobian.pattern, jacobian.values**2), self.n, out)
        return out[: self.n]


def pull_back(extended_jacobian: Sparse, n: int, adjoints: Vector, first: int = 0) -> None:
    """Reverse mode over the state: pass the adjoint of each target on to what it reads, last target first."""
    pattern = extended_jacobian.pattern
    _pull_back(pattern.starts, pattern.columns, extended_jacobian.values, n, adjoints, first)


@compiled
def _pull_back(starts: Indices, columns: Indices, values: Vector, n: int, adjoints: Vector, first: int) -> None:
    for target in range(adjoints.size - n - 1, first - 1, -1):
        adjoint = adjoints[n + target]
        if adjoint != 0.0:
            for entry in range(np.uint32(starts[target]), np.uint32(starts[target + 1])):
                adjoints[np.uint32(columns[entry])] += adjoint * values[entry]


@compiled
def _push_forward(starts: Indices, columns: Indices, values: Vector, n: int, tangents: Vector) -> None:
    for target in range(tangents.size - n):
        total = 0.0
        for entry in range(np.uint32(starts[target]), np.uint32(starts[target + 1])):
            if values[entry] != 0.0:
                total += values[entry] * tangents[np.uint32(columns[entry])]
        tangents[n + target] = total


@compiled
def _add_products(rows: Indices, columns: Indices, values: Vector, vector: Vector, out: Vector) -> None:
    for entry in range(values.size):
        if values[entry] != 0.0:
            row, column = np.uint32(rows[entry]), np.uint32(columns[entry])
            out[row] += values[entry] * vector[column]
            out[column] += values[entry] * vector[row]
