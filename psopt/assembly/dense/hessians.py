"""`L^T H L`, block by block.

A *channel* is one column of one product, `X @ w`. The entries of H between two channels give the block `X^T H X'`.
Most often an element reads a single sample, so that part of H is diagonal and the block is one call of BLAS.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from psopt.assembly.dense.mapping import FoldedRows, Mapping
from psopt.assembly.gram import weighted_product
from psopt.assembly.groups import NarrowGroups, are_wide
from psopt.assembly.patterns import joined, locate
from psopt.basics.arrays import Indices, Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse

OWN = -1
"""The channel of x itself."""
SPARSEST = 8
"""A part with no more cells than this for each entry is quicker as a dense table."""


@dataclass(frozen=True, eq=False)
class _Block:
    """`left.T @ part @ right`, where the part has these `entries` of H at these places. Without `right`, x's own."""

    entries: Indices
    rows: Indices
    columns: Indices
    left: Vector
    right: Vector | None
    is_diagonal: bool

    def of(self, triangle: Vector) -> Vector:
        values, samples = triangle[self.entries], len(self.left)
        if self.right is not None and self.is_diagonal:
            weights = np.zeros(samples)
            weights[self.rows] = values
            return weighted_product(self.left, weights, self.right)
        shape = (samples, int(self.columns.max()) + 1 if self.right is None else len(self.right))
        if self.right is None and shape[0] * shape[1] <= SPARSEST * values.size:
            return self.left.T @ np.bincount(self.rows * shape[1] + self.columns, values, shape[0] * shape[1]).reshape(
                shape
            )
        part = scipy.sparse.coo_array((values, (self.rows, self.columns)), shape)
        return (part.T @ self.left).T if self.right is None else self.left.T @ (part @ self.right)


class FoldedCurvature:
    """A group of each sample may be wide among the elements' variables, where in x they all overlap."""

    def __init__(self, pattern: CurvaturePattern, mapping: Mapping) -> None:
        self._triangle, self._factor = _FoldedTriangle(pattern.triangle, mapping), FoldedRows(pattern.factor, mapping)
        triangle, factor = self._triangle.pattern, self._factor.pattern
        rows, self._groups = np.arange(factor.shape[0]), None
        if rows.size and not are_wide(factor, rows, rows).any():
            self._groups = NarrowGroups(factor, rows, rows, np.ones(rows.size, bool), triangle)
            triangle, factor = self._groups.pattern, Pattern.empty(0, mapping.n)
        self.pattern = CurvaturePattern(triangle, factor)

    def of(self, inner: Curvature) -> Curvature:
        triangle, factor = self._triangle.of(inner.triangle), self._factor.of(inner.factor)
        if self._groups is None:
            return Curvature(triangle, factor, inner.weights)
        nothing = Sparse(self.pattern.factor, np.zeros(0))
        return Curvature(self._groups.of(factor, inner.weights, triangle.values), nothing, nothing.values)


class _FoldedTriangle:
    """With T as H's lower triangle with half its diagonal, the result is `L^T T L` plus its transpose."""

    def __init__(self, pattern: Pattern, mapping: Mapping) -> None:
        self._halves = np.where(pattern.rows == pattern.columns, 0.5, 1.0)
        self._own = slice(int(pattern.starts[mapping.n]))
        self._blocks: list[_Block] = []
        firsts, seconds = [pattern.rows[self._own]], [pattern.columns[self._own]]
        channel, sample, channels = _channels(mapping)
        keys = channel[pattern.rows] * (len(channels) + 1) + channel[pattern.columns]
        order = self._own.stop + keys[self._own.stop :].argsort(kind="stable")
        for entries in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if order.size else ():
            row, column = pattern.rows[entries], pattern.columns[entries]
            (left, first), rows, columns = channels[channel[row[0]]], sample[row], sample[column]
            if channel[column[0]] == OWN:
                right, (second, columns) = None, np.unique(column, return_inverse=True)
            else:
                right, second = channels[channel[column[0]]]
            is_diagonal = right is not None and len(right) == len(left) and bool((rows == columns).all())
            self._blocks.append(_Block(entries, rows, columns, left, right, is_diagonal))
            firsts.append(first.repeat(second.size))
            seconds.append(np.tile(second, first.size))
        first, second = joined(firsts, np.int32), joined(seconds, np.int32)
        self.pattern, self._slots = locate((mapping.n, mapping.n), np.maximum(first, second), np.minimum(first, second))
        self._diagonal = np.flatnonzero(self.pattern.rows == self.pattern.columns)

    def of(self, triangle: Sparse) -> Sparse:
        halved = triangle.values * self._halves
        terms = joined([halved[self._own], *(block.of(halved) for block in self._blocks)], np.float64)
        values = np.bincount(self._slots, terms, self.pattern.size).astype(np.float64, copy=False)
        values[self._diagonal] *= 2.0
        return Sparse(self.pattern, values)


def _channels(mapping: Mapping) -> tuple[Indices, Indices, list[tuple[Vector, Indices]]]:
    """The channel and the sample of each of the elements' variables, and each channel's table and variables."""
    channel, sample = np.full(mapping.size, OWN), np.zeros(mapping.size, np.intp)
    channels: list[tuple[Vector, Indices]] = []
    for each in mapping.products:
        sample[each.span], column = np.divmod(np.arange(each.span.stop - each.span.start), each.variables.shape[1])
        channel[each.span] = len(channels) + column
        channels += [(each.table, variables) for variables in each.variables.T]
    return channel, sample, channels
