"""Suffixes: named numbers that a file attaches to its variables, rows or objectives."""

import numpy as np

from psopt.basics.arrays import Vector
from psopt.formats.nl.grammar import INDEX, OFFSET, SUFFIX
from psopt.formats.nl.scanner import Items

VARIABLES, ROWS, OBJECTIVES = range(3)
"""The last two bits of a suffix's kind. A fourth value stands for the problem as a whole."""


class Suffixes:
    def __init__(self, items: Items) -> None:
        sizes = (items.header.variables, items.header.rows, items.header.objectives, 1)
        self._values: dict[tuple[str, int], Vector] = {}
        for item in items.of_kind(SUFFIX).tolist():
            name, kind = items.name_at(items.table[OFFSET, item]), int(items.values[item]) & 3
            if name in ("sos", "sosno"):
                raise items.fault(item, "special ordered sets are not supported.")
            entries = np.arange(item + 1, item + items.table[INDEX, item])
            for entry in entries[items.table[INDEX, entries] >= sizes[kind]][:1]:
                raise items.fault(entry, f"this index of the suffix {name!r} is out of range.")
            if name in ("scaling_factor", "ipopt_zL_in", "ipopt_zU_in"):
                for entry in entries[np.isinf(items.values[entries])][:1]:
                    raise items.fault(entry, f"this value of the suffix {name!r} is infinite.")
                values = self._values.setdefault((name, kind), np.zeros(sizes[kind]))
                values[items.table[INDEX, entries]] = items.values[entries]

    def get(self, name: str, kind: int) -> Vector | None:
        """With 0 where the file gives no value."""
        return self._values.get((name, kind))
