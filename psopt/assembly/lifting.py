"""Making variables of long sums that many targets read, each defined by a row of its own.

The rows `x - x.mean() <= 1` have a dense Jacobian. With the mean as a variable t they are `x - t <= 1`
and `x.mean() - t = 0`, whose Jacobian has 3n entries. The new variables and rows come last.

A long recurrence is dense in the same way, though each of its sums has few readers. It is cut every few steps,
which turns single shooting into multiple shooting. A running sum is cut at its subtotals.
"""

from dataclasses import replace

import numpy as np

from psopt.assembly.expansion import rough_widths
from psopt.assembly.multiplying import TooManyEntries, closure
from psopt.assembly.patterns import identity, row_range
from psopt.assembly.structure import Structure
from psopt.basics.arrays import Indices
from psopt.basics.sparse import Pattern
from psopt.derivatives.element_type import ElementType
from psopt.derivatives.operations import Operation

SMALLEST_SAVING = 1e6
"""Fewer entries than this are cheap enough as they are."""
SMALLEST_CHAIN = 1e5
"""The same for nested sums in so many variables that the Hessian, which they fill in, would pass that count."""
FILL = 20
"""A lifted model costs about this many times as much for each entry as dense linear algebra does."""
CARRIED_FILL = 10
"""The same for a running sum, whose subtotals make short rows. Measured: it pays from a length of about 200."""
WIDEST_STAGE = 16
"""A recurrence is cut where a sum comes to depend on more variables than this."""
JUMPING = frozenset(Operation[name] for name in ["WHERE", "ARCTAN2", "FMOD", "SIGN", "FLOOR", "TRUNC", "RINT"])


def sums_to_lift(structure: Structure, extended: Pattern) -> Indices:
    """None, unless the chain rule would create many times more entries than the model has."""
    n, carries = structure.n, structure.carries
    if carries is None or not _fills_in(extended, n, CARRIED_FILL, 0):
        return _without_carries(structure, extended)
    # A subtotal that is piecewise constant fills nothing in, and as a row it would jump.
    reached = closure(
        row_range(extended, 0, structure.sums, n + structure.sums)[0], identity(n, n + structure.sums), widest=1
    )
    carries = carries[np.diff(reached.starts)[n + carries] > 0]
    kept = ~np.isin(extended.rows, carries)
    starts = np.concatenate([[0], kept.cumsum()])[extended.starts].astype(np.int32)
    return np.union1d(carries, _without_carries(structure, Pattern(extended.shape, starts, extended.columns[kept])))


def _without_carries(structure: Structure, extended: Pattern) -> Indices:
    n, sums = structure.n, structure.sums
    least = int(SMALLEST_SAVING if n * n < SMALLEST_SAVING else SMALLEST_CHAIN)
    if extended.shape[0] * n < least:
        return np.zeros(0, np.intp)
    reads_sum = extended.columns >= n
    readers, read = extended.rows[reads_sum], extended.columns[reads_sum] - n
    if readers.size and readers[0] < sums and _fills_in(extended, n, FILL, least) and not _branches(structure):
        return _cuts(extended, n, sums, readers, read)
    widths = rough_widths(extended, n)
    own = extended.size + n
    if widths.sum() < max(10.0 * own, SMALLEST_SAVING):
        return np.zeros(0, np.intp)
    return np.flatnonzero(widths[:sums] * np.bincount(read, minlength=sums) > own)


def _fills_in(extended: Pattern, n: int, factor: int, least: int) -> bool:
    """Many sums in few variables, as in a fit or a network of neurons, are better left to dense linear algebra."""
    own = extended.size + n
    if n * n < FILL * own:
        return False
    try:
        closure(extended, identity(n, n), max(factor * own, least))
    except TooManyEntries:
        return True
    return False


def _branches(structure: Structure) -> bool:
    """Whether some sum may jump though the model does not. It cannot be a row.

    An elimination that pivots has such sums, as have a wrapped angle and exponentials shifted by a whole number.
    """
    for batch in structure.batches:
        if isinstance(batch.function, ElementType) and (is_sum := batch.targets < structure.sums).any():
            operations = {operation for operation, *_ in batch.function.code}
            reads_sums = not JUMPING.isdisjoint(operations) and ((batch.variables >= structure.n) & is_sum).any()
            if reads_sums or Operation.CEIL in operations:
                return True
    return False


def _cuts(extended: Pattern, n: int, sums: int, readers: Indices, read: Indices) -> Indices:
    """A long sum of variables alone that has one reader is a wide group, and stays one."""
    cut = closure(row_range(extended, 0, sums, n + sums)[0], identity(n, n + sums), widest=WIDEST_STAGE)
    is_cut = np.zeros(sums, bool)
    is_cut[cut.columns[cut.columns == cut.rows][n:] - n] = True
    is_link = (np.bincount(read, minlength=sums) > 1) | (np.bincount(readers, minlength=sums)[:sums] > 0)
    return np.flatnonzero(is_cut & is_link)


def lifted(structure: Structure, chosen: Indices) -> Structure:
    n, sums, m, count = structure.n, structure.sums, structure.m, chosen.size
    kept = np.setdiff1d(np.arange(structure.targets), chosen)
    target = np.empty(structure.targets, np.int32)
    target[np.concatenate([kept, chosen])] = np.arange(structure.targets)
    place = np.concatenate(
        [np.arange(n), n + count + target, n + count + structure.targets + np.arange(structure.parameters)]
    )
    place[n + chosen] = n + np.arange(count)
    place = place.astype(np.int32)
    targets, variables, coefficients = structure.linear
    linear = (
        np.concatenate([target[targets], target[chosen]]),
        np.concatenate([variables, place[n + chosen]]),
        np.concatenate([coefficients, np.full(count, -1.0)]),
    )
    batches = [
        replace(each, variables=place[each.variables], parameters=place[each.parameters], targets=target[each.targets])
        for each in structure.batches
    ]
    constants = structure.constants[np.concatenate([kept, chosen])]
    sizes = n + count, sums - count, m + count, structure.parameters
    return Structure(*sizes, constants, linear, batches, structure.stages)
