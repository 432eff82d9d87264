"""Differences whose steps suit each variable, in any units.

A step is a fixed share of a *size*, which starts as the variable's own. Two tests then correct it. One costs
nothing: a central difference shows whether the function hardly changes over the step, or bends within it. The other
compares the differences over several steps, and is made at the end of a run.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from psopt.adapters.callables.box import Box
from psopt.adapters.callables.parabolas import ULPS, Parabolas, Site, step_errors
from psopt.basics.arrays import EPSILON, Mask, Vector
from psopt.basics.sparse import Sparse

FORWARD, CENTRAL = EPSILON ** (1 / 2), EPSILON ** (1 / 3)
"""The shares that balance truncation and rounding (Nocedal and Wright 2006, 8.1)."""
# Of a function's terms, a step of the right size changes 6e-6 by its slope, and 4e-11 by its curvature.
FAINT_SLOPE, FAINT_BEND, STRONG_BEND = 1e-8, 1e-12, 1e-6
NONLINEAR = 1e-3
"""A bend below this share of the whole change does no harm, however strong."""
LEAP, LEAPS = 100.0, 8
RUNG, RUNGS = 8.0, 6
GAIN = 3.0
"""Another rung must promise an error this much smaller. An error by truncation falls 64 times, one by rounding 8."""
MARGIN = 1e-2
"""The share of the tolerance that differences may use up, since an ill-conditioned problem magnifies their error."""
HIDDEN = 1e4
"""By how much cancellation inside a function may multiply its rounding. A larger error has another cause."""
SMALLEST, LARGEST = 1e-7, 1e3
"""Limits on a size: times |x|, which keeps a step above a thousand ulps; and times `Box.generous_sizes`."""


@dataclass(eq=False)
class Differences:
    """One function's scheme, by SciPy's name for it, and the steps that its author asked for, if any."""

    box: Box
    scheme: str = "2-point"
    relative_step: Any = None
    absolute_step: Any = None

    def __post_init__(self) -> None:
        self._floors, self._shares = self.box.typical.copy(), np.ones(self.box.typical.size)
        self._first_sizes = self._floors
        self._absent = np.zeros(self._floors.size, bool)
        """Variables that did not change the function even over a long step."""
        self._proven = np.zeros(self._floors.size, bool)
        """Variables whose size has come from comparing steps, which the cheaper test must not undo."""
        self.level: Vector | None = None
        """For each row, a size that its terms had at the start or must reach."""
        self.curvatures: Sparse | None = None
        """From the latest central differences."""
        self.is_due = True
        """Whether the next differences are central, whatever the rest are."""
        self._calls = 0
        self.measured: tuple[Vector, Sparse] | None = None
        """A point, and the error that rounding left in the Jacobian there."""

    @property
    def is_adaptive(self) -> bool:
        return self.scheme != "cs" and self.relative_step is None and self.absolute_step is None

    def sizes(self, x: Vector) -> Vector:
        return self._shares * np.maximum(np.abs(x), self._floors)

    def steps(self, x: Vector) -> Vector:
        return self._step(x, CENTRAL if self.box.central or self.scheme != "2-point" else FORWARD)

    def entries(self, site: Site) -> Vector:
        """Even a run on forward differences takes central ones at ever longer intervals, to correct its sizes."""
        x, self._calls = site.x, self._calls + 1
        if self.scheme == "cs":
            step = self._step(x, EPSILON)  # Nothing cancels, so any step that is small enough will do.
            values = site.probing.gather(site.probe, x + 0j, site.here, x + 1j * step, site.mapper)
            return values.imag / step[site.probing.pattern.columns]
        is_due, self.is_due = self.is_adaptive and (self.is_due or self._calls.bit_count() == 1), False
        if not (self.box.central or is_due) and self.scheme == "2-point":
            slopes = site.slopes(self.box.moved(x, self._step(x, FORWARD)))[0]
            if np.isfinite(slopes).all():
                return slopes
        found = self.fitted(site)
        self.curvatures = found.curvatures
        return found.slopes

    def fitted(self, site: Site) -> Parabolas:
        """Correct the sizes that are off by orders of magnitude."""
        x, found = site.x, self._parabolas(site, self._step(site.x, CENTRAL))
        if not (self.is_adaptive and np.isfinite(site.here).all()):
            return found
        if self.level is None:
            self.level = np.abs(site.here)
        shortened = self._proven.copy()
        for _ in range(LEAPS):
            sizes, too_long = self.sizes(x), self._is_too_long(found)
            shortened |= too_long
            wanted = self._limited(x, np.where(shortened, sizes / LEAP**too_long, self._lengthened(found, sizes)))
            changed = np.abs(wanted - sizes) > 0.1 * sizes
            if not changed.any():
                break
            found = self._parabolas(site, CENTRAL * wanted * changed, found)
            self._absent |= (wanted > sizes) & changed & (site.column_maxima(found.changes) == 0.0)
            self._resize(x, wanted, changed & ~(self._absent & (wanted > sizes)))
            # One leap upwards may be owed to the function's many other terms, and says nothing of the variable.
            typical = np.clip(self.box.typical, self._floors / LEAP, self._floors)
            self.box.typical = np.where(changed & ~self._absent, typical, self.box.typical)
        return found

    def _is_too_long(self, found: Parabolas) -> Mask:
        """All terms vanish at the end of a fit with no residual, so the level counts too, but for a lengthened step."""
        site, pattern = found.site, found.site.probing.pattern
        is_usual = self.sizes(site.x) <= np.maximum(np.abs(site.x), self._first_sizes)
        level = 0.0 if self.level is None else self.level[pattern.rows] * is_usual[pattern.columns]
        terms = np.maximum(found.terms[pattern.rows], level)
        bent = (found.bends > STRONG_BEND * terms) & (found.bends > NONLINEAR * found.changes) & (terms > 0.0)
        undefined = site.column_maxima(~np.isfinite(found.bends)) > 0.0
        return (site.column_maxima(bent) > 0.0) | (undefined & (site.x != 0.0) & (self.sizes(site.x) > np.abs(site.x)))

    def _lengthened(self, found: Parabolas, sizes: Vector) -> Vector:
        site = found.site
        terms = found.terms[site.probing.pattern.rows]
        is_clear = (found.changes > FAINT_SLOPE * terms) | (found.bends > FAINT_BEND * terms)
        is_seen = site.column_maxima(found.changes) > 0.0
        longer = np.where(is_seen & (site.column_maxima(is_clear) == 0.0), LEAP * sizes, sizes)
        unseen = ~is_seen & ~self._absent & (site.column_maxima(found.steps) > 0.0)
        if not unseen.any():
            return longer
        # Most often the function does not depend on them, which one call shows for all.
        longest = LARGEST * self.box.generous_sizes(site.x)
        try:
            values = next(iter(site.mapper(site.probe, [self.box.shaken(site.x, CENTRAL * longest * unseen)])))
        except (ArithmeticError, ValueError):  # So far out, the function need not be defined.
            values = site.here
        if np.array_equal(values, site.here) or not np.isfinite(values).all():
            self._absent |= unseen
            return longer
        return np.where(unseen, longest, longer)

    def refines(self, site: Site, tolerance: float) -> bool:
        """Move each size to where the differences agree best, if their error matters. Whether any has moved."""
        if not self.is_adaptive:
            return False
        x, before = site.x, self.sizes(site.x)
        self._absent[:] = False
        found = self.fitted(site)
        for _ in range(RUNGS):
            shorter = self._parabolas(site, CENTRAL * self.sizes(x) / RUNG)
            error = np.abs(found.slopes - shorter.slopes) + found.rounding
            self.measured = x.copy(), Sparse(site.probing.pattern, np.fmin(error, HIDDEN * found.rounding))
            wanted = self._better_sizes(found, shorter, self._matters(found, error, tolerance))
            if not (changed := wanted != self.sizes(x)).any():
                break
            self._resize(x, wanted, changed)
            self._proven |= changed
            found = self._parabolas(site, CENTRAL * wanted * changed, found)
        return bool((np.abs(self.sizes(x) - before) > 0.1 * before).any())

    def _matters(self, found: Parabolas, error: Vector, tolerance: float) -> Mask:
        """Against the slope and its change over the variable's size. More than rounding counts in any units."""
        site = found.site
        own = np.minimum(self.sizes(site.x), self.box.generous_sizes(site.x))[site.probing.pattern.columns]
        terms = np.abs(found.slopes) + found.bends * own / found.steps**2
        as_given = np.maximum(tolerance * np.maximum(1.0, np.abs(found.slopes)), ULPS * RUNG * found.rounding)
        return site.column_maxima((error > np.minimum(MARGIN * tolerance * terms, as_given)) & (terms > 0.0)) > 0.0

    def _better_sizes(self, found: Parabolas, shorter: Parabolas, chosen: Mask) -> Vector:
        site, sizes = found.site, self.sizes(found.site.x)
        up, down = (self._limited(site.x, sizes * RUNG**k) for k in (1, -1))
        longer, shortest = (self._parabolas(site, CENTRAL * each * chosen, found) for each in (up, down / RUNG))
        above, here, below = (step_errors(*pair, found) for pair in pairwise((longer, found, shorter, shortest)))
        above[self._is_too_long(longer)] = np.inf
        return np.where(chosen & (GAIN * np.minimum(above, below) < here), np.where(below < above, down, up), sizes)

    def _parabolas(self, site: Site, step: Vector, others: Parabolas | None = None) -> Parabolas:
        return Parabolas(site, self.box.pair(site.x, step), others)

    def _limited(self, x: Vector, sizes: Vector) -> Vector:
        longest = np.maximum(LARGEST * np.maximum(np.abs(x), self.box.guess), self.sizes(x))
        return np.clip(sizes, np.maximum(SMALLEST * np.abs(x), np.finfo(float).tiny / EPSILON), longest)

    def _resize(self, x: Vector, sizes: Vector, chosen: Mask) -> None:
        self._floors = np.where(chosen, np.maximum(sizes, np.abs(x)), self._floors)
        self._shares = np.where(chosen, sizes / self._floors, self._shares)

    def _step(self, x: Vector, share: float) -> Vector:
        if self.relative_step is None and self.absolute_step is not None:
            return np.maximum(np.abs(self.absolute_step), 4.0 * EPSILON * np.abs(x))
        return (share if self.relative_step is None else np.abs(self.relative_step)) * self.sizes(x)
