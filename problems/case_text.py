"""The statements of a MATPOWER case file, and its tables of numbers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.formats.text import FilePath, fault
from psopt_problems.matlab import Formula, FormulaError

_STRING = r"""'[^'\n]*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"{_STRING}|[%#][^\n]*|\.\.\.[^\n]*\n?")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_HEADER = re.compile(r"[\s;]*function[ \t]++\[?[ \t]*(\w+)[ \t]*+\]?[ \t]*=[ \t]*[\w.-]+(?:[ \t]*\(\))?")
_GAP = re.compile(r"[\s;,]*")
_LITERAL = re.compile(
    rf"(\w+\.[\w.]+)[ \t\f]*=[ \t\f]*"
    rf"(\[[^\]=]*\]|\{{(?:{_STRING}|[^}}'\"])*+\}}|(?:{_STRING})++|[\d.]+)[ \t]*(?=[;,\n]|\Z)"
)
_UNCLOSED = re.compile(r"\w+\.\w+\s*=\s*\[[^\]=]*+(=|\Z)")
_OTHER = re.compile(r"[^;\n]+")
_NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?|[Ii]nf)", re.ASCII)
_FOREIGN = re.compile(r"[^-+.\deE\s;]", re.ASCII)


class Statement(NamedTuple):
    line: int
    target: str
    """The field that gets a literal number, string or table. Empty for any other statement."""
    text: str
    """That literal, or else the whole statement."""


def statements(source: str, path: FilePath) -> tuple[str, Iterator[Statement]]:
    """The name of the case's structure, and the statements after the header."""
    text = _without_comments(source)
    header = _HEADER.match(text)
    if first := re.match(r"([\s;]*)function\s*\[\s*baseMVA\s*,", text):
        cause = "version 1 of the case format is not supported. MATPOWER's savecase writes version 2."
        raise fault(path, _line_breaks(first[1]) + 1, cause)
    return header[1] if header else "mpc", _statements(text, header.end() if header else 0, path)


def _without_comments(text: str) -> str:
    """Keeps the count of lines: a continued line ends in a form feed, which separates no rows."""
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text or "#{" in text else ():
        part = text[start : mark.start()]
        kept.append("\n" * part.count("\n") if depth else part)
        depth, start = max(0, depth + (1 if mark[1] == "{" else -1)), mark.end()
    kept.append("" if depth else text[start:])
    replacements = {"%": "", "#": "", ".": "\f"}
    return _COMMENT.sub(lambda found: replacements.get(found[0][0], found[0]), "".join(kept).replace("\f", " "))


def _line_breaks(text: str, start: int = 0, end: int | None = None) -> int:
    return text.count("\n", start, end) + text.count("\f", start, end)


def _statements(text: str, position: int, path: FilePath) -> Iterator[Statement]:
    counted, line = 0, 1
    while True:
        position += len(_GAP.match(text, position)[0])  # type: ignore[index]
        counted, line = position, line + _line_breaks(text, counted, position)
        found = _LITERAL.match(text, position) or _OTHER.match(text, position)
        if not found:
            return
        if found.re is _OTHER and _UNCLOSED.match(text, position):
            raise fault(path, line, f"the table that starts with {found[0][:60].strip()!r} has no closing bracket.")
        yield Statement(line, "", found[0].strip()) if found.re is _OTHER else Statement(line, found[1], found[2])
        position = found.end()


class Table:
    def __init__(self, path: FilePath, field: str, body: str, line: int, least: int, scope: dict[str, Vector]) -> None:
        """`least` is the number of columns that are needed."""
        self.path, self.field, self.line = path, field, line
        self.body = body.strip("[]").replace(",", " ")
        rows = [row for row in map(str.split, self.body.replace(";", "\n").split("\n")) if row]
        width = len(rows[0]) if rows else least
        for number, row in enumerate(rows):
            if len(row) != width or width < least:
                expected = f"the first has {width}" if len(row) != width else f"{least} are needed"
                raise self.fault(number, f"this row has {len(row)} entries, but {expected}")
        self.values = self._numbers(rows, scope).reshape(len(rows), width)

    def _numbers(self, rows: list[list[str]], scope: dict[str, Vector]) -> Vector:
        try:
            if not _FOREIGN.search(self.body):
                return np.array(rows, dtype=float)
        except ValueError:
            pass
        return np.array([[self._number(number, entry, scope) for entry in row] for number, row in enumerate(rows)])

    def _number(self, row: int, entry: str, scope: dict[str, Vector]) -> float:
        if _NUMBER.fullmatch(entry):
            return float(entry.lower().replace("d", "e"))
        try:
            return float(Formula(entry, scope).value().item())
        except (FormulaError, ValueError):
            raise self.fault(row, f"{entry[:30]!r} is not a number") from None

    def fault(self, row: int, cause: str) -> InputError:
        starts = [found.start() for found in re.finditer(r"[^\s;][^;\n]*", self.body)]
        line = self.line + (_line_breaks(self.body, 0, starts[row]) if row < len(starts) else 0)
        return fault(self.path, line, f"mpc.{self.field}: {cause}.")

    def require(self, good: np.ndarray, column: int, cause: str) -> None:
        for row in np.flatnonzero(~good)[:1]:
            raise self.fault(row, cause.format(f"{self.values[row, column]:.15g}"))
