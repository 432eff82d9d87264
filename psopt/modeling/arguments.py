"""Which nodes a nonlinear function takes as one argument, a sum, instead of containing them."""

from collections import Counter
from collections.abc import Container

from psopt.basics.arrays import Indices
from psopt.modeling.nodes import Kind, Node, is_linear

WIDEST = 12
"""An expression in more variables than this is a sum of its own, not part of a larger element."""
DEEP = 10
"""A path through more shared nodes than this is taken as a loop. Differentiating it whole costs its length squared."""
LARGE, DEEP_IF_LARGE = 5000, 24
"""With so many entries evaluation counts for more, and a Runge-Kutta step, of about 20 shared nodes, stays whole."""


def arguments_of(order: list[Node], stages: set[Node], inputs: Container[Node]) -> set[Node]:
    """`order` has every node of the graph, operands first. The `inputs` count as variables."""
    needs: dict[Node, frozenset[int]] = {}
    """Stands for the arguments that an element needs to contain a node, or to read it. Only its size matters."""
    apart: set[Node] = set()
    arguments: set[Node] = set()
    for node in order:
        kind, operands, support = node.kind, node.operands, frozenset[int]()
        if kind is Kind.APPLY:
            support = support.union(*[needs[operand] for operand in operands])
            is_apart = len(support) > WIDEST or (not apart.isdisjoint(operands) and is_linear(node))
        elif kind is Kind.GATHER:
            mark = _fingerprint(node.payload)
            support = frozenset([hash((argument, mark)) for argument in needs[operands[0]]])
            # A sum that is spread over many entries must stay one argument of them all, never be copied.
            is_apart = operands[0] in apart and node.size <= operands[0].size
        elif kind is Kind.VARIABLE or kind is Kind.PARAMETER:
            is_apart, support = False, frozenset((_fingerprint(node.payload) + (kind is Kind.PARAMETER),))
        elif node in inputs:
            is_apart, support = False, frozenset((id(node),))
        else:
            is_apart = kind in (Kind.SUM, Kind.JOIN, Kind.OPAQUE)
        if is_apart:
            apart.add(node)
        # An element contains what depends on one sum alone, so `exp(s) + exp(1 - s)` makes no second copy of s.
        if node in stages or (is_apart and not (kind is Kind.APPLY and len(support) == 1)):
            arguments.add(node)
            support = frozenset((id(node),))
        needs[node] = support
    return arguments


def _fingerprint(indices: Indices) -> int:
    size = indices.size
    return hash((indices.item(0), indices.item(size // 3), indices.item(size - 1), size)) if size else 0


def stages_of(order: list[Node]) -> set[Node]:
    """The steps of a loop. Each later element would otherwise contain, and differentiate, all their history."""
    if not order or order[-1].height <= DEEP:
        return set()
    uses: Counter[Node] = Counter()
    for node in reversed(order):
        for operand in set(node.operands):
            uses[operand] += max(uses[node], 1) if node.kind is Kind.GATHER else 1
    shared = {node for node, count in uses.items() if count > 1 and node.operands and node.kind is not Kind.GATHER}
    below: dict[Node, int] = {}
    for node in order:
        below[node] = (node in shared) + max([below[operand] for operand in node.operands], default=0)
    above = dict.fromkeys(order, 0)
    for node in reversed(order):
        for operand in node.operands:
            above[operand] = max(above[operand], above[node] + (node in shared))
    return {node for node in shared if below[node] + above[node] > (DEEP_IF_LARGE if node.size >= LARGE else DEEP)}
