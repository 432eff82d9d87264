"""The sections of a SIF file's first part: what each kind of card states."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from psopt.formats.sif.cards import Card
from psopt.formats.sif.program import PARAMETER_CODES, Program
from psopt.formats.sif.records import DEFAULT, NOTHING, RESERVED, Fact
from psopt.formats.text import FilePath, warn


@dataclass
class Signature:
    """The names that an element type or a group type gives its arguments."""

    line: int
    variables: list[str] = field(default_factory=list)
    internals: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)


_BOUND_CODES = {
    **dict.fromkeys(("LO", "XL", "ZL", "LI"), "LO"),
    **dict.fromkeys(("UP", "XU", "ZU", "UI"), "UP"),
    **dict.fromkeys(("FX", "XX", "ZX"), "FX"),
    **dict.fromkeys(("FR", "XR"), "FR"),
    **dict.fromkeys(("MI", "XM"), "MI"),
    **dict.fromkeys(("PL", "XP"), "PL"),
    "BV": "BV",
}
_INTEGER_MARKS = ("INTEGER", "ZERO-ONE")


class Sections:
    """Reads cards up to the first ENDATA."""

    def __init__(self, cards: Iterator[Card], path: FilePath, settings: Mapping[str, float]) -> None:
        self.program = Program(path, settings)
        self.element_types: dict[str, Signature] = {}
        self.group_types: dict[str, Signature] = {}
        self.name = next(cards).third
        self._section = "NAME"
        self._vectors: dict[str, str] = {}
        self._marked = False
        readers = self._readers()
        for card in cards:
            self.program.line = card.line
            if card.indicator:
                self.program.end_section()
                if card.indicator == "ENDATA":
                    return
                if card.indicator not in readers or card.indicator == "NAME":
                    raise self.program.fault(f"{card.indicator} is out of place. Is an ENDATA missing?")
                self._section = card.indicator
            elif card.code in PARAMETER_CODES:
                self.program.assign(card)
            elif card.code in ("DO", "DI", "OD", "ND"):
                self.program.loop(card)
            elif card.code in ("R", "I", "A") and (self._section == "NAME" or not card.third):
                warn(
                    path,
                    card.line,
                    f"the code {card.code!r} says no way to set a parameter, so the card is passed over.",
                )
            elif card.code or card.second or card.third:
                readers[self._section](card)

    def _readers(self) -> dict[str, Callable[[Card], None]]:
        return {
            "NAME": lambda card: self._expect(card, ""),
            "VARIABLES": self._variable,
            "GROUPS": self._group,
            "CONSTANTS": lambda card: self._vector(card, Fact.CONSTANT),
            "RANGES": lambda card: self._vector(card, Fact.RANGE),
            "BOUNDS": self._bound,
            "START POINT": self._start,
            "QUADRATIC": self._quadratic,
            "QMATRIX": self._quadratic,
            "ELEMENT TYPE": lambda card: self._declare(card, self.element_types, ("EV", "IV", "EP")),
            "ELEMENT USES": self._element_use,
            "GROUP TYPE": lambda card: self._declare(card, self.group_types, ("GV", "GP")),
            "GROUP USES": self._group_use,
            "OBJECT BOUND": lambda card: self._expect(card, "LO", "UP", "XL", "XU", "ZL", "ZU"),
        }

    def _expect(self, card: Card, *codes: str) -> None:
        if card.code not in codes:
            raise self.program.fault(f"a card with the code {card.code!r} cannot stand under {self._section}.")

    def _name(self, card: Card, text: str) -> int:
        return self.program.name(text, card.code[:1] in ("X", "Z"))

    def _pairs(self, card: Card, blank: str = "") -> Iterator[tuple[str, int]]:
        """The names in fields 3 and 5, each with the operand for its value."""
        if card.code[:1] == "Z":
            if card.third or card.fifth:
                yield card.third, self.program.name(card.fifth, indexed=True)
            return
        for name, value in ((card.third, card.fourth), (card.fifth, card.sixth)):
            if name:
                yield name, self.program.number(value or blank)
            elif value:
                self.program.number(value)
                warn(self.program.path, card.line, f"{value} follows no name, and is passed over.")

    def _is_chosen(self, card: Card) -> bool:
        """A section may hold several vectors, named in field 2. The first is the problem's."""
        return self._vectors.setdefault(self._section, card.second) == card.second

    def _variable(self, card: Card) -> None:
        self._expect(card, *(prefix + kind for prefix in ("", "X", "Z") for kind in ("", *"NELG")))
        if card.code.strip("XZ"):
            warn(self.program.path, card.line, f"{card.code!r} is a group's code, but here it declares a variable.")
        if card.third == "'MARKER'":
            self._marked = "INTORG" in card.fourth + card.fifth
            return
        variable = self._name(card, card.second)
        self.program.record(Fact.VARIABLE, variable)
        is_mark = card.third.strip("'") in _INTEGER_MARKS and not card.fifth
        if is_mark or self._marked:
            self.program.record(Fact.INTEGER, variable)
        for name, value in () if is_mark else self._pairs(card):
            if name != "'SCALE'":  # A variable's scale is advice to the solver, and changes no function.
                self.program.record(Fact.LINEAR, self._name(card, name), variable, value)

    def _group(self, card: Card) -> None:
        self._expect(card, *(prefix + kind for prefix in ("", "X", "Z", "D") for kind in "NELG"))
        group = self._name(card, card.second)
        self.program.record(Fact.GROUP, group, tag=ord(card.code[-1]))
        for name, value in self._pairs(card):
            if name == "'SCALE'":
                self.program.record(Fact.SCALE, group, value=value)
            else:
                fact = Fact.COMBINATION if card.code[0] == "D" else Fact.LINEAR
                self.program.record(fact, group, self._name(card, name), value)

    def _vector(self, card: Card, fact: Fact) -> None:
        if card.code[:1] not in ("X", "Z"):
            self._expect(card, "")
        if self._is_chosen(card):
            for name, value in self._pairs(card):
                self.program.record(fact, self._name(card, name), value=value)

    def _bound(self, card: Card) -> None:
        self._expect(card, *_BOUND_CODES)
        if not self._is_chosen(card):
            return
        program, kind, variable = self.program, _BOUND_CODES[card.code], self._name(card, card.third)
        if card.code in ("BV", "LI", "UI"):
            program.record(Fact.INTEGER, variable)
        if kind in ("LO", "UP", "FX"):
            lower = upper = program.name(card.fifth, True) if card.code[0] == "Z" else program.number(card.fourth)
        else:
            lower, upper = map(program.constant, (0.0, 1.0) if kind == "BV" else (-math.inf, math.inf))
        if kind not in ("UP", "PL"):
            program.record(Fact.LOWER, variable, value=lower)
        if kind not in ("LO", "MI"):
            program.record(Fact.UPPER, variable, value=upper)

    def _start(self, card: Card) -> None:
        self._expect(card, "", "X", "Z", "V", "XV", "ZV", "M", "XM", "ZM")
        if self._is_chosen(card) and not card.code.endswith("M"):
            for name, value in self._pairs(card):
                self.program.record(Fact.START, self._name(card, name), value=value)

    def _quadratic(self, card: Card) -> None:
        self._expect(card, "", "X", "Z")
        fact = Fact.QUADRATIC if self._section == "QUADRATIC" else Fact.QUADRATIC_HALF
        for name, value in self._pairs(card):
            self.program.record(fact, self._name(card, card.second), self._name(card, name), value)

    def _declare(self, card: Card, types: dict[str, Signature], codes: tuple[str, ...]) -> None:
        self._expect(card, *codes)
        signature = types.setdefault(card.second, Signature(card.line))
        names = signature.internals if card.code == "IV" else signature.variables
        names = signature.parameters if card.code[1] == "P" else names
        for name in filter(None, (card.third.upper(), card.fifth.upper())):
            if name in names:
                raise self.program.fault(f"the type {card.second!r} already has an argument {name!r}.")
            names.append(name)
        if card.code == "GV" and len(names) != 1:
            raise self.program.fault(f"the group type {card.second!r} must have exactly one variable.")

    def _type(self, card: Card, fact: Fact, types: dict[str, Signature]) -> None:
        if card.third not in types:
            raise self.program.fault(f"the type {card.third!r} has not been declared.")
        self.program.record(fact, self._name(card, card.second), self.program.name(card.third))

    def _parameters(self, card: Card, fact: Fact) -> None:
        for name, value in self._pairs(card):
            self.program.record(fact, self._name(card, card.second), NOTHING, value, self.program.name(name.upper()))

    def _element_use(self, card: Card) -> None:
        card = _as_type(card)
        self._expect(card, "T", "XT", "V", "XV", "ZV", "P", "XP", "ZP")
        if card.code[-1] == "T":
            self._type(card, Fact.ELEMENT_TYPE, self.element_types)
        elif card.code[-1] == "P":
            self._parameters(card, Fact.ELEMENT_PARAMETER)
        else:
            element, variable = self._name(card, card.second), self._name(card, card.fifth)
            if DEFAULT in (element, variable):
                raise self.program.fault("an element's variables have no default.")
            self.program.record(Fact.ELEMENT_VARIABLE, element, variable, tag=self.program.name(card.third.upper()))

    def _group_use(self, card: Card) -> None:
        card = _as_type(card)
        self._expect(card, "T", "XT", "E", "XE", "ZE", "P", "XP", "ZP")
        if card.code[-1] == "T":
            self._type(card, Fact.GROUP_TYPE, self.group_types)
        elif card.code[-1] == "P":
            self._parameters(card, Fact.GROUP_PARAMETER)
        else:
            for name, weight in self._pairs(card, blank="1"):
                self.program.record(Fact.GROUP_ELEMENT, self._name(card, card.second), self._name(card, name), weight)


def _as_type(card: Card) -> Card:
    """Only a type can have a default, so CUTEst takes such a card without its code."""
    return card._replace(code="T") if card.second == RESERVED[DEFAULT] and card.code in ("", "X", "Z") else card
