"""The units that a method works in.

Units in which most variables are of ordinary size carry what their author knew, which no estimate does, so they
are kept, and only what is far out is scaled. Otherwise every variable, every row and f is brought to its size.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.jit import compiled
from psopt.basics.team import Team
from psopt.errors import InputError
from psopt.point import Point
from psopt.reformulations.scaling import Scaling
from psopt.reformulations.working import WorkingModel
from psopt.solving.shares import Bounded
from psopt.solving.sizes import Sizes, probed, sizes_at
from psopt.solving.terms import finite, largest_terms, reaches

ORDINARY = 300.0
"""A size within this factor of 1 costs the methods nothing. Tuned on CUTEst, as it is and restated."""
SOMEWHAT = ORDINARY**0.5
ALIKE = 10.0
"""Starts that are all within this factor of one another may be so much larger still: the methods grow with them."""
STRAYS = 0.15
"""The share of variables that may be of another size, before the units are replaced."""
APART, SCATTERED = 100.0, 0.3
"""They are also replaced if this share lie this far from the mean size, either way, which no grid accounts for."""
FAR_OUT = 1e6
"""A variable this far from 1 is scaled, whatever the others are."""
LARGEST_TERM = 100.0
"""In units that are kept, f and each row are scaled down to this (Waechter and Biegler 2006, 3.8)."""
SMALLEST_TERM = 1e-2
"""In units that are kept, f or a row whose terms are all below this is scaled up to 1."""
OBJECTIVE_TERM = 3.0
ROW_TERM = 1.0
"""In new units, the largest terms of f and of each row."""
MOVED = 1e4
"""A size that has changed by this factor during a run calls for new units."""
WIDEST = 200
"""The largest exponent of 2 in a scale, so that its square cannot overflow."""


@dataclass(frozen=True, kw_only=True)
class Scales:
    """Factors of the user's own, which bring f, the variables and the rows to a size near 1. Flat, as in `Result`."""

    objective: float = 1.0
    variables: ArrayLike = 1.0
    rows: ArrayLike = 1.0


@dataclass(frozen=True, eq=False)
class Units:
    """A model in some units, with the sizes at the start in those."""

    model: WorkingModel
    sizes: Sizes
    replaced: bool = False
    """Whether the user's units have been given up, as saying nothing about the sizes."""
    is_guessed: bool = False
    """Whether they were replaced at a start that says little."""

    def scaled(self, change: Scaling, replaced: bool) -> "Units":
        if not change.moves_anything:
            return Units(self.model, self.sizes, replaced)
        return Units(self.model.scaled(change), self.sizes.scaled(change), replaced)


def first_units(model: WorkingModel, point: Point, scale: bool | Scales) -> Units:
    """For an unscaled model."""
    sizes, team = sizes_at(model, point), model.work.team
    if isinstance(scale, Scales):
        return Units(model, sizes).scaled(_given(model, scale), False)
    if not scale:
        return Units(model, sizes)
    is_ordinary = _is_ordinary(model, point, sizes)
    if not is_ordinary or _may_vanish_by_chance(model, point, sizes):
        sizes = probed(model, point, sizes)
        is_ordinary = _is_ordinary(model, point, sizes)
    if is_ordinary:
        sizes = _tamed(sizes)
        return Units(model, sizes).scaled(_trimmed(model, point, sizes), False)
    is_guessed = sizes.blanks > 0.5 * team.sum(model.n)
    return replace(Units(model, sizes).scaled(normalized(sizes, team), True), is_guessed=is_guessed)


def other_units(units: Units, start: Point) -> Units:
    """The choice that `first_units` did not make."""
    user = units.scaled(units.model.scaling.inverse(), False)
    point = user.model.carried(start, units.model)
    if units.replaced:
        return user.scaled(_trimmed(user.model, point, _tamed(user.sizes), np.inf), False)
    return user.scaled(normalized(probed(user.model, point, user.sizes), user.model.work.team), True)


def _may_vanish_by_chance(model: WorkingModel, point: Point, sizes: Sizes) -> bool:
    """Whether a point nearby could show terms that this one does not. A quadratic program shows most at once."""
    if model.work.team.all(model.quadratic and sizes.change > 0.0 and not sizes.guessed.any()):
        return False
    is_small = point.jacobian.magnitudes().dot(sizes.variables) < SMALLEST_TERM
    return model.work.team.any(
        bool(np.count_nonzero(sizes.guessed) or np.count_nonzero(is_small) or sizes.change < SMALLEST_TERM)
    )


def _is_ordinary(model: WorkingModel, point: Point, sizes: Sizes) -> bool:
    """A variable counts against the units only if nothing about it is ordinary."""
    values, team, is_known = np.abs(point.x), model.work.team, ~sizes.guessed
    sums = float(np.log(sizes.variables) @ is_known), int(np.count_nonzero(is_known))
    total, known, most, negated = team.combine(
        sums, (largest(values), -1.0 / largest(1.0 / values) if model.n else -np.inf)
    )
    if ORDINARY < most < min(ALIKE * ORDINARY, ALIKE * -negated):
        return True
    found = sizes.variables, sizes.reaches, reaches(point.jacobian, np.ones(model.m)) if sizes.blanks else values
    mean = math.exp(total / (known or 1))
    own = _count_unusual((point.x, model.lower, model.upper), found, sizes.blank, is_known, sizes.blanks, mean)
    strays, apart, count = team.combine((*own, model.n))
    return strays <= STRAYS * count and apart <= SCATTERED * count + 2


