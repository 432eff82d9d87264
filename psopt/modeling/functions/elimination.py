"""Determinants and solutions for stacks of square matrices of terms.

A matrix is cut into the diagonal blocks of its block triangular form, so that each result depends on no entry that it
need not. Blocks up to order 3 use cofactors, which one element can contain. Larger ones use Gaussian elimination. Its
pivots are chosen at each point by `np.where`; the result does not depend on the choice, so its derivatives are exact.
"""

import functools
import operator
from typing import Any

import scipy.sparse

from psopt.basics.arrays import EPSILON, Indices
from psopt.errors import InputError
from psopt.modeling.dispatch import np
from psopt.modeling.functions.filling import full
from psopt.modeling.functions.pairs import held, stacked_product, zeros
from psopt.modeling.functions.piecewise import required
from psopt.modeling.terms import Terms, as_terms

LARGEST_BY_COFACTORS = 3
LARGEST_ORDER = 150
"""Elimination makes a graph of order**3 / 3 entries, which beyond this order takes gigabytes."""

Block = tuple[Indices, Indices]


def pattern_of(matrix: Any) -> Any:
    """Where any matrix of the stack can differ from 0."""
    return ~zeros(matrix).all(axis=tuple(range(matrix.ndim - 2)))


def diagonal_blocks(matrix: Terms) -> list[Block] | None:
    """Rows and columns of each block, which reads the columns of earlier blocks only. None if always singular."""
    pattern, everything = pattern_of(matrix), np.arange(matrix.shape[-1])
    if pattern.all():
        return [(everything, everything)] if everything.size else []
    from scipy.sparse import csgraph

    columns = csgraph.maximum_bipartite_matching(scipy.sparse.csr_array(pattern), perm_type="column")
    if (columns < 0).any():
        return None
    reach = np.isfinite(csgraph.shortest_path(scipy.sparse.csr_array(pattern[:, columns]), unweighted=True))
    leaders = (reach & reach.T).argmax(axis=1)
    ordered = sorted(np.unique(leaders), key=lambda leader: reach[leader].sum())
    return [(everything[leaders == leader], columns[leaders == leader]) for leader in ordered]


def check_order(name: str, order: int) -> None:
    if order > LARGEST_ORDER:
        raise InputError(
            f"{name} takes matrices of terms up to order {LARGEST_ORDER}, not {order}. Instead, write the solution as "
            "variables u with the rows A @ u == b, or the factor as variables L with the rows L @ L.T == A."
        )


def determinant_factors(name: str, matrix: Terms, singular: str | None = None) -> list[Any]:
    """Factors whose product is the determinant. With a cause for `singular`, they are NaN if the matrix is."""
    blocks = diagonal_blocks(matrix)
    if blocks is None and singular:
        raise InputError(f"{singular[0].upper()}{singular[1:]} at every point: its zeros leave no other way.")
    if not blocks:
        return [np.full(matrix.shape[:-2], float(blocks is not None))]
    rows, columns = (np.concatenate(each) for each in zip(*blocks, strict=True))
    factors = [] if np.triu((rows[:, None] > rows) != (columns[:, None] > columns)).sum() % 2 == 0 else [-1.0]
    for rows, columns in blocks:
        check_order(name, rows.size)
        factors += _block_factors(matrix[..., rows[:, None], columns], singular)
    return factors


def _block_factors(matrix: Terms, singular: str | None) -> list[Any]:
    if matrix.shape[-1] <= LARGEST_BY_COFACTORS:
        entries = _entries(matrix)
        return [_regular_determinant(entries, singular) if singular else _expansion(entries, operator.sub)]
    if singular:
        return [sign * pivot for sign, pivot, _ in _eliminated(matrix, singular)]
    # With the largest column first, a pivot is 0 only if all that is left is. The last block needs no division, so
    # the first and second derivatives are right at singular matrices too.
    factors = []
    while matrix.shape[-1] > 2:
        column_sign, first, others = _pivoted(matrix.mT, abs(matrix).sum(axis=-2))
        matrix = held(np.concatenate([first[..., None, :], others], axis=-2).mT)
        sign, row, others = _pivoted(matrix, abs(matrix[..., 0]))
        factors.append(column_sign * sign * row[..., 0])
        matrix = _remainder(others, held(row[..., 1:] / np.where(row[..., :1] == 0.0, 1.0, row[..., :1])))
    return [*factors, _expansion(_entries(matrix), operator.sub)]


def _entries(matrix: Terms) -> list[list[Any]]:
    return [[matrix[..., i, j] for j in range(matrix.shape[-1])] for i in range(matrix.shape[-2])]


def _minor(entries: list[list[Any]], row: int, column: int) -> list[list[Any]]:
    return [each[:column] + each[column + 1 :] for each in entries[:row] + entries[row + 1 :]]


def _expansion(entries: list[list[Any]], alternate: Any) -> Any:
    """Along the first row: the determinant with `operator.sub`, and the permanent with `operator.add`."""
    if len(entries) <= 1:
        return entries[0][0] if entries else 1.0
    terms = [entry * _expansion(_minor(entries, 0, j), alternate) for j, entry in enumerate(entries[0])]
    return functools.reduce(lambda later, term: alternate(term, later), terms[::-1])


