"""For each kind of reduction, how the multipliers of its rows follow from those of the smaller model.

Steps are undone last first. Each gets `z = -(grad f + J^T y)` in the variables that it started with, and moves
into y whatever part of z leans on a bound that was really a row (Andersen and Andersen 1995).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.reformulations.presolve.rows import Limits


class Step(Protocol):
    def restore(self, y: Vector, z: Vector) -> None: ...


@dataclass(frozen=True, eq=False)
class Bounded:
    """Rows gave variables new bounds."""

    lower: Limits
    upper: Limits

    def restore(self, y: Vector, z: Vector) -> None:
        for limits, part in ((self.lower, np.minimum), (self.upper, np.maximum)):
            if limits.rows.size:
                np.add.at(y, limits.rows, part(z[limits.columns], 0.0) / limits.coefficients)


@dataclass(frozen=True, eq=False)
class Forced:
    """Rows could be met only with all their variables at bounds. `side` is 1 if the rows are then at their upper."""

    entries: Limits
    side: float

    def restore(self, y: Vector, z: Vector) -> None:
        """The least multiplier that presses every variable against its bound."""
        entries, needed = self.entries, np.zeros(y.size)
        np.maximum.at(needed, entries.rows, self.side * z[entries.columns] / entries.coefficients)
        y += self.side * needed


@dataclass(frozen=True, eq=False)
class Substituted:
    """Each row's `leaves` variable became `factors` times its `keepers` variable plus a constant."""

    rows: Indices
    leaves: Indices
    keepers: Indices
    coefficients: Vector
    """The leaves' own."""
    factors: Vector
    gave_lower: Indices
    gave_upper: Indices
    """Positions of the leaves whose bounds became their keepers'."""

    def restore(self, y: Vector, z: Vector) -> None:
        moved = z[self.leaves]
        total = (z + np.bincount(self.keepers, self.factors * moved, z.size))[self.keepers]
        for givers, part in ((self.gave_lower, np.minimum), (self.gave_upper, np.maximum)):
            moved[givers] -= part(total[givers], 0.0) / self.factors[givers]
        y[self.rows] += moved / self.coefficients


@dataclass(frozen=True, eq=False)
class Merged:
    """Rows gave their bounds to others, of which they are multiples. In each `Limits`, `columns` are those others."""

    lower: Limits
    upper: Limits

    def restore(self, y: Vector, z: Vector) -> None:
        for limits, part in ((self.lower, np.minimum), (self.upper, np.maximum)):
            moved = part(y[limits.columns], 0.0)
            y[limits.columns] -= moved
            y[limits.rows] += moved / limits.coefficients
