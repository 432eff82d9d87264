"""Other starts than the user's. All are seeded, so that a solve can be repeated."""

import itertools

import numpy as np

from psopt.basics.arrays import Mask, Vector
from psopt.methods.merit import violations
from psopt.model import Model
from psopt.point import Point


def near(model: Model, x: Vector, reach: Vector, generator: np.random.Generator) -> Vector:
    """A random point within reach, upwards where there is room, since most quantities that have a sign are positive."""
    above, below = model.upper - x, x - model.lower
    move = np.where(above >= np.minimum(below, reach), np.minimum(reach, above), -np.minimum(reach, below))
    return x + generator.uniform(0.25, 0.75, x.size) * move


def reaches(model: Model, x: Vector) -> Vector:
    """Each variable's size in the scaled model, or its interval if that is less."""
    return np.minimum(model.upper - model.lower, np.maximum(np.abs(x), 1.0))


def is_given(model: Model, x: Vector) -> Mask:
    """The variables that do not start at the default, which is 0 moved into the bounds."""
    return x != np.minimum(np.maximum(0.0, model.lower), model.upper)


SPREADS = (1.0, 1.0, 10.0, 100.0, 3.0, 0.3)
"""Of the draws in turn, as multiples of `max(1, |x|)` in the scaled model."""
ATTEMPTS = 12
"""Draws at which the model may be undefined, before there is taken to be no other start."""
CLEARANCE = 0.05
"""The share of an interval, at each end, that no draw falls in."""


class Draws:
    """Random points around x, within a box that may be tighter than the model's bounds."""

    def __init__(self, model: Model, x: Vector, lower: Vector, upper: Vector) -> None:
        self._model, self._lower, self._upper = model, np.minimum(lower, upper), upper
        self._centre = np.clip(x, self._lower, upper)
        self._generator, self._turns = np.random.default_rng(0), itertools.count()

    def fresh(self) -> Point | None:
        return self._defined(self._centre, np.ones(self._model.n, bool))

    def mended(self, point: Point) -> Point | None:
        """The point with new values for the variables of one violated row, the likelier the worse it is."""
        model, pattern = self._model, self._model.jacobian_pattern
        excess = np.abs(violations(model, point.rows))
        row = int(np.argmax(np.nan_to_num(excess) * self._generator.random(model.m) ** 2))
        chosen = np.zeros(model.n, bool)
        chosen[pattern.columns[pattern.starts[row] : pattern.starts[row + 1]]] = True
        return self._defined(point.x, chosen)

    def _defined(self, x: Vector, chosen: Mask) -> Point | None:
        model = self._model
        draws = (np.clip(np.where(chosen, self._drawn(), x), model.lower, model.upper) for _ in range(ATTEMPTS))
        return next(filter(Point.is_defined, (Point.at(model, each, np.zeros(model.m)) for each in draws)), None)

    def _drawn(self) -> Vector:
        """Every other draw takes all of a finite interval. Two in three move a variable with no upper bound upwards."""
        turn, x, is_finite = next(self._turns), self._centre, self._upper - self._lower < np.inf
        reach = 2.0 * SPREADS[turn % len(SPREADS)] * np.maximum(1.0, np.abs(x))
        if turn % 2 == 0:
            reach[is_finite] = np.inf
        low, high = np.maximum(self._lower, x - reach), np.minimum(self._upper, x + reach)
        if turn % 3 != 1:
            low = np.where(self._upper < np.inf, low, x)
        return low + self._generator.uniform(CLEARANCE, 1.0 - CLEARANCE, x.size) * (high - low)
