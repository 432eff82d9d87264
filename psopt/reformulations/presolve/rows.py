"""The linear rows of a model as a list of entries, and what they imply about the variables."""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import EPSILON, Indices, Mask, Vector
from psopt.model import Model
from psopt.point import Point

ROUNDING = 1e3 * EPSILON
"""Numbers that differ by this share of the terms that they came from count as equal."""
LOST = 1e-8
"""A constant that was lost in the rounding of its row's terms still counts as this share of them, for a proof."""


def linear_mask(model: Model) -> Mask:
    return np.bincount(model.jacobian_pattern.rows[model.varying_derivatives()[1]], minlength=model.m) == 0


def summed(places: Indices, terms: Vector | Mask | None, size: int) -> Vector:
    """`np.bincount`, which would give integers for no terms."""
    return np.bincount(places, terms, size).astype(np.float64, copy=False)


def merged(rows: Indices, columns: Indices, width: int) -> tuple[Indices, Indices, Indices]:
    """The distinct places in order, as rows and columns, and which of them each given place is."""
    keys = rows.astype(np.int64) * width + columns
    order = np.argsort(keys, kind="stable")  # The keys are nearly in order, which this sort exploits.
    is_new = np.ones(keys.size, bool)
    is_new[1:] = np.diff(keys[order]) != 0
    slots = np.empty(keys.size, np.intp)
    slots[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], columns[order[is_new]], slots


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds that rows put on variables, each with the row's coefficient."""

    rows: Indices
    columns: Indices
    coefficients: Vector
    values: Vector

    def __getitem__(self, chosen: Indices | Mask) -> "Limits":
        return Limits(self.rows[chosen], self.columns[chosen], self.coefficients[chosen], self.values[chosen])

    def tightest(self, present: Vector, side: float) -> "Limits":
        """For each variable the best, if it beats the present bound. `side` is 1 for upper bounds, or -1."""
        better = self[side * self.values < side * present[self.columns]]
        order = np.lexsort((side * better.values, better.columns))
        return better[order[np.diff(better.columns[order], prepend=-1) != 0]]


@dataclass(eq=False)
class LinearRows:
    """Row r is the sum of `values * x[columns]` where `rows` is r, plus `constants[r]`. Entries are in order."""

    rows: Indices
    columns: Indices
    values: Vector
    constants: Vector
    sizes: Vector
    """Of the terms that went into each constant."""

    @classmethod
    def of(cls, point: Point, chosen: Mask) -> "LinearRows":
        pattern, values = point.jacobian.pattern, point.jacobian.values
        kept = np.flatnonzero(chosen[pattern.rows] & (values != 0.0))
        rows, columns, values = pattern.rows[kept].astype(np.intp), pattern.columns[kept].astype(np.intp), values[kept]
        terms = values * point.x[columns]
        constants = np.where(chosen, point.rows, 0.0) - summed(rows, terms, chosen.size)
        sizes = summed(rows, np.abs(terms), chosen.size)
        # Most rows have no constant, and their bounds should pass to a variable unchanged.
        constants[np.abs(constants) <= 8.0 * EPSILON * sizes] = 0.0
        return cls(
            rows, columns, values, constants, np.where(constants == 0.0, LOST * sizes, sizes + np.abs(constants))
        )

    def total(self, terms: Vector | Mask | None = None) -> Vector:
        """For each row, the sum of a number per entry, or the count of its entries."""
        return summed(self.rows, terms, self.constants.size)

    def keep(self, entries: Mask) -> None:
        self.rows, self.columns, self.values = self.rows[entries], self.columns[entries], self.values[entries]

    def substitute(self, target: Indices, factor: Vector, offset: Vector) -> None:
        """Put `factor * x[target] + offset` in the place of x."""
        terms = self.values * offset[self.columns]
        self.constants, self.sizes = self.constants + self.total(terms), self.sizes + self.total(np.abs(terms))
        values = self.values * factor[self.columns]
        self.rows, self.columns, slots = merged(self.rows, target[self.columns], target.size)
        self.values = summed(slots, values, self.rows.size)
        self.keep(np.abs(self.values) > ROUNDING * np.bincount(slots, np.abs(values), self.rows.size))

    def extreme_terms(self, lower: Vector, upper: Vector, side: float) -> Vector:
        """Each entry's largest term within the bounds if `side` is 1, and its least if -1."""
        return self.values * np.where(side * self.values > 0.0, upper[self.columns], lower[self.columns])

    def extreme(self, lower: Vector, upper: Vector, side: float) -> tuple[Vector, Vector]:
        """Each row's largest or least value, and the size of the terms in it."""
        terms = self.extreme_terms(lower, upper, side)
        return self.constants + self.total(terms), self.sizes + self.total(
            np.where(np.isinf(terms), 0.0, np.abs(terms))
        )

    def implied(self, lower: Vector, upper: Vector, row_lower: Vector, row_upper: Vector) -> tuple[Limits, Limits]:
        """The lower and the upper bound that each entry's row leaves to its variable, given the others' bounds."""
        ends = []
        for side, bound in ((1.0, row_lower), (-1.0, row_upper)):
            terms = self.extreme_terms(lower, upper, side)
            endless = np.isinf(terms)
            terms[endless] = 0.0
            others = (self.constants + self.total(terms))[self.rows] - terms
            others[self.total(endless)[self.rows] > endless] = side * np.inf
            ends.append((bound[self.rows] - others) / self.values)
        return self.limits(ends[0], ends[1])

    def limits(self, at_lower: Vector, at_upper: Vector, chosen: Mask | slice = slice(None)) -> tuple[Limits, Limits]:
        """Lower and upper bounds, from the values of some entries' variables that bring their rows to each bound."""
        places = self.rows[chosen], self.columns[chosen], self.values[chosen]
        rises = places[2] > 0.0
        return Limits(*places, np.where(rises, at_lower, at_upper)), Limits(
            *places, np.where(rises, at_upper, at_lower)
        )
