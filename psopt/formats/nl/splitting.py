"""Finds the partial separability of a file's expressions, without recursion.

Sums, signs and constant factors at the top of an expression dissolve into *terms*, each with an owner
and a coefficient. Within a term, an operand that is a long sum, or very large, is *cut* out and becomes
a further owner, as if it were a defined variable. Terms of equal *shape* differ only in their variables
and numbers, and are evaluated as one array.
"""

# ruff: noqa: SIM109  (`in` with a tuple is slow to compile)

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.formats.nl.grammar import DEFINED, INDEX, KIND, NUMBER, OWNER, STRING
from psopt.formats.nl.operators import ADD, CALL, DIVIDE, MULTIPLY, NEGATE, POWER, POWER_OF_BASE, SUBTRACT, SUM
from psopt.formats.nl.scanner import Items
from psopt.formats.nl.small import suited

LONGEST_SUM = 4
LARGEST_OPERAND = 256
_HASH_BITS = 2**63 - 1


@dataclass(frozen=True)
class Terms:
    """All but `levels` have an entry for each item."""

    ends: Indices
    """The item that follows an item's operands."""
    shapes: Indices
    """A 63-bit hash."""
    cuts: Indices
    """The owner that stands for an operand that was cut out or is a defined variable, else -1."""
    owners: Indices
    """The owner of a term, and -1 for the other items."""
    coefficients: Vector
    levels: Indices
    """For each owner, how deeply other owners are nested in it."""


def split(items: Items) -> Terms:
    header, size = items.header, items.values.size
    kinds, indices, roots = (np.ascontiguousarray(items.table[row]) for row in (KIND, INDEX, OWNER))
    declared = header.rows + header.objectives + header.defined
    ends, cuts, owners = np.zeros(size, np.int32), np.full(size, -1, np.int32), roots.copy()
    shapes, levels, scratch = (
        np.zeros(size, np.int64),
        np.zeros(declared + size, np.int32),
        np.zeros((size, 3), np.int32),
    )
    count = suited(_measure, items.data)(
        kinds, indices, items.values, roots, ends, shapes, cuts, levels, scratch, declared
    )
    coefficients = np.ones(size)
    suited(_dissolve, items.data)(kinds, indices, items.values, ends, cuts, owners, coefficients)
    return Terms(ends, shapes, cuts, owners, coefficients, levels[:count])


@compiled
def _is_linear(kinds: Indices, ends: Indices, item: int) -> bool:
    kind = kinds[item]
    if kind == MULTIPLY or kind == DIVIDE:
        return kinds[ends[item + 1]] == NUMBER or (kind == MULTIPLY and kinds[item + 1] == NUMBER)
    return kind == ADD or kind == SUBTRACT or kind == NEGATE or kind == SUM


@compiled
def _measure(
    kinds: Indices, indices: Indices, values: Vector, roots: Indices, ends: Indices,
    shapes: Indices, cuts: Indices, levels: Indices, scratch: Indices, count: int,
) -> int:  # fmt: skip
    """From the leaves of each expression up. Gives the number of owners, those that were cut included."""
    first = 0
    while first < len(kinds):
        last, pending = first - 1, 1
        while pending:
            last += 1
            pending += indices[last] - 1 if kinds[last] < NUMBER else -1
        for item in range(last, first - 1, -1):
            kind, operand = kinds[item], item + 1
            operands, linear = indices[item] if kind < NUMBER else 0, _is_linear(kinds, ends, item)
            size, terms, level, shape = 1, 0, 0, 1 + kind + 128 * operands
            if kind == CALL or kind == STRING:
                shape += int(values[item]) << 30
            for k in range(operands):
                if not linear and (scratch[operand, 0] > LARGEST_OPERAND or scratch[operand, 1] > LONGEST_SUM):
                    cuts[operand], levels[count], count = count, scratch[operand, 2], count + 1
                    size, level, part = size + 1, max(level, scratch[operand, 2] + 1), 1 + DEFINED
                else:
                    size, level, part = size + scratch[operand, 0], max(level, scratch[operand, 2]), shapes[operand]
                if k == 1 and kinds[operand] == NUMBER and (kind == POWER or kind == POWER_OF_BASE):
                    twice = 2.0 * values[operand]  # Such powers become products, so each is a shape of its own.
                    part += 256 * (int(twice) + 100) if abs(twice) < 100.0 and twice == int(twice) else 0
                shape = (((shape ^ (shape >> 32)) * 0x2545F4914F6CDD1D + part) * 0x5851F42D4C957F2D) & _HASH_BITS
                terms, operand = terms + scratch[operand, 1], ends[operand]
            if kind == DEFINED:
                cuts[item], level = indices[item], levels[indices[item]] + 1
            scratch[item, 0], scratch[item, 1], scratch[item, 2] = size, terms if linear else int(kind != NUMBER), level
            ends[item], shapes[item] = operand, shape
        if roots[first] >= 0:
            levels[roots[first]] = max(levels[roots[first]], scratch[first, 2])
        first = last + 1
    return count


@compiled
def _dissolve(
    kinds: Indices,
    indices: Indices,
    values: Vector,
    ends: Indices,
    cuts: Indices,
    owners: Indices,
    coefficients: Vector,
) -> None:
    """From the roots down. A linear node hands its owner and its coefficient on to its operands."""
    for item in range(len(kinds)):
        kind = kinds[item]
        if cuts[item] >= 0 and kind != DEFINED:
            owners[item] = cuts[item]
        if owners[item] < 0:
            continue
        if kind >= NUMBER:
            coefficients[item] *= values[item]
        elif _is_linear(kinds, ends, item):
            operand, operands, factor = item + 1, indices[item], coefficients[item]
            if kind == MULTIPLY and kinds[operand] == NUMBER:
                operand, operands, factor = operand + 1, 1, factor * values[operand]
            elif kind == MULTIPLY or kind == DIVIDE:
                number = values[ends[operand]]
                operands, factor = 1, factor * number if kind == MULTIPLY else factor / number
            for k in range(operands):
                negated = kind == NEGATE or (kind == SUBTRACT and k == 1)
                owners[operand], coefficients[operand] = owners[item], -factor if negated else factor
                operand = ends[operand]
            owners[item] = -1
