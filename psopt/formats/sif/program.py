"""Translates parameter cards, loops and indexed names into the machine's instructions, and runs them."""

import math
import re
from collections.abc import Mapping

import numpy as np

from psopt.basics.arrays import Indices
from psopt.errors import InputError
from psopt.formats.sif import machine
from psopt.formats.sif.cards import Card, number
from psopt.formats.sif.machine import Machine, Stop
from psopt.formats.sif.records import NOTHING, RESERVED, Fact, Names, Records
from psopt.formats.text import FilePath, fault, warn

DEEPEST_LOOP = 100

PARAMETER_CODES = frozenset(
    ["I" + each for each in "ERASMD=+-*/"] + [kind + each for kind in "RA" for each in "EIASMDF=+-*/("]
)
_OPERATIONS = {
    **dict.fromkeys("ERI=A+", machine.ADD),
    **dict.fromkeys("S-", machine.SUBTRACT),
    **dict.fromkeys("M*", machine.MULTIPLY),
    **dict.fromkeys("D/", machine.DIVIDE),
}
_INDEXED = re.compile(r"([^(]*)\(([^)]*)\)")
_CAUSES = {
    Stop.UNDEFINED: "the parameter {} has no value.",
    Stop.LONG_NAME: f"an indexed name expands to more than {machine.NAME_BYTES - 2} characters.",
    Stop.BAD_INTEGER: f"an integer is divided by zero, or exceeds {machine.LARGEST_INTEGER:g}.",
    Stop.BAD_ARGUMENT: "the function is not defined at this argument.",
    Stop.ZERO_STEP: "the loop's step is zero.",
    Stop.LONG_LOOP: f"this loop, with those around it, exceeds the limit of {machine.MOST_PASSES:,} passes.",
    Stop.MANY_STEPS: f"the loops exceed the limit of {machine.MOST_STEPS:,} operations.",
    Stop.MANY_NAMES: f"the file exceeds the limit of {machine.MOST_NAMES:,} names.",
    Stop.MANY_RECORDS: f"the file exceeds the limit of {machine.MOST_RECORDS:,} entries.",
}