@compiled
def _count_unusual(
    variables: Bounded, found: tuple[Vector, Vector, Vector], blank: Mask, is_known: Mask, blanks: float, mean: float
) -> tuple[int, int]:
    """The variables that are far from 1, and those far from the mean size. `found` holds the sizes, the reaches and
    the inverses of the largest coefficients."""
    (x, lower, upper), (sizes, reach, inverses) = variables, found
    strays = apart = 0
    for j in range(x.size):
        least, size, many = 1.0 / ORDINARY, sizes[j], blanks if blank[j] else 1.0
        if least <= abs(x[j]) <= ORDINARY or least <= abs(lower[j]) <= ORDINARY or least <= abs(upper[j]) <= ORDINARY:
            continue
        is_stray = size > ORDINARY or many * size < least
        if blank[j] and 0.0 < inverses[j] < np.inf:
            # The size of a blank variable is a guess. That its coefficients are ordinary, or are not, is a fact.
            is_odd = not least <= inverses[j] <= ORDINARY and (size > SOMEWHAT or many * size < 1.0 / SOMEWHAT)
            far = reach[j] if reach[j] > 0.0 else 1.0
            is_stray = is_odd or min(size, far) > MOVED or many * max(size, min(far, least)) < 1.0 / MOVED
        strays += is_stray or upper[j] - lower[j] < least
        apart += is_known[j] and not mean / APART <= size <= mean * APART
    return strays, apart


def _tamed(sizes: Sizes) -> Sizes:
    """Balancing can carry a guess far off. Beyond the ordinary, it is believed only as far as the reach confirms it."""
    if not sizes.blanks:
        return sizes
    reach = np.where(sizes.reaches > 0.0, sizes.reaches, 1.0)
    near = np.minimum(np.maximum(sizes.variables, np.minimum(reach, 1.0 / ORDINARY)), np.maximum(reach, ORDINARY))
    return replace(sizes, variables=np.where(sizes.blank, near, sizes.variables))


def _far_out_units(model: WorkingModel, sizes: Sizes, far_out: float) -> Vector:
    """1 for all but the variables whose size is off by this factor."""
    if largest(sizes.variables) <= far_out and largest(1.0 / sizes.variables) <= far_out:
        return np.ones(model.n)
    # The reach of a variable at 0 may be too small by the number of such, since along a grid their moves add up.
    is_tiny = np.where(sizes.blank, sizes.blanks, 1.0) * sizes.variables < 1.0 / far_out
    # And the terms that it faces may be small only for now.
    is_tiny &= ~sizes.blank | (model.upper - model.lower < 1.0 / far_out)
    return np.where(is_tiny | (sizes.variables > far_out), _power_of_two(sizes.variables), 1.0)


def _trimmed(model: WorkingModel, point: Point, sizes: Sizes, far_out: float = FAR_OUT) -> Scaling:
    units = _far_out_units(model, sizes, far_out)
    (gradient,) = model.work.team.gathered(finite(point.gradient))
    total, steepest = model.work.team.combine((float(np.abs(gradient) @ units),), (largest(gradient * units),))
    terms = np.concatenate([finite(largest_terms(point.jacobian, units)), [steepest]])
    typical = np.maximum(terms, np.concatenate([sizes.rows, [max(sizes.change, total)]]))
    factors = np.exp2(np.maximum(np.floor(np.log2(LARGEST_TERM / np.maximum(terms, LARGEST_TERM))), -WIDEST))
    if np.count_nonzero(is_small := typical < SMALLEST_TERM):
        factors[is_small] = _power_of_two(1.0 / typical[is_small])
    return Scaling(float(factors[-1]), factors[:-1], units)


def normalized(sizes: Sizes, team: Team) -> Scaling:
    objective = _power_of_two(OBJECTIVE_TERM / np.array([team.largest(sizes.forces)]))
    return Scaling(float(objective[0]), _power_of_two(ROW_TERM / sizes.rows), _power_of_two(sizes.variables))


def _given(model: WorkingModel, scales: Scales) -> Scaling:
    """A sparse form has further variables and rows, which stay as they are."""
    declared, form = model.original, model.user
    rows = np.append(_checked("rows", scales.rows, declared.m), np.ones(form.m - declared.m))
    variables = np.append(_checked("variables", scales.variables, declared.n), np.ones(form.n - declared.n))
    return Scaling(float(_checked("objective", scales.objective, 1)[0]), rows, 1.0 / variables[model.free])


def _checked(name: str, factors: ArrayLike, size: int) -> Vector:
    try:
        spread = np.broadcast_to(np.asarray(factors, dtype=np.float64), (size,))
    except (TypeError, ValueError):
        raise InputError(f"Scales({name}=...) must be one number or {size:,}, not {factors!r:.80}.") from None
    for index in np.flatnonzero(~((spread > 0.0) & (spread < np.inf)))[:1]:
        raise InputError(f"Scales({name}=...) must be positive and finite, but entry {index} is {spread[index]}.")
    return _power_of_two(spread)


def _power_of_two(factors: Vector) -> Vector:
    """The nearest one, or 1 in place of 0 and infinity."""
    exponents = np.rint(np.log2(factors))
    return np.exp2(np.where(np.isfinite(exponents), np.minimum(np.maximum(exponents, -WIDEST), WIDEST), 0.0))
