"""Symbolic first and second derivatives of an element, by forward propagation.

Forward mode selects among the derivatives of a `where` instead of multiplying one by 0, so a NaN in
the branch not taken stays there. Elements have few variables, so it costs no more than reverse mode.
"""

from dataclasses import dataclass, field
from typing import TypeVar

from psopt.derivatives.graph import Graph
from psopt.derivatives.operations import Code, Operation, is_leaf, is_piecewise_constant
from psopt.derivatives.rules import partials

Key = TypeVar("Key")


@dataclass(slots=True)
class Jet:
    """The nodes of a value, its gradient and its lower Hessian. Structural zeros are left out."""

    value: int
    gradient: dict[int, int] = field(default_factory=dict)
    hessian: dict[tuple[int, int], int] = field(default_factory=dict)


def differentiate(graph: Graph, code: Code) -> Jet:
    """Add the expression and its derivatives to the graph."""
    jets: list[Jet] = []
    for operation, *operands in code:
        if operation is Operation.VARIABLE:
            jets.append(Jet(graph.node(operation, *operands), {operands[0]: graph.one}))
        elif is_leaf(operation):
            jets.append(Jet(graph.node(operation, *operands)))
        else:
            jets.append(_apply(graph, operation, [jets[operand] for operand in operands]))
    return jets[-1]


def _apply(graph: Graph, operation: Operation, operands: list[Jet]) -> Jet:
    values = tuple([operand.value for operand in operands])
    value = _value(graph, operation, values)
    if is_piecewise_constant(operation) or not any(operand.gradient for operand in operands):
        return Jet(value)
    if operation is Operation.ADD:
        return _sum(graph, value, *operands)
    if operation is Operation.WHERE:
        return _select(graph, value, values[0], operands[1], operands[2])
    if operation in (Operation.MINIMUM, Operation.MAXIMUM):
        smaller, larger = values if operation is Operation.MINIMUM else values[::-1]
        return _select(graph, value, graph.node(Operation.LESS_EQUAL, smaller, larger), *operands)
    return _chain(graph, operation, value, operands)


def _value(graph: Graph, operation: Operation, values: tuple[int, ...]) -> int:
    """Values are computed as they were written; only derivatives are rearranged."""
    if operation is Operation.POWER:
        return graph.power(*values)
    if operation is Operation.WHERE:
        return graph.where(*values)
    if operation is Operation.MULTIPLY and graph.one in values:
        return values[0] if values[1] == graph.one else values[1]
    if operation in (Operation.ADD, Operation.MULTIPLY):
        return graph.node(operation, *sorted(values, key=lambda node: (graph.value(node) is None, node)))
    return graph.node(operation, *values)


def _sum(graph: Graph, value: int, first: Jet, second: Jet) -> Jet:
    """The chain rule would multiply each entry by 1, which in a long sum is most of the work."""
    result = Jet(value, first.gradient.copy(), first.hessian.copy())
    for variable, node in second.gradient.items():
        _accumulate(graph, result.gradient, variable, node)
    for pair, node in second.hessian.items():
        _accumulate(graph, result.hessian, pair, node)
    return result


def _select(graph: Graph, value: int, condition: int, chosen: Jet, otherwise: Jet) -> Jet:
    def merge(first: dict[Key, int], second: dict[Key, int]) -> dict[Key, int]:
        zero = graph.zero
        merged = {key: graph.where(condition, first.get(key, zero), second.get(key, zero)) for key in first | second}
        return {key: node for key, node in merged.items() if node != zero}

    return Jet(value, merge(chosen.gradient, otherwise.gradient), merge(chosen.hessian, otherwise.hessian))


def _chain(graph: Graph, operation: Operation, value: int, operands: list[Jet]) -> Jet:
    first, second = partials(graph, operation, tuple(operand.value for operand in operands), value)
    # Where the inner derivative is 0 and a root's is infinite, the product is taken as 0: that is
    # the limit for (u**2)**1.5 and for sqrt(maximum(u, 0)) on its flat side.
    singular = operation in (Operation.SQRT, Operation.CBRT) or (
        operation is Operation.POWER and not _is_natural(graph.value(operands[1].value))
    )
    result = Jet(value)
    for partial, operand in zip(first, operands, strict=True):
        guard = singular and _has_flat_branch(graph, operand)
        times = graph.guarded_multiply if guard else graph.multiply
        for variable, node in operand.gradient.items():
            _accumulate(graph, result.gradient, variable, times(node, partial))
        for pair, node in operand.hessian.items():
            _accumulate(graph, result.hessian, pair, times(node, partial))
    for (left, right), partial in second.items():
        if not partial:
            continue
        guard = singular and (operation is Operation.POWER or _has_flat_branch(graph, operands[0]))
        times = graph.guarded_multiply if guard else graph.multiply
        for pair, node in _outer(graph, operands[left], operands[right], left == right).items():
            _accumulate(graph, result.hessian, pair, times(node, partial))
    return result


def _is_natural(exponent: float | None) -> bool:
    return exponent is not None and exponent >= 0.0 and exponent.is_integer()


def _has_flat_branch(graph: Graph, jet: Jet) -> bool:
    return any(graph.nodes[graph.factored(node)[1]][0] is Operation.WHERE for node in jet.gradient.values())


def _outer(graph: Graph, left: Jet, right: Jet, same: bool) -> dict[tuple[int, int], int]:
    """The lower triangle of `g g^T` for one operand, or of `g h^T + h g^T` for two."""
    result: dict[tuple[int, int], int] = {}
    for row, row_node in left.gradient.items():
        for column, column_node in right.gradient.items():
            if same and column > row:
                continue
            product = graph.multiply(row_node, column_node)
            if row == column and not same:
                product = graph.scale(2.0, product)
            _accumulate(graph, result, (row, column) if row > column else (column, row), product)
    return result


def _accumulate(graph: Graph, sums: dict[Key, int], key: Key, term: int) -> None:
    total = graph.add(sums[key], term) if key in sums else term
    if total == graph.zero:
        sums.pop(key, None)
    else:
        sums[key] = total
