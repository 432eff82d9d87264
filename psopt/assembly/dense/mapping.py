"""The map L from x to `[x | products]`, and first derivatives through it."""

from dataclasses import replace

import numpy as np

from psopt.assembly.gram import SLAB
from psopt.assembly.multiplying import multiply_into, product_pattern
from psopt.assembly.patterns import joined, locate
from psopt.assembly.structure import Batch, Structure
from psopt.basics.arrays import Indices, Vector
from psopt.basics.sparse import Pattern, Sparse
from psopt.derivatives.element_type import element_type
from psopt.derivatives.operations import Operation


class Mapping:
    def __init__(self, structure: Structure) -> None:
        self.products, self.size = structure.products, structure.n
        self.n = self.products[0].span.start

    def push(self, x: Vector) -> Vector:
        """`L x`."""
        return np.concatenate([x, *(each.table @ x[each.variables] for each in self.products)], axis=None)

    def pull(self, vector: Vector) -> Vector:
        """`L^T vector`."""
        out = vector[: self.n].copy()
        for each in self.products:
            np.add.at(out, each.variables, each.table.T @ vector[each.span].reshape(len(each.table), -1))
        return out

    def pull_squares(self, diagonal: Vector) -> Vector:
        """The diagonal of `L^T diag(diagonal) L`."""
        out = diagonal[: self.n].copy()
        for each in self.products:
            weights, step = diagonal[each.span].reshape(len(each.table), -1), SLAB // each.table.shape[1] + 1
            for begin in range(0, len(weights), step):
                np.add.at(
                    out, each.variables, (each.table[begin : begin + step] ** 2).T @ weights[begin : begin + step]
                )
        return out

    def terms(self, chosen: Indices) -> tuple[Indices, Indices, Vector]:
        """The row, column and value of each entry in some rows of L."""
        own = chosen[chosen < self.n]
        parts = [(own, own, np.ones(own.size))]
        for each in self.products:
            rows = chosen[(chosen >= each.span.start) & (chosen < each.span.stop)]
            samples, columns = np.divmod(rows - each.span.start, each.variables.shape[1])
            parts.append((rows.repeat(len(each.variables)), each.variables.T[columns], each.table[samples]))
        rows_of, columns_of, values = map(list, zip(*parts, strict=True))
        return joined(rows_of, np.int32), joined(columns_of, np.int32), joined(values, np.float64)


class FoldedRows:
    """Forms `A L` for matrices A of one pattern. The rows of L that they read are as dense as the result is."""

    def __init__(self, pattern: Pattern, mapping: Mapping) -> None:
        self._rows_of_map: Sparse | None = None
        self.pattern = Pattern((pattern.shape[0], mapping.n), pattern.starts, pattern.columns)
        self.is_unchanged = bool(pattern.columns.max(initial=0) < mapping.n)
        if not self.is_unchanged:
            rows, columns, values = mapping.terms(np.flatnonzero(np.bincount(pattern.columns)))
            read, slots = locate((mapping.size, mapping.n), rows, columns)
            self._rows_of_map = Sparse(read, np.bincount(slots, values, read.size).astype(np.float64))
            self.pattern = product_pattern(pattern, read)

    def of(self, matrix: Sparse) -> Sparse:
        if self._rows_of_map is None:
            return Sparse(self.pattern, matrix.values)
        out = Sparse(self.pattern, np.zeros(self.pattern.size))
        multiply_into(matrix, self._rows_of_map, out)
        return out


def written_out(structure: Structure) -> Structure:
    """The same problem with each entry of a product as a sum of linear terms. The state keeps its places."""
    mapping = Mapping(structure)
    n, count = mapping.n, mapping.size - mapping.n
    shift, (targets, variables, coefficients) = np.int32(count), structure.linear
    rows, columns, values = mapping.terms(np.arange(n, mapping.size))
    own, nonzero = variables < n, values != 0.0
    linear = (
        np.concatenate([targets[own] + shift, rows[nonzero] - np.int32(n)]),
        np.concatenate([variables[own], columns[nonzero]]),
        np.concatenate([coefficients[own], values[nonzero]]),
    )
    batches = [replace(batch, targets=batch.targets + shift) for batch in structure.batches]
    stages = structure.stages
    if not own.all():
        copy, read = element_type(((Operation.VARIABLE, 0),), (1, 0, 0)), variables[~own][None]
        batches.insert(
            0, Batch(copy, read, read[:0], np.zeros((0, read.size)), targets[~own] + shift, coefficients[~own])
        )
        stages = None if stages is None else np.concatenate([[[0, 0, read.size]], stages + np.array([1, 0, 0])])
    constants = np.concatenate([np.zeros(count), structure.constants])
    carries = None if structure.carries is None else structure.carries + shift
    sizes = n, structure.sums + count, structure.m, structure.parameters
    return Structure(*sizes, constants, linear, batches, stages, carries=carries)
