"""The typical sizes of the variables, the rows and f, read off one point.

Each rule here changes with the units as the thing that it measures does. A variable's size lies between its
value and its reach: how far it can move before it outweighs the other terms of some row, or of the objective.
A variable at 0 or on a bound is blank: its value says nothing, and its size is the one that balances its rows.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from psopt.basics.arrays import Mask, Vector
from psopt.basics.caching import cached
from psopt.basics.jit import compiled
from psopt.basics.sparse import Sparse
from psopt.basics.team import ALONE, Team
from psopt.point import Point
from psopt.reformulations.scaling import Scaling
from psopt.reformulations.working import WorkingModel
from psopt.solving.balancing import balanced_sizes
from psopt.solving.shares import Bounded
from psopt.solving.terms import Bending, finite, largest_terms, reaches, scatter

MOST_ROOM = 1e3
"""A size is at most this many times the value, however far the reach: a term may be small and yet matter."""
NEGLIGIBLE = 1e-12
"""A value that is this share of its reach is a zero in disguise, such as `sin(pi)`."""
LOST = 1e-15
"""So is one that is this share of most others, though all around it are such zeros too."""
PRESSED = 1e-7
"""So is one near a bound by this share of its reach, which is what an interior method leaves."""
MOST_CHANGE = 30.0
"""Of a size in one probe. Rows with no constant would let the sizes run away."""
PROBES = 3
AGREED = 10.0
"""Sizes are probed so often at most, or until none changes by this factor."""
PROBE = 0.2
BLANK_PROBE = 0.7
"""How far the second point lies from the first, as a share of the values, or of the sizes of blank variables."""


@dataclass(frozen=True, eq=False)
class Sizes:
    variables: Vector
    reaches: Vector
    """Up to where a variable could be without outweighing anything, or 0 if nothing tells."""
    rows: Vector
    """The largest term of each, or 0 if it has none."""
    forces: Vector
    """For each variable, the change in f from moving it by its size."""
    blank: Mask
    guessed: Mask
    """The blank variables of which nothing at all was known."""
    agreed: tuple[float, float, float] | None = None
    """`energy`, `change` and `blanks` of a whole team, if these are the sizes of one member."""

    @cached
    def energy(self) -> float:
        """The change in f that is typical of one variable, or 0."""
        return self.agreed[0] if self.agreed else _middle(self.forces)

    @cached
    def change(self) -> float:
        """The change in f from moving all variables."""
        return self.agreed[1] if self.agreed else float(self.forces.sum())

    @cached
    def blanks(self) -> float:
        return self.agreed[2] if self.agreed else float(np.count_nonzero(self.blank))

    @cached
    def limits(self) -> Vector:
        """What a variable must outgrow by far, to have run off."""
        return np.maximum(self.reaches, self.variables)

    def scaled(self, change: Scaling) -> "Sizes":
        units, factor, agreed = change.units, change.objective, self.agreed
        agreed = agreed and (agreed[0] * factor, agreed[1] * factor, agreed[2])
        moved = self.variables / units, self.reaches / units, self.rows * change.rows, self.forces * factor
        return Sizes(*moved, self.blank, self.guessed, agreed)


def sizes_at(model: WorkingModel, point: Point, first_guess: Sizes | None = None) -> Sizes:
    """With a first guess, derivatives come from a point nearby, where none vanishes or is singular by chance."""
    values, widths = np.abs(point.x), model.upper - model.lower
    near = point if first_guess is None else _probe(model, point, first_guess)
    gradient, jacobian = finite(np.abs(near.gradient)), Sparse(near.jacobian.pattern, finite(near.jacobian.values))
    diagonal = np.zeros(model.n)
    if not model.m or model.curves_objective:
        diagonal = Bending(model, near, np.zeros(model.m)).diagonal(first_guess.variables if first_guess else values)
    rows = finite(point.rows)
    constants = np.minimum(np.abs(rows - model.row_lower), np.abs(rows - model.row_upper))
    own_reach = _reach_in_objective(np.abs(near.x), gradient, diagonal)
    reach = np.minimum(widths, own_reach)
    if model.m:
        reach = np.minimum(reach, reaches(jacobian, np.maximum(largest_terms(jacobian, values), constants)))
    sizes, blank = np.empty(model.n), np.empty(model.n, bool)
    blanks = _between_value_and_reach((point.x, model.lower, model.upper), reach, LOST * _middle(values), sizes, blank)
    guessed = np.zeros(model.n, bool)
    if blanks:
        own_reach = np.where(own_reach < np.inf, own_reach, _reach_by_slope(point, sizes, gradient, jacobian))
        # What is left of a row that has been solved says nothing about its size.
        rounding = largest_terms(jacobian, np.where(blank, 10.0, PRESSED) * values)
        constants = np.where(constants > rounding, finite(constants), 0.0)
        balanced, guessed = balanced_sizes(jacobian, constants, np.where(blank, 0.0, sizes), own_reach, widths)
        if first_guess is not None:  # A term of second order grows with the probe's step. This mean undoes that.
            change = np.sqrt(balanced / first_guess.variables)
            balanced = first_guess.variables * np.minimum(np.maximum(change, 1.0 / MOST_CHANGE), MOST_CHANGE)
        sizes = np.where(blank, np.minimum(np.maximum(balanced, values), widths), sizes)
    if (team := model.work.team) is not ALONE:
        sizes, reach, blank, guessed = _shared_alike(team, sizes, reach, blank, guessed)
    forces = finite((gradient + diagonal * sizes) * sizes)
    found = Sizes(sizes, reach, largest_terms(jacobian, sizes), forces, blank, guessed)
    return found if team is ALONE else _with_totals(team, found)


@compiled
def _between_value_and_reach(variables: Bounded, reach: Vector, lost: float, sizes: Vector, blank: Mask) -> int:
    """Write the sizes, and mark and count the blank variables. A reach with no end becomes 0."""
    (x, lower, upper), count = variables, 0
    for j in range(x.size):
        value, room, far = abs(x[j]), min(x[j] - lower[j], upper[j] - x[j]), reach[j] if reach[j] < np.inf else 0.0
        is_noise = value < max(NEGLIGIBLE * far, lost) or max(room, value) < PRESSED * far
        reach[j], blank[j] = far, value == 0.0 or room == 0.0 or is_noise
        sizes[j] = min(math.sqrt(value * max(far, value)), MOST_ROOM * value, upper[j] - lower[j])
        count += blank[j]
    return count


def _shared_alike(
    team: Team, sizes: Vector, reach: Vector, blank: Mask, guessed: Mask
) -> tuple[Vector, Vector, Mask, Mask]:
    """Each member has sized its own part. A shared variable takes the least from those that know something of it."""
    knows = ~guessed & ((reach > 0.0) | ~team.widest(reach * 1.0).astype(bool))
    least, nearest = (-team.widest(np.where(knows, -each, -np.inf)) for each in (sizes, reach))
    is_known = least < np.inf
    return (
        np.where(is_known, least, team.widest(sizes)),
        finite(nearest),
        team.widest(blank.astype(float)) > 0.0,
        ~is_known,
    )


def _with_totals(team: Team, own: Sizes) -> Sizes:
    """The geometric mean of the members' medians stands in for the median of all."""
    logarithms, count, *totals = team.combine((np.log(own.energy or 1.0), own.energy > 0.0, own.change, own.blanks))
    energy = float(np.exp(logarithms / count)) if count else 0.0
    return replace(own, forces=team.joined(own.forces), agreed=(energy, totals[0], totals[1]))


