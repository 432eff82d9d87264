"""The rounds of reductions on the linear rows (Andersen and Andersen 1995), each over all rows at once."""

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve.rows import ROUNDING, Limits, LinearRows, linear_mask
from psopt.reformulations.presolve.steps import Bounded, Forced, Merged, Step, Substituted

MOST_ROUNDS = 12
LEAST_GAIN = 0.01
"""A round that removes less than this share of the rows is the last, since each costs a pass in every iteration."""
STEEPEST = 1e6
"""A variable is not replaced by a larger multiple of another, whose rounding errors would grow by as much."""


class Contradiction(Exception):
    """Bounds crossed, or a row cannot be met. Whether by enough to call the problem infeasible is not settled here."""


class Reduction:
    """The full x is `factor * x[target] + offset`, where the variables that remain are their own targets."""

    def __init__(self, model: Model, point: Point) -> None:
        self.target, self.factor, self.offset = np.arange(model.n), np.ones(model.n), np.zeros(model.n)
        self.lower, self.upper = model.lower.copy(), model.upper.copy()
        self.row_lower, self.row_upper = model.row_lower.copy(), model.row_upper.copy()
        self.alive = np.isfinite(model.row_lower) | np.isfinite(model.row_upper)
        self.steps: list[tuple[Step, Indices, Vector]] = []
        """Each with the `target` and `factor` that it started from."""
        self._is_linear = linear_mask(model)
        self._linear = LinearRows.of(point, self._is_linear & self.alive)

    @property
    def remaining(self) -> Mask:
        return (self.target == np.arange(self.target.size)) & (self.factor != 0.0)

    def run(self) -> None:
        for _ in range(MOST_ROUNDS):
            before = np.count_nonzero(self.alive)
            self._bound_by_singletons()
            self._compare_with_extremes()
            self._substitute_doubletons()
            self._fix_closed()
            if before - np.count_nonzero(self.alive) <= LEAST_GAIN * before:
                break
        self._merge_duplicates()

    def _record(self, step: Step) -> None:
        self.steps.append((step, self.target, self.factor))

    def _drop(self, rows: Indices | Mask) -> None:
        self.alive[rows] = False
        self._linear.keep(self.alive[self._linear.rows])

    def _replace(self, columns: Indices, targets: Indices, factors: Vector | float, offsets: Vector) -> None:
        size = self.target.size
        target, factor, offset = np.arange(size), np.ones(size), np.zeros(size)
        target[columns], factor[columns], offset[columns] = targets, factors, offsets
        self._linear.substitute(target, factor, offset)
        self.offset = self.offset + self.factor * offset[self.target]
        self.target, self.factor = target[self.target], self.factor * factor[self.target]

    def _tighten(self, lower: Limits, upper: Limits) -> tuple[Limits, Limits]:
        """Take the bounds that are better, and return them."""
        lower, upper = lower.tightest(self.lower, -1.0), upper.tightest(self.upper, 1.0)
        self.lower[lower.columns], self.upper[upper.columns] = lower.values, upper.values
        return lower, upper

    def _fix_closed(self) -> None:
        width, slack = self.upper - self.lower, ROUNDING * np.abs(self.lower)
        closed = np.flatnonzero((width <= slack) & np.isfinite(width) & self.remaining)
        if (width[closed] < -slack[closed]).any():
            raise Contradiction
        if closed.size:
            self._replace(closed, closed, 0.0, self.lower[closed])

    def _bound_by_singletons(self) -> None:
        linear = self._linear
        alone = linear.total()[linear.rows] == 1
        if not alone.any():
            return
        rows, values = linear.rows[alone], linear.values[alone]
        ends = (_cancelled(bound[rows], linear, rows) / values for bound in (self.row_lower, self.row_upper))
        self._record(Bounded(*self._tighten(*linear.limits(next(ends), next(ends), alone))))
        self._drop(rows)
        self._fix_closed()

    def _compare_with_extremes(self) -> None:
        """Drop the rows that the bounds already meet, empty ones too. Fix the variables of those they barely can."""
        linear, live = self._linear, self.alive & self._is_linear
        (least, low_size), (most, high_size) = (linear.extreme(self.lower, self.upper, side) for side in (-1.0, 1.0))
        room = {1.0: (self.row_upper - least, ROUNDING * low_size), -1.0: (most - self.row_lower, ROUNDING * high_size)}
        if any((live & (left < -slack)).any() for left, slack in room.values()):
            raise Contradiction
        idle = live & (least >= self.row_lower - ROUNDING * low_size) & (most <= self.row_upper + ROUNDING * high_size)
        if idle.any():
            self._drop(idle)
        for side, (left, slack) in room.items():
            forcing = self.alive & live & (left <= slack)
            if forcing.any():
                return self._force(forcing, side)

    def _force(self, forcing: Mask, side: float) -> None:
        linear = self._linear
        chosen = forcing[linear.rows]
        columns, values = linear.columns[chosen], linear.values[chosen]
        ends = np.where(side * values > 0.0, self.lower[columns], self.upper[columns])
        self._record(Forced(Limits(linear.rows[chosen], columns, values, ends), side))
        np.maximum.at(self.lower, columns, ends)
        np.minimum.at(self.upper, columns, ends)
        self._drop(forcing)
        self._fix_closed()

    def _substitute_doubletons(self) -> None:
        linear = self._linear
        pairs = np.flatnonzero(((linear.total() == 2) & (self.row_lower == self.row_upper))[linear.rows]).reshape(-1, 2)
        ratios = np.abs(linear.values[pairs[:, 0]] / linear.values[pairs[:, 1]])
        pairs = pairs[(ratios <= STEEPEST) & (ratios * STEEPEST >= 1.0)]
        if not pairs.size:
            return
        leaf, keeper = _stars(pairs, linear.columns, self.target.size, len(self.steps))
        rows, leaves, keepers = linear.rows[leaf], linear.columns[leaf], linear.columns[keeper]
        pivots = linear.values[leaf]
        factors, offsets = -linear.values[keeper] / pivots, _cancelled(self.row_lower[rows], linear, rows) / pivots
        ends = [(bound[leaves] - offsets) / factors for bound in (self.lower, self.upper)]
        lower, upper = (
            Limits(np.arange(rows.size), keepers, factors, pick(*ends)) for pick in (np.minimum, np.maximum)
        )
        lower, upper = self._tighten(lower, upper)
        self._record(Substituted(rows, leaves, keepers, pivots, factors, lower.rows, upper.rows))
        self._drop(rows)
        self._replace(leaves, keepers, factors, offsets)

    def _merge_duplicates(self) -> None:
        linear = self._linear
        copies, originals, ratios = _multiples(linear, self.target.size)
        if not copies.size:
            return
        ends = [
            (bound[copies] - linear.constants[copies]) / ratios + linear.constants[originals]
            for bound in (self.row_lower, self.row_upper)
        ]
        lower = Limits(copies, originals, ratios, np.minimum(*ends)).tightest(self.row_lower, -1.0)
        upper = Limits(copies, originals, ratios, np.maximum(*ends)).tightest(self.row_upper, 1.0)
        self.row_lower[lower.columns], self.row_upper[upper.columns] = lower.values, upper.values
        low, high = self.row_lower[originals], self.row_upper[originals]
        slack = ROUNDING * (np.abs(low) + linear.sizes[originals])
        if (high - low < -slack).any():
            raise Contradiction
        closed = originals[(high - low <= slack) & np.isfinite(slack)]
        self.row_upper[closed] = self.row_lower[closed]
        self._record(Merged(lower, upper))
        self._drop(copies)


