"""Tries to refute an optimal point of a small fit, by finding a lower f that its residuals gave no sign of.

The residuals are held against sizes from the start, and are of first order. A start that is off by many orders of
magnitude defeats both: the run ends on a plateau, or in a valley where only a product of two parameters matters.
Here all is measured against the point's own x and f, so no units enter.
"""

from typing import NamedTuple

import numpy as np

from psopt.basics.arrays import Mask, Vector
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.solving.terms import finite
from psopt.solving.vanishing import SHRUNK

MOST_VARIABLES = 30
"""The Hessian is taken as a dense matrix."""
GAIN = 1e-5
"""The share of f by which another point must be lower."""
SOLVED = 1e-10
"""The same, as a share of f's terms of second order. Where f tends to 0, any point can be halved."""
STEP = 1e-2
"""A Newton step that moves no variable by this share only adds digits."""
FLAT = 1e-2
"""Along a flat direction, f changes by less than this share as the variables change by their own size."""
DIRECTIONS, DECADES = 3, 16
"""So many flat directions are followed, for so many powers of ten either way."""
LOOSE = 1e-9
"""With so little change, f does not determine the variables along a direction."""


class Challenge(NamedTuple):
    lower: Vector | None = None
    """A feasible point with a clearly lower f."""
    loose: int | None = None
    """A variable that can change by its own size with no effect on f."""


def challenge(model: WorkingModel, point: Point, sizes: Vector) -> Challenge:
    """`sizes` are those of the start. They only tell which variables may have come to 0."""
    if model.quadratic or not point.objective or not is_small_fit(model, point):
        return Challenge()
    hessian = model.curvature(point.x, 0.0 * point.y).dense()
    slopes, values = point.gradient, np.abs(point.x)
    least_gain = max(GAIN * abs(point.objective), SOLVED * float(values @ np.abs(hessian) @ values))
    if not least_gain < np.inf:
        return Challenge()
    room = np.where(slopes > 0.0, point.x - model.lower, model.upper - point.x)
    free = ~((np.abs(slopes) > room * np.abs(hessian.diagonal())) & (np.abs(slopes) * room < least_gain))
    free |= values * np.abs(slopes) < least_gain * (room > values * STEP)
    search = _Search(model, point, point.objective - least_gain)
    if free.any():
        search.by_curvature(hessian, free)
    if search.best is None and (free := free & (values > 0.0) & ~search.zeros(hessian.diagonal(), sizes)).any():
        search.by_decades(hessian, free)
    return Challenge(search.best, search.loose)


def is_small_fit(model: WorkingModel, point: Point) -> bool:
    """Whether the Hessian of f is at hand as a dense matrix, and no row has a say."""
    if not (0 < model.n <= MOST_VARIABLES and model.exact_curvature and model.work.team.size == 1):
        return False
    if not model.m:
        return True
    room = np.minimum(point.rows - model.row_lower, model.row_upper - point.rows)
    return not (room <= STEP * point.jacobian.magnitudes().dot(np.abs(point.x))).any()


class _Search:
    def __init__(self, model: WorkingModel, point: Point, target: float) -> None:
        self._model, self._point, self._target = model, point, target
        self.best: Vector | None = None
        self.loose: int | None = None

    def by_curvature(self, hessian: Vector, free: Mask) -> None:
        """The Newton step, and the most negative curvature, in the units that give the Hessian a diagonal of 1."""
        point = self._point
        diagonal = np.abs(hessian.diagonal()[free])
        units = np.where(diagonal > 0.0, 1.0 / np.sqrt(diagonal), 0.0)
        curvatures, axes = _axes(units[:, None] * hessian[free][:, free] * units)
        slopes = (units * point.gradient[free]) @ axes
        lengths, step = slopes / np.maximum(np.abs(curvatures), SOLVED), np.zeros(free.size)
        if slopes @ lengths > point.objective - self._target:
            step[free] = -units * (axes @ lengths)
            moves = np.abs(step) > STEP * np.abs(point.x)
            # Variables that tend to 0 always have far to go. Then 0 itself is better than the step.
            if moves.any() and self._value(np.where(moves, 0.0, point.x + step)) > self._value(point.x + step):
                self._offer(point.x + step)
        if curvatures[0] < -FLAT:
            step[free] = units * axes[:, 0] * np.sqrt(FLAT * abs(point.objective / curvatures[0]))
            self._offer(point.x + step)
            self._offer(point.x - step)

    def zeros(self, diagonal: Vector, sizes: Vector) -> Mask:
        """The variables that f holds at 0. Their logarithms mean nothing."""
        x, level = self._point.x, abs(self._point.objective)
        is_held = (np.abs(x) < SHRUNK * sizes) & (diagonal * sizes**2 > FLAT * level)
        is_unseen = is_held & (diagonal * x**2 < GAIN * level)
        if (is_held & ~is_unseen).any() and self._value(np.where(is_held, 0.0, x)) < self._target:
            return is_held
        return is_unseen

    def by_decades(self, hessian: Vector, free: Mask) -> None:
        """In the logarithms of the variables, where a valley of constant `a b` or `a / b**2` is straight."""
        point, x = self._point, self._point.x[free]
        curvatures, axes = _axes(x[:, None] * hessian[free][:, free] * x + np.diag(x * point.gradient[free]))
        ceiling = point.objective + FLAT * abs(point.objective)
        if abs(curvatures[0]) < LOOSE * abs(point.objective):
            self.loose = int(np.flatnonzero(free)[np.abs(axes[:, 0]).argmax()])
        for axis in axes.T[curvatures < FLAT * abs(point.objective)][:DIRECTIONS]:
            for sign in (1.0, -1.0):
                factors = np.ones(free.size)
                factors[free] = 10.0 ** (sign * axis / np.abs(axis).max())
                for count in range(1, DECADES + 1):
                    if self._offer(point.x * factors**count) > ceiling:
                        break

    def _offer(self, x: Vector) -> float:
        value = self._value(x)
        if value < self._target:  # A later point must again be clearly lower, or the search would run off.
            self._target = value - GAIN * abs(value)
            self.best = np.clip(x, self._model.lower, self._model.upper)
        return value

    def _value(self, x: Vector) -> float:
        model = self._model
        objective, rows = model.values(np.clip(x, model.lower, model.upper))
        is_feasible = ((rows >= model.row_lower) & (rows <= model.row_upper)).all()
        return objective if is_feasible and np.isfinite(objective) else np.inf


def _axes(matrix: Vector) -> tuple[Vector, Vector]:
    """Eigenvalues in rising order, and their vectors as columns."""
    return np.linalg.eigh(finite(matrix))
