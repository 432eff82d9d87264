"""Which nodes a nonlinear function takes as one argument, a sum, instead of containing them."""

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass

from psopt.basics.arrays import Indices
from psopt.modeling.nodes import Kind, Node, is_linear

WIDEST = 12
"""An expression in more variables than this is a sum of its own, not part of a larger element."""
DEEP = 10
"""A path through more shared nodes than this is taken as a loop. Differentiating it whole costs its length squared."""
LARGE, DEEP_IF_LARGE = 5000, 24
"""With so many entries evaluation counts for more, and a Runge-Kutta step, of about 20 shared nodes, stays whole."""
DIFFERENTIATING, EVALUATING = 50.0, 3.0
"""Measured microseconds: for each derivative of a shared node in an element, and for a sum in a whole solve."""

Needs = dict[Node, frozenset[int]]


@dataclass(frozen=True)
class Cuts:
    arguments: set[Node]
    stages: set[Node]
    """Those arguments that are the steps of a loop. Linear uses read them too, and do not reach through them."""
    whole: set[Node]
    """Linear nodes that become one element, since each of their terms would contain the same long history."""


def cuts_of(order: list[Node], inputs: Container[Node]) -> Cuts:
    """`order` has every node of the graph, operands first. The `inputs` count as variables."""
    arguments, needs = _arguments(order, set(), inputs)
    deep, depths = _deep(order)
    if not deep:
        return Cuts(arguments, set(), set())
    if deep.isdisjoint(arguments) and _cost_whole(order, arguments, needs, depths) < _cost_staged(deep):
        contained = (node for node in order if node.kind is Kind.APPLY and node not in arguments)
        return Cuts(arguments, set(), {node for node in contained if depths[node] > DEEP // 2 and is_linear(node)})
    return Cuts(_arguments(order, deep, inputs)[0], deep, set())


def _cost_whole(order: list[Node], arguments: set[Node], needs: Needs, depths: dict[Node, int]) -> float:
    """Each expression that is summed or joined is an element, which differentiates all its history."""
    read = {operand for node in order for operand in node.operands}
    tops = {operand for node in arguments for operand in node.operands}.union(
        node for node in order if node not in read
    )
    sizes = [(depths[node], len(needs[node])) for node in tops - arguments]
    return DIFFERENTIATING * sum(depth * (width + 1) * (width + 2) / 2 for depth, width in sizes)


def _cost_staged(deep: set[Node]) -> float:
    return EVALUATING * sum(node.size for node in deep)


def _arguments(order: list[Node], stages: set[Node], inputs: Container[Node]) -> tuple[set[Node], Needs]:
    needs: Needs = {}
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
    return arguments, needs


def _fingerprint(indices: Indices) -> int:
    size = indices.size
    return hash((indices.item(0), indices.item(size // 3), indices.item(size - 1), size)) if size else 0


def _deep(order: list[Node]) -> tuple[set[Node], dict[Node, int]]:
    """The shared nodes on long paths, and for every node the most shared ones on a path that ends at it."""
    if not order or order[-1].height <= DEEP:
        return set(), {}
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
    return {
        node for node in shared if below[node] + above[node] > (DEEP_IF_LARGE if node.size >= LARGE else DEEP)
    }, below
