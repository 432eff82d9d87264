"""Nodes that add entries up: sums along axes, products with matrices, and scattering."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse

from psopt.derivatives.operations import Operation
from psopt.errors import InputError
from psopt.modeling import nodes
from psopt.modeling.dense_products import FLATTEST, SMALLEST
from psopt.modeling.matrices import Compressed, Dense
from psopt.modeling.nodes import Kind, Node, picked

SHORT = 4
"""A sum of so few entries is written out, so that `norm(p - q)` in space is one element, not a group."""


def reshaped(node: Node, shape: tuple[int, ...]) -> Node:
    return node if node.shape == shape else nodes.rearranged(node, lambda array: array.reshape(shape))


def lined_up(node: Node, axis: Any, keepdims: bool) -> tuple[Any, tuple[int, ...]]:
    """The positions that a reduction combines, as rows of a table, and the shape of its result."""
    dimensions = len(node.shape)
    if axis is None:
        return node.numbering.reshape(1, -1), (1,) * (dimensions if keepdims else 0)
    try:
        axes = np.lib.array_utils.normalize_axis_tuple(axis, dimensions)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot reduce {node} along axis {axis!r}: {error}.") from None
    kept = [k for k in range(dimensions) if k not in axes]
    shape = tuple(1 if k in axes else size for k, size in enumerate(node.shape) if keepdims or k in kept)
    rows, length = (math.prod([node.shape[k] for k in each]) for each in (kept, axes))
    return node.numbering.transpose([*kept, *axes]).reshape(rows, length), shape


def total(node: Node, axis: Any = None, keepdims: bool = False) -> Node:
    table, shape = lined_up(node, axis, keepdims)
    rows, length = table.shape
    if 0 < length <= SHORT and node.kind not in (Kind.SUM, Kind.OPAQUE):
        columns = [picked(node, column.reshape(shape)) for column in table.T]
        return functools.reduce(functools.partial(nodes.apply, Operation.ADD), columns)
    parts = (np.ones(table.size), table.reshape(-1), np.arange(rows + 1) * length)
    return Node(Kind.SUM, shape, Compressed(*parts, (rows, node.size)), (node,))


def product(node: Node, axis: Any = None, keepdims: bool = False) -> Node:
    """Multiplies in pairs, so that the graph's size grows with the logarithm of the length."""
    table, shape = lined_up(node, axis, keepdims)
    if not table.shape[1]:
        return nodes.constant(np.ones(shape))
    node, odd_ones = picked(node, table.T), []
    while (length := node.shape[0]) > 1:
        if length % 2:
            odd_ones.append(_rows(node, slice(-1, None)))
        half = length // 2
        node = nodes.apply(Operation.MULTIPLY, _rows(node, slice(half)), _rows(node, slice(half, 2 * half)))
    return reshaped(functools.reduce(functools.partial(nodes.apply, Operation.MULTIPLY), odd_ones, node), shape)


def _rows(node: Node, rows: slice) -> Node:
    return nodes.rearranged(node, lambda array: array[rows])


def matrix_product(matrix: Any, node: Node) -> Node:
    """`matrix @ node`, for a dense or sparse matrix or vector of data and a node of one or two dimensions."""
    if matrix.shape[-1] != node.shape[0]:
        raise InputError(f"Cannot multiply a matrix of shape {matrix.shape} by {node}.")
    shape = (*matrix.shape[:-1], *node.shape[1:])
    if len(matrix.shape) == 1:
        matrix = matrix.reshape(1, -1)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"The matrix that multiplies {node} must hold real numbers, not {matrix.dtype}.")
    if (spread_out := _term_by_term(matrix, node)) is not None:
        return spread_out
    columns = math.prod(node.shape[1:])
    if scipy.sparse.issparse(matrix):
        matrix = scipy.sparse.csr_array(matrix, dtype=np.float64, copy=True)
        matrix.eliminate_zeros()
        values, payload = matrix.data, Compressed(matrix.data, matrix.indices, matrix.indptr, matrix.shape)
        result = Node(Kind.SUM, shape, payload.for_columns(columns), (node,))
    else:
        values = matrix = np.array(matrix, np.float64, order="C")
        result = Node(Kind.SUM, shape, Dense(matrix, columns), (node,))
    if not result.fault and not np.isfinite(values).all():
        entries = scipy.sparse.coo_array(matrix)
        first = np.isfinite(entries.data).argmin()
        value = "NaN" if np.isnan(entries.data[first]) else "infinite"
        result.fault = f"entry [{entries.row[first]}, {entries.col[first]}] of the matrix is {value}{nodes.caller()}"
    return result


def _term_by_term(table: Any, node: Node) -> Node | None:
    """`X @ (a - b)` as `X @ a - X @ b`, and `X @ (c * a)` as `(X * c) @ a`, which BLAS can take."""
    if node.kind is not Kind.APPLY or node.height != 1 or not isinstance(table, np.ndarray) or node.fault:
        return None
    if table.size < SMALLEST or len(table) < FLATTEST * table.shape[1] or not np.isfinite(table).all():
        return None
    variables = [operand for operand in node.operands if operand.kind is Kind.VARIABLE]
    data = [np.broadcast_to(operand.payload, node.shape) for operand in node.operands if operand.kind is Kind.CONSTANT]
    if not variables or len(variables) + len(data) != 2 or not all(np.isfinite(each).all() for each in data):
        return None
    if node.payload in (Operation.ADD, Operation.SUBTRACT):
        parts = [
            matrix_product(table, each) if each.varies else nodes.constant(table @ data[0]) for each in node.operands
        ]
        return nodes.apply(node.payload, *parts)
    if node.payload is Operation.MULTIPLY and data and len(node.shape) == 1:
        return matrix_product(table * data[0], variables[0])
    return None


def scattered(rows: Any, node: Node, size: int) -> Node:
    rows = np.asarray(rows)
    if rows.size and rows.dtype.kind not in "iu":
        raise InputError(f"add_at: rows must be integers, not {rows.dtype}.")
    if not isinstance(size, int | np.integer) or size < 0:
        raise InputError(f"add_at: size must be a whole number that is not negative, not {size!r}.")
    for position in np.flatnonzero((rows < 0) | (rows >= size))[:1]:
        raise InputError(f"add_at: rows[{position}] is {rows.flat[position]}, out of range for size {size}.")
    try:
        shape = np.broadcast_shapes(rows.shape, node.shape)
    except ValueError:
        raise InputError(f"add_at: rows of shape {rows.shape} do not fit {node}.") from None
    node = nodes.spread(node, shape)
    rows = np.broadcast_to(rows, shape).reshape(-1).astype(np.intp)
    starts = np.concatenate([[0], np.bincount(rows, minlength=size).cumsum()])
    matrix = Compressed(np.ones(node.size), rows.argsort(kind="stable"), starts, (int(size), node.size))
    return Node(Kind.SUM, (int(size),), matrix, (node,))
