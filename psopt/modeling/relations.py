"""Relations as rows with two bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from psopt.errors import InputError
from psopt.modeling import nodes, ufuncs
from psopt.modeling.nodes import Node
from psopt.modeling.terms import Comparison, node_of

BELOW_ALL, ABOVE_ALL = nodes.constant(-np.inf), nodes.constant(np.inf)


@dataclass(frozen=True, eq=False)
class Range:
    """`low <= body <= high`, where the bounds hold no variables."""

    low: Node
    body: Node
    high: Node


def between(low: Any, terms: Any, high: Any) -> Range:
    """The relation `low <= terms <= high`. The bounds are numbers, perhaps infinite, or parameters."""
    return Range(node_of(-np.inf if low is None else low), node_of(terms), node_of(np.inf if high is None else high))


def as_range(name: str, relation: Any) -> Range:
    """The relation's three parts, the body in the shape of the block."""
    if isinstance(relation, Comparison):
        relation = _compared(name, relation)
    if not isinstance(relation, Range):
        holds = " It holds no variables." if isinstance(relation, bool | np.bool_ | np.ndarray) else ""
        raise InputError(
            f"The rows {name!r} need a relation, such as `terms == 0`, `terms <= 1` or "
            f"psopt.between(low, terms, high), not {relation!r:.80}.{holds}"
        )
    if relation.low.varies or relation.high.varies:
        raise InputError(f"The bounds of the rows {name!r} hold variables. Write two blocks of rows instead.")
    parts = (relation.low, relation.body, relation.high)
    try:
        has_shapes = relation.low.shape or relation.high.shape
        shape = np.broadcast_shapes(*(part.shape for part in parts)) if has_shapes else relation.body.shape
    except ValueError:
        listed = ", ".join(map(str, parts))
        raise InputError(f"The rows {name!r} and their bounds have shapes that do not fit: {listed}.") from None
    return Range(relation.low, nodes.spread(relation.body, shape), relation.high)


def _compared(name: str, comparison: Comparison) -> Range:
    relation, (left, right) = comparison.relation, comparison.sides
    if relation not in ("equal", "less_equal", "greater_equal"):
        raise InputError(f"The rows {name!r} use <, > or !=, which have no closed solution set. Write <=, >= or ==.")
    at_least, at_most = relation != "less_equal", relation != "greater_equal"
    if left.varies and right.varies:
        body, bound = ufuncs.subtract(left, right), ufuncs.ZERO
    elif right.varies:
        body, bound, at_least, at_most = right, left, at_most, at_least
    else:
        body, bound = left, right
    return Range(bound if at_least else BELOW_ALL, body, bound if at_most else ABOVE_ALL)
