"""The grammar of an .nl file's segments, text or binary, as one compiled pass that writes out *items*.

An item is a node of an expression, in prefix order, or a line of another segment. A linear term is an
expression of one node. The root of an expression has an *owner*: the rows come first, then the
objectives, then the defined variables.
"""

# ruff: noqa: SIM109  (`in` with a tuple is slow to compile)

import math
from enum import IntEnum, auto

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.formats.nl.header import Header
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

# The entries of the state: the file's layout, the reader's position, the open segment, and the outcome.
_BINARY, _BIG_ENDIAN, _VARIABLES, _ROWS, _OBJECTIVES, _DEFINED, _AT, BEGUN = range(8)
_SEGMENT, _OWNER, _ROOT, _ENTRIES, _OPERANDS, _IS_RANGE, _IS_REAL = range(8, 15)
JACOBIAN, GRADIENT, FAULT, DETAIL = range(15, 19)

_TAB, _BREAK, _BLANK, _HASH, _PLUS, _MINUS, _POINT, _ZERO, _COLON = b"\t\n #+-.0:"
_ROW, _OBJECTIVE, _DEFINITION, _ROW_TERMS, _OBJECTIVE_TERMS, _FUNCTION, _SUFFIX = b"COVJGFS"
_BOUNDS, _ROW_BOUNDS, _STARTS, _DUALS, _COLUMN_COUNTS = b"brxdk"
_OPERATOR, _REFERENCE, _DOUBLE, _LONG, _SHORT, _CALL, _STRING = b"ovnlsfh"
_POWERS = np.array([float(10**k) for k in range(16)])
_OPERAND_COUNTS = np.array([OPERATORS[k].operands if k in OPERATORS else 0 for k in range(NUMBER)])
_ANY = 2.0**31


class Field(IntEnum):
    """The first four are also the sizes in a binary file."""

    KEY = 1
    SHORT = 2
    INTEGER = 4
    REAL = 8
    NAME = 16
    END = 32


class Fault(IntEnum):
    ENDED = 1
    NOT_WHOLE = auto()
    MISSING = auto()
    TRAILING = auto()
    RANGE = auto()
    SEGMENT = auto()
    NODE = auto()
    OPERATOR = auto()
    REPEATED = auto()
    EARLY = auto()


def first_state(header: Header) -> Indices:
    state = np.zeros(DETAIL + 1, np.int64)
    state[:_VARIABLES] = header.binary, header.big_endian
    state[_VARIABLES:BEGUN] = header.variables, header.rows, header.objectives, header.defined, header.size
    return state


@compiled
def _fail(state: Indices, why: Fault) -> None:
    """After the first fault, every field reads as 0 and nothing more is recorded."""
    if state[FAULT] == 0:
        state[FAULT] = why.value


@compiled
def _binary_field(data: Indices, state: Indices, kind: Field) -> float:
    at, size, bits = state[_AT], 4 if kind == Field.NAME else 0 if kind == Field.END else kind.value, 0
    if at + size > data.size:
        _fail(state, Fault.ENDED)
        return 0.0
    for k in range(size):
        bits = (bits << 8) | np.int64(data[at + k if state[_BIG_ENDIAN] else at + size - 1 - k])  # type: ignore
    state[_AT], state[DETAIL] = at + size + (bits if kind == Field.NAME else 0), at
    if kind == Field.REAL:
        return np.int64(bits).view(np.float64)
    return float(bits - (1 << 8 * size) if size > 1 and bits >> (8 * size - 1) else bits)


@compiled
def _field(data: Indices, state: Indices, kind: Field) -> float:
    """The next field, or the end of the line. The field's offset is left as the state's DETAIL."""
    if state[FAULT]:
        return 0.0
    if state[_BINARY]:
        return _binary_field(data, state, kind)
    at = state[_AT]
    while data[at] == _BLANK or data[at] == _TAB:  # Text ends with a line break, which stops each loop here.
        at += 1
    begun, has_ended = at, data[at] == _BREAK or data[at] == _HASH
    state[_AT], state[DETAIL] = at + (kind == Field.KEY), at
    if has_ended != (kind == Field.END):
        _fail(state, Fault.MISSING if has_ended else Fault.TRAILING)
    if has_ended or kind == Field.KEY:
        return float(data[at])
    value, digits, point, plain = 0.0, 0, -1, True
    while data[at] != _BREAK and data[at] != _BLANK and data[at] != _TAB and data[at] != _HASH:
        if _ZERO <= data[at] <= _ZERO + 9:
            value, digits = 10.0 * value + (data[at] - _ZERO), digits + 1
        elif data[at] == _POINT and point < 0 and kind == Field.REAL:
            point = digits
        elif at > begun or (data[at] != _MINUS and data[at] != _PLUS):
            plain = False
        at += 1
    state[_AT] = at
    if plain and 0 < digits <= 15:  # Both sides of this division are exact, so it is rounded correctly.
        return (-value if data[begun] == _MINUS else value) / _POWERS[digits - point if point >= 0 else 0]
    if kind != Field.REAL and kind != Field.NAME:
        _fail(state, Fault.NOT_WHOLE)
    return math.nan


