"""The grammar of an .nl file's segments, text or binary, as one compiled pass that writes out *items*.

An item is a node of an expression, in prefix order, or a line of another segment. A linear term is an
expression of one node. The root of an expression has an *owner*: the rows come first, then the
objectives, then the defined variables.
"""

# ruff: noqa: SIM109  (`in` with a tuple is slow to compile)

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.formats.nl.fields import (
    DEFINITIONS,
    DETAIL,
    ENTRIES,
    FAULT,
    GRADIENT,
    IS_BINARY,
    IS_RANGE,
    IS_REAL,
    JACOBIAN,
    OBJECTIVES,
    OPERANDS,
    ROOT,
    ROWS,
    SEGMENT,
    SEGMENT_OWNER,
    VARIABLES,
    ZERO,
    Fault,
    Field,
    fail,
    next_line,
    read_field,
    read_index,
    skip_string,
)
from psopt.formats.nl.operators import CALL, COUNTED, OPERATORS, SUM

# The kinds of item beyond the operators. A variable's value is its coefficient. The index of a DEFINED
# is its owner's number, and that of a bound counts the variables and then the rows. The value of a
# CALL or a FUNCTION is the function's number, that of a SUFFIX its kind, and that of a COMPLEMENT its variable,
# from 0, times 4, plus the flags of its finite bounds.
NUMBER, VARIABLE, DEFINED, STRING, LOWER, UPPER, FIXED, COMPLEMENT = range(100, 108)
START, DUAL, SUFFIX, SUFFIX_ENTRY, FUNCTION = range(108, 113)
KIND, INDEX, OWNER, OFFSET = range(4)
Item = tuple[int, int, int, float]
"""The kind or -1 for none, the index, the owner or -1, and the value."""

# What an owner's segments have given so far. The last two entries of `seen` stand for the segments b and r.
EXPRESSION, LINEAR_PART, MAXIMIZED = 1, 2, 4

_ROW, _OBJECTIVE, _DEFINITION, _ROW_TERMS, _OBJECTIVE_TERMS, _FUNCTION, _SUFFIX = b"COVJGFS"
_BOUNDS, _ROW_BOUNDS, _STARTS, _DUALS, _COLUMN_COUNTS = b"brxdk"
_OPERATOR, _REFERENCE, _DOUBLE, _LONG, _SHORT, _CALL, _STRING = b"ovnlsfh"
_OPERAND_COUNTS = np.array([OPERATORS[k].operands if k in OPERATORS else 0 for k in range(NUMBER)])
_ANY = 2.0**31 - 1


@compiled
def _bound(data: Indices, state: Indices) -> Item:
    """A line of b or r. A range takes two calls, one for each side."""
    of_rows = state[SEGMENT] == _ROW_BOUNDS
    index = state[VARIABLES] + of_rows * state[ROWS] - state[ENTRIES]
    form = 1 if state[IS_RANGE] else int(read_field(data, state, Field.KEY)) - ZERO
    state[IS_RANGE] = form == 0
    state[ENTRIES] -= form != 0
    if form == 5 and of_rows:
        flags, variable = read_index(data, state, 4.0), read_index(data, state, state[VARIABLES] + 1.0)
        if variable == 0:
            fail(state, Fault.RANGE)
        return COMPLEMENT, index, -1, 4.0 * (variable - 1) + flags
    if not 0 <= form <= 4:
        fail(state, Fault.RANGE)
    if form == 3:
        return -1, 0, -1, 0.0
    return FIXED if form == 4 else UPPER if form == 1 else LOWER, index, -1, read_field(data, state, Field.REAL)


@compiled
def _entry(data: Indices, state: Indices) -> Item:
    """A line of d, k, x, G, J, S or V: an index and, except in k, a value."""
    segment, kind, end = state[SEGMENT], -1, _ANY
    is_linear = segment == _ROW_TERMS or segment == _OBJECTIVE_TERMS
    if is_linear or segment == _STARTS or segment == _DEFINITION:
        kind = START if segment == _STARTS else VARIABLE
        end = float(state[VARIABLES] + state[DEFINITIONS] * (segment == _DEFINITION))
    elif segment != _COLUMN_COUNTS:
        kind, end = (DUAL, float(state[ROWS])) if segment == _DUALS else (SUFFIX_ENTRY, _ANY)
    index, value = read_index(data, state, end), 0.0
    state[ENTRIES] -= 1
    if segment != _COLUMN_COUNTS:
        value = read_field(data, state, Field.REAL if state[IS_REAL] else Field.INTEGER)
    return kind, index, state[SEGMENT_OWNER] if is_linear else -1, value


