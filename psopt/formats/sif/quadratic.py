"""The quadratic sections of a SIF or MPS file."""

from collections.abc import Iterator

import numpy as np

from psopt.basics.arrays import Indices, Mask
from psopt.formats.sif.records import NOTHING, Fact, Names, Records, Register
from psopt.formats.text import warn
from psopt.modeling.terms import Terms


def quadratic_terms(
    facts: Records, x: Terms, variables: Register, rows: Register, is_sif: bool
) -> Iterator[tuple[Terms, Indices]]:
    """The squares and the products, and for each term its group, or -1 for the objective."""
    records = facts.of(Fact.QUADRATIC, Fact.QUADRATIC_HALF)
    i, j = (variables.find(each, records.line) for each in (records.first, records.second))
    factors = np.where((i == j) | _has_both_triangles(records, variables.names, is_sif), 0.5, 1.0) * records.value
    groups, named = np.full(i.size, -1), records.tag != NOTHING
    groups[named] = rows.find(records.tag[named], records.line[named])
    for chosen, is_square in (((i == j) & (factors != 0.0), True), ((i != j) & (factors != 0.0), False)):
        if chosen.any():
            first = x[i[chosen]]
            yield factors[chosen] * (first**2 if is_square else first * x[j[chosen]]), groups[chosen]


def _has_both_triangles(records: Records, names: Names, is_sif: bool) -> Mask:
    """Under QMATRIX a matrix lists both, and elsewhere one. A slip would halve or double the products."""
    is_whole = records.fact == Fact.QUADRATIC_HALF
    if not records.line.size:
        return is_whole
    pairs = ((records.first, records.second), (records.second, records.first))
    keys = np.hstack([np.stack([records.fact, records.tag, *pair]) for pair in pairs])
    entry, mirror = np.unique(keys, axis=1, return_inverse=True)[1].reshape(2, -1)
    totals = np.bincount(entry, records.value, keys.shape[1])
    is_mirrored = (entry != mirror) & (totals[mirror] != 0.0)
    if is_sif and not (is_mirrored & is_whole).any():  # To CUTEst, QMATRIX is one more name for QUADRATIC.
        return np.zeros_like(is_whole)
    wrong = is_whole & (np.abs(totals[entry] - totals[mirror]) > 1e-9 * np.abs(records.value))
    cause = "the matrix needs both triangles, but the entry of {} and {} differs from its mirror image."
    names.refuse(wrong, records.line, cause, records.first, records.second)
    for line in records.line[is_mirrored & (is_whole == is_sif)][:1]:
        of_sif = "QMATRIX lists both triangles, and is read as the whole matrix. CUTEst would add them up."
        of_mps = "this section is for one triangle, but lists both, which are added up. Is QMATRIX meant?"
        warn(names.path, int(line), of_sif if is_sif else of_mps)
    return is_whole
