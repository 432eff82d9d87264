"""MPS and QPS files, in fixed or free form. They state the same facts as the linear part of a SIF file."""

import math
import re
from collections.abc import Callable

import numpy as np

from psopt.errors import InputError
from psopt.formats.sif.building import Builder
from psopt.formats.sif.cards import number
from psopt.formats.sif.records import NOTHING, RESERVED, Fact, Names, Records
from psopt.formats.text import FilePath, fault, read_text, warn
from psopt.modeling.problem import Problem

_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}).*")
_SENSES = {"MIN": False, "MINIMIZE": False, "MAX": True, "MAXIMIZE": True}
_GIVEN = math.nan
_BOUNDS: dict[str, tuple[float | None, float | None]] = {
    **dict.fromkeys(("LO", "LI"), (_GIVEN, None)),
    **dict.fromkeys(("UP", "UI"), (None, _GIVEN)),
    **{"FX": (_GIVEN, _GIVEN), "FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf)},
    "BV": (0.0, 1.0),
}
_QUADRATIC = {
    **dict.fromkeys(("QUADOBJ", "QSECTION", "QUADS", "QUADRATIC", "HESSIAN"), (Fact.QUADRATIC, 1.0)),
    "QMATRIX": (Fact.QUADRATIC_HALF, 1.0),
    "QCMATRIX": (Fact.QUADRATIC_HALF, 2.0),  # A row holds x'Qx, where the objective holds half of that.
}
_UNSUPPORTED = {
    "SOS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "CSECTION": "cones",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "USERCUTS": "cuts for integer solutions",
    **dict.fromkeys(("SETS", "REFROW"), "special ordered sets"),
}


def read_mps(path: FilePath) -> Problem:
    """Blanks separate the fields, unless the file makes sense only with blanks inside its names."""
    lines = read_text(path).split("\n")
    failures = []
    for split in (str.split, _fixed_fields):
        reader = _Reader(path)
        try:
            reader.read(lines, split)
        except InputError as error:
            failures.append((reader.line, error))
        else:
            return reader.problem()
    raise max(failures, key=lambda failure: failure[0])[1]


def _fixed_fields(line: str) -> list[str]:
    for start in (14, 39):
        line = line[:start] if line[start : start + 1] == "$" else line
    found = _FIXED.fullmatch(line.ljust(61))
    return [each.strip() for each in found.groups() if each.strip()] if found else line.split()


class _Reader:
    def __init__(self, path: FilePath) -> None:
        self.path, self.line, self.section = path, 0, ""
        self.name, self.maximize = "problem", False
        self.objective: str | None = None
        self.spellings = list(RESERVED)
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.free_rows: dict[str, int] = {}
        self.records: list[float] = []
        """Six numbers for each, in the order of the columns of `Records`."""
        self.vectors: dict[str, str] = {}
        self.passed_over: dict[str, int] = {}
        self.last_name, self.is_indented = "", False
        """The section's latest column or vector, and whether this line leaves the columns for that name blank."""
        self.hints: list[int] = []
        self.marked, self.quadratic_row = False, NOTHING

    def fault(self, cause: str) -> InputError:
        return fault(self.path, self.line, cause)

    def read(self, lines: list[str], split: Callable[[str], list[str]]) -> None:
        readers: dict[str, Callable[[list[str]], None]] = {
            **{"NAME": self._unexpected, "OBJSENSE": self._sense, "OBJNAME": self._objective, "ROWS": self._row},
            **{"OBJSENS": self._sense, "LAZYCONS": self._row},
            **{"COLUMNS": self._column, "RHS": self._side, "RANGES": self._side, "BOUNDS": self._bound},
            **dict.fromkeys(_QUADRATIC, self._quadratic),
        }
        for line, content in enumerate(lines, 1):
            words = self._without_comment(split(content)) if "$" in content else split(content)
            if content.replace(" ", "").upper().startswith("*SENSE:MAX"):
                self.hints.append(line)
            if not words or content[0] == "*":
                continue
            self.line, self.is_indented = line, content[:12].isspace()
            keyword = "" if content[0] in " \t" else words[0].upper()
            if keyword == "ENDATA":
                return self._check_end(lines[line:])
            if keyword in _UNSUPPORTED:
                raise self.fault(f"{_UNSUPPORTED[keyword]} (section {keyword}) are not supported.")
            if keyword in readers and (len(words) <= 2 or keyword == "NAME"):
                self._begin(keyword, words[1:], readers[keyword])
            elif keyword and len(words) == 1 and self.section not in ("OBJSENSE", "OBJSENS", "OBJNAME"):
                raise self.fault(f"{words[0][:30]!r} is not a section of an MPS file.")
            else:
                readers.get(self.section, self._unexpected)(words)
        raise self.fault("the file ends before ENDATA.") if self.line else fault(self.path, None, "the file is empty.")

    def _without_comment(self, words: list[str]) -> list[str]:
        """A word that starts with a dollar sign begins a comment, unless it is a name."""
        declaring = {"ROWS": 1, "LAZYCONS": 1, "BOUNDS": 1}.get(self.section, 0)
        for position, word in enumerate(words):
            is_name = word in self.rows or word in self.free_rows or word in self.columns
            if word[0] == "$" and not (is_name or (position == declaring and word != "$")):
                return words[:position]
        return words

    def _check_end(self, rest: list[str]) -> None:
        for offset, content in enumerate(rest, 1):
            if content.startswith(("ELEMENTS", *_QUADRATIC)):
                self.line += offset
                raise self.fault(f"{content.split()[0][:30]} follows ENDATA. If this is SIF, give it that extension.")

    def _begin(self, keyword: str, words: list[str], reader: Callable[[list[str]], None]) -> None:
        self.section, self.last_name = keyword, ""
        if keyword == "NAME":
            self.name = words[0] if words else self.name
        elif keyword in _QUADRATIC:
            is_row = words and (keyword == "QCMATRIX" or words[0] in self.rows or words[0] in self.free_rows)
            if keyword == "QCMATRIX" and not words:
                raise self.fault("QCMATRIX needs the name of a row.")
            self.quadratic_row = self._row_named(words[0]) if is_row else NOTHING
        elif words and keyword.startswith("OBJ"):
            reader(words)

    def _unexpected(self, words: list[str]) -> None:
        where = f"the section {self.section}" if self.section else "the start of an MPS file"
        raise self.fault(f"{' '.join(words)[:60]!r} does not fit {where}.")

    def _record(self, fact: Fact, first: int, second: int = NOTHING, value: float = 0.0, tag: int = 0) -> None:
        self.records += (int(fact), self.line, first, second, tag, value)

    def _number(self, text: str) -> float:
        try:
            value = float(text) if text.isascii() and "_" not in text else None
        except ValueError:
            value = number(text)
        if value is None or value != value:
            raise self.fault(f"{text[:30]!r} is not a number.")
        return value

    def _new(self, name: str) -> int:
        self.spellings.append(name)
        return len(self.spellings) - 1

    def _row_named(self, name: str) -> int:
        row = self.rows.get(name) or self.free_rows.get(name)
        if not row:
            raise self.fault(f"the row {name[:40]!r} has not been declared.")
        return row

    def _column_named(self, name: str) -> int:
        if name not in self.columns:
            raise self.fault(f"the column {name[:40]!r} has not been declared.")
        return self.columns[name]

    def _sense(self, words: list[str]) -> None:
        if len(words) != 1 or words[0].upper() not in _SENSES:
            self._unexpected(words)
        self.maximize = _SENSES[words[0].upper()]

    def _objective(self, words: list[str]) -> None:
        if self.rows:
            raise self.fault("OBJNAME must come before ROWS.")
        self.objective = " ".join(words)

    def _row(self, words: list[str]) -> None:
        if len(words) != 2 or words[0].upper() not in ("N", "E", "L", "G"):
            self._unexpected(words)
        kind, name = words[0].upper(), words[1]
        if name in self.rows or name in self.free_rows:
            raise self.fault(f"the row {name[:40]!r} is declared twice.")
        self.objective = self.objective or (name if kind == "N" else None)
        if kind == "N" and name != self.objective:
            self.free_rows[name] = self._new(name)
        else:
            self.rows[name] = self._new(name)
            self._record(Fact.GROUP, self.rows[name], tag=ord(kind))

    def _pairs(self, words: list[str]) -> list[tuple[str, float]]:
        if len(words) not in (2, 4):
            raise self.fault(f"one or two pairs of a name and a number are expected, not {' '.join(words)[:60]!r}.")
        return [(name, self._number(value)) for name, value in zip(words[::2], words[1::2], strict=True)]

    def _column(self, words: list[str]) -> None:
        if len(words) in (2, 3) and words[-2].strip("'\"").upper() == "MARKER" and words[-2] not in self.rows:
            marker = words[-1].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise self.fault(f"the marker {words[-1][:30]} is not supported.")
            self.marked = marker == "INTORG"
            return
        if self.is_indented and self.last_name and len(words) % 2 == 0:
            words = [self.last_name, *words]
        self.last_name = words[0]
        column = self.columns.get(words[0])
        if not column:
            column = self.columns[words[0]] = self._new(words[0])
            self._record(Fact.VARIABLE, column)
            if self.marked:
                self._record(Fact.INTEGER, column)
        for name, value in self._pairs(words[1:]) if words[1:] else ():
            self._record(Fact.LINEAR, self._row_named(name), column, value)

    def _is_chosen(self, vector: str) -> bool:
        """A section may hold several vectors. The first is the problem's. A blank name repeats the last."""
        vector = self.last_name = vector or self.last_name
        if self.vectors.setdefault(self.section, vector) == vector:
            return True
        self.passed_over.setdefault(self.section, self.line)
        return False

    def _side(self, words: list[str]) -> None:
        named = len(words) % 2
        for name, value in self._pairs(words[named:]):
            row = self._row_named(name)
            if self._is_chosen(words[0] * named):
                self._record(Fact.CONSTANT if self.section == "RHS" else Fact.RANGE, row, value=value)

    def _bound(self, words: list[str]) -> None:
        kind, fields = words[0].upper(), words[1:]
        if kind in ("SC", "SI"):
            raise self.fault(f"semi-continuous variables (bound type {kind}) are not supported.")
        if kind not in _BOUNDS:
            self._unexpected(words)
        # The vector's name may be left out, and some programs write a number that the type does not need.
        is_unnamed_pair = len(fields) == 2 and fields[1] not in self.columns and fields[0] in self.columns
        has_number = _GIVEN in _BOUNDS[kind] or len(fields) == 3 or is_unnamed_pair
        if not 1 <= len(fields) - has_number <= 2:
            self._unexpected(words)
        value = self._number(fields.pop()) if has_number else 0.0
        column = self._column_named(fields.pop())
        if self._is_chosen("".join(fields)):
            for fact, bound in zip((Fact.LOWER, Fact.UPPER), _BOUNDS[kind], strict=True):
                if bound is not None:
                    self._record(fact, column, value=value if bound is _GIVEN else bound)
            if kind in ("BV", "LI", "UI"):
                self._record(Fact.INTEGER, column)

    def _quadratic(self, words: list[str]) -> None:
        fact, factor = _QUADRATIC[self.section]
        for name, value in self._pairs(words[1:]):
            columns = self._column_named(words[0]), self._column_named(name)
            self._record(fact, *columns, factor * value, self.quadratic_row)

    def problem(self) -> Problem:
        if self.objective is not None and self.objective not in self.rows:
            raise fault(self.path, "OBJNAME", f"the row {self.objective[:40]!r} has not been declared.")
        for section, line in self.passed_over.items():
            warn(self.path, line, f"{section} holds more than one vector. Only the first is used.")
        for line in self.hints[: not self.maximize]:
            warn(self.path, line, "this comment asks to maximize, but with no OBJSENSE MAX the file minimizes.")
        table = np.array(self.records, float).reshape(-1, 6)
        fact, line, first, second, tag = np.ascontiguousarray(table[:, :5].T, np.int32)
        owner = np.where(np.isin(fact, (Fact.QUADRATIC, Fact.QUADRATIC_HALF)), tag, first)
        records = Records(fact, line, first, second, tag, table[:, 5])[~np.isin(owner, list(self.free_rows.values()))]
        names = Names(self.path, len(self.spellings), lambda places: [self.spellings[k] for k in places.tolist()])
        return Builder(records, names, self.name, is_sif=False).finish(maximize=self.maximize)
