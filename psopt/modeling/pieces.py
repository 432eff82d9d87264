"""Cutting one element out of the graph, and gathering like elements into batches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.derivatives.opaque import OpaqueType
from psopt.derivatives.operations import Instruction, Operation, is_leaf
from psopt.modeling.nodes import Kind, Node

MOST_MERGED = 16
"""Terms of one sum are compared in pairs, which is worth it only for a sum written out by hand."""


@dataclass(eq=False, slots=True)
class Piece:
    """Instances of one expression. Every number is still data, so that pieces of a loop can be batched."""

    targets: Indices
    coefficients: Vector
    code: list[Instruction] = field(default_factory=list)
    variables: list[Indices] = field(default_factory=list)
    parameters: list[Indices] = field(default_factory=list)
    data: list[Vector] = field(default_factory=list)
    opaque: OpaqueType | None = None
    level: int = 0
    """How deeply the sums that it reads are nested."""
    levels: Indices | None = None
    """The same for each instance, if they differ."""

    def emit(self, *instruction: Any) -> int:
        self.code.append(instruction)
        return len(self.code) - 1

    def argument(self, operation: Operation, places: Indices) -> int:
        """Read a variable or parameter. Equal index arrays become one argument."""
        among = self.variables if operation is Operation.VARIABLE else self.parameters
        number = _find(places, among)
        if number is None:
            among.append(places)
        return self.emit(operation, len(among) - 1 if number is None else number)

    def datum(self, values: Vector) -> int:
        self.data.append(values)
        return self.emit(Operation.DATUM, len(self.data) - 1)

    def absorb(self, other: "Piece") -> None:
        """Add another piece with the same targets, so that both share arguments and subexpressions."""
        own = self._weighted(len(self.code) - 1, self.coefficients)
        places: list[int] = []
        for operation, *operands in other.code:
            if operation is Operation.VARIABLE:
                places.append(self.argument(operation, other.variables[operands[0]]))
            elif operation is Operation.PARAMETER:
                places.append(self.argument(operation, other.parameters[operands[0]]))
            elif operation is Operation.DATUM:
                places.append(self.datum(other.data[operands[0]]))
            else:
                places.append(
                    self.emit(operation, *(operands if is_leaf(operation) else (places[k] for k in operands)))
                )
        self.emit(Operation.ADD, own, self._weighted(places[-1], other.coefficients))
        self.coefficients = np.ones(self.targets.size)

    def _weighted(self, place: int, coefficients: Vector) -> int:
        return self.emit(Operation.MULTIPLY, self.datum(coefficients), place)


def _find(places: Indices, among: list[Indices]) -> int | None:
    for number, known in enumerate(among):
        if known[0] == places[0] and known[-1] == places[-1] and (places.size < 3 or (known == places).all()):
            return number
    return None


Reader = Callable[[Node, Indices], Any]


def extract(piece: Piece, root: Node, positions: Indices, read: Reader, place_of: Reader, arguments: set[Node]) -> None:
    """Write into the piece the expression of `root` at some of its flat positions.

    `read` gives a node's payload at positions. `place_of` gives the role and the places of an argument:
    a variable, a parameter, or one of the `arguments`, which are taken as sums.
    """
    done: dict[tuple[Node, int], int] = {}
    moved: dict[tuple[Node, int], Indices] = {}
    pending = [(root, positions)]
    while pending:
        node, where = pending[-1]
        key = (node, id(where))
        if key in done:
            pending.pop()
        elif node.kind is Kind.CONSTANT:
            done[key] = piece.datum(read(node, where))
        elif node.kind is Kind.EXTERNAL:
            done[key] = piece.emit(Operation.EXTERNAL, node.payload)
        elif node.kind is Kind.GATHER:
            if key not in moved:
                moved[key] = read(node, where)
                pending.append((node.operands[0], moved[key]))
            else:
                done[key] = done[node.operands[0], id(moved[key])]
        elif node.kind is not Kind.APPLY or (node in arguments and node is not root):
            done[key] = piece.argument(*place_of(node, where))
        else:
            _extract_operation(piece, node, where, done, pending)


def _extract_operation(
    piece: Piece,
    node: Node,
    where: Indices,
    done: dict[tuple[Node, int], int],
    pending: list[tuple[Node, Indices]],
) -> None:
    operands = node.operands
    # A plain exponent is part of the type: a square and a cube are no instances of one general power.
    literal = node.payload is Operation.POWER and operands[1].kind is Kind.CONSTANT and not operands[1].payload.ndim
    needed = operands[:1] if literal else operands
    missing = [(operand, where) for operand in reversed(needed) if (operand, id(where)) not in done]
    if missing:
        pending += missing
        return
    places = [done[operand, id(where)] for operand in needed]
    if literal:
        places.append(piece.emit(Operation.CONSTANT, float(operands[1].payload)))
    done[node, id(where)] = piece.emit(node.payload, *places)


def merged(pieces: list[Piece]) -> list[Piece]:
    """Fold each term of a sum into another term that already reads all of its variables."""
    sums: dict[int, list[Piece]] = {}
    for piece in pieces:
        sums.setdefault(id(piece.targets), []).append(piece)
    kept: list[Piece] = []
    for terms in sums.values():
        if len(terms) > MOST_MERGED or terms[0].targets.size == 1:
            kept += terms
            continue
        hosts: list[Piece] = []
        for term in sorted(terms, key=lambda each: -len(each.variables)):
            host = next((each for each in hosts if _covers(each, term)), None)
            if host:
                host.absorb(term)
            else:
                hosts.append(term)
        kept += hosts
    return kept


def _covers(host: Piece, term: Piece) -> bool:
    if host.opaque or term.opaque or term.level > host.level:
        return False
    if not (host.coefficients.all() and term.coefficients.all()):
        return False  # A weight of 0 switches an instance off, even one that is NaN.
    return all(_find(places, host.variables) is not None for places in term.variables)
