"""A use says that some entries of a node, times coefficients, are added to some targets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Vector
from psopt.modeling.matrices import compressed
from psopt.modeling.nodes import Kind, Node, is_linear

REUSE = 4
"""Work that would be repeated more often than this, on average, is done once, as a sum."""


@dataclass(slots=True)
class Use:
    targets: Indices
    positions: Indices
    coefficients: Vector


def distinct(positions: Indices, size: int) -> Indices:
    if positions.size < 2:
        return positions
    return np.flatnonzero(np.bincount(positions)) if 8 * positions.size > size else np.unique(positions)


def selected(use: Use, which: Any) -> Use:
    return Use(use.targets[which], use.positions[which], use.coefficients[which])


def combined(uses: list[Use], node: Node) -> Use:
    """Several uses as one. Repeats are added up, or a recurrence would double them at every step."""
    if len(uses) == 1:
        return uses[0]
    targets = np.concatenate([use.targets for use in uses])
    positions = np.concatenate([use.positions for use in uses])
    coefficients = np.concatenate([use.coefficients for use in uses])
    if targets.size > node.size:
        keys, inverse = np.unique(targets.astype(np.int64) * node.size + positions, return_inverse=True)
        return Use(keys // node.size, keys % node.size, np.bincount(inverse, coefficients).astype(np.float64))
    return Use(targets, positions, coefficients)


def is_repeated(node: Node, use: Use) -> bool:
    """Whether many targets take the same entries, as the rows of `x - x.mean()` or of `A @ exp(x)` do."""
    count = use.positions.size
    if node.carried and count > 64 * REUSE:
        return bool(np.ptp(use.targets)) and count > distinct(use.positions, node.size).size
    if count <= 64 * REUSE or node.kind in (Kind.GATHER, Kind.JOIN) or (node.kind is Kind.APPLY and is_linear(node)):
        return False
    if node.kind is Kind.SUM:
        terms = np.diff(compressed(node.payload).indptr)[use.positions].sum()
        rows = int(use.targets.max() - use.targets.min()) + 1
        return bool(min(terms, rows * node.payload.shape[1]) > 2 * REUSE * (count + node.payload.nnz))
    return count > REUSE * distinct(use.positions, node.size).size


def through(matrix: Any, use: Use) -> Use:
    """The use of the operand that a use of `matrix @ operand` amounts to."""
    begins = matrix.indptr[use.positions]
    lengths = matrix.indptr[use.positions + 1] - begins
    count = int(lengths.sum())
    if count > matrix.nnz:  # Some row is used twice, so terms may repeat; SciPy adds those up as it goes.
        targets, rows = np.unique(use.targets, return_inverse=True)
        left = scipy.sparse.csr_array((use.coefficients, (rows, use.positions)), (targets.size, matrix.shape[0]))
        product = (left @ scipy.sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), matrix.shape)).tocoo()
        return Use(targets[product.row], product.col.astype(np.intp), product.data)
    entries = (begins - lengths.cumsum() + lengths).repeat(lengths) + np.arange(count)
    coefficients = use.coefficients.repeat(lengths) * matrix.data[entries]
    return Use(use.targets.repeat(lengths), matrix.indices[entries].astype(np.intp), coefficients)
