"""Positive definite approximations to `H + J^T diag(stiffness) J` on the free variables.

Each builder returns a function that applies the inverse, and gives 0 for the other variables.
Only a band of the second term is ever formed, so a dense row or a wide group costs O(n).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Mask, Vector, largest
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature, Operator, Pattern, Sparse
from psopt.errors import InputError

Inverse = Callable[[Vector], Vector]
UserPreconditioner = Callable[[scipy.sparse.csr_array], Any]


def diagonal(hessian: Operator, jacobian: Sparse, stiffness: Vector, free: Mask) -> Inverse:
    """The sizes of the diagonal entries. It needs no assembled matrix."""
    squares = Sparse(jacobian.pattern, jacobian.values**2)
    sizes = np.abs(hessian.diagonal() + squares.transposed_dot(stiffness))
    inverse = free / np.where(sizes > 0, np.maximum(sizes, 1e-16 * largest(sizes)), largest(sizes) or 1.0)
    return lambda residual: inverse * residual


def band(hessian: Curvature, jacobian: Sparse, stiffness: Vector, free: Mask, width: int) -> Inverse:
    """The Cholesky factors of the entries within `width` of the diagonal."""
    entries = _band_of_products(hessian, jacobian, stiffness, free, width)
    triangle = _restricted(hessian.triangle, free).tocoo()
    near = triangle.row - triangle.col <= width
    rows, columns = triangle.row[near], triangle.col[near]
    entries[rows, columns - rows + width] += triangle.data[near]
    return _factor(_from_band(entries), free)


def incomplete(hessian: Curvature, jacobian: Sparse, stiffness: Vector, free: Mask, width: int) -> Inverse:
    """Cholesky factors with no fill, of all of H and the band of the rest."""
    return _factor(_lower_triangle(hessian, jacobian, stiffness, free, width), free)


def from_user(
    build: UserPreconditioner, hessian: Curvature, jacobian: Sparse, stiffness: Vector, free: Mask, width: int
) -> Inverse:
    """What `build` makes of the matrix that `incomplete` factors: a function, or anything with `@`."""
    triangle = _lower_triangle(hessian, jacobian, stiffness, free, width)
    built = build(scipy.sparse.csr_array(triangle + scipy.sparse.tril(triangle, -1).T))
    if not callable(built) and not hasattr(built, "__matmul__"):
        raise InputError(f"The preconditioner must return a function or an operator, not {built!r}.")

    def apply(residual: Vector) -> Vector:
        part = residual[free]
        solved = np.asarray(built(part) if callable(built) else built @ part, dtype=float)
        if solved.shape != part.shape:
            raise InputError(f"The preconditioner turned a vector of shape {part.shape} into {solved.shape}.")
        if part.any() and not part @ solved > 0:
            raise InputError(f"The preconditioner is not positive definite: r @ M(r) is {part @ solved}.")
        out = np.zeros(residual.size)
        out[free] = solved
        return out

    return apply


def _restricted(triangle: Sparse, free: Mask) -> scipy.sparse.csr_array:
    matrix = triangle.to_scipy()
    return matrix if free.all() else matrix[free][:, free]


def _lower_triangle(
    hessian: Curvature, jacobian: Sparse, stiffness: Vector, free: Mask, width: int
) -> scipy.sparse.csr_array:
    width = width if stiffness.size or hessian.weights.size else 0
    products = _from_band(_band_of_products(hessian, jacobian, stiffness, free, width))
    matrix = _restricted(hessian.triangle, free) + products
    # A sum drops its zeros, and the factorization needs each diagonal entry to be there.
    matrix = matrix + scipy.sparse.diags_array(np.where(matrix.diagonal() == 0, 1e-300, 0.0))
    matrix.sum_duplicates()
    return scipy.sparse.csr_array(matrix)


def _band_of_products(hessian: Curvature, jacobian: Sparse, stiffness: Vector, free: Mask, width: int) -> Vector:
    """The lower band of the rows' and the wide groups' terms. The last column is the diagonal."""
    places = np.where(free, np.cumsum(free) - 1, -1).astype(np.int32)
    entries = np.zeros((int(free.sum()), width + 1))
    for matrix, weights in ((jacobian, stiffness), (hessian.factor, hessian.weights)):
        if weights.size:
            _add_band(matrix.pattern.starts, places[matrix.pattern.columns], matrix.values, weights, entries)
    return entries


def _from_band(entries: Vector) -> scipy.sparse.csr_array:
    size, span = entries.shape
    columns = np.arange(size)[:, None] + np.arange(1 - span, 1)
    there = columns >= 0
    starts = np.concatenate([[0], np.cumsum(there.sum(axis=1))])
    return scipy.sparse.csr_array((entries[there], columns[there], starts), shape=(size, size))


def _factor(triangle: scipy.sparse.csr_array, free: Mask) -> Inverse:
    """Raise the diagonal in proportion until the factorization goes through, as Lin and Moré (1999) do."""
    pattern = Pattern.of(triangle)
    last = pattern.starts[1:] - 1
    sizes = np.abs(triangle.data[last])
    sizes = np.where(sizes > 1e-200, sizes, largest(triangle.data) + 1e-100)
    for shift in (0.0, *(1e-3 * 4.0 ** np.arange(40))):
        factors = triangle.data.copy()
        factors[last] = sizes * (1 + shift)
        if _incomplete_cholesky(pattern.starts, pattern.columns, factors, np.zeros(pattern.shape[0])):
            break
    else:
        return lambda residual: residual
    chosen = np.flatnonzero(free)

    def apply(residual: Vector) -> Vector:
        part, out = residual[chosen], np.zeros(residual.size)
        _substitute(pattern.starts, pattern.columns, factors, part)
        out[chosen] = part
        return out

    return apply


@compiled
def _add_band(starts: Indices, places: Indices, values: Vector, weights: Vector, entries: Vector) -> None:
    width = entries.shape[1] - 1
    for row in range(weights.size):
        for entry in range(starts[row], starts[row + 1]):
            place, other = places[entry], entry
            while place >= 0 and other >= starts[row]:
                if places[other] >= 0:
                    if place - places[other] > width:
                        break
                    entries[place, places[other] - place + width] += weights[row] * values[entry] * values[other]
                other -= 1


@compiled
def _incomplete_cholesky(starts: Indices, columns: Indices, values: Vector, known: Vector) -> bool:
    """Overwrite a lower triangle by L, with the reciprocal of its diagonal. False on a bad pivot."""
    for row in range(starts.size - 1):
        last = starts[row + 1] - 1
        pivot = values[last]
        for entry in range(starts[row], last):
            column, total = columns[entry], values[entry]
            for other in range(starts[column], starts[column + 1] - 1):
                total -= values[other] * known[columns[other]]
            known[column] = values[entry] = total * values[starts[column + 1] - 1]
            pivot -= values[entry] ** 2
        if not pivot > 1e-12 * values[last]:
            return False
        values[last] = 1.0 / np.sqrt(pivot)
        for entry in range(starts[row], last):
            known[columns[entry]] = 0.0
    return True


@compiled
def _substitute(starts: Indices, columns: Indices, values: Vector, vector: Vector) -> None:
    """Solve `L L^T x = vector` in place."""
    for row in range(vector.size):
        last, total = np.uint32(starts[row + 1] - 1), vector[row]
        for entry in range(np.uint32(starts[row]), last):
            total -= values[entry] * vector[np.uint32(columns[entry])]
        vector[row] = total * values[last]
    for row in range(vector.size - 1, -1, -1):
        last = np.uint32(starts[row + 1] - 1)
        total = vector[row] = vector[row] * values[last]
        for entry in range(np.uint32(starts[row]), last):
            vector[np.uint32(columns[entry])] -= values[entry] * total