class Program:
    def __init__(self, path: FilePath, settings: Mapping[str, float]) -> None:
        self.path, self.settings = path, settings
        self.line = 0
        self.instructions: list[tuple[int, ...]] = []
        """The operation, its three operands, the line, and for a record its fact and tag."""
        self.templates = [0]
        self.spellings = list(RESERVED)
        self.constants = {NOTHING: 0.0}
        self._names = {name: place for place, name in enumerate(RESERVED)}
        self._indexed: dict[str, int] = {}
        self._integers: dict[str, int] = {}
        self._numbers: dict[str, int] = {}
        self._loops: list[tuple[int, int, Card]] = []
        self._outside = self._new_places(machine.LOOP_PLACES)
        self.constants[self._outside + machine.PASSES] = 1.0

    def fault(self, cause: str) -> InputError:
        return fault(self.path, self.line, cause)

    def _new_places(self, count: int, spelling: str = "") -> int:
        self.spellings += [spelling] * count
        return len(self.spellings) - count

    def name(self, text: str, indexed: bool = False) -> int:
        """The operand for a name, which is also that for the real parameter of this name."""
        if not text:
            raise self.fault("a name is missing. Is each field in its columns?")
        if indexed and "(" in text:
            if text not in self._indexed:
                self._indexed[text] = self._template(text)
            return self._indexed[text]
        if text not in self._names:
            self._names[text] = self._new_places(1, text)
        return self._names[text]

    def _template(self, text: str) -> int:
        found = _INDEXED.match(text)  # As in CUTEst, nothing after the closing bracket counts.
        if not found:
            raise self.fault(f"the name {text[:30]!r} has no closing bracket.")
        indices = [self.integer(each.strip()) for each in found[2].split(",") if each.strip()]
        if not indices:
            return self.name(found[1])
        start = len(self.templates)
        self.templates += found[1].encode()
        for index in indices:
            self.templates += [-index, ord(",")]
        self.templates[-1] = 0
        return -start

    def integer(self, text: str) -> int:
        if not text:
            raise self.fault("an integer parameter is missing. Is each field in its columns?")
        if text not in self._integers:
            self._integers[text] = self._new_places(1)
        return self._integers[text]

    def number(self, text: str) -> int:
        if not text:  # Some files of the CUTEst collection rely on this.
            warn(self.path, self.line, "a number is missing, and is read as 0.")
            return NOTHING
        if text not in self._numbers:
            value = number(text)
            if value is None:
                raise self.fault(f"{text[:30]!r} is not a number.")
            self._numbers[text] = self.constant(value)
        return self._numbers[text]

    def constant(self, value: float) -> int:
        place = self._new_places(1)
        self.constants[place] = value
        return place

    def _emit(self, operation: int, a: int, b: int, c: int = NOTHING) -> None:
        self.instructions.append((operation, a, b, c, self.line, 0, 0))

    def record(self, fact: Fact, first: int, second: int = NOTHING, value: int = NOTHING, tag: int = 0) -> None:
        self.instructions.append((machine.RECORD, first, second, value, self.line, fact.value, tag))

    def assign(self, card: Card) -> None:
        """A parameter card. Its first letter is I for an integer, R for a real, A for an indexed real."""
        kind, how = card.code[0], card.code[1]

        def parameter(text: str) -> int:
            return self.integer(text) if kind == "I" else self.name(text, kind == "A")

        target, left, right = parameter(card.second), NOTHING, NOTHING
        if how in "F(":
            if card.third not in machine.FUNCTIONS:
                raise self.fault(f"{card.third!r} is not one of the functions {', '.join(machine.FUNCTIONS)}.")
            argument = self.number(card.fourth) if how == "F" else parameter(card.fifth)
            self._emit(machine.FIRST_FUNCTION + machine.FUNCTIONS.index(card.third), target, argument)
            return
        if how in "EASMD":
            is_set = how == "E" and card.is_setting and card.second in self.settings
            left = self.constant(self.settings[card.second]) if is_set else self.number(card.fourth)
            if kind == "I" and math.modf(self.constants[left])[0]:
                raise self.fault(f"{card.fourth!r} is not a whole number.")
            right = NOTHING if how == "E" else parameter(card.third)
        elif how in "RI":
            left = self.name(card.third) if how == "R" else self.integer(card.third)
        else:
            left, right = parameter(card.third), NOTHING if how == "=" else parameter(card.fifth)
        self._emit(_OPERATIONS[how], target, left, right)
        if kind == "I":
            self._emit(machine.TRUNCATE, target, target)

    def loop(self, card: Card) -> None:
        if card.code == "DO":
            self._open(card)
        elif card.code == "DI":
            for places, entry, opening in self._loops[-1:]:
                if opening.second == card.second:
                    step = (machine.ADD, places + machine.STEP, self.integer(card.third), NOTHING)
                    self.instructions[entry - 1] = (*step, self.line, 0, 0)
                    return
            raise self.fault(f"DI sets the step of {card.second!r}, which is not the index of the open loop.")
        elif not self._loops:
            raise self.fault(f"{card.code} ends a loop, but none is open.")
        else:
            for _ in range(1 if card.code == "OD" else len(self._loops)):
                self._close()

    def _open(self, card: Card) -> None:
        if len(self._loops) == DEEPEST_LOOP:
            raise self.fault(f"loops are nested more deeply than the limit of {DEEPEST_LOOP}.")
        places, around = self._new_places(machine.LOOP_PLACES), self._loops[-1][0] if self._loops else self._outside
        self._emit(machine.ADD, places + machine.COUNTER, self.integer(card.third))
        self._emit(machine.ADD, places + machine.LAST, self.integer(card.fifth))
        self._emit(machine.ADD, places + machine.STEP, self.number("1"))
        self._loops.append((places, len(self.instructions), card))
        self._emit(machine.LOOP, places, around)
        self._emit(machine.ADD, self.integer(card.second), places + machine.COUNTER)

    def _close(self) -> None:
        places, entry, card = self._loops.pop()
        self._emit(machine.NEXT, places, entry + 1)
        # So that a loop which is bound to pass a limit is refused before it has taken any time or memory.
        at, cost, names, index = entry + 1, 0, set(), -self.integer(card.second)
        while at < len(self.instructions):
            operation, first, _, after = self.instructions[at][:4]
            if first < 0 and index in self.templates[-first : self.templates.index(0, -first)]:
                names.add(self.templates[-first])
            at, cost = after if operation == machine.LOOP else at + 1, cost + 1
        self.constants[places + machine.COST], self.constants[places + machine.NAMES] = cost, len(names)
        opening = self.instructions[entry]
        self.instructions[entry] = (*opening[:3], len(self.instructions), *opening[4:])

    def end_section(self) -> None:
        for _, _, card in self._loops:
            raise fault(self.path, card.line, f"the loop over {card.second!r} is not ended by OD or ND.")

    def run(self) -> tuple[Records, Names]:
        table = np.array(self.instructions, np.int32).reshape(-1, 7)
        runner = Machine([each.encode() for each in self.spellings], self.constants)
        stop = runner.run(np.ascontiguousarray(table[:, :4]), np.array(self.templates, np.int32))
        written = list(self.spellings)
        for text, place in self._integers.items():
            written[place] = text

        def spell(places: Indices) -> list[str]:
            texts = list(map(bytes.decode, runner.spellings[places].tolist()))
            for k in np.flatnonzero(places < len(written)).tolist():
                texts[k] = written[places[k]]
            return texts

        names = Names(self.path, runner.names, spell)
        if stop is not Stop.DONE:
            raise names.fault(table[runner.at, 4], _CAUSES[stop], runner.culprit)
        records, values = runner.output()
        at, first, second = records.T
        line, fact, tag = table[:, 4][at], table[:, 5].astype(np.int8)[at], table[:, 6][at]
        return Records(fact, line, first, second, tag, values), names