def probed(model: WorkingModel, point: Point, sizes: Sizes) -> Sizes:
    for _ in range(PROBES):
        sizes, before = sizes_at(model, point, sizes), sizes
        if model.work.team.largest(np.log(sizes.variables / before.variables)) < np.log(AGREED):
            break
    return sizes


def _probe(model: WorkingModel, point: Point, sizes: Sizes) -> Point:
    step = np.where(sizes.blank, BLANK_PROBE * sizes.variables, PROBE * np.minimum(sizes.variables, np.abs(point.x)))
    step *= scatter(model.n)
    x = np.clip(point.x + np.where(point.x + step < model.upper, step, -step), model.lower, model.upper)
    gradient, jacobian = model.derivatives(x)
    return Point(x, point.y, point.objective, point.rows, gradient, jacobian)


def _reach_in_objective(values: Vector, gradient: Vector, diagonal: Vector) -> Vector:
    """Where f curves: the move that changes it by as much as a Newton step does for a typical variable."""
    level = _middle(finite(diagonal * (values + gradient / diagonal) ** 2))
    return np.maximum(np.sqrt(level / diagonal), values) if level else np.full(values.size, np.inf)


def _reach_by_slope(point: Point, sizes: Vector, gradient: Vector, jacobian: Sparse) -> Vector:
    """For a variable in no row: the move that changes f by as much as the others do, or by its own value."""
    level = _middle(gradient * sizes) or float(finite(np.abs([point.objective]))[0])
    return np.where(jacobian.magnitudes().transposed_dot(np.ones(point.rows.size)) > 0.0, 0.0, level / gradient)


def _middle(values: Vector) -> float:
    """The median of the positive entries, or 0. Of two, the smaller."""
    positive = values[values > 0.0]
    middle = (positive.size - 1) // 2
    if not positive.size:
        return 0.0
    positive.partition(middle)
    return float(positive[middle])
