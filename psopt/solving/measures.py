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

NOTHING = np.zeros(0)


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
    # A fixed variable is at both bounds, so it is optimal even where its derivative does not exist.
    undefined = (model.lower == model.upper) & ~np.isfinite(z)
    first = _measure(x, model.lower, model.upper, np.where(undefined, 0.0, model.sense * z), NOTHING, NOTHING, NOTHING)
    second = _measure(rows, model.row_lower, model.row_upper, model.sense * y, NOTHING, NOTHING, NOTHING)
    total, *maxima = team.combine((first[2] + second[2],), _maxima(first, second, 0, largest(gradient[~undefined])))
    return z, _relative(total, maxima, objective, 1.0)


class Gauge:
    """Measures the points of a working model, in the user's units and in its own."""

    def __init__(self, model: WorkingModel) -> None:
        scaling, self._model = model.scaling, model
        self._variable_ones = 1.0 / scaling.units if scaling.moves_variables else NOTHING
        self._row_ones = scaling.rows if scaling.moves_rows else NOTHING
        is_scaled = scaling.moves_variables or scaling.moves_rows or scaling.objective != 1.0
        self._is_unscaled = not is_scaled and model.work.team is ALONE

    def read(self, point: Point, noise: Noise = NO_NOISE) -> tuple[Residuals, Residuals]:
        model, scale, team = self._model, self._model.scaling.objective, self._model.work.team
        z = point.jacobian.transposed_dot(point.y)
        z += point.gradient
        z *= -1.0
        z, gradient = team.gathered(z, point.gradient)
        first = _measure(point.x, model.lower, model.upper, z, self._variable_ones, noise.x, noise.gradient)
        second = _measure(point.rows, model.row_lower, model.row_upper, point.y, self._row_ones, noise.rows, NOTHING)
        own_size = largest(gradient)
        if self._is_unscaled:
            user = _relative(first[2] + second[2], _maxima(first, second, 0, own_size), point.objective, 1.0)
            return user, user
        user_size = largest(gradient * self._variable_ones) if self._variable_ones.size else own_size
        maxima = _maxima(first, second, 0, user_size) + _maxima(first, second, 4, own_size)
        whole = team.combine((first[2] + second[2], first[6] + second[6]), maxima)
        user = _relative(whole[0], whole[2:6], point.objective, scale)
        return user, _relative(whole[1], whole[6:], point.objective, 1.0)


def _maxima(first: Numbers, second: Numbers, at: int, gradient_size: float) -> Numbers:
    """Of the variables' figures and the rows', from this place on: violation, product and excess. Then the size."""
    violation, product = max(first[at], second[at]), max(first[at + 1], second[at + 1])
    return violation, product, max(first[at + 3], second[at + 3]), gradient_size


def _relative(total: float, maxima: Sequence[float], objective: float, one: float) -> Residuals:
    """`one` is the floor, in the units that f is given in."""
    violation, product, excess, gradient_size = maxima
    if not (math.isfinite(objective) and math.isfinite(gradient_size)):
        return Residuals(violation, math.inf, math.inf, excess)
    return Residuals(violation, product / max(one, gradient_size), total / max(one, abs(objective)), excess)


@compiled
def _measure(
    values: Vector,
    lower: Vector,
    upper: Vector,
    multipliers: Vector,
    ones: Vector,
    value_noise: Vector,
    multiplier_noise: Vector,
) -> tuple[float, ...]:
    """Violation, largest product, sum of products and largest excess: with floors at `ones`, and with floors at 1."""
    violation = worst = total = excess = own_violation = own_worst = own_total = own_excess = 0.0
    for i in range(values.size):
        value, size = values[i], abs(multipliers[i])
        one = ones[i] if ones.size else 1.0
        slack = value_noise[i] if value_noise.size else 0.0
        if not abs(value) < np.inf:
            return np.inf, np.inf, np.inf, np.inf, np.inf, np.inf, np.inf, np.inf
        if not size < np.inf:
            size = worst = total = own_worst = own_total = np.inf
        if value < lower[i] or value > upper[i]:
            bound = lower[i] if value < lower[i] else upper[i]
            beyond = abs(value - bound)
            excess, own_excess = max(excess, beyond / one), max(own_excess, beyond)
            violation = max(violation, (beyond - slack) / max(one, abs(bound)))
            own_violation = max(own_violation, (beyond - slack) / max(1.0, abs(bound)))
        if multiplier_noise.size:
            size -= multiplier_noise[i]
        distance = abs((upper[i] if multipliers[i] > 0.0 else lower[i]) - value) - slack
        if size > 0.0 and distance > 0.0:
            worst, own_worst = max(worst, size * min(distance, one)), max(own_worst, size * min(distance, 1.0))
            total += size * distance if distance < one else 0.0
            own_total += size * distance if distance < 1.0 else 0.0
    return violation, worst, total, excess, own_violation, own_worst, own_total, own_excess
