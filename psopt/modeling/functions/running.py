"""Running sums and products, and reductions by any function, as trees: O(n) operations in O(log n) steps."""

import functools
from collections.abc import Callable
from typing import Any

from psopt.modeling import nodes, sums
from psopt.modeling.dispatch import implements, np
from psopt.modeling.functions.pairs import combined, held
from psopt.modeling.terms import Expression, Terms, as_terms

Combine = Callable[[Any, Any], Any]

RADIX = 4
"""Entries in a block of a running sum. Longer blocks mean fewer subtotals, but denser rows."""
LONGEST_WRITTEN_OUT = 10
"""So few entries are reduced within one element."""
LONGEST_DIRECT = 24
"""Up to this length, a triangle of ones has no more entries than a tree's patterns."""


def accumulated(combine: Combine, terms: Any, axis: int | None) -> Terms:
    """`combine.accumulate`, for a function that is associative."""
    terms = as_terms(terms)
    lines = terms.ravel() if axis is None else np.moveaxis(np.atleast_1d(terms), axis, 0)
    if not lines.size:
        return Expression(lines._node if axis is None else terms._node)
    result = _running_sum(lines) if combine is np.add else _scan(combine, lines)
    return result if axis is None else np.moveaxis(result, 0, axis)


def _running_sum(lines: Terms) -> Terms:
    """Each entry is the running sum within its block, plus the running sum of the totals of the blocks before."""
    length = len(lines)
    block = length if length <= LONGEST_DIRECT else RADIX
    entries, back = np.nonzero(np.arange(length)[:, None] % block >= np.arange(block))
    within = added_lines(lines, entries, entries - back, length)
    if block == length:
        return within
    blocks = (length - 1) // block
    earlier, later = np.arange(blocks * block), np.arange(block, length)
    before = held(_running_sum(held(added_lines(lines, earlier // block, earlier, blocks), carried=True)), carried=True)
    return within + added_lines(before, later, later // block - 1, length)


def added_lines(lines: Terms, targets: Any, sources: Any, length: int) -> Terms:
    """Add line `sources[k]` to line `targets[k]` of so many lines of zeros."""
    width = lines.size // len(lines)
    rows, positions = ((each[:, None] * width + np.arange(width)).ravel() for each in (targets, sources))
    return Expression(combined(lines._node, rows, positions, 1.0, (length, *lines.shape[1:])))


def _scan(combine: Combine, lines: Terms) -> Terms:
    """The scheme of Brent and Kung: neighbours are combined, those are scanned, and the gaps are filled in."""
    if len(lines) <= sums.SHORT:
        results = [lines[0]]
        for line in lines[1:]:
            results.append(combine(results[-1], line))
        return np.stack(results)
    odd = held(_scan(combine, held(combine(lines[:-1:2], lines[1::2]), carried=True)), carried=True)
    even = combine(odd[: (len(lines) - 1) // 2], lines[2::2])
    places = np.concatenate([[0], np.arange(1, len(lines), 2), np.arange(2, len(lines), 2)])
    return np.concatenate([lines[:1], odd, even])[np.argsort(places)]


def reduced(combine: Combine, terms: Any, axis: Any, keepdims: bool = False) -> Terms:
    """`combine.reduce`, for a function that is associative and commutative."""
    node = as_terms(terms)._node
    table, shape = sums.lined_up(node, axis, keepdims)
    if not table.shape[1]:
        raise ValueError("there are no entries to reduce")
    lines: Terms = Expression(nodes.picked(node, table.T))
    while len(lines) > LONGEST_WRITTEN_OUT:
        count = len(lines) // RADIX
        parts = [lines[k * count : (k + 1) * count] for k in range(RADIX)]
        lines = held(np.concatenate([functools.reduce(combine, parts), lines[RADIX * count :]]))
    return functools.reduce(combine, lines).reshape(shape)


def _cumulative(combine: Any, x: Any, axis: int | None = None, *, include_initial: bool = False) -> Terms:
    result = accumulated(combine, x, axis)
    if not include_initial:
        return result
    widths = [(int(each == (axis or 0) % result.ndim), 0) for each in range(result.ndim)]
    return np.pad(result, widths, constant_values=float(combine.identity))


implements(np.cumsum, "cumulative_sum")(functools.partial(_cumulative, np.add))
implements(np.cumprod, "cumulative_prod")(functools.partial(_cumulative, np.multiply))
