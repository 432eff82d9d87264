"""The derivatives of the smaller model, as weighted sums of the full model's entries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.sparse import CurvaturePattern, Pattern, Sparse
from psopt.model import Model
from psopt.reformulations.presolve.rows import merged, summed


@dataclass(frozen=True, eq=False)
class Gathering:
    """Some entries of a full matrix, and the slots of a smaller pattern that they are added to."""

    pattern: Pattern
    entries: Indices
    slots: Indices

    @classmethod
    def of(cls, shape: tuple[int, int], rows: Indices, columns: Indices) -> "Gathering":
        """From the new place of each full entry. One with a negative row or column is left out."""
        entries = np.flatnonzero((rows >= 0) & (columns >= 0))
        rows, columns, slots = merged(rows[entries], columns[entries], shape[1])
        starts = np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32)
        return cls(Pattern(shape, starts, columns.astype(np.int32)), entries, slots)

    def gathered(self, full: Sparse, weights: Vector) -> Sparse:
        return Sparse(self.pattern, summed(self.slots, full.values.take(self.entries) * weights, self.pattern.size))


class Patterns:
    """`place` is each full variable's new column, or -1. `alive` marks the rows that may stay."""

    def __init__(self, jacobian: Pattern, curvature: CurvaturePattern, place: Indices, alive: Mask) -> None:
        self.place, self.alive, self.full_curvature = place, alive, curvature
        self.n = int(place.max(initial=-1)) + 1
        columns = place[jacobian.columns]
        self.rows = np.flatnonzero(alive & (np.bincount(jacobian.rows, columns >= 0, alive.size) > 0))
        """Those that stay: a row whose variables are all fixed does not."""
        renumbered = np.full(alive.size, -1)
        renumbered[self.rows] = np.arange(self.rows.size)
        self.jacobian = Gathering.of((self.rows.size, self.n), renumbered[jacobian.rows], columns)

    @classmethod
    def of(cls, model: Model, place: Indices, alive: Mask) -> "Patterns":
        """The latest are kept with the full pattern, so that solving again finds their symbolic analysis."""
        jacobian, curvature = model.jacobian_pattern, model.curvature_pattern
        known = jacobian.derived.get("presolved")
        if not (
            known
            and known.full_curvature.triangle is curvature.triangle
            and np.array_equal(known.place, place)
            and np.array_equal(known.alive, alive)
        ):
            known = jacobian.derived["presolved"] = cls(jacobian, curvature, place, alive)
        return known

    @cached_property
    def triangle(self) -> Gathering:
        full = self.full_curvature.triangle
        first, second = self.place[full.rows], self.place[full.columns]
        return Gathering.of((self.n, self.n), np.maximum(first, second), np.minimum(first, second))

    @cached_property
    def factor(self) -> Gathering:
        full = self.full_curvature.factor
        return Gathering.of((full.shape[0], self.n), full.rows, self.place[full.columns])

    def triangle_weights(self, factor: Vector) -> Vector:
        """An entry between two variables that have become one lands on the diagonal, with its mirror image."""
        full, entries = self.full_curvature.triangle, self.triangle.entries
        rows, columns = full.rows[entries], full.columns[entries]
        return factor[rows] * factor[columns] * (1.0 + ((rows != columns) & (self.place[rows] == self.place[columns])))
