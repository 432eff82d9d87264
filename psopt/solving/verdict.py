"""The one place that decides what a point is, in the units of the user's own problem.

With `z = -(grad f + J^T y)`:

- violation: the most by which a variable or row passes a bound b, over `max(1, |b|)`.
- optimality: each entry of z and y, times the distance, capped at 1, to the bound that its sign points
  to. The largest such product, over `max(1, |grad f|)`.
- gap: the sum of the products whose distance is under the cap, over `max(1, |f|)`. It bounds the error
  in f, which the largest product alone does not when there are many.
"""

import math
from typing import NamedTuple

import numpy as np

from psopt.basics.arrays import EPSILON, Vector, largest
from psopt.basics.jit import compiled
from psopt.model import Model
from psopt.point import Point, Residuals
from psopt.reformulations.working import WorkingModel

LOOSEST_VIOLATION = 1e-6
LOOSEST_OPTIMALITY = 1e-5
ROUNDING = 100.0 * EPSILON
"""The error of a sum, relative to the sizes of its terms, that is put down to rounding."""
STATIONARY = 1e-4
HUGE = 1e20

NO_NOISE = np.zeros(0)


class Side(NamedTuple):
    """The variables or the rows of a minimization, with their multipliers."""

    values: Vector
    lower: Vector
    upper: Vector
    multipliers: Vector
    value_noise: Vector = NO_NOISE
    multiplier_noise: Vector = NO_NOISE

    def measured(self) -> tuple[float, float, float]:
        return _measure(*self)


def residuals_of(variables: Side, rows: Side, objective: float, gradient_size: float) -> Residuals:
    first, second = variables.measured(), rows.measured()
    if not (math.isfinite(objective) and math.isfinite(gradient_size)):
        return Residuals(max(first[0], second[0]), math.inf, math.inf)
    optimality = max(first[1], second[1]) / max(1.0, gradient_size)
    return Residuals(max(first[0], second[0]), optimality, (first[2] + second[2]) / max(1.0, abs(objective)))


def measured(model: Model, x: Vector, y: Vector) -> tuple[Vector, Residuals]:
    """z and the residuals, from new evaluations of a model as it was declared."""
    objective, rows = model.values(x)
    z = 0.0 - model.lagrangian_gradient(x, y)
    gradient = model.lagrangian_gradient(x, np.zeros(model.m))
    # A fixed variable is at both bounds, so it is optimal even where its derivative does not exist.
    undefined = (model.lower == model.upper) & ~np.isfinite(z)
    variables = Side(x, model.lower, model.upper, np.where(undefined, 0.0, model.sense * z))
    row_side = Side(rows, model.row_lower, model.row_upper, model.sense * y)
    return z, residuals_of(variables, row_side, objective, largest(gradient[~undefined]))


@compiled
def _measure(
    values: Vector,
    lower: Vector,
    upper: Vector,
    multipliers: Vector,
    value_noise: Vector,
    multiplier_noise: Vector,
) -> tuple[float, float, float]:
    violation = worst = total = 0.0
    for i in range(values.size):
        value, size = values[i], abs(multipliers[i])
        slack = value_noise[i] if value_noise.size else 0.0
        if not abs(value) < np.inf:
            return np.inf, np.inf, np.inf
        if not size < np.inf:
            size = worst = total = np.inf
        if value < lower[i]:
            violation = max(violation, (lower[i] - value - slack) / max(1.0, abs(lower[i])))
        elif value > upper[i]:
            violation = max(violation, (value - upper[i] - slack) / max(1.0, abs(upper[i])))
        if multiplier_noise.size:
            size -= multiplier_noise[i]
        distance = abs((upper[i] if multipliers[i] > 0.0 else lower[i]) - value) - slack
        if size > 0.0 and distance > 0.0:
            worst = max(worst, size * min(distance, 1.0))
            total += size * distance if distance < 1.0 else 0.0
    return violation, worst, total


