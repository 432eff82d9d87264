"""Reads the segments of an .nl file into a flat list of items, and words what is wrong with them."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.errors import InputError
from psopt.formats.nl import fields, grammar
from psopt.formats.nl.fields import Fault
from psopt.formats.nl.grammar import KIND, OFFSET
from psopt.formats.nl.header import Header
from psopt.formats.nl.operators import UNSUPPORTED
from psopt.formats.nl.small import suited
from psopt.formats.text import FilePath, fault

_WIDTH = 32
_ENDS_WORD = np.isin(np.arange(256), list(b" \t\n#"))
_REAL_NUMBER = re.compile(rb"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][-+]?\d++)?|inf(?:inity)?)(?=[\s#])", re.IGNORECASE)

_CAUSES = {
    Fault.ENDED: "the file ends in the middle of a segment.",
    Fault.NOT_WHOLE: "a whole number is expected in {}.",
    Fault.MISSING: "a field is missing in {}.",
    Fault.TRAILING: "there is one field too many in {}.",
    Fault.RANGE: "an index, a count or a type is out of range in {}.",
    Fault.SEGMENT: "a segment should begin here, but {} begins none.",
    Fault.NODE: "an expression should go on here, but {} is no part of one.",
    Fault.REPEATED: "the segment {} appears twice.",
    Fault.EARLY: "{} uses a defined variable before its definition.",
}


@dataclass(frozen=True)
class Items:
    path: FilePath
    data: bytes
    header: Header
    table: Indices
    """One row for each of KIND, INDEX (for an operator, its count of operands), OWNER or -1, and OFFSET."""
    values: Vector
    maximized: np.ndarray

    def of_kind(self, kind: int) -> Indices:
        return np.flatnonzero(self.table[KIND] == kind)

    def place(self, offset: int) -> int | str:
        return f"byte {offset}" if self.header.binary else self.data.count(b"\n", 0, offset) + 1

    def fault(self, item: int, cause: str) -> InputError:
        return fault(self.path, self.place(int(self.table[OFFSET, item])), cause)

    def name_at(self, offset: int) -> str:
        """The name of a suffix or of a function."""
        if not self.header.binary:
            return b"".join(self.data[offset : offset + 200].split()[:1]).decode("latin-1")
        return self.string_at(offset)[:200].decode("latin-1")

    def string_at(self, offset: int) -> bytes:
        if self.header.binary:
            first = offset + 4
            length = int.from_bytes(self.data[offset:first], "big" if self.header.big_endian else "little")
        else:
            first = self.data.index(b":", offset) + 1
            length = int(self.data[offset : first - 1].lstrip(b"0") or 0)
        return self.data[first : first + length]


def scan(path: FilePath, data: bytes, header: Header) -> Items:
    n, m, objectives = header.variables, header.rows, header.objectives
    most = (len(data) // 3 if header.binary else data.count(b"\n")) + n + m + header.defined + 2
    table, values = np.empty((4, most), np.int32), np.empty(most)
    seen, state = np.zeros(m + objectives + header.defined + 2, np.int8), fields.first_state(header)
    count = suited(grammar.read_items, data)(np.frombuffer(data, np.uint8), state, seen, table, values)
    maximized = seen[m : m + objectives] & grammar.MAXIMIZED
    items = Items(path, data, header, table[:, :count], values[:count], maximized)
    _read_long_numbers(items)
    if why := state[fields.FAULT]:
        raise _refusal(items, Fault(why), int(state[fields.BEGUN]), int(state[fields.DETAIL]))
    _check_complete(items, seen, state)
    _number_strings(items)
    return items


def _number_strings(items: Items) -> None:
    """Equal strings get equal values, so that calls with the same strings have one shape."""
    numbers: dict[bytes, int] = {}
    for item in items.of_kind(grammar.STRING).tolist():
        items.values[item] = numbers.setdefault(items.string_at(int(items.table[OFFSET, item])), len(numbers))


def _read_long_numbers(items: Items) -> None:
    """The compiled pass leaves NaN for a number that it cannot round exactly, and for any other word."""
    pending = np.flatnonzero(np.isnan(items.values))
    if pending.size and not items.header.binary:
        with contextlib.suppress(ValueError):
            items.values[pending] = _words(items.data, items.table[OFFSET, pending]).astype(float)
    for item in pending[np.isnan(items.values[pending])]:
        offset = items.table[OFFSET, item]
        found = None if items.header.binary else _REAL_NUMBER.match(items.data, offset)
        if not found:
            raise items.fault(
                item, f"{'NaN' if items.header.binary else items.name_at(offset)[:30]!r} is not a number."
            )
        items.values[item] = float(found[0].lower().replace(b"d", b"e"))


def _words(data: bytes, offsets: Indices) -> np.ndarray:
    """The words that start at the offsets. One that is very long, or that only Python would read, becomes nan."""
    letters = np.lib.stride_tricks.sliding_window_view(np.frombuffer(data + bytes(_WIDTH), np.uint8), _WIDTH)[offsets]
    letters[np.logical_or.accumulate(_ENDS_WORD[letters], axis=1)] = 0
    words = letters.view(f"S{_WIDTH}").ravel()
    words[(letters[:, -1] != 0) | (letters == ord("_")).any(axis=1)] = b"nan"
    return words


def _refusal(items: Items, why: Fault, offset: int, detail: int) -> InputError:
    if why is Fault.OPERATOR:
        cause = (
            f"the operator o{detail}{f' ({UNSUPPORTED[detail]})' if detail in UNSUPPORTED else ''} is not supported."
        )
    else:
        text = items.data[offset : offset + (1 if items.header.binary else 40)].partition(b"\n")[0].partition(b"#")[0]
        cause = _CAUSES[why].format(repr(text.decode("latin-1").strip()))
    return fault(items.path, items.place(min(offset, len(items.data) - 1)), cause)


def _check_complete(items: Items, seen: np.ndarray, state: Indices) -> None:
    header, missing = items.header, []
    for owner in np.flatnonzero(seen[:-2] & grammar.EXPRESSION == 0)[:1].tolist():
        objective, defined = owner - header.rows, owner - header.rows - header.objectives
        name = f"C{owner}" if objective < 0 else f"O{objective}" if defined < 0 else f"V{header.variables + defined}"
        missing.append(f"the segment {name}")
    missing += ["the segment b"] * (not seen[-2]) + ["the segment r"] * (not seen[-1] and header.rows > 0)
    for key, found, announced in (
        ("J", state[fields.JACOBIAN], header.jacobian_entries),
        ("G", state[fields.GRADIENT], header.gradient_entries),
    ):
        missing += [f"the {announced} {key} entries of its header (there are {found})"] * bool(found != announced)
    if missing:
        raise fault(items.path, items.place(len(items.data) - 1), f"the file ends without {missing[0]}.")
