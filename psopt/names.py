"""Where each named block lies in a flat vector, and what each entry is called."""

import bisect
import difflib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.errors import InputError


@dataclass(frozen=True)
class Extent:
    """One block of variables or rows."""

    name: str
    shape: tuple[int, ...]
    offset: int
    labels: tuple[str, ...] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def entry_name(self, position: int) -> str:
        """The name of an entry, by its flat position within the block."""
        if self.labels is not None:
            return self.labels[position]
        return self.name + subscript(position, self.shape)


@dataclass(frozen=True)
class Layout:
    """The blocks of one flat vector, in order."""

    extents: tuple[Extent, ...] = ()

    def __iter__(self) -> Iterator[Extent]:
        return iter(self.extents)

    def find(self, name: str) -> Extent | None:
        return self._by_name.get(name)

    @cached_property
    def _by_name(self) -> dict[str, Extent]:
        """A model that a loop built may have a block for each variable."""
        return {extent.name: extent for extent in reversed(self.extents)}

    def entry_name(self, index: int) -> str:
        extent = self.extents[bisect.bisect_right(self.extents, index, key=lambda each: each.offset) - 1]
        return extent.entry_name(index - extent.offset)


def subscript(position: int, shape: tuple[int, ...]) -> str:
    """A flat position as one would index it, such as `[2, 0]`. Nothing for a scalar."""
    return f"[{', '.join(str(int(k)) for k in np.unravel_index(position, shape))}]" if shape else ""


def unknown(kind: str, name: object, known: list[str]) -> InputError:
    """The error for a name that is not one of `known`."""
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    return InputError(f"Unknown {kind} {name!r}.{hint} " + (f"Choose from: {listed}." if known else "There are none."))
