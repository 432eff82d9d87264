"""The fields of an .nl file, text or binary, read one by one from the position in a *state*."""

import math
from enum import IntEnum, auto

import numpy as np

from psopt.basics.arrays import Indices
from psopt.basics.jit import compiled
from psopt.formats.nl.header import Header

# The entries of the state: the file's layout, the reader's position, the open segment, and the outcome.
IS_BINARY, _BIG_ENDIAN, VARIABLES, ROWS, OBJECTIVES, DEFINITIONS, _AT, BEGUN = range(8)
SEGMENT, SEGMENT_OWNER, ROOT, ENTRIES, OPERANDS, IS_RANGE, IS_REAL = range(8, 15)
JACOBIAN, GRADIENT, FAULT, DETAIL = range(15, 19)

_TAB, _BREAK, _BLANK, _HASH, _PLUS, _MINUS, _POINT, ZERO, _COLON = b"\t\n #+-.0:"
_POWERS = np.array([float(10**k) for k in range(16)])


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
    state[:VARIABLES] = header.binary, header.big_endian
    state[VARIABLES:BEGUN] = header.variables, header.rows, header.objectives, header.defined, header.size
    return state


@compiled
def fail(state: Indices, why: Fault) -> None:
    """After the first fault, every field reads as 0 and nothing more is recorded."""
    if state[FAULT] == 0:
        state[FAULT] = why.value


@compiled
def _binary_field(data: Indices, state: Indices, kind: Field) -> float:
    at, size, bits = state[_AT], 4 if kind == Field.NAME else 0 if kind == Field.END else kind.value, 0
    if at + size > len(data):
        fail(state, Fault.ENDED)
        return 0.0
    for k in range(size):
        bits = (bits << 8) | np.int64(data[at + k if state[_BIG_ENDIAN] else at + size - 1 - k])  # type: ignore
    state[_AT], state[DETAIL] = at + size + (bits if kind == Field.NAME else 0), at
    if kind == Field.REAL:
        return np.int64(bits).view(np.float64)
    return float(bits - (1 << 8 * size) if size > 1 and bits >> (8 * size - 1) else bits)


@compiled
def read_field(data: Indices, state: Indices, kind: Field) -> float:
    """The next field, or the end of the line. The field's offset is left as the state's DETAIL."""
    if state[FAULT]:
        return 0.0
    if state[IS_BINARY]:
        return _binary_field(data, state, kind)
    at = state[_AT]
    while data[at] == _BLANK or data[at] == _TAB:  # Text ends with a line break, which stops each loop here.
        at += 1
    begun, has_ended = at, data[at] == _BREAK or data[at] == _HASH
    state[_AT], state[DETAIL] = at + (kind == Field.KEY), at
    if has_ended != (kind == Field.END):
        fail(state, Fault.MISSING if has_ended else Fault.TRAILING)
    if has_ended or kind == Field.KEY:
        return float(data[at])
    value, digits, point, plain = 0.0, 0, -1, True
    while data[at] != _BREAK and data[at] != _BLANK and data[at] != _TAB and data[at] != _HASH:
        if ZERO <= data[at] <= ZERO + 9:
            value, digits = 10.0 * value + (data[at] - ZERO), digits + 1
        elif data[at] == _POINT and point < 0 and kind == Field.REAL:
            point = digits
        elif at > begun or (data[at] != _MINUS and data[at] != _PLUS):
            plain = False
        at += 1
    state[_AT] = at
    if plain and 0 < digits <= 15:  # Both sides of this division are exact, so it is rounded correctly.
        return (-value if data[begun] == _MINUS else value) / _POWERS[digits - point if point >= 0 else 0]
    if kind != Field.REAL and kind != Field.NAME:
        fail(state, Fault.NOT_WHOLE)
    return math.nan


@compiled
def read_index(data: Indices, state: Indices, end: float) -> int:
    """`end` is a float, since Numba would compile this anew for each literal integer."""
    value = read_field(data, state, Field.INTEGER)
    if 0.0 <= value < end:
        return int(value)
    fail(state, Fault.RANGE)
    return 0


@compiled
def next_line(data: Indices, state: Indices) -> bool:
    """Pass over comments and blank lines. The result tells whether the file goes on."""
    at, is_comment = state[_AT], False
    while not state[IS_BINARY] and at < len(data):
        is_comment = data[at] == _HASH or (is_comment and data[at] != _BREAK)
        if not (is_comment or data[at] == _BREAK or data[at] == _BLANK or data[at] == _TAB):
            break
        at += 1
    state[_AT] = state[BEGUN] = at
    if at > len(data) or (at == len(data) and (state[ENTRIES] or state[OPERANDS])):
        fail(state, Fault.ENDED)
    return at < len(data)


@compiled
def skip_string(data: Indices, state: Indices) -> None:
    """In text, its length, a colon and that many bytes, which may be any."""
    at, length = state[_AT], 0
    while ZERO <= data[at] <= ZERO + 9 and length < len(data):
        at, length = at + 1, 10 * length + int(data[at]) - ZERO
    if data[at] != _COLON or at == state[_AT] or at + length + 1 >= len(data):
        fail(state, Fault.NODE)
    state[DETAIL], state[_AT] = state[_AT], at + length + 1
