"""Runs the parameter arithmetic and the loops of a SIF file, and expands its indexed names.

A file of a hundred lines can stand for millions of cards, so this is compiled. Names, parameters and
numbers all have a place in one table. An instruction is an operation and three operands; an operand is
a place, or minus the position of a template such as `X(I,J)`, whose place depends on the indices.
"""

import math
from collections.abc import Sequence
from enum import IntEnum, auto

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.jit import compiled

MOST_PASSES = 50_000_000
"""For a loop, its number of passes times those of the loops around it."""
MOST_STEPS = 500_000_000
MOST_NAMES = 20_000_000
MOST_RECORDS = 100_000_000
LARGEST_INTEGER = 1e15
NAME_BYTES = 32

RECORD, LOOP, NEXT, ADD, SUBTRACT, MULTIPLY, DIVIDE, TRUNCATE, FIRST_FUNCTION = range(9)
FUNCTIONS = (
    *("ABS", "SQRT", "EXP", "LOG", "LOG10", "SIN", "COS", "TAN"),
    *("ARCSIN", "ARCCOS", "ARCTAN", "HYPSIN", "HYPCOS", "HYPTAN"),
)
COUNTER, LAST, STEP, PASSES, COST, NAMES, LOOP_PLACES = range(7)
"""The consecutive places that a loop owns. COST and NAMES are the least that each pass takes and brings."""

_AT, _NAMES, _RECORDS, _STEPS, _CULPRIT = range(5)


class Stop(IntEnum):
    DONE = 0
    FULL = auto()
    UNDEFINED = auto()
    LONG_NAME = auto()
    BAD_INTEGER = auto()
    BAD_ARGUMENT = auto()
    ZERO_STEP = auto()
    LONG_LOOP = auto()
    MANY_STEPS = auto()
    MANY_NAMES = auto()
    MANY_RECORDS = auto()


class Machine:
    """`spellings` has an entry for each place: a name, or nothing where no template may lead."""

    def __init__(self, spellings: Sequence[bytes], constants: dict[int, float]) -> None:
        count = len(spellings)
        self.state = np.array([0, count, 0, 0, 0])
        self.spellings = np.array([each if len(each) < NAME_BYTES else b"" for each in spellings], f"S{NAME_BYTES}")
        self.values, self.known = np.zeros(count), np.zeros(count, bool)
        self.values[list(constants)], self.known[list(constants)] = list(constants.values()), True
        self.records, self.amounts = np.empty((0, 3), np.int32), np.empty(0)
        self._grow_names(count + 1024)

    @property
    def at(self) -> int:
        return int(self.state[_AT])

    @property
    def culprit(self) -> int:
        return int(self.state[_CULPRIT])

    @property
    def names(self) -> int:
        return int(self.state[_NAMES])

    def output(self) -> tuple[Indices, Vector]:
        """For each record: its instruction and its two names, and its value."""
        return self.records[: self.state[_RECORDS]], self.amounts[: self.state[_RECORDS]]

    def run(self, code: Indices, templates: Indices) -> Stop:
        while True:
            letters, words = self.spellings.view(np.uint8), self.spellings.view(np.int64)
            memory = (self.values, self.known, letters, words, self.table, self.records, self.amounts)
            stop = Stop(_run(code, templates, self.state, *memory))
            if stop is not Stop.FULL:
                return stop
            if self.state[_RECORDS] == self.amounts.size:
                if self.amounts.size >= MOST_RECORDS:
                    return Stop.MANY_RECORDS
                size = min(2 * self.amounts.size + 4096, MOST_RECORDS)
                self.records, self.amounts = _longer(self.records, size), _longer(self.amounts, size)
            elif self.values.size >= MOST_NAMES:
                return Stop.MANY_NAMES
            else:
                self._grow_names(min(4 * self.values.size, MOST_NAMES))

    def _grow_names(self, size: int) -> None:
        self.spellings, self.values, self.known = (_longer(a, size) for a in (self.spellings, self.values, self.known))
        self.table = np.zeros(1 << (2 * size).bit_length(), np.int32)
        _enter_all(self.spellings.view(np.int64), self.table, self.names)


def _longer(array: np.ndarray, size: int) -> np.ndarray:
    result = np.zeros((size, *array.shape[1:]), array.dtype)
    result[: len(array)] = array
    return result


@compiled
def _enter(words: Indices, table: Indices, name: int) -> int:
    """The place of the name that is spelled as this one, which is entered in the hash table if it is new."""
    a, b, c, d = words[4 * name], words[4 * name + 1], words[4 * name + 2], words[4 * name + 3]
    mixed = (a ^ (a >> 29)) * 0x2545F4914F6CDD1D + b
    mixed = (mixed ^ (mixed >> 31)) * 0x2545F4914F6CDD1D + c + 31 * d
    slot = ((mixed ^ (mixed >> 31)) * 0x2545F4914F6CDD1D) >> 30
    while True:
        slot = (slot + 1) & (table.size - 1)
        other = table[slot]
        if other == 0:
            table[slot] = name
            return name
        k = 4 * other
        if words[k] == a and words[k + 1] == b and words[k + 2] == c and words[k + 3] == d:
            return other


