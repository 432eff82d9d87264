"""Splitting array expressions into linear terms, elements and groups.

A *use* says that some entries of a node, times coefficients, are added to some targets. Uses flow from
the objective and the rows down through linear operations, tallest node first, until they reach a leaf
or a nonlinear node, which becomes a piece. An operand that a piece does not contain becomes a sum: a
new target, with a use of its own.
"""

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from psopt.assembly.structure import DenseProduct, Structure
from psopt.basics.arrays import Indices, Vector
from psopt.derivatives.opaque import OpaqueType
from psopt.derivatives.operations import Operation
from psopt.errors import InputError
from psopt.modeling.arguments import cuts_of
from psopt.modeling.dense_products import dense_products
from psopt.modeling.draft import Draft
from psopt.modeling.loops.rolling import lower_scalars
from psopt.modeling.matrices import compressed
from psopt.modeling.nodes import Kind, Node, ancestry, is_linear
from psopt.modeling.pieces import Piece, extract, merged
from psopt.modeling.uses import Use, combined, distinct, is_repeated, selected, through

MANY_NODES = 200
"""With fewer, array operations take less time than loading the loops that lower scalars."""
ENTRIES_PER_NODE = 100
"""One node costs as much in array operations as this many of its entries do as scalars."""


def lower(
    objective: Node | None,
    rows: Sequence[Node],
    n: int,
    parameters: int,
    by_parameters: bool = False,
    dense: bool = False,
) -> Structure:
    """With `by_parameters`, the parameters are differentiated too: they follow x as further variables.

    With `dense`, the structure may have `products`.
    """
    roots, m = [objective, *rows] if objective else rows, sum(node.size for node in rows)
    order = ancestry(roots)
    with np.errstate(all="ignore"):
        if _is_from_a_loop(order):
            return lower_scalars(order, roots, Draft(n, parameters, m, by_parameters))
        products = dense_products(order, n) if dense else {}
        draft = Draft(n + sum(node.size for node in products), parameters, m, by_parameters)
        lowering = _Lowering(draft, order, products)
        target = draft.objective + (not objective)
        for node in roots:
            lowering.use(node, Use(np.arange(target, target + node.size), np.arange(node.size), np.ones(node.size)))
            target += node.size
        lowering.run()
    levels = lowering.levels()
    draft.pieces = merged(draft.pieces)
    return draft.structure(levels, tuple(products.values()))


def _is_from_a_loop(order: list[Node]) -> bool:
    if len(order) < MANY_NODES:
        return False
    entries, summed, opaque = 0, Kind.SUM, Kind.OPAQUE
    for node in order:
        if node.kind is opaque:
            return False
        entries += node.size + 2 * node.payload.nnz if node.kind is summed else node.size
    return entries <= ENTRIES_PER_NODE * len(order)


