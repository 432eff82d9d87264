"""Making variables of long sums that many targets read, each defined by a row of its own.

The rows `x - x.mean() <= 1` have a dense Jacobian. With the mean as a variable t they are `x - t <= 1`
and `x.mean() - t = 0`, whose Jacobian has 3n entries. The new variables and rows come last.
"""

from dataclasses import replace

import numpy as np

from psopt.assembly.structure import Structure
from psopt.basics.arrays import Indices
from psopt.basics.sparse import Pattern

SMALLEST_SAVING = 1e6


def sums_to_lift(extended: Pattern, n: int, sums: int) -> Indices:
    """None, unless the chain rule would create many times more entries than the model has."""
    reads_sum = extended.columns >= n
    readers, read = extended.rows[reads_sum], extended.columns[reads_sum] - n
    direct = np.diff(extended.starts) - np.bincount(readers, minlength=extended.shape[0])
    widths = direct.astype(float)
    for _ in range(3):  # Sums are seldom nested deeper, and a low estimate only forgoes the saving.
        widths = np.minimum(direct + np.bincount(readers, widths[read], widths.size), n)
    own = extended.size + n
    if widths.sum() < max(10.0 * own, SMALLEST_SAVING):
        return np.zeros(0, np.intp)
    return np.flatnonzero(widths[:sums] * np.bincount(read, minlength=sums) > own)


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
    return Structure(n + count, sums - count, m + count, structure.parameters, constants, linear, batches)
