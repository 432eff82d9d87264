"""MATPOWER case files, read as data. The file is a MATLAB program, but it is never run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.formats.text import FilePath, fault, read_text


@dataclass(frozen=True)
class Case:
    """The tables of a case, in MATPOWER's own columns and units."""

    base_power: float
    bus: Vector
    generator: Vector
    branch: Vector
    cost: Vector


_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4}
_EXTENSIONS = {
    **dict.fromkeys(("dcline", "dcbus", "busdc", "dcconv", "convdc", "dcbranch", "branchdc"), "a DC network"),
    **{"A": "extra constraints", "N": "extra costs", "storage": "storage"},
}

_STRING = r"""'[^'\n]*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"{_STRING}|[%#][^\n]*|\.\.\.[^\n]*\n?")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_HEADER = re.compile(r"[\s;]*function[ \t]++\[?[ \t]*(\w+)[ \t]*+\]?[ \t]*=[ \t]*[\w.-]+(?:[ \t]*\(\))?")
_GAP = re.compile(r"[\s;,]*")
_LAST = re.compile(r"(?:(?:end|endfunction|return)\b[\s;]*)*\Z")
_ASSIGNMENT = re.compile(
    rf"(\w+)\.([\w.]+)[ \t\f]*=[ \t\f]*"
    rf"(\[[^\]=]*\]|\{{(?:{_STRING}|[^}}'\"])*+\}}|(?:{_STRING})++|[\w.+-]+)[ \t]*(?=[;,\n]|\Z)"
)
_NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?|[Ii]nf)", re.ASCII)
_FOREIGN = re.compile(r"[^-+.\deE\s;]", re.ASCII)


def read_case(path: FilePath) -> Case:
    """Read a case in version 2 of the format. Any statement but a plain assignment is refused."""
    text = _without_comments(read_text(path))
    tables: dict[str, _Table] = {}
    for field, body, line in _assignments(text, path):
        if field in _LEAST_COLUMNS or field == "baseMVA":
            tables[field] = _Table(path, field, body, line)
        elif field == "version" and body.strip("'\"") != "2":
            raise fault(path, line, f"version {body[:20]} of the case format is not supported, only '2'.")
        elif field in _EXTENSIONS and body.strip("[]; \t\n"):
            raise fault(path, line, f"mpc.{field} adds {_EXTENSIONS[field]}, which this model does not have.")
    for field in ("baseMVA", *_LEAST_COLUMNS):
        if field not in tables:
            raise fault(path, text.rstrip().count("\n") + 1, f"the file ends without mpc.{field}.")
    _check(tables)
    return Case(tables["baseMVA"].values.item(), *(tables[k].values for k in ("bus", "gen", "branch", "gencost")))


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


def _assignments(text: str, path: FilePath) -> Iterator[tuple[str, str, int]]:
    header = _HEADER.match(text)
    name, position = (header[1], header.end()) if header else ("mpc", 0)
    counted, line = 0, 1
    while True:
        position += len(_GAP.match(text, position)[0])  # type: ignore[index]
        counted, line = position, line + _line_breaks(text, counted, position)
        if _LAST.match(text, position):
            return
        found = _ASSIGNMENT.match(text, position)
        if not found or found[1] != name:
            statement = text[position : position + 60].partition("\n")[0].strip()
            if re.match(r"\w+\.\w+\s*=\s*\[[^\]=]*(=|\Z)", text[position:]):
                raise fault(path, line, f"the table that starts with {statement!r} has no closing bracket.")
            raise fault(
                path,
                line,
                f"{statement!r} does not assign plain data to a field of {name}, and case files are not run. "
                "Load the case in MATPOWER and write it out with savecase.",
            )
        yield found[2], found[3], line
        position = found.end()


class _Table:
    def __init__(self, path: FilePath, field: str, body: str, line: int) -> None:
        self.path, self.field, self.line = path, field, line
        self.body = body.strip("[]").replace(",", " ")
        rows = [row for row in map(str.split, self.body.replace(";", "\n").split("\n")) if row]
        least = _LEAST_COLUMNS.get(field, 1)
        width = len(rows[0]) if rows else least
        for number, row in enumerate(rows):
            if len(row) != width or width < least:
                expected = f"the first has {width}" if len(row) != width else f"{least} are needed"
                raise self.fault(number, f"this row has {len(row)} entries, but {expected}")
        self.values = self._numbers(rows).reshape(len(rows), width)

    def _numbers(self, rows: list[list[str]]) -> Vector:
        try:
            if not _FOREIGN.search(self.body):
                return np.array(rows, dtype=float)
        except ValueError:
            pass
        for number, row in enumerate(rows):
            for entry in row:
                if not _NUMBER.fullmatch(entry):
                    raise self.fault(number, f"{entry[:30]!r} is not a number")
        return np.array([[float(entry.lower().replace("d", "e")) for entry in row] for row in rows])

    def fault(self, row: int, cause: str) -> InputError:
        starts = [found.start() for found in re.finditer(r"[^\s;][^;\n]*", self.body)]
        line = self.line + (_line_breaks(self.body, 0, starts[row]) if row < len(starts) else 0)
        return fault(self.path, line, f"mpc.{self.field}: {cause}.")

    def require(self, good: np.ndarray, column: int, cause: str) -> None:
        for row in np.flatnonzero(~good)[:1]:
            raise self.fault(row, cause.format(f"{self.values[row, column]:.15g}"))


def _check(tables: dict[str, _Table]) -> None:
    base, bus, cost = tables["baseMVA"], tables["bus"], tables["gencost"]
    if base.values.size != 1 or not 0.0 < base.values.item() < np.inf:
        raise base.fault(0, "one positive number is needed")
    numbers = bus.values[:, 0]
    if not numbers.size:
        raise bus.fault(0, "there is no bus")
    whole = (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))
    bus.require(whole, 0, "{} is not a bus number")
    first = np.zeros(numbers.size, bool)
    first[np.unique(numbers, return_index=True)[1]] = True
    bus.require(first, 0, "bus {} is listed twice")
    bus.require(np.isin(bus.values[:, 1], (1, 2, 3, 4)), 1, "{} is not a bus type")
    for field, column in (("gen", 0), ("branch", 0), ("branch", 1)):
        table = tables[field]
        table.require(np.isin(table.values[:, column], numbers), column, "there is no bus {}")
    generators, (rows, width) = len(tables["gen"].values), cost.values.shape
    if rows not in (generators, 2 * generators):
        raise cost.fault(0, f"{rows} rows do not fit {generators} generators")
    model, count = cost.values[:, 0], cost.values[:, 3]
    cost.require(np.isin(model, (1, 2)), 0, "{} is not a cost model")
    fits = (count >= 0) & (count == np.floor(count)) & (count <= (width - 4) / (3 - model))
    cost.require(fits, 3, "the row does not hold the {} terms that it announces")
