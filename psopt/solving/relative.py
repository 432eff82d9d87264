"""The measure that no change of units moves: each residual against the size of its own terms.

A row's terms are `|c| + |J| |x|`, and those of an entry of the Lagrangian's gradient are
`|grad f| + |J|^T |y| + |H| |x|`. So the measure is the relative change in x, y and the data that would make the
point a solution. Where all terms vanish at the solution, as for `x**4` or a flow of 0, a residual never gets
small beside them. It is then held against a floor: the terms that variables of their typical sizes would give.
"""

from dataclasses import dataclass, replace

import numpy as np

from psopt.basics.arrays import EPSILON, Vector
from psopt.basics.caching import cached
from psopt.basics.team import Team
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.solving.measures import NO_NOISE, Noise
from psopt.solving.sizes import Sizes
from psopt.solving.terms import Bending, finite, largest_terms, reaches
from psopt.solving.vanishing import sizes_short_of_zero

MEAN_ALLOWANCE = 30.0
WORST_ALLOWANCE = 1e4
"""The mean and the largest relative residual of an optimal point, as multiples of the tolerance."""
LOOSEST_ALLOWANCE = 1e-8
"""Beyond this tolerance the allowances shrink, since an ill-conditioned problem magnifies what they leave."""
VANISHING = 1e-2
"""A residual above this share of its terms shrinks along with them. Below it they are cancelling, and stay."""
CANCELLING_FLOOR = 1e-5
"""The share of the floor that terms which cancel get: for the error of linear solves, which is not entry by entry."""
ROW_FLOOR = 1e-3
"""The share of its floor that a vanishing row gets. At the default tol, a root above 1e-11 of the start is found."""
IDLE_FLOOR = 1e-3
"""A variable that f does not depend on may be left with this share of a typical variable's pull."""
AMPLIFIED = 100.0
"""The terms of a slope count up to this many times the largest that f itself has."""
NEARLY_REACHED = 1e-3
UNSEEN = 1e-10
"""A relative change in f too small to go on for, once a method has long made no other progress."""


@dataclass(frozen=True, slots=True)
class Worst:
    """The largest relative residual, and where it is."""

    size: float
    index: int = 0
    is_row: bool = False
    is_violation: bool = False
    mean: float = 0.0
    """The largest among the means of each kind of residual."""
    is_here: bool = True
    """False if it is in another member of the team."""

    def over(self, tolerance: float) -> float:
        """At most 1 when the residuals are within the tolerance. In a large model a few always lag behind."""
        strict = min(tolerance, LOOSEST_ALLOWANCE)
        mean, size = max(tolerance, MEAN_ALLOWANCE * strict), max(MEAN_ALLOWANCE * tolerance, WORST_ALLOWANCE * strict)
        return max(self.mean / mean, self.size / size)

    @classmethod
    def of(cls, sizes: Vector, is_row: bool, is_violation: bool, team: Team) -> "Worst":
        """0 over 0 counts as 0."""
        sizes = np.fmax(sizes, 0.0)
        index = int(sizes.argmax()) if sizes.size else 0
        own = float(sizes[index]) if sizes.size else 0.0
        total, count, size = team.combine((float(sizes.sum()), sizes.size), (own,))
        is_here = size == own and sizes.size > 0
        return cls(size, index, is_row, is_violation, total / (count or 1), is_here)


