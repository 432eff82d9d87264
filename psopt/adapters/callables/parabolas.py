"""A Jacobian by central differences, with what those show of their own quality."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from psopt.adapters.callables.probing import Mapper, Probe, Probing
from psopt.basics.arrays import EPSILON, Vector
from psopt.basics.sparse import Sparse

ULPS = 4.0
"""The rounding error of a difference, in units of the last place of the terms."""


class Site(NamedTuple):
    """A function, and the point at which its Jacobian is wanted."""

    probing: Probing
    probe: Probe
    x: Vector
    here: Vector
    mapper: Mapper = map

    def slopes(self, moved: Vector) -> tuple[Vector, Vector]:
        """For each entry, the slope and the step. The column of a fixed variable is 0."""
        change = self.probing.gather(self.probe, self.x, self.here, moved, self.mapper)
        offsets = (moved - self.x)[self.probing.pattern.columns]
        return np.divide(change, offsets, out=np.zeros(change.size), where=offsets != 0.0), offsets

    def column_maxima(self, values: Any) -> Vector:
        out = np.zeros(self.x.size)
        np.fmax.at(out, self.probing.pattern.columns, np.asarray(values, np.float64))
        return out


class Parabolas:
    """Through three values for each entry of the Jacobian. A column that the points leave at x is from `others`."""

    def __init__(self, site: Site, points: tuple[Vector, Vector], others: "Parabolas | None" = None) -> None:
        self.sides: Vector = np.array(list(map(site.slopes, points)))
        if others:
            self.sides = np.where(self.sides[1, 1] == 0.0, others.sides, self.sides)
        (first, a), (second, b) = self.sides
        self.site, self.steps = site, np.abs(a)
        slopes = np.divide(b * first - a * second, b - a, out=first.copy(), where=a != b)
        # Where one value is undefined, the other side must do.
        self.slopes = np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(first), first, second))
        self.bends = np.abs(first - second) * self.steps
        self.changes, self._spans = np.fmax(np.abs(first * a), np.abs(second * b)), np.abs(a - b)
        # A slope that is all rounding would give its variable an enormous reach.
        self.slopes[np.abs(self.slopes) * self.steps < ULPS * EPSILON * self.changes] = 0.0

    @property
    def curvatures(self) -> Sparse:
        """The size of each row's second derivative by each variable, where it stands out from rounding."""
        is_seen = self.bends > ULPS * self.rounding * self.steps
        sizes = np.divide(2.0 * self.bends, self.steps * self._spans, out=np.zeros(self.bends.size), where=is_seen)
        return Sparse(self.site.probing.pattern, sizes)

    @cached_property
    def terms(self) -> Vector:
        """For each row, the size of the numbers that were added up in it, as far as that shows."""
        pattern, x, here = self.site.probing.pattern, self.site.x, self.site.here
        products = np.nan_to_num(np.abs(self.slopes * x[pattern.columns]), posinf=0.0)
        return np.abs(here) + np.bincount(pattern.rows, products, here.size)

    @cached_property
    def rounding(self) -> Vector:
        """The error that rounding causes in each slope."""
        noise = EPSILON * (self.terms[self.site.probing.pattern.rows] + self.changes)
        return np.divide(noise, self.steps, out=np.zeros(noise.size), where=self.steps > 0.0)


def step_errors(longer: Parabolas, shorter: Parabolas, present: Parabolas) -> Vector:
    """Of the longer step's slopes, for each variable, with the rows in units of their terms."""
    site = present.site
    errors = np.nan_to_num(np.abs(longer.slopes - shorter.slopes) + longer.rounding, nan=np.inf, posinf=np.inf)
    errors[(shorter.changes == 0.0) & (present.changes > 0.0)] = np.inf  # Two slopes of 0 agree for no good reason.
    units = present.terms[site.probing.pattern.rows] + present.changes
    return site.column_maxima(np.divide(errors, units, out=np.zeros(errors.size), where=present.changes > 0.0))
