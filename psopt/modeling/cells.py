"""Assignment to the entries of an array of terms. Nodes never change, so the array notes where each entry now lies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from psopt.basics.arrays import Indices
from psopt.modeling import nodes
from psopt.modeling.nodes import Node

PART = 2**40
"""A cell holds the number of a part times this, plus a flat position in that part."""


class Store:
    """What an array and its views share. An assignment costs as much as the entries that it sets."""

    def __init__(self, node: Node, fixed: bool) -> None:
        self.parts, self.fixed = [node], fixed
        self.cells = np.empty(node.shape, np.int64)
        """Not filled before the first assignment, so until then it takes no memory."""
        self.in_place = False
        """Whether `+=` changes the array, as in NumPy, or makes a new one."""

    def write(self, cells: Indices, key: Any, node: Node) -> None:
        if len(self.parts) == 1:
            self.cells[...] = self.parts[0].numbering
        cells[key] = len(self.parts) * PART + node.numbering
        self.parts.append(node)
        self.in_place = True

    def read(self, cells: Any) -> Node:
        numbers, positions = np.divmod(cells, PART)
        used, which = np.unique(numbers, return_inverse=True)
        parts = [self.parts[number] for number in used] or self.parts[:1]
        if len(parts) == 1:
            return nodes.picked(parts[0], positions)
        starts = np.cumsum([0, *(part.size for part in parts)])
        return nodes.picked(nodes.join(parts), starts[which].reshape(np.shape(cells)) + positions)


@dataclass(slots=True)
class View:
    """Its cells are a NumPy view of the store's, so whatever aliases in NumPy aliases here."""

    store: Store
    cells: Indices
    seen: int = 1
    """How many parts the store had when the array last read it."""

    @property
    def is_stale(self) -> bool:
        return self.seen != len(self.store.parts)

    def read(self) -> Node:
        self.seen = len(self.store.parts)
        return self.store.read(self.cells)

    def rearranged(self, rearrange: Callable[[Any], Any]) -> "View | None":
        """None if NumPy makes a copy."""
        cells = rearrange(self.cells)
        return View(self.store, cells, len(self.store.parts)) if np.may_share_memory(cells, self.cells) else None