class RelativeResiduals:
    """Of one point. `lenient` gives the full floors to all, for a run that has stopped improving."""

    def __init__(self, model: WorkingModel, sizes: Sizes, point: Point) -> None:
        self._model, self._sizes, self._point, self._team = model, sizes, point, model.work.team
        self._values, self._entries = np.abs(point.x), point.jacobian.magnitudes()
        self.row_terms = np.abs(point.rows) + self._entries.dot(self._values)
        self._row_floors = self._entries.dot(sizes.variables)

    def violation(self, lenient: bool = False, noise: Noise = NO_NOISE) -> Worst:
        rows, model = self._point.rows, self._model
        nearest = np.minimum(np.maximum(rows, model.row_lower), model.row_upper)
        excess = _less(np.abs(rows - nearest), noise.rows)
        # The terms of a row cannot vanish unless its bound is 0.
        vanishes = lenient | ((nearest == 0.0) & (excess > VANISHING * self.row_terms))
        floors = np.where(vanishes, ROW_FLOOR, np.where(nearest == 0.0, CANCELLING_FLOOR, 0.0)) * self._row_floors
        return Worst.of(excess / (np.maximum(self.row_terms, np.abs(nearest)) + floors), True, True, self._team)

    def worst(self, lenient: bool = False, noise: Noise = NO_NOISE, unseen: float = 0.0) -> Worst:
        """A change in f up to `unseen` does not count."""
        point, model, typical = self._point, self._model, self.typical
        z = _less(np.abs(self._z), noise.gradient)
        terms = self.gradient_terms + self._floors * np.where(
            lenient | (z > VANISHING * self.gradient_terms), 1.0, CANCELLING_FLOOR
        )
        if self._team.any(model.m > 0):  # Multipliers that only cancel one another must not hide a slope.
            terms = np.minimum(terms, AMPLIFIED * self._largest_force / (self._values + typical))
        distances = _less(np.abs(np.where(self._z > 0.0, model.upper, model.lower) - point.x), noise.x)
        # A bound is as good as reached if going there changes neither the variable's own slope nor a row.
        spans = typical * np.fmin((self.gradient_terms + self._floors) / (self._diagonal * typical), 1.0) ** 2
        bounds = np.where(point.y > 0.0, model.row_upper, model.row_lower)
        row_spans = self.row_terms + np.where((bounds == 0.0) | lenient, self._row_floors, 0.0)
        if model.m:
            room = np.minimum(np.abs(point.rows - model.row_lower), np.abs(point.rows - model.row_upper))
            constant = (finite(model.row_lower) != 0.0) | (finite(model.row_upper) != 0.0)
            spans = np.fmin(spans, reaches(point.jacobian, np.where(constant, self.row_terms + room, 0.0)))
        spans = self._values + np.fmin(spans, typical)
        errors = z / terms * np.fmin(distances / spans, 1.0)
        if unseen:
            # A slope may have no limit at the bound, as that of sqrt(x), and so may the multipliers.
            errors = np.fmin(errors, np.maximum(distances / typical, z * distances / self._sizes.energy))
            errors[z * np.minimum(distances, self._values + typical) <= unseen] = 0.0
        found = [Worst.of(errors, False, False, self._team)]
        if self._team.any(model.m > 0):
            gaps = np.where(model.row_lower < model.row_upper, _less(np.abs(bounds - point.rows), noise.rows), 0.0)
            pulls = np.abs(point.y) * largest_terms(point.jacobian, finite(1.0 / (self.gradient_terms + self._floors)))
            errors = pulls * np.fmin(gaps / row_spans, np.sign(gaps))
            if unseen:
                errors[np.abs(point.y) * np.minimum(gaps, row_spans) <= unseen] = 0.0
            found += [Worst.of(errors, True, False, self._team), self.violation(lenient, noise)]
        return replace(max(found, key=lambda each: each.size), mean=max(each.mean for each in found))

    def doubt(self) -> float:
        """The largest relative distance from a bound that is nearly reached, and has a multiplier.

        The residual is the product of the two. Where both vanish at the solution, the error in x is its square root.
        """
        point, model = self._point, self._model
        distances = np.abs(np.where(self._z > 0.0, model.upper, model.lower) - point.x) * (self._z != 0.0)
        gaps = np.abs(np.where(point.y > 0.0, model.row_upper, model.row_lower) - point.rows) * (point.y != 0.0)
        shares = np.append(
            distances / (self._values + self._sizes.variables), gaps / (self.row_terms + self._row_floors)
        )
        return self._team.largest(shares[shares < NEARLY_REACHED])

    @property
    def unseen(self) -> float:
        """A change in f that is lost beside its value or, where that tends to 0, beside its changes at the start."""
        shrinking = self._team.min(float((self.typical / self._sizes.variables).min(initial=1.0)))
        return max(UNSEEN * abs(self._point.objective), EPSILON * self._sizes.energy * shrinking**2)

    @cached
    def typical(self) -> Vector:
        return sizes_short_of_zero(self._model, self._point, self._sizes, self._bending, self._first_order_terms)

    @cached
    def gradient_terms(self) -> Vector:
        return self._first_order_terms + self._team.joined(self._bending.over(self._values))

    @cached
    def _first_order_terms(self) -> Vector:
        return self._team.joined(np.abs(self._point.gradient) + self._entries.transposed_dot(np.abs(self._point.y)))

    @cached
    def _largest_force(self) -> float:
        now = self._team.largest(self._team.joined(self._point.gradient * (self._values + self._sizes.variables)))
        return max(now, self._team.largest(self._sizes.forces)) or np.inf

    @cached
    def _z(self) -> Vector:
        return -self._team.joined(self._point.gradient + self._point.jacobian.transposed_dot(self._point.y))

    @cached
    def _bending(self) -> Bending:
        return Bending(self._model, self._point, self._point.y)

    @cached
    def _diagonal(self) -> Vector:
        return self._team.joined(self._bending.diagonal(self._sizes.variables))

    @cached
    def _floors(self) -> Vector:
        """The Newton step against the typical size, unless the curvature has grown, as for `x log x` near 0."""
        typical, energy = self.typical, self._sizes.energy
        floors = self._team.joined(self._bending.over(typical))
        if energy:
            floors = np.minimum(floors, np.maximum(self._sizes.forces, energy) / typical)
        idle = self._team.joined(np.abs(self._point.gradient)) == 0.0
        if self._model.m and idle.any():
            pulls = ((self.gradient_terms + floors) * (self._values + typical))[~idle]
            pull = float(np.exp(np.log(pulls).mean())) if pulls.size else energy
            floors = floors + idle * (IDLE_FLOOR * pull) / (self._values + typical)
        return floors

    def is_cancelling_multipliers(self, most: float) -> bool:
        """Whether the multipliers' terms are over `most` times the objective's, and so only cancel one another."""
        sizes = self._values + self._sizes.variables
        own = max(self._team.largest(self._point.gradient * sizes), self._sizes.energy)
        return self._team.largest(self._first_order_terms * sizes) > most * own


def _less(residuals: Vector, noise: Vector) -> Vector:
    return np.maximum(residuals - noise, 0.0) if noise.size else residuals
