"""The measure that no change of units moves: each residual against the size of its own terms.

A row's terms are `|c| + |J| |x|`, and those of an entry of the Lagrangian's gradient are
`|grad f| + |J|^T |y| + |H| |x|`. So the measure is the relative change in x, y and the data that would make the
point a solution. Where all terms vanish at the solution, as for `x**4` or a flow of 0, a residual never gets
small beside them. It is then held against a floor: the terms that variables of their typical sizes would give.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from psopt.basics.arrays import EPSILON, Vector
from psopt.basics.caching import cached
from psopt.basics.team import Team
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.solving import shares
from psopt.solving.measures import NO_NOISE, NOTHING, Noise
from psopt.solving.sizes import Sizes
from psopt.solving.terms import Bending
from psopt.solving.vanishing import sizes_short_of_zero

MEAN_ALLOWANCE = 30.0
WORST_ALLOWANCE = 1e4
"""The mean and the largest relative residual of an optimal point, as multiples of the tolerance."""
LOOSEST_ALLOWANCE = 1e-8
"""Beyond this tolerance the allowances shrink, since an ill-conditioned problem magnifies what they leave."""
AMPLIFIED = 100.0
"""The terms of a slope count up to this many times the largest that f itself has."""
NEARLY_REACHED = 1e-3
UNSEEN = 1e-10
"""A relative change in f too small to go on for, once a method has long made no other progress."""


class Worst(NamedTuple):
    """The largest relative residual, and where it is."""

    size: float
    place: int = 0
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
    def of(cls, tally: shares.Tally, count: int, is_row: bool, is_violation: bool, team: Team) -> "Worst":
        own_total, own, index = tally
        total, all_count, size = team.combine((own_total, count), (own,))
        return cls(size, index, is_row, is_violation, total / (all_count or 1), size == own and count > 0)


class RelativeResiduals:
    """Of one point. `lenient` gives the full floors to all, for a run that has stopped improving."""

    def __init__(self, model: WorkingModel, sizes: Sizes, point: Point) -> None:
        self._model, self._sizes, self._point, self._team = model, sizes, point, model.work.team
        pattern, self._values = point.jacobian.pattern, np.abs(point.x)
        self._jacobian = pattern.starts, pattern.columns, point.jacobian.values
        self._rows = point.rows, model.row_lower, model.row_upper
        self._by_row, self._by_column = np.empty((2, model.m)), np.zeros((3, model.n))
        shares.add_terms(self._jacobian, self._rows, point.x, point.y, sizes.variables, self._by_row, self._by_column)
        self.row_terms = self._by_row[0]

    def violation(self, lenient: bool = False, noise: Noise = NO_NOISE) -> Worst:
        return Worst.of(self._of_rows(NOTHING, lenient, noise, 0.0)[:3], self._model.m, True, True, self._team)

    def worst(self, lenient: bool = False, noise: Noise = NO_NOISE, unseen: float = 0.0) -> Worst:
        """A change in f up to `unseen` does not count."""
        model, team = self._model, self._team
        terms = self.gradient_terms, self._floors, self._diagonal, self.typical, self._by_column[2]
        has_rows = team.any(model.m > 0)
        # Multipliers that only cancel one another must not hide a slope.
        limits = AMPLIFIED * self._largest_force if has_rows else np.inf, unseen, self._sizes.energy
        bounded = self._point.x, model.lower, model.upper
        tally = shares.of_variables(bounded, self._slopes, terms, (noise.x, noise.gradient), lenient, limits)
        worst = Worst.of(tally, model.n, False, False, team)
        if not has_rows:
            return worst
        both = self._of_rows(self.gradient_terms + self._floors, lenient, noise, unseen)
        found = worst, Worst.of(both[3:], model.m, True, False, team), Worst.of(both[:3], model.m, True, True, team)
        return max(found, key=attrgetter("size"))._replace(mean=max(each.mean for each in found))

    def _of_rows(
        self, slope_terms: Vector, lenient: bool, noise: Noise, unseen: float
    ) -> tuple[float, float, int, float, float, int]:
        y = self._point.y
        return shares.of_rows(self._jacobian, self._rows, y, self._by_row, slope_terms, noise.rows, lenient, unseen)

    def doubt(self) -> float:
        """The largest relative distance from a bound that is nearly reached, and has a multiplier.

        The residual is the product of the two. Where both vanish at the solution, the error in x is its square root.
        """
        point, model = self._point, self._model
        distances = np.abs(np.where(self._slopes < 0.0, model.upper, model.lower) - point.x) * (self._slopes != 0.0)
        gaps = np.abs(np.where(point.y > 0.0, model.row_upper, model.row_lower) - point.rows) * (point.y != 0.0)
        left = np.concatenate(
            [distances / (self._values + self._sizes.variables), gaps / (self.row_terms + self._by_row[1])]
        )
        return self._team.largest(left[left < NEARLY_REACHED])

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
        return self._team.joined(np.abs(self._point.gradient) + self._by_column[1])

    @cached
    def _largest_force(self) -> float:
        now = self._team.largest(self._team.joined(self._point.gradient * (self._values + self._sizes.variables)))
        return max(now, self._team.largest(self._sizes.forces)) or np.inf

    @cached
    def _slopes(self) -> Vector:
        return self._team.joined(self._point.gradient + self._by_column[0])

    @cached
    def _bending(self) -> Bending:
        return Bending(self._model, self._point, self._point.y)

    @cached
    def _diagonal(self) -> Vector:
        return self._team.joined(self._bending.diagonal(self._sizes.variables))

    @cached
    def _floors(self) -> Vector:
        """The Newton step against the typical size, unless the curvature has grown, as for `x log x` near 0."""
        floors, sizes = self._team.joined(self._bending.over(self.typical)), self._sizes
        slopes = self._team.joined(np.abs(self._point.gradient))
        known = self._values, self.typical, slopes, self.gradient_terms, sizes.forces
        shares.limit_floors(floors, known, sizes.energy, self._model.m > 0, out := np.empty(floors.size))
        return out

    def is_cancelling_multipliers(self, most: float) -> bool:
        """Whether the multipliers' terms are over `most` times the objective's, and so only cancel one another."""
        sizes = self._values + self._sizes.variables
        own = max(self._team.largest(self._point.gradient * sizes), self._sizes.energy)
        return self._team.largest(self._first_order_terms * sizes) > most * own
