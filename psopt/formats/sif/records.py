"""What a SIF or MPS file says once its loops have run: a list of small facts about numbered names."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.errors import InputError
from psopt.formats.text import FilePath, fault

NOTHING, DEFAULT = 0, 1
"""The numbers of the empty name and of 'DEFAULT'."""

RESERVED = ("", "'DEFAULT'")


class Fact(IntEnum):
    """The remarks give the meaning of a record's `first`, `second` and `tag`."""

    VARIABLE = auto()  # variable
    INTEGER = auto()  # variable
    GROUP = auto()  # group; the tag is the character code of N, E, L or G
    LINEAR = auto()  # group, variable
    COMBINATION = auto()  # group, an earlier group
    SCALE = auto()  # group
    CONSTANT = auto()  # group
    RANGE = auto()  # group
    LOWER = auto()  # variable
    UPPER = auto()  # variable
    START = auto()  # variable or group
    QUADRATIC = auto()  # variable, variable, the group or NOTHING for the objective
    QUADRATIC_HALF = auto()  # the same, from a section that lists both triangles
    ELEMENT_TYPE = auto()  # element, type
    ELEMENT_VARIABLE = auto()  # element, variable, the type's name for it
    ELEMENT_PARAMETER = auto()  # element, nothing, the parameter
    GROUP_TYPE = auto()  # group, type
    GROUP_ELEMENT = auto()  # group, element
    GROUP_PARAMETER = auto()  # group, nothing, the parameter


@dataclass(frozen=True)
class Records:
    """Columns of one table, in the order in which the file states the facts."""

    fact: Indices
    line: Indices
    first: Indices
    second: Indices
    tag: Indices
    value: Vector

    def __getitem__(self, which: Indices | Mask) -> "Records":
        return Records(*(column[which] for column in vars(self).values()))

    def of(self, *facts: Fact) -> "Records":
        chosen = self.fact == facts[0].value
        for fact in facts[1:]:
            chosen |= self.fact == fact.value
        return self[np.flatnonzero(chosen)]


@dataclass(frozen=True)
class Names:
    """Spells the numbered names, for labels and for errors."""

    path: FilePath
    count: int
    spell: Callable[[Indices], list[str]]

    def __getitem__(self, name: int) -> str:
        return self.spell(np.array([name]))[0]

    def fault(self, line: int, cause: str, *names: int) -> InputError:
        """Each `{}` in the cause stands for one of the names."""
        return fault(self.path, int(line), cause.format(*(repr(self[name][:40]) for name in names)))

    def refuse(self, wrong: Mask, lines: Indices, cause: str, *names: Indices) -> None:
        if wrong.any():
            k = wrong.argmax()
            raise self.fault(lines[k], cause, *(each[k] for each in names))


class Register:
    """The variables, the groups or the elements, numbered in the order of their first mention."""

    def __init__(self, kind: str, mentions: Indices, lines: Indices, names: Names) -> None:
        self.kind, self.names = kind, names
        earliest = np.full(names.count, mentions.size)
        np.minimum.at(earliest, mentions, np.arange(mentions.size))
        self.first_mentions = np.sort(earliest[earliest < mentions.size])
        self.members, self.lines = mentions[self.first_mentions], lines[self.first_mentions]
        self.size = self.members.size
        self.numbers = np.full(names.count, -1, np.int32)
        self.numbers[self.members] = np.arange(self.size)

    def find(self, names: Indices, lines: Indices) -> Indices:
        numbers = self.numbers[names]
        self.names.refuse(numbers < 0, lines, f"the {self.kind} {{}} has not been declared.", names)
        return numbers

    def assigned(self, records: Records, values: np.ndarray, default: float) -> np.ndarray:
        """A value for each member: the last that names it, or else the last default."""
        general = records.first == DEFAULT
        result = np.full(self.size, values[general][-1] if general.any() else default, values.dtype)
        result[self.find(records.first[~general], records.line[~general])] = values[~general]
        return result