class Judge:
    def __init__(self, model: WorkingModel, tolerance: float) -> None:
        self.model, self.tolerance = model, tolerance
        self._bounds = model.user.lower[model.free], model.user.upper[model.free]

    def residuals(self, point: Point, noise: tuple[Vector, Vector] | None = None) -> Residuals:
        """`noise`, in the Lagrangian's gradient and in the rows, is taken off the residuals."""
        model, scale = self.model, self.model.objective_scale
        z = point.jacobian.transposed_dot(point.y)
        z += point.gradient
        z *= -1.0 / scale
        variable_noise = (4.0 * EPSILON * np.abs(point.x), noise[0] / scale) if noise else ()
        row_noise = (noise[1] / model.row_scale,) if noise else ()
        row_bounds, y = (model.user.row_lower, model.user.row_upper), point.y * model.row_scale / scale
        variables = Side(point.x, *self._bounds, z, *variable_noise)
        rows = Side(point.rows / model.row_scale, *row_bounds, y, *row_noise)
        return residuals_of(variables, rows, point.objective / scale, largest(point.gradient) / scale)

    def is_within_tolerance(self, residuals: Residuals) -> bool:
        return residuals.worst <= self.tolerance

    def is_optimal(self, point: Point, residuals: Residuals) -> bool:
        model = self.model
        if model.original is not model.user and self.is_within_tolerance(residuals):
            residuals = measured(model.original, *model.original_point(point.x, point.y))[1]
        return self.is_within_tolerance(residuals)

    def is_feasible(self, residuals: Residuals) -> bool:
        return residuals.violation <= max(self.tolerance, LOOSEST_VIOLATION)

    def is_close(self, residuals: Residuals) -> bool:
        """No amount of rounding excuses a point that fails this."""
        return self.is_feasible(residuals) and residuals.optimality <= max(self.tolerance, LOOSEST_OPTIMALITY)

    def is_at_rounding_level(self, point: Point, residuals: Residuals) -> bool:
        """Whether all that keeps the residuals above the tolerance is rounding in their own terms."""
        return self.is_close(residuals) and self.is_within_tolerance(self.residuals(point, self._noise(point)))

    def _noise(self, point: Point) -> tuple[Vector, Vector]:
        """From the sizes of the terms, and from moving x by a few ulps, which shows cancellation inside them."""
        model, size = self.model, np.abs(point.x)
        stationarity = np.abs(point.gradient) + point.jacobian.magnitudes().transposed_dot(np.abs(point.y))
        if model.exact_curvature:
            stationarity += model.curvature(point.x, point.y).magnitudes().dot(size)
        noise = (ROUNDING * stationarity, self._row_noise(point))
        gradient = point.gradient + point.jacobian.transposed_dot(point.y)
        for shift in np.random.default_rng(0).uniform(-8.0, 8.0, (2, model.n)):
            x = np.clip(point.x + EPSILON * shift * size, model.lower, model.upper)
            near = Point.at(model, x, point.y)
            changes = (
                near.gradient + near.jacobian.transposed_dot(point.y) - gradient,
                near.rows - point.rows,
            )
            for level, change, bound in zip(noise, changes, (stationarity, np.abs(point.rows)), strict=True):
                # A change as large as the terms themselves is a kink or a jump, not rounding.
                np.maximum(
                    level,
                    np.where(np.abs(change) < 1e-6 * (1.0 + bound), 4.0 * np.abs(change), 0.0),
                    out=level,
                )
        return np.where(np.isfinite(noise[0]), noise[0], 0.0), noise[1]

    def _row_noise(self, point: Point) -> Vector:
        return ROUNDING * (np.abs(point.rows) + point.jacobian.magnitudes().dot(np.abs(point.x)))

    def is_unbounded(self, point: Point, first: Point, huge: float = HUGE) -> bool:
        """Whether f has fallen beyond all reason, as x ran off, at a point that is feasible to rounding."""
        model = self.model
        fall = (min(first.objective, 0.0) - point.objective) / model.objective_scale
        if not fall > 1e-8 * huge:
            return False
        size = largest(point.x[np.isinf(np.where(point.x > 0.0, model.upper, model.lower))])
        # A large objective at an ordinary point is a matter of units, until it nears overflow.
        ran_off = size > max(huge if fall < huge else math.sqrt(huge), 1e3 * largest(first.x))
        if not (ran_off or (fall > huge**5 and size > 0.0)):
            return False
        return self.is_feasible(self.residuals(point, (np.zeros(model.n), self._row_noise(point))))

    def is_least_violation(self, point: Point) -> bool:
        """Whether the point is stationary, within the bounds, for the squared violation of the user's rows."""
        model = self.model
        excess = (point.rows - np.clip(point.rows, model.row_lower, model.row_upper)) / model.row_scale
        weights = excess / model.row_scale
        slopes = Side(point.x, *self._bounds, -point.jacobian.transposed_dot(weights)).measured()[1]
        terms = point.jacobian.magnitudes().transposed_dot(np.abs(weights))
        return slopes <= STATIONARY * max(largest(terms), largest(excess))