@compiled
def _enter_all(words: Indices, table: Indices, count: int) -> None:
    for name in range(count):
        if words[4 * name] != 0:
            _enter(words, table, name)


@compiled
def _spell(templates: Indices, k: int, values: Vector, letters: Indices, name: int) -> bool:
    """A template is a run of letters (positive) and of indices' places (negative), ended by 0."""
    at, end = NAME_BYTES * name, NAME_BYTES * (name + 1)
    while templates[k] != 0:
        letter, size, digits = templates[k], 0, 0
        if letter < 0:
            size = int(abs(values[-letter]))
            letter = 45 if values[-letter] < 0 else 0
            digits, power = 1, 10
            while power <= size:
                digits, power = digits + 1, power * 10
        if at + digits + 1 >= end:
            return False
        if letter:
            letters[at] = letter
            at += 1
        for digit in range(digits):
            letters[at + digits - 1 - digit] = 48 + size % 10
            size //= 10
        at += digits
        k += 1
    while at < end:
        letters[at] = 0
        at += 1
    return True


@compiled
def _function(number: int, x: float) -> float:
    if number < 3:
        return abs(x) if number == 0 else math.sqrt(x) if number == 1 else math.exp(x)
    if number < 5:
        return math.nan if x <= 0.0 else math.log(x) if number == 3 else math.log10(x)
    if number < 8:
        return math.sin(x) if number == 5 else math.cos(x) if number == 6 else math.tan(x)
    if number < 11:
        return math.asin(x) if number == 8 else math.acos(x) if number == 9 else math.atan(x)
    return math.sinh(x) if number == 11 else math.cosh(x) if number == 12 else math.tanh(x)


@compiled
def _run(
    code: Indices, templates: Indices, state: Indices, values: Vector, known: Mask,
    letters: Indices, words: Indices, table: Indices, records: Indices, amounts: Vector,
) -> int:  # fmt: skip
    """Go on from `state` until the end, a fault, or a full array."""
    while state[_AT] < len(code):
        at = state[_AT]
        if state[_RECORDS] == amounts.size or state[_NAMES] + 3 > values.size:
            return Stop.FULL.value
        operation, a, b, c = code[at, 0], 0, 0, 0
        for column in range(1, 4):
            place = code[at, column]
            if place < 0:
                k = -place
                while templates[k] != 0:
                    if templates[k] < 0 and not known[-templates[k]]:
                        state[_CULPRIT] = -templates[k]
                        return Stop.UNDEFINED.value
                    k += 1
                if not _spell(templates, -place, values, letters, state[_NAMES]):
                    return Stop.LONG_NAME.value
                place = _enter(words, table, state[_NAMES])
                state[_NAMES] += place == state[_NAMES]
            a, b, c = b, c, place
        if operation == LOOP:  # a: its places; b: those of the loop around it; c: the instruction after it
            if values[a + STEP] == 0.0:
                return Stop.ZERO_STEP.value
            passes = (values[a + LAST] - values[a + COUNTER]) // values[a + STEP] + 1.0
            values[a + PASSES], known[a + PASSES] = passes * values[b + PASSES], True
            if values[a + PASSES] > MOST_PASSES:
                return Stop.LONG_LOOP.value
            if values[a + PASSES] * values[a + COST] > MOST_STEPS:
                return Stop.MANY_STEPS.value
            if passes * values[a + NAMES] > MOST_NAMES:
                return Stop.MANY_NAMES.value
            at = at if passes > 0.0 else c - 1
        elif operation == NEXT:  # b: the loop's first instruction
            state[_STEPS] += at + 1 - b
            if state[_STEPS] > MOST_STEPS:
                return Stop.MANY_STEPS.value
            values[a + COUNTER] += values[a + STEP]
            at = b - 1 if (values[a + LAST] - values[a + COUNTER]) * values[a + STEP] >= 0.0 else at
        elif not (known[c] and (operation == RECORD or known[b])):
            state[_CULPRIT] = b if known[c] else c
            return Stop.UNDEFINED.value
        elif operation == RECORD:
            k = state[_RECORDS]
            records[k, 0], records[k, 1], records[k, 2], amounts[k] = at, a, b, values[c]
            state[_RECORDS] += 1
        else:
            x, y = values[b], values[c]
            if operation <= SUBTRACT:
                x = x + y if operation == ADD else x - y
            elif operation <= DIVIDE:
                x = x * y if operation == MULTIPLY else x / y
            elif operation == TRUNCATE:
                if not abs(x) <= LARGEST_INTEGER:
                    return Stop.BAD_INTEGER.value
                x = float(int(x))
            else:
                x = _function(operation - FIRST_FUNCTION, x)
                if x != x:
                    return Stop.BAD_ARGUMENT.value
            values[a], known[a] = x, True
        state[_AT] = at + 1
    return Stop.DONE.value