@compiled
def _index(data: Indices, state: Indices, end: float) -> int:
    """`end` is a float, since Numba would compile this anew for each literal integer."""
    value = _field(data, state, Field.INTEGER)
    if 0.0 <= value < end:
        return int(value)
    _fail(state, Fault.RANGE)
    return 0


@compiled
def _next_line(data: Indices, state: Indices) -> bool:
    """Pass over comments and blank lines. The result tells whether the file goes on."""
    at, is_comment = state[_AT], False
    while not state[_BINARY] and at < data.size:
        is_comment = data[at] == _HASH or (is_comment and data[at] != _BREAK)
        if not (is_comment or data[at] == _BREAK or data[at] == _BLANK or data[at] == _TAB):
            break
        at += 1
    state[_AT] = state[BEGUN] = at
    if at > data.size or (at == data.size and (state[_ENTRIES] or state[_OPERANDS])):
        _fail(state, Fault.ENDED)
    return at < data.size


@compiled
def _bound(data: Indices, state: Indices) -> Item:
    """A line of b or r. A range takes two calls, one for each side."""
    of_rows = state[_SEGMENT] == _ROW_BOUNDS
    index = state[_VARIABLES] + of_rows * state[_ROWS] - state[_ENTRIES]
    form = 1 if state[_IS_RANGE] else int(_field(data, state, Field.KEY)) - _ZERO
    state[_IS_RANGE] = form == 0
    state[_ENTRIES] -= form != 0
    if form == 5 and of_rows:
        flags, variable = _index(data, state, 4.0), _index(data, state, state[_VARIABLES] + 1.0)
        if variable == 0:
            _fail(state, Fault.RANGE)
        return COMPLEMENT, index, -1, 4.0 * (variable - 1) + flags
    if not 0 <= form <= 4:
        _fail(state, Fault.RANGE)
    if form == 3:
        return -1, 0, -1, 0.0
    return FIXED if form == 4 else UPPER if form == 1 else LOWER, index, -1, _field(data, state, Field.REAL)


@compiled
def _entry(data: Indices, state: Indices) -> Item:
    """A line of d, k, x, G, J, S or V: an index and, except in k, a value."""
    segment, kind, end = state[_SEGMENT], -1, _ANY
    is_linear = segment == _ROW_TERMS or segment == _OBJECTIVE_TERMS
    if is_linear or segment == _STARTS or segment == _DEFINITION:
        kind = START if segment == _STARTS else VARIABLE
        end = float(state[_VARIABLES] + state[_DEFINED] * (segment == _DEFINITION))
    elif segment != _COLUMN_COUNTS:
        kind, end = (DUAL, float(state[_ROWS])) if segment == _DUALS else (SUFFIX_ENTRY, _ANY)
    index, value = _index(data, state, end), 0.0
    state[_ENTRIES] -= 1
    if segment != _COLUMN_COUNTS:
        value = _field(data, state, Field.REAL if state[_IS_REAL] else Field.INTEGER)
    return kind, index, state[_OWNER] if is_linear else -1, value


@compiled
def _skip_string(data: Indices, state: Indices) -> None:
    """In text, its length, a colon and that many bytes, which may be any."""
    at, length = state[_AT], 0
    while _ZERO <= data[at] <= _ZERO + 9 and length < data.size:
        at, length = at + 1, 10 * length + int(data[at]) - _ZERO
    if data[at] != _COLON or at == state[_AT] or at + length + 1 >= data.size:
        _fail(state, Fault.NODE)
    state[DETAIL], state[_AT] = state[_AT], at + length + 1