def _cancelled(bounds: Vector, linear: LinearRows, rows: Indices) -> Vector:
    """Some rows' bounds less their constants, and exactly 0 where the two differ by rounding."""
    left = bounds - linear.constants[rows]
    return np.where(np.abs(left) <= ROUNDING * linear.sizes[rows], 0.0, left)


def _stars(pairs: Indices, columns: Indices, n: int, seed: int) -> tuple[Indices, Indices]:
    """From pairs of entries, some to use at once: no leaf is in two of them, so none waits for another.

    The variable in more pairs is kept. Ties go by lot, which halves a chain where order would shorten it by one.
    """
    ends = columns[pairs]
    rank = np.bincount(ends.ravel(), minlength=n) + np.random.default_rng(seed).random(n)
    pairs = np.where((rank[ends[:, 0]] < rank[ends[:, 1]])[:, None], pairs, pairs[:, ::-1])
    pairs = pairs[np.unique(columns[pairs[:, 0]], return_index=True)[1]]
    is_leaf = np.zeros(n, bool)
    is_leaf[columns[pairs[:, 0]]] = True
    pairs = pairs[~is_leaf[columns[pairs[:, 1]]]]
    return pairs[:, 0], pairs[:, 1]


def _multiples(linear: LinearRows, n: int) -> tuple[Indices, Indices, Vector]:
    """Rows that are multiples of others, those others, and the ratios. A random projection finds the suspects."""
    first = np.flatnonzero(np.diff(linear.rows, prepend=-1))
    lengths = np.diff(first, append=linear.rows.size)
    shapes = linear.values / np.repeat(linear.values[first], lengths)
    marks = linear.total(shapes * np.random.default_rng(0).random(n)[linear.columns])[linear.rows[first]]
    _, leaders, groups = np.unique(marks.astype(np.float32), return_index=True, return_inverse=True)
    leaders = leaders[groups]
    suspects = np.flatnonzero((leaders != np.arange(first.size)) & (lengths == lengths[leaders]))
    owner = np.repeat(np.arange(suspects.size), lengths[suspects])
    along = np.arange(owner.size) - np.searchsorted(owner, owner)
    own, other = first[suspects][owner] + along, first[leaders[suspects]][owner] + along
    differs = linear.columns[own] != linear.columns[other]
    differs |= np.abs(shapes[own] - shapes[other]) > ROUNDING * np.abs(shapes[own])
    copies = suspects[np.bincount(owner, differs, suspects.size) == 0]
    own, other = first[copies], first[leaders[copies]]
    return linear.rows[own], linear.rows[other], linear.values[own] / linear.values[other]