class _Lowering:
    def __init__(self, draft: Draft, order: list[Node], products: dict[Node, DenseProduct]) -> None:
        self.draft, self.by_parameters = draft, draft.by_parameters
        self.cuts, self.products = cuts_of(order, products), products
        self.uses: dict[Node, list[Use]] = {}
        self.queue: list[tuple[int, int, Node]] = []
        self.queued = 0
        self.sums: dict[Node, Indices] = {}
        self.flattened: dict[Node, Any] = {}

    def use(self, node: Node, use: Use) -> None:
        if not use.targets.size:
            return
        if node.kind is Kind.CONSTANT:
            values = use.coefficients * self.read(node, use.positions)
            self.draft.constants.append((use.targets, np.where(use.coefficients != 0.0, values, 0.0)))
        elif (
            node.kind is Kind.VARIABLE or node in self.products or (node.kind is Kind.PARAMETER and self.by_parameters)
        ):
            self.draft.linear.append((use.targets, self.place_of(node, use.positions)[1], use.coefficients))
        elif node.kind is Kind.PARAMETER:
            self.copy(node, use)
        elif node in self.uses:
            self.uses[node].append(use)
        else:
            self.uses[node] = [use]
            self.queued += 1
            heapq.heappush(self.queue, (-node.height, self.queued, node))

    def read(self, node: Node, positions: Indices) -> Any:
        payload = node.payload
        if node.kind is Kind.CONSTANT and not payload.ndim:
            return payload
        if payload.ndim == 1:
            return payload[positions]
        if node not in self.flattened:
            self.flattened[node] = payload.reshape(-1)
        return self.flattened[node][positions]

    def place_of(self, node: Node, positions: Indices) -> tuple[Operation, Indices]:
        role = Operation.VARIABLE if node.varies or self.by_parameters else Operation.PARAMETER
        if node.kind is Kind.VARIABLE:
            return role, self.read(node, positions)
        if node.kind is Kind.PARAMETER:
            return role, self.draft.n + self.read(node, positions)
        if node in self.products:
            return role, self.products[node].span.start + positions
        if node not in self.sums:
            self.sums[node] = np.full(node.size, -1)
        places = self.sums[node]
        new = distinct(positions[places[positions] < 0], node.size)
        places[new] = targets = self.draft.new_sums(new.size)
        if node.carried:
            self.draft.carries.append(targets)
        self.use(node, Use(targets, new, np.ones(new.size)))
        return role, places[positions]

    def copy(self, node: Node, use: Use) -> None:
        """Serve a use by reading the node as an argument."""
        piece = Piece(use.targets, use.coefficients)
        self.draft.pieces.append(piece)
        piece.argument(*self.place_of(node, use.positions))

    def run(self) -> None:
        while self.queue:
            node = self.queue[0][2]
            use = combined(self.uses[node], node)
            if node in self.cuts.stages or is_repeated(node, use):
                self.share(node, use)
                use = combined(self.uses[node], node)
            heapq.heappop(self.queue)
            del self.uses[node]
            self.distribute(node, use)
            self.sums.pop(node, None)
            self.flattened.pop(node, None)

    def share(self, node: Node, use: Use) -> None:
        """Replace the node's uses by reads of its sums. The uses that define those sums stay."""
        defines = np.zeros(use.targets.size, bool)
        if node in self.sums:
            defines = self.sums[node][use.positions] == use.targets
        self.uses[node] = [selected(use, defines)]
        if not defines.all():
            self.copy(node, selected(use, ~defines))

    def distribute(self, node: Node, use: Use) -> None:
        if node.kind is Kind.GATHER:
            self.use(node.operands[0], Use(use.targets, self.read(node, use.positions), use.coefficients))
        elif node.kind is Kind.SUM:
            self.use(node.operands[0], through(compressed(node.payload), use))
        elif node.kind is Kind.JOIN:
            order = np.argsort(use.positions, kind="stable")
            ends = np.searchsorted(use.positions[order], node.payload)
            for k in np.flatnonzero(np.diff(ends)):
                part = selected(use, order[ends[k] : ends[k + 1]])
                self.use(node.operands[k], Use(part.targets, part.positions - node.payload[k], part.coefficients))
        elif node.kind is Kind.APPLY and is_linear(node) and node not in self.cuts.whole:
            self.combine(node, use)
        else:
            piece = Piece(use.targets, use.coefficients)
            self.draft.pieces.append(piece)
            if node.kind is Kind.OPAQUE:
                self.call(piece, node, use.positions)
            else:
                extract(piece, node, use.positions, self.read, self.place_of, self.cuts.arguments)

    def combine(self, node: Node, use: Use) -> None:
        operation, first, last = node.payload, node.operands[0], node.operands[-1]
        terms: list[tuple[Node, Vector]]
        if operation is Operation.DIVIDE:
            terms = [(first, use.coefficients / self.read(last, use.positions))]
        elif operation is Operation.MULTIPLY:
            factor, other = (first, last) if first.kind is Kind.CONSTANT else (last, first)
            terms = [(other, use.coefficients * self.read(factor, use.positions))]
        else:
            terms = [] if operation is Operation.NEGATE else [(first, use.coefficients)]
            terms.append((last, use.coefficients if operation is Operation.ADD else -use.coefficients))
        for operand, coefficients in terms:
            self.use(operand, Use(use.targets, use.positions, coefficients))

    def call(self, piece: Piece, node: Node, positions: Indices) -> None:
        """Every argument of an opaque function that is not a plain variable or data becomes a sum."""
        declared, count = node.payload
        for operand in node.operands[:count]:
            piece.variables.append(self.place_of(operand, positions)[1])
        rest = node.operands[count:]
        fixed = [k for k, operand in enumerate(rest) if operand.kind is not Kind.CONSTANT]
        data = [k for k, operand in enumerate(rest) if operand.kind is Kind.CONSTANT]
        if fixed and self.by_parameters:
            raise InputError(f"The opaque element {declared.name!r} has no derivative by its parameters.")
        piece.parameters += [self.place_of(rest[k], positions)[1] for k in fixed]
        piece.data += [self.read(rest[k], positions) for k in data]
        order = (*range(count), *(count + (fixed + data).index(k) for k in range(len(rest))))
        piece.opaque = OpaqueType(declared, count, len(fixed), order)

    def levels(self) -> Indices:
        """Set each piece's level, and give each sum's. A piece was cut before those that it reads."""
        draft = self.draft
        level = np.zeros(draft.places, np.int32)
        if draft.places > draft.first_sum:
            level[draft.first_sum :] = 1
            for piece in reversed(draft.pieces):
                piece.level = max((int(level[each].max()) for each in piece.variables + piece.parameters), default=0)
                if piece.level:
                    level[piece.targets] = np.maximum(level[piece.targets], piece.level + 1)
        return level[draft.first_sum :]