def _regular_determinant(entries: list[list[Any]], singular: str) -> Terms:
    """A determinant at the rounding level of its own terms counts as 0."""
    determinant = _expansion(entries, operator.sub)
    sizes = _expansion([[abs(entry) for entry in row] for row in entries], operator.add)
    return required(abs(determinant) > EPSILON * sizes, singular) * determinant


def _pivoted(matrix: Terms, sizes: Terms) -> tuple[Terms, Terms, Terms]:
    """Swap the first row with the first of largest size. Gives the sign of the swap, that row, and the others."""
    count = sizes.shape[-1]
    sizes = held(sizes)
    ours, theirs = sizes[..., None], sizes[..., None, :]
    beaten = (theirs > ours) + (theirs == ours) * np.tri(count, k=-1)
    chosen = held(held(beaten.sum(axis=-1)) == 0.0)[..., None]
    row = held(np.where(chosen, matrix, 0.0).sum(axis=-2))
    others = held(np.where(chosen[..., 1:, :], matrix[..., :1, :], matrix[..., 1:, :]))
    return 2.0 * chosen[..., 0, 0] - 1.0, row, others


def _remainder(others: Terms, ratios: Terms) -> Terms:
    return held(others[..., 1:] - others[..., :1] * ratios[..., None, :])


def _eliminated(matrix: Terms, singular: str) -> list[tuple[Terms, Terms, Terms]]:
    """For each step with partial pivoting: the sign of its swap, the pivot, and the rest of its row over the pivot.

    The matrix may have right-hand sides as further columns.
    """
    order, matrix = matrix.shape[-2], held(matrix)
    # A pivot below this is rounding, however the rows and columns are scaled.
    magnitudes = abs(matrix[..., :order])
    rows = held(magnitudes.sum(axis=-1, keepdims=True) + np.finfo(float).tiny ** 0.25)
    noise = held(EPSILON * order * (magnitudes / rows).sum(axis=-2) / (1.0 / rows).sum(axis=-2))
    steps = []
    for k in range(order):
        sign, row, others = _pivoted(matrix, abs(matrix[..., 0]))
        pivot = held(required(abs(row[..., 0]) > noise[..., k], singular) * row[..., 0])
        ratios = held(row[..., 1:] / pivot[..., None])
        steps.append((sign, pivot, ratios))
        matrix = _remainder(others, ratios)
    return steps


def solution(name: str, matrix: Terms, sides: Any, singular: str) -> Terms:
    """X with `matrix @ X == sides`, where both are stacks of matrices."""
    blocks = diagonal_blocks(matrix)
    if blocks is None:
        raise InputError(f"{singular[0].upper()}{singular[1:]} at every point: its zeros leave no other way.")
    result = full((*np.broadcast_shapes(matrix.shape[:-2], sides.shape[:-2]), *sides.shape[-2:]), 0.0)
    sides, pattern = as_terms(sides), pattern_of(matrix)
    wanted, filled = pattern_of(sides), np.zeros(sides.shape[-2:], bool)
    for rows, columns in blocks:
        check_order(name, rows.size)
        known = np.flatnonzero(pattern[rows].any(axis=0) & filled.any(axis=1))
        active = np.flatnonzero(wanted[rows].any(axis=0) | filled[known].any(axis=0))
        rest = sides[..., rows[:, None], active]
        if known.size:
            rest = rest - stacked_product(matrix[..., rows[:, None], known], result[..., known[:, None], active])
        if active.size:
            result[..., columns[:, None], active] = _block_solution(matrix[..., rows[:, None], columns], rest, singular)
            filled[columns[:, None], active] = True
    return result.copy()


def _block_solution(matrix: Terms, sides: Terms, singular: str) -> Terms:
    order = matrix.shape[-1]
    if order <= LARGEST_BY_COFACTORS:
        entries, needed = _entries(matrix), np.flatnonzero(pattern_of(sides).any(axis=1)).tolist() or [0]
        determinant, rows = _regular_determinant(entries, singular), []
        for i in range(order):
            cofactors = [(-1.0) ** (i + j) * as_terms(_expansion(_minor(entries, j, i), operator.sub)) for j in needed]
            terms = [cofactor[..., None] * sides[..., j, :] for j, cofactor in zip(needed, cofactors, strict=True)]
            rows.append(functools.reduce(operator.add, terms) / determinant[..., None])
        return np.stack(rows, axis=-2)
    stack = np.broadcast_shapes(matrix.shape[:-2], sides.shape[:-2])
    both = np.concatenate([np.broadcast_to(each, stack + each.shape[-2:]) for each in (matrix, sides)], axis=-1)
    result = full((*stack, *sides.shape[-2:]), 0.0)
    for k, (_, _, ratios) in reversed(list(enumerate(_eliminated(both, singular)))):
        later = order - k - 1
        result[..., k, :] = held(
            ratios[..., later:] - (ratios[..., :later, None] * result[..., k + 1 :, :]).sum(axis=-2)
        )
    return result
