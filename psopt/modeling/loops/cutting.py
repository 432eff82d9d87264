"""Cutting a table of scalars into sums and terms, and telling which terms have one shape.

A scalar is *cut* out as a sum of its own if it is large, or shared and not small. Every target is then the top of
a tree, in which sums, signs and constant factors dissolve into *terms*. So the work is linear in the table's size.
"""

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.derivatives.graph import LARGEST_EXPANDED_POWER
from psopt.derivatives.operations import Operation
from psopt.modeling.loops.unrolling import NONE

# An element's derivatives grow with its length times the square of its width, and each shape is differentiated in
# Python. A sum costs a few compiled steps in each evaluation. These were the quickest on shooting and on networks.
LONGEST_SHARED = 12
LONGEST_OPERAND = 40
WIDEST_OPERAND = 6

USES, LENGTH, WIDTH, LEVEL, VARIES, IS_CUT, UNDER_ROOT = range(7)
"""The columns of `facts`. Length and width count operations and arguments as if the scalar were a tree."""
LAST_LEAF = int(Operation.CONSTANT)


@compiled
def _is_linear(table: Indices, scalar: int) -> bool:
    code = table[scalar, 0]
    if code == Operation.MULTIPLY.value or code == Operation.DIVIDE.value:
        by_first = code == Operation.MULTIPLY.value and table[table[scalar, 1], 0] == Operation.DATUM.value
        return by_first or table[table[scalar, 2], 0] == Operation.DATUM.value
    return code == Operation.ADD.value or code == Operation.SUBTRACT.value or code == Operation.NEGATE.value


@compiled
def choose_cuts(table: Indices, facts: Indices) -> None:
    """Fill in `facts`, which comes with the uses of the roots, and with what varies among the leaves."""
    for scalar in range(table.shape[0] - 1, -1, -1):
        code = table[scalar, 0]
        for k in range(1, 4 if facts[scalar, USES] else 0):
            if table[scalar, k] != NONE:
                facts[table[scalar, k], USES] += 1
        if code == Operation.SQRT.value or code == Operation.CBRT.value or code == Operation.POWER.value:
            facts[table[scalar, 1], UNDER_ROOT] = 1
    for scalar in range(table.shape[0]):
        code = table[scalar, 0]
        if code <= LAST_LEAF or not facts[scalar, USES]:
            facts[scalar, WIDTH] = facts[scalar, VARIES]
            continue
        linear, length, width, varies = _is_linear(table, scalar), 1, 0, 0
        for k in range(1, 4):
            operand = table[scalar, k]
            if operand == NONE:
                continue
            large = facts[operand, LENGTH] > LONGEST_OPERAND or facts[operand, WIDTH] > WIDEST_OPERAND
            if not linear and large and not facts[operand, UNDER_ROOT]:
                facts[operand, IS_CUT] = 1
            is_cut, varies = facts[operand, IS_CUT], varies | facts[operand, VARIES]
            length += 0 if is_cut else facts[operand, LENGTH]
            width += facts[operand, VARIES] if is_cut else facts[operand, WIDTH]
        # A root's guard against 0 times infinity needs to see the branch or the power that it is taken of.
        flat = code == Operation.WHERE.value or code == Operation.MINIMUM.value or code == Operation.MAXIMUM.value
        facts[scalar, UNDER_ROOT] &= (flat or code == Operation.POWER.value) and length <= 2 * LONGEST_OPERAND
        facts[scalar, LENGTH], facts[scalar, WIDTH], facts[scalar, VARIES] = length, width, varies
        facts[scalar, IS_CUT] = facts[scalar, USES] > 1 and length > LONGEST_SHARED and not facts[scalar, UNDER_ROOT]
    for scalar in range(table.shape[0]):
        for k in range(1, 4 if facts[scalar, USES] else 0):
            operand = table[scalar, k]
            if operand != NONE:
                level = facts[operand, LEVEL] + facts[operand, IS_CUT]
                facts[scalar, LEVEL] = level if level > facts[scalar, LEVEL] else facts[scalar, LEVEL]


@compiled
def dissolve(
    table: Indices, numbers: Vector, facts: Indices, tops: Indices, first_sum: int,
    owners: Indices, terms: Indices, coefficients: Vector,
) -> int:  # fmt: skip
    """List the terms of each of the `tops`, and give their number. Those from `first_sum` on are cuts themselves.

    The arrays' far ends serve as the stack.
    """
    count, end = 0, terms.size
    for owner in range(tops.size):
        pending = end - 1
        terms[pending], coefficients[pending] = tops[owner], 1.0
        while pending < end:
            scalar, factor, pending = terms[pending] + 0, coefficients[pending], pending + 1
            code, first, second = table[scalar, 0], table[scalar, 1], table[scalar, 2]
            is_read = facts[scalar, IS_CUT] and (scalar != tops[owner] or owner < first_sum)
            if is_read or not _is_linear(table, scalar):
                owners[count], terms[count], coefficients[count], count = owner, scalar, factor, count + 1
                continue
            if code == Operation.ADD.value or code == Operation.SUBTRACT.value:
                pending -= 1
                terms[pending], coefficients[pending] = second, factor if code == Operation.ADD.value else -factor
            elif code == Operation.NEGATE.value:
                factor = -factor
            elif code == Operation.DIVIDE.value:
                factor /= numbers[second]
            elif table[first, 0] == Operation.DATUM.value:
                first, factor = second, factor * numbers[first]
            else:
                factor *= numbers[second]
            pending -= 1
            terms[pending], coefficients[pending] = first, factor
    return count


@compiled
def trace(
    table: Indices, numbers: Vector, facts: Indices, terms: Indices, is_copy: Indices,
    seen: Indices, members: Indices, starts: Indices, shapes: Indices,
) -> None:  # fmt: skip
    """List the scalars of each term from `starts[term]` on, in an order that its shape decides, and hash that shape.

    `seen` is where each scalar was last listed.
    """
    end = 0
    for term in range(terms.size):
        begin = place = starts[term] = end
        members[end], end, shape = terms[term], end + 1, 0
        while place < end:
            scalar = members[place]
            code = table[scalar, 0]
            if facts[scalar, IS_CUT] and (place > begin or is_copy[term]):
                code = Operation.VARIABLE.value
            if code == Operation.VARIABLE.value or code == Operation.PARAMETER.value:
                code = Operation.VARIABLE.value if facts[scalar, VARIES] else Operation.PARAMETER.value
            part = code + (256 * int(numbers[scalar]) if code == Operation.EXTERNAL.value else 0)
            for k in range(1, 4 if code > LAST_LEAF else 0):
                operand = table[scalar, k]
                if operand != NONE:
                    if seen[operand] < begin:
                        seen[operand], members[end], end = end, operand, end + 1
                    part = 4096 * part + seen[operand] - begin
            if code == Operation.POWER.value and table[table[scalar, 2], 0] == Operation.DATUM.value:
                twice = 2.0 * numbers[table[scalar, 2]]  # Such powers become products, so each is a shape of its own.
                if abs(twice) <= 2 * LARGEST_EXPANDED_POWER and twice == np.floor(twice):
                    part += (int(twice) + 2 * LARGEST_EXPANDED_POWER + 1) << 48
            shape, place = ((shape ^ (shape >> 32)) * 0x2545F4914F6CDD1D + part) * 0x5851F42D4C957F2D, place + 1
        shapes[term] = shape
