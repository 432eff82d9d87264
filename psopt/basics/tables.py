"""Tables as text and as HTML. Names come from users' files, so neither form ever passes one on raw."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

from psopt.basics.arrays import Vector

Cell = str | int | float

LONGEST = 40
"""More lines than this are cut in the middle."""


def plain(text: str) -> str:
    """Text that cannot break a line or steer a terminal."""
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def span(values: Vector) -> str:
    if not values.size:
        return ""
    low, high = f"{values.min():.6g}", f"{values.max():.6g}"
    return low if low == high else f"{low} to {high}"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    longest: int = LONGEST

    def _cells(self) -> list[list[str]]:
        rows, half = self.rows, self.longest // 2
        if len(rows) > self.longest:
            rows = [*rows[:half], ["..."] * len(rows[0]), *rows[-half:]]
        return [[_cell(each) for each in row] for row in rows]

    def _numeric(self) -> list[bool]:
        return [any(not isinstance(each, str) for each in column) for column in zip(*self.rows, strict=True)]

    def text(self) -> str:
        lines = self._cells()
        if self.header and lines:
            lines.insert(0, [plain(each) for each in self.header])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        formats = [f"{'>' if right else '<'}{width}" for right, width in zip(self._numeric(), widths, strict=True)]
        body = ["  ".join(map(format, line, formats)).rstrip() for line in lines]
        indent = "  " if self.title else ""
        return "\n".join(
            filter(None, [plain(self.title), *(indent + each for each in [*body, plain(self.note)] if each)])
        )

    def html(self) -> str:
        sides = ["right" if right else "left" for right in self._numeric()]

        def line(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(sides, cells, strict=True)
            return f"<tr>{''.join(_tagged(tag, cell, side) for side, cell in pairs)}</tr>"

        parts = [f"<p>{_tagged('strong', self.title)}</p>"] if self.title else []
        if self.rows:
            head = f"<thead>{line('th', self.header)}</thead>" if self.header else ""
            parts.append(f"<table>{head}<tbody>{''.join(line('td', each) for each in self._cells())}</tbody></table>")
        if self.note:
            parts.append(_tagged("p", self.note))
        # The classes keep MathJax from reading dollar signs in names as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


@dataclass(frozen=True, repr=False)
class Page:
    """Tables that print as text, and show as HTML in a notebook."""

    _tables: Sequence[Table]

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, (each.text() for each in self._tables)))

    def _repr_html_(self) -> str:
        return "".join(each.html() for each in self._tables)


def _cell(value: Cell) -> str:
    return plain(value) if isinstance(value, str) else f"{value:,}" if isinstance(value, int) else f"{value:.8g}"


def _tagged(tag: str, text: str, side: str = "") -> str:
    style = f' style="text-align: {side}"' if side else ""
    return f"<{tag}{style}>{html.escape(plain(text))}</{tag}>"
