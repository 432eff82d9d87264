"""The points of an inner iteration, as its merit function sees them."""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import EPSILON, Vector, largest
from psopt.methods.merit import Merit, violations
from psopt.model import Model
from psopt.point import Point


@dataclass(slots=True, eq=False)
class Trial:
    """A point where only the values are known."""

    x: Vector
    objective: float
    rows: Vector
    value: float
    guide: Vector | None


@dataclass(slots=True, eq=False)
class State:
    """A point, as the present merit function sees it."""

    point: Point
    guide: Vector
    """Multipliers carried through the augmented system. The next Hessian is taken at these."""
    value: float
    gradient: Vector
    stationarity: float
    """The size of the projected gradient, in the scaled variables: (8.6) of the 1991 paper."""
    noise: float
    """The rounding error in `value`."""


VALUE_ROUNDING = 4 * EPSILON
"""The error in the merit, as a share of the sizes of its terms: a few roundings each."""
ROW_ROUNDING = 10 * EPSILON
"""The error in a row, as a share of the sizes of its terms plus 1 in the scaled model. It is generous, since too
little lets the noise in c / mu into the multipliers."""


class MeritView:
    """Finds the multipliers, the projected gradient and the rounding error of a merit function at a point."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._signs = np.where(model.row_lower > -np.inf, -np.inf, 0.0), np.where(model.row_upper < np.inf, np.inf, 0.0)

    def state(self, merit: Merit, point: Point, guide: Vector | None, scale: Vector, leeway: float) -> State:
        x, rows, y = point.x, point.rows, point.y
        gradient = point.gradient if merit.weight else np.zeros(x.size)
        size = merit.weight * (abs(point.objective) + float(np.abs(point.gradient) @ np.abs(x)))
        if rows.size:
            sizes, y = point.jacobian.magnitudes().dot(np.abs(x)) + np.abs(rows), merit.multipliers(rows)
            size += float(np.abs(y) @ sizes)
            if guide is not None:
                guide = np.minimum(np.maximum(guide, self._signs[0]), self._signs[1])
                # Any multiplier will do that a slightly different row would give.
                doubt = ROW_ROUNDING * (sizes + 1) + leeway * np.abs(merit.residuals(rows))
                y = np.minimum(np.maximum(guide, merit.multipliers(rows - doubt)), merit.multipliers(rows + doubt))
            gradient = gradient + point.jacobian.transposed_dot(y)
        projected = np.minimum(np.maximum(gradient * scale**2, x - self.model.upper), x - self.model.lower)
        return State(
            Point(x, y, point.objective, rows, point.gradient, point.jacobian),
            y if guide is None else guide,
            merit.value(point.objective, rows),
            gradient,
            largest(projected / scale),
            VALUE_ROUNDING * size,
        )


# All tuned: a false alarm costs an inner iteration and a cut of mu, and a late one many steps.
OBJECTIVE_SHARE = 0.5
"""f must account for this share of the merit's fall."""
SMALL_VIOLATION = 1e-3
VIOLATION_PER_SIZE = 1e-10
"""The rows hold while within the first, absolute in the scaled model, plus the second times the largest |x|."""
PLUNGE = 1e5
RUNAWAY = 1e3
"""f must fall by the first multiple of its size, or the violation grow by the second. Each size counts as at least 1,
in the scaled model."""


def ran_away(model: Model, start: State, state: State) -> bool:
    """Whether the objective is winning over the rows, as it can for ever when mu is too large."""
    point, fall = state.point, start.point.objective - state.point.objective
    violation = largest(violations(model, point.rows))
    if fall <= OBJECTIVE_SHARE * max(start.value - state.value, 0.0):
        return False
    if violation < SMALL_VIOLATION + VIOLATION_PER_SIZE * largest(point.x):
        return False
    plunged = fall > PLUNGE * max(1.0, abs(start.point.objective))
    return plunged or violation > RUNAWAY * max(largest(violations(model, start.point.rows)), 1.0)
