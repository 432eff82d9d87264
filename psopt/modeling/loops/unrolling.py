"""A graph of array nodes as a table of scalar operations. Indexing and joining vanish, and sums are written out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from psopt.assembly.patterns import joined
from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.derivatives.operations import Operation
from psopt.modeling.matrices import compressed
from psopt.modeling.nodes import Kind, Node

GATHER, JOIN, SUM = -1, -2, -3
"""Codes for the nodes that are no operation."""
NONE = -1
"""In place of an operand."""
FIELDS = 6
"""Of a node: its code, its number of entries, where its numbers lie in the pool, and three operands."""


@dataclass(frozen=True, eq=False)
class Scalars:
    """Operands come before their uses. The first scalars are the variables and parameters, in their places."""

    table: Indices
    """A row each: the operation and three operands."""
    numbers: Vector
    """A datum's value, or an external's position among `externals`."""
    externals: list[Any]
    roots: Indices
    """The scalar of each entry of the roots, end to end."""


def unrolled(order: list[Node], roots: Sequence[Node], n: int, parameters: int) -> Scalars:
    """`order` has every node of the graph, operands first."""
    position = {node: k for k, node in enumerate(order)}
    externals: dict[Any, int] = {}
    nodes, pool = _listed(order, position, externals)
    starts = np.concatenate([[0], nodes[:, 1].cumsum()])
    terms = sum(3 * order[k].payload.nnz for k in np.flatnonzero(nodes[:, 0] == SUM).tolist())
    table = np.full((n + parameters + starts[-1] + terms, 4), NONE, np.int32)
    table[:n, 0], table[n : n + parameters, 0] = Operation.VARIABLE, Operation.PARAMETER
    numbers, entries = np.zeros(len(table)), np.empty(starts[-1], np.int32)
    count = _unroll(nodes, pool, starts, n, n + parameters, table, numbers, entries)
    spans = ((starts[position[root]], root) for root in roots)
    found = [entries[at + np.arange(root.size) * (not _is_one_number(root))] for at, root in spans]
    return Scalars(table[:count], numbers[:count], list(externals), joined(found, np.int32))


def _is_one_number(node: Node) -> bool:
    return node.kind is Kind.CONSTANT and not node.payload.ndim


def _listed(order: list[Node], position: dict[Node, int], externals: dict[Any, int]) -> tuple[Indices, Vector]:
    """The nodes as rows of `FIELDS` integers, and one pool of their payloads. This loop sets the pace."""
    fields: list[int] = []
    pool: list[Any] = []
    used, applied, constant = 0, Kind.APPLY, Kind.CONSTANT
    variable, datum = int(Operation.VARIABLE), int(Operation.DATUM)
    for node in order:
        kind, payload, operands = node.kind, node.payload, node.operands
        if kind is applied:
            count = len(operands)
            second, third = position[operands[1]] if count > 1 else NONE, position[operands[2]] if count > 2 else NONE
            fields += (payload, node.size, 0, position[operands[0]], second, third)
            continue
        if kind is constant:
            code, size = datum, payload.size
        elif not operands and node.varies:
            code, size = variable, node.size
        elif kind is Kind.JOIN:
            code, size, payload = JOIN, node.size, np.array([[position[each], each.size] for each in operands])
        elif kind is Kind.SUM:
            matrix = compressed(payload)
            code, size, payload = SUM, node.size, np.concatenate([matrix.indptr, matrix.indices, matrix.data])
        elif kind is Kind.EXTERNAL:
            code, size, payload = Operation.EXTERNAL, 1, np.array(externals.setdefault(payload, len(externals)))
        else:
            code, size = GATHER if operands else Operation.PARAMETER, node.size
        fields += (code, size, used, position[operands[0]] if operands else NONE, NONE, NONE)
        pool.append(payload)
        used += payload.size
    return np.fromiter(fields, np.int64, len(fields)).reshape(-1, FIELDS), joined(pool, np.float64)


@compiled
def _unroll(
    nodes: Indices, pool: Vector, starts: Indices, n: int, count: int, table: Indices, numbers: Vector, entries: Indices
) -> int:
    """Find the scalar of each entry of each node. Gives the number of scalars. A node of one entry broadcasts."""
    for node in range(nodes.shape[0]):
        code, size, at, operand = nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3]
        taken = 0
        for i in range(size):
            if code == Operation.VARIABLE.value or code == Operation.PARAMETER.value:
                scalar = int(pool[at + i]) + (n if code == Operation.PARAMETER.value else 0)
            elif code == GATHER:
                scalar = entries[starts[operand] + (int(pool[at + i]) if nodes[operand, 1] > 1 else 0)]
            elif code == JOIN:
                while taken == pool[at + 1]:
                    at, taken = at + 2, 0
                operand = int(pool[at])
                scalar, taken = entries[starts[operand] + (taken if nodes[operand, 1] > 1 else 0)], taken + 1
            elif code == SUM and pool[at + i] < pool[at + i + 1]:
                scalar, columns = NONE, at + size + 1
                for k in range(columns + int(pool[at + i]), columns + int(pool[at + i + 1])):
                    term = entries[starts[operand] + (int(pool[k]) if nodes[operand, 1] > 1 else 0)]
                    if pool[k + int(pool[at + size])] != 1.0:
                        table[count, 0], numbers[count] = Operation.DATUM.value, pool[k + int(pool[at + size])]
                        table[count + 1, 0] = Operation.MULTIPLY.value
                        table[count + 1, 1], table[count + 1, 2] = count, term
                        term, count = count + 1, count + 2
                    if scalar != NONE:
                        table[count, 0], table[count, 1], table[count, 2] = Operation.ADD.value, scalar, term
                        term, count = count, count + 1
                    scalar = term
            else:
                scalar, count = count, count + 1
                table[scalar, 0] = Operation.DATUM.value if code == SUM else code
                if operand == NONE:
                    numbers[scalar] = pool[at + i]
                for k in range(3 if code != SUM else 0):
                    other = nodes[node, 3 + k]
                    if other != NONE:
                        table[scalar, 1 + k] = entries[starts[other] + (i if nodes[other, 1] > 1 else 0)]
            entries[starts[node] + i] = scalar
    return count
