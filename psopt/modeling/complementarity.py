"""Complementarity as three smooth rows a pair, which any method can evaluate and `auto` recognizes.

    low <= a <= high,    (high - a) b >= 0,    (a - low) b <= 0

An infinite bound's factor is left out. So `0 <= a` complementary to `b >= 0` is `a >= 0, b >= 0, a b <= 0`.
"""

from typing import Any

import numpy as np

from psopt.errors import InputError
from psopt.modeling import nodes
from psopt.modeling.nodes import Kind, Node
from psopt.modeling.relations import Range, as_range, between
from psopt.modeling.terms import Comparison, Expression, Terms, as_terms


def complements(a: Any, b: Any) -> Range:
    """The relation `a >= 0`, `b >= 0` and, entry by entry, `a == 0` or `b == 0`.

    Either side may be an inequality instead: both then hold, and one of them with equality.
    With `a = psopt.between(low, terms, high)`, b is at least 0 where the terms are at `low`, at most 0
    where they are at `high`, and 0 in between. The block of rows has a first axis of 3.
    """
    if isinstance(b, Range) and not isinstance(a, Range):
        a, b = b, a
    if isinstance(a, Range) and isinstance(b, Range | Comparison):
        raise InputError("In complements, the side that goes with psopt.between must be plain terms, with no bounds.")
    box = as_range("complements", a if isinstance(a, Range) else between(0.0, _margin(a), None))
    force = _margin(b)._node
    try:
        shape = np.broadcast_shapes(box.body.shape, force.shape)
    except ValueError:
        raise InputError(f"The sides of complements have shapes that do not fit: {box.body} and {force}.") from None
    low, body, high, partner = (Expression(nodes.spread(each, shape)) for each in (box.low, box.body, box.high, force))
    has_low, has_high = _is_finite(box.low, shape), _is_finite(box.high, shape)
    zero, endless, free = np.zeros(shape), np.full(shape, np.inf), ~(has_low | has_high)
    rows = [body, _weighted(partner, high, body, has_high), _weighted(partner, body, low, has_low)]
    lower, upper = [low, zero, -endless], [high, np.where(free, zero, endless), np.where(free, endless, zero)]
    return between(_stacked(lower), np.stack(rows), _stacked(upper))


def _margin(side: Any) -> Terms:
    """What is at least 0 when the side holds."""
    if not isinstance(side, Comparison):
        return as_terms(side)
    if side.relation not in ("less_equal", "greater_equal"):
        raise InputError("A side of complements must be terms, or an inequality written with <= or >=.")
    left, right = map(Expression, side.sides)
    return left - right if side.relation == "greater_equal" else right - left


def _is_finite(bound: Node, shape: tuple[int, ...]) -> Any:
    """A bound that is a parameter counts as finite."""
    return np.broadcast_to(~np.isinf(bound.payload) if bound.kind is Kind.CONSTANT else True, shape)


def _weighted(partner: Any, above: Any, below: Any, where: Any) -> Any:
    """`(above - below) * partner` where asked, and elsewhere the partner alone, which then stays linear."""
    if where.all() or not where.any():
        return (above - below) * partner if where.any() else partner
    parts = np.concatenate([(above[where] - below[where]) * partner[where], partner[~where]])
    places = np.argsort(np.argsort(~where, axis=None, kind="stable"))
    return parts[places.reshape(where.shape)]


def _stacked(bounds: list[Any]) -> Any:
    """Numbers stay numbers, so that they can be read and assigned as the block's bounds."""
    first = bounds[0]._node
    if first.kind is Kind.CONSTANT and not first.fault:
        return np.stack([np.broadcast_to(first.payload, first.shape), *bounds[1:]])
    return np.stack(bounds)
