"""The measures that solvers are compared by. They have floors of 1, and so depend on the units.

With `z = -(grad f + J^T y)`:

- violation: the most by which a variable or row passes a bound b, over `max(1, |b|)`.
- optimality: each entry of z and y, times the distance, capped at 1, to the bound that its sign points
  to. The largest such product, over `max(1, |grad f|)`.
- gap: the sum of the products whose distance is under the cap, over `max(1, |f|)`. It bounds the error
  in f, which the largest product alone does not when there are many.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psopt.basics.arrays import Vector, largest
from psopt.basics.jit import compiled
from psopt.basics.team import ALONE, Numbers, Team
from psopt.model import Model
from psopt.point import Point, Residuals
from psopt.reformulations.working import WorkingModel
from psopt.solving.shares import Bounded

NOTHING = np.zeros(0)
NO_FIGURES, UNDEFINED = (0.0,) * 10, (math.inf,) * 10


class Noise(NamedTuple):
    """What rounding can account for, in each entry of x, of the Lagrangian's gradient, and of the rows."""

    x: Vector = NOTHING
    gradient: Vector = NOTHING
    rows: Vector = NOTHING


NO_NOISE = Noise()


def measured(model: Model, x: Vector, y: Vector, team: Team = ALONE) -> tuple[Vector, Residuals]:
    """z and the residuals, from new evaluations of a model as it was declared."""
    objective, rows = model.values(x)
    z = 0.0 - model.lagrangian_gradient(x, y)
    gradient = model.lagrangian_gradient(x, np.zeros(model.m))
    pull, multipliers = (z, y) if model.sense > 0 else (-z, -y)
    if not largest(z) < np.inf:
        # A fixed variable is at both bounds, so it is optimal even where its derivative does not exist.
        undefined = (model.lower == model.upper) & ~np.isfinite(z)
        pull, gradient = np.where(undefined, 0.0, pull), np.where(undefined, 0.0, gradient)
    found = _measure((x, model.lower, model.upper), pull, gradient, False, NOTHING, NOTHING, NOTHING, NO_FIGURES)
    bounded = rows, model.row_lower, model.row_upper
    found = _measure(bounded, multipliers, NOTHING, False, NOTHING, NOTHING, NOTHING, found)
    whole = team.combine(found[:2], found[2:])
    return z, _relative(whole[0], whole[2:6], objective, 1.0)


class Gauge:
    """Measures the points of a working model, in the user's units and in its own."""

    def __init__(self, model: WorkingModel) -> None:
        scaling, self._model = model.scaling, model
        self._variable_ones = 1.0 / scaling.units if scaling.moves_variables else NOTHING
        self._row_ones = scaling.rows if scaling.moves_rows else NOTHING
        self._is_unscaled = not scaling.moves_anything and model.work.team is ALONE

    def read(self, point: Point, noise: Noise = NO_NOISE) -> tuple[Residuals, Residuals]:
        model, scale, team = self._model, self._model.scaling.objective, self._model.work.team
        pull, gradient = team.gathered(point.jacobian.transposed_dot(point.y), point.gradient)
        bounded = point.x, model.lower, model.upper
        found = _measure(bounded, pull, gradient, True, self._variable_ones, noise.x, noise.gradient, NO_FIGURES)
        if point.y.size:
            bounded = point.rows, model.row_lower, model.row_upper
            found = _measure(bounded, point.y, NOTHING, False, self._row_ones, noise.rows, NOTHING, found)
        if self._is_unscaled:
            user = _relative(found[0], found[2:6], point.objective, 1.0)
            return user, user
        whole = team.combine(found[:2], found[2:])
        user = _relative(whole[0], whole[2:6], point.objective, scale)
        return user, _relative(whole[1], whole[6:], point.objective, 1.0)


def _relative(total: float, maxima: Sequence[float], objective: float, one: float) -> Residuals:
    """`one` is the floor, in the units that f is given in."""
    violation, product, excess, gradient_size = maxima
    if not (math.isfinite(objective) and math.isfinite(gradient_size)):
        return Residuals(violation, math.inf, math.inf, excess)
    return Residuals(violation, product / max(one, gradient_size), total / max(one, abs(objective)), excess)


@compiled
def _measure(
    bounded: Bounded,
    multipliers: Vector,
    gradient: Vector,
    are_pulls: bool,
    ones: Vector,
    value_noise: Vector,
    multiplier_noise: Vector,
    so_far: Numbers,
) -> Numbers:
    """Add to the figures so far: the sums of products with floors at `ones` and at 1, and then for each of the two
    the violation, the largest product, the largest excess and the gradient's size.

    With `are_pulls`, the multipliers are given as `J^T y`.
    """
    values, lower, upper = bounded
    total, own_total, violation, worst, excess, steepest, own_violation, own_worst, own_excess, own_steepest = so_far
    for i in range(values.size):
        slope = gradient[i] if gradient.size else 0.0
        value, multiplier = values[i], -(multipliers[i] + slope) if are_pulls else multipliers[i]
        one, size = ones[i] if ones.size else 1.0, abs(multiplier)
        slack = value_noise[i] if value_noise.size else 0.0
        if not abs(value) < np.inf:
            return UNDEFINED
        if not size + abs(slope) < np.inf:
            size = worst = total = own_worst = own_total = np.inf
            slope = 0.0
        steepest, own_steepest = max(steepest, abs(slope) * one), max(own_steepest, abs(slope))
        if value < lower[i] or value > upper[i]:
            bound = lower[i] if value < lower[i] else upper[i]
            beyond = abs(value - bound)
            excess, own_excess = max(excess, beyond / one), max(own_excess, beyond)
            violation = max(violation, (beyond - slack) / max(one, abs(bound)))
            own_violation = max(own_violation, (beyond - slack) / max(1.0, abs(bound)))
        if multiplier_noise.size:
            size -= multiplier_noise[i]
        distance = abs((upper[i] if multiplier > 0.0 else lower[i]) - value) - slack
        if size > 0.0 and distance > 0.0:
            worst, own_worst = max(worst, size * min(distance, one)), max(own_worst, size * min(distance, 1.0))
            total += size * distance if distance < one else 0.0
            own_total += size * distance if distance < 1.0 else 0.0
    return total, own_total, violation, worst, excess, steepest, own_violation, own_worst, own_excess, own_steepest