@compiled
def _node(data: Indices, state: Indices) -> Item:
    key, root = read_field(data, state, Field.KEY), state[ROOT]
    state[ROOT] = -1
    state[OPERANDS] -= 1
    if key == _REFERENCE:
        return VARIABLE, read_index(data, state, float(state[VARIABLES] + state[DEFINITIONS])), root, 1.0
    if key == _DOUBLE or key == _LONG or key == _SHORT:
        form = Field.REAL if key == _DOUBLE else Field.INTEGER if key == _LONG else Field.SHORT
        return NUMBER, 0, root, read_field(data, state, form)
    if key == _STRING:
        if state[IS_BINARY]:
            read_field(data, state, Field.NAME)
        else:
            skip_string(data, state)
        return STRING, 0, root, 0.0
    if key == _CALL:
        function, count = read_index(data, state, _ANY), read_index(data, state, _ANY)
        state[OPERANDS] += count
        return CALL, count, root, float(function)
    if key != _OPERATOR:
        fail(state, Fault.NODE)
    kind = read_index(data, state, _ANY)
    count = _OPERAND_COUNTS[kind] if kind < NUMBER else 0
    if count == 0:
        state[DETAIL] = kind
        fail(state, Fault.OPERATOR)
    state[OPERANDS] += 1
    if count == COUNTED:
        read_field(data, state, Field.END)
        if state[FAULT] == 0:
            next_line(data, state)
        count = read_index(data, state, _ANY)
        if count == 0 and kind != SUM:
            fail(state, Fault.RANGE)
    state[OPERANDS] += count - 1
    return kind, count, root, 0.0


@compiled
def _segment(data: Indices, state: Indices, seen: Indices) -> Item:
    """The line that begins a segment."""
    n, m, key = state[VARIABLES], state[ROWS], int(read_field(data, state, Field.KEY))
    kind, owner, entries, mark, number = -1, -1, 0, 0, 0
    if key == _ROW or key == _ROW_TERMS or key == _OBJECTIVE or key == _OBJECTIVE_TERMS:
        is_row = key == _ROW or key == _ROW_TERMS
        owner = read_index(data, state, float(m if is_row else state[OBJECTIVES])) + (0 if is_row else m)
        if key == _ROW or key == _OBJECTIVE:
            mark = EXPRESSION + (0 if is_row else MAXIMIZED * read_index(data, state, 2.0))
        else:
            entries, mark = read_index(data, state, _ANY), LINEAR_PART
            state[JACOBIAN if is_row else GRADIENT] += entries
    elif key == _DEFINITION:  # It is read as one sum of its linear terms and its expression.
        number = read_index(data, state, float(n + state[DEFINITIONS])) - n
        if number < 0:
            fail(state, Fault.RANGE)
        kind, owner, entries, mark = SUM, m + state[OBJECTIVES] + number, read_index(data, state, _ANY), EXPRESSION
        read_index(data, state, _ANY)
    elif key == _BOUNDS or key == _ROW_BOUNDS:
        owner, entries, mark = len(seen) - 1 - (key == _BOUNDS), n if key == _BOUNDS else m, LINEAR_PART
    elif key == _STARTS or key == _DUALS or key == _COLUMN_COUNTS:
        entries = read_index(data, state, _ANY)
    elif key == _SUFFIX or key == _FUNCTION:
        kind, number, entries = SUFFIX, read_index(data, state, _ANY), read_index(data, state, _ANY)
        if key == _FUNCTION:  # The library says which arguments it takes.
            kind, entries = FUNCTION, 0
            read_field(data, state, Field.INTEGER)
        read_field(data, state, Field.NAME)
    else:
        fail(state, Fault.SEGMENT)
    if mark and state[FAULT] == 0:
        if seen[owner] & mark:
            fail(state, Fault.REPEATED)
        seen[owner] |= mark
    state[SEGMENT], state[SEGMENT_OWNER], state[ROOT] = key, owner, -1 if kind == SUM else owner
    state[ENTRIES], state[OPERANDS], state[IS_REAL] = entries, mark & EXPRESSION, kind != SUFFIX or number & 4 != 0
    return kind, entries + 1, owner, 0.0 if kind == SUM else float(number)


@compiled
def read_items(data: Indices, state: Indices, seen: Indices, table: Indices, values: Vector) -> int:
    """Fill the table and the values, up to the end or the first fault, and give the number of items."""
    count = 0
    while state[FAULT] == 0 and (state[IS_RANGE] or next_line(data, state)):
        if state[ENTRIES] and (state[SEGMENT] == _BOUNDS or state[SEGMENT] == _ROW_BOUNDS):
            kind, index, owner, value = _bound(data, state)
        elif state[ENTRIES]:
            kind, index, owner, value = _entry(data, state)
        elif state[OPERANDS]:
            kind, index, owner, value = _node(data, state)
        else:
            kind, index, owner, value = _segment(data, state, seen)
        if kind == VARIABLE and index >= state[VARIABLES]:
            kind, index = DEFINED, index - state[VARIABLES] + state[ROWS] + state[OBJECTIVES]
            if not seen[index] or index == state[SEGMENT_OWNER]:
                fail(state, Fault.EARLY)
        if kind >= 0 and state[FAULT] == 0:
            table[KIND, count], table[INDEX, count], table[OWNER, count] = kind, index, owner
            table[OFFSET, count], values[count] = state[DETAIL], value
            count += 1
        if not state[IS_RANGE]:
            read_field(data, state, Field.END)
    return count
