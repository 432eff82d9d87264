"""Sums of products of chosen pairs of entries. A pair with a factor that is always 0 leaves no trace in a pattern."""

from typing import Any

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Mask
from psopt.derivatives.operations import Operation
from psopt.modeling import nodes, sums
from psopt.modeling.matrices import Dense
from psopt.modeling.nodes import Kind, Node
from psopt.modeling.terms import Expression, Terms, node_of

DEEPEST_ZERO = 6
"""Zeros are followed through so many operations. One that is missed costs only an entry in a pattern."""


def zeros(value: Any) -> Mask:
    """Which entries of terms or data are 0 at every point."""
    if not isinstance(value, Terms):
        return np.asarray(value) == 0.0
    return _zeros_at(value._node, np.arange(value.size), DEEPEST_ZERO).reshape(value.shape)


def _zeros_at(node: Node, positions: Indices, depth: int) -> Mask:
    found = np.zeros(positions.size, bool)
    if node.kind is Kind.CONSTANT:
        return found | ((node.payload.flat[positions] if node.payload.ndim else node.payload) == 0.0)
    if node.kind is Kind.GATHER:
        return _zeros_at(node.operands[0], node.payload.flat[positions], depth)
    if node.kind is Kind.SUM and isinstance(node.payload, Dense):
        return np.count_nonzero(node.payload.table, axis=1)[positions // node.payload.columns] == 0
    if node.kind is Kind.SUM:
        return node.payload.indptr[positions] == node.payload.indptr[positions + 1]
    if node.kind is Kind.JOIN and depth:
        order = np.argsort(positions, kind="stable")
        ends = np.searchsorted(positions[order], node.payload)
        for part in np.flatnonzero(np.diff(ends)):
            chosen = order[ends[part] : ends[part + 1]]
            found[chosen] = _zeros_at(node.operands[part], positions[chosen] - node.payload[part], depth - 1)
    elif node.kind is Kind.APPLY and depth and (nodes.is_linear(node) or node.payload is Operation.MULTIPLY):
        found = _zeros_at(node.operands[0], positions, depth - 1)
        if node.payload is Operation.MULTIPLY:
            found |= _zeros_at(node.operands[1], positions, depth - 1)
        elif node.payload in (Operation.ADD, Operation.SUBTRACT) and found.any():
            found &= _zeros_at(node.operands[1], positions, depth - 1)
    return found


def combined(node: Node, rows: Any, positions: Any, weights: Any, shape: tuple[int, ...]) -> Node:
    """Add `weights * node.flat[positions]` to the flat `rows` of an array of zeros."""
    weights = np.broadcast_to(np.asarray(weights, np.float64), np.shape(rows))
    matrix = scipy.sparse.csr_array((weights, (rows, positions)), shape=(int(np.prod(shape)), node.size))
    return Node(Kind.SUM, shape, matrix, (node,))


def held(terms: Terms, carried: bool = False) -> Terms:
    """The same entries, which an element reads as arguments instead of computing them again."""
    node = combined(terms._node, np.arange(terms.size), np.arange(terms.size), 1.0, terms.shape)
    node.carried = carried
    return Expression(node)


def paired(left: Any, right: Any, firsts: Any, seconds: Any, rows: Any, shape: tuple[int, ...]) -> Terms:
    """Add `left.flat[firsts] * right.flat[seconds]` to the flat `rows` of an array of zeros. One side may be data."""
    if not isinstance(right, Terms) and isinstance(left, Terms):
        return paired(right, left, seconds, firsts, rows, shape)
    kept = ~(zeros(left).reshape(-1)[firsts] | zeros(right).reshape(-1)[seconds])
    firsts, seconds, rows = (np.broadcast_to(each, kept.shape)[kept] for each in (firsts, seconds, rows))
    factor, other = node_of(left), node_of(right)
    if isinstance(left, Terms):
        products = nodes.apply(Operation.MULTIPLY, nodes.picked(factor, firsts), nodes.picked(other, seconds))
        return Expression(sums.reshaped(sums.scattered(rows, products, int(np.prod(shape))), shape))
    node = combined(other, rows, seconds, np.ravel(left)[firsts], shape)
    node.fault = node.fault or factor.fault
    return Expression(node)


def stacked_product(left: Any, right: Any, with_zeros: bool = True) -> Terms:
    """`left @ right` for stacks of matrices. A short sum without zeros is written out, for one element to contain."""
    if not (with_zeros and (zeros(left).any() or zeros(right).any())):
        products = Expression(
            nodes.apply(Operation.MULTIPLY, node_of(left[..., None]), node_of(right[..., None, :, :]))
        )
        return products.sum(axis=-2)
    shape = (*np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), left.shape[-2], right.shape[-1])
    firsts, seconds, rows = (
        np.arange(np.prod(each, dtype=int)).reshape(each) for each in (left.shape, right.shape, shape)
    )
    return paired(left, right, firsts[..., None], seconds[..., None, :, :], rows[..., None, :], shape)