@compiled
def _node(data: Indices, state: Indices) -> Item:
    key, root = _field(data, state, Field.KEY), state[_ROOT]
    state[_ROOT] = -1
    state[_OPERANDS] -= 1
    if key == _REFERENCE:
        return VARIABLE, _index(data, state, float(state[_VARIABLES] + state[_DEFINED])), root, 1.0
    if key == _DOUBLE or key == _LONG or key == _SHORT:
        form = Field.REAL if key == _DOUBLE else Field.INTEGER if key == _LONG else Field.SHORT
        return NUMBER, 0, root, _field(data, state, form)
    if key == _STRING:
        if state[_BINARY]:
            _field(data, state, Field.NAME)
        else:
            _skip_string(data, state)
        return STRING, 0, root, 0.0
    if key == _CALL:
        function, count = _index(data, state, _ANY), _index(data, state, _ANY)
        state[_OPERANDS] += count
        return CALL, count, root, float(function)
    if key != _OPERATOR:
        _fail(state, Fault.NODE)
    kind = _index(data, state, _ANY)
    count = _OPERAND_COUNTS[kind] if kind < NUMBER else 0
    if count == 0:
        state[DETAIL] = kind
        _fail(state, Fault.OPERATOR)
    state[_OPERANDS] += 1
    if count == COUNTED:
        _field(data, state, Field.END)
        if state[FAULT] == 0:
            _next_line(data, state)
        count = _index(data, state, _ANY)
        if count == 0 and kind != SUM:
            _fail(state, Fault.RANGE)
    state[_OPERANDS] += count - 1
    return kind, count, root, 0.0


@compiled
def _segment(data: Indices, state: Indices, seen: Indices) -> Item:
    """The line that begins a segment."""
    n, m, key = state[_VARIABLES], state[_ROWS], int(_field(data, state, Field.KEY))
    kind, owner, entries, mark, number = -1, -1, 0, 0, 0
    if key == _ROW or key == _ROW_TERMS or key == _OBJECTIVE or key == _OBJECTIVE_TERMS:
        is_row = key == _ROW or key == _ROW_TERMS
        owner = _index(data, state, float(m if is_row else state[_OBJECTIVES])) + (0 if is_row else m)
        if key == _ROW or key == _OBJECTIVE:
            mark = EXPRESSION + (0 if is_row else MAXIMIZED * _index(data, state, 2.0))
        else:
            entries, mark = _index(data, state, _ANY), LINEAR_PART
            state[JACOBIAN if is_row else GRADIENT] += entries
    elif key == _DEFINITION:  # It is read as one sum of its linear terms and its expression.
        number = _index(data, state, float(n + state[_DEFINED])) - n
        if number < 0:
            _fail(state, Fault.RANGE)
        kind, owner, entries, mark = SUM, m + state[_OBJECTIVES] + number, _index(data, state, _ANY), EXPRESSION
        _index(data, state, _ANY)
    elif key == _BOUNDS or key == _ROW_BOUNDS:
        owner, entries, mark = seen.size - 1 - (key == _BOUNDS), n if key == _BOUNDS else m, LINEAR_PART
    elif key == _STARTS or key == _DUALS or key == _COLUMN_COUNTS:
        entries = _index(data, state, _ANY)
    elif key == _SUFFIX or key == _FUNCTION:
        kind, number, entries = SUFFIX, _index(data, state, _ANY), _index(data, state, _ANY)
        if key == _FUNCTION:  # The library says which arguments it takes.
            kind, entries = FUNCTION, 0
            _field(data, state, Field.INTEGER)
        _field(data, state, Field.NAME)
    else:
        _fail(state, Fault.SEGMENT)
    if mark and state[FAULT] == 0:
        if seen[owner] & mark:
            _fail(state, Fault.REPEATED)
        seen[owner] |= mark
    state[_SEGMENT], state[_OWNER], state[_ROOT] = key, owner, -1 if kind == SUM else owner
    state[_ENTRIES], state[_OPERANDS], state[_IS_REAL] = entries, mark & EXPRESSION, kind != SUFFIX or number & 4 != 0
    return kind, entries + 1, owner, 0.0 if kind == SUM else float(number)


@compiled
def read_items(data: Indices, state: Indices, seen: Indices, table: Indices, values: Vector) -> int:
    """Fill the table and the values, up to the end or the first fault, and give the number of items."""
    count = 0
    while state[FAULT] == 0 and (state[_IS_RANGE] or _next_line(data, state)):
        if state[_ENTRIES] and (state[_SEGMENT] == _BOUNDS or state[_SEGMENT] == _ROW_BOUNDS):
            kind, index, owner, value = _bound(data, state)
        elif state[_ENTRIES]:
            kind, index, owner, value = _entry(data, state)
        elif state[_OPERANDS]:
            kind, index, owner, value = _node(data, state)
        else:
            kind, index, owner, value = _segment(data, state, seen)
        if kind == VARIABLE and index >= state[_VARIABLES]:
            kind, index = DEFINED, index - state[_VARIABLES] + state[_ROWS] + state[_OBJECTIVES]
            if not seen[index] or index == state[_OWNER]:
                _fail(state, Fault.EARLY)
        if kind >= 0 and state[FAULT] == 0:
            table[KIND, count], table[INDEX, count], table[OWNER, count] = kind, index, owner
            table[OFFSET, count], values[count] = state[DETAIL], value
            count += 1
        if not state[_IS_RANGE]:
            _field(data, state, Field.END)
    return count
