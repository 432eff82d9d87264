"""Which variables, or which rows, an active-set step holds at a bound."""

import math

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.jit import compiled

NOISE = 1e-12
"""A bound that is passed by less, or a multiplier of the wrong sign that is smaller, is rounding error."""


class Limits:
    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        self.held, self.targets = np.empty(lower.size, np.bool_), np.empty(lower.size)
        self.mask: Mask | None = self.held
        """`held`, or None if all are."""
        self.inequalities = 0
        """How many are held that could be let go."""
        self.weakest = math.inf
        """The least multiplier of those."""
        self._state = lower, upper, np.zeros(lower.size, np.int8), self.held, self.targets

    def revise(self, values: Vector, multipliers: Vector, stiffness: float = 0.0, draw: float = math.inf) -> int:
        """Return how many have changed.

        With `stiffness`, a multiplier also draws in a bound that is near enough, and within `draw` of the value's size.
        """
        changes, loose, self.inequalities, self.weakest = _revise(values, multipliers, stiffness, draw, *self._state)
        self.mask = self.held if loose else None
        return changes

    def onto(self, values: Vector) -> Vector:
        """Undo what rounding has done to values that are at their bounds."""
        values = np.where(self.held, self.targets, values) if self.inequalities else values
        return np.minimum(np.maximum(values, self.lower), self.upper)


@compiled
def _revise(
    values: Vector,
    multipliers: Vector,
    stiffness: float,
    draw: float,
    lower: Vector,
    upper: Vector,
    sides: Indices,
    held: Mask,
    targets: Vector,
) -> tuple[int, int, int, float]:
    """A side is -1 for the lower bound, 1 for the upper, and 0 for none."""
    changes, loose, inequalities, weakest = 0, 0, 0, math.inf
    for i in range(values.size):
        side, push, reach = int(np.int64(sides[i])), stiffness * multipliers[i], draw * (abs(values[i]) + draw)
        if lower[i] == upper[i]:
            side = 1
        elif side == 0:
            pushed = values[i] + (reach if push > reach else -reach if push < -reach else push)
            margin = NOISE * (1.0 + abs(values[i]))
            side = 1 if pushed > upper[i] + margin else -1 if pushed < lower[i] - margin else 0
        elif side * multipliers[i] < -NOISE:
            side = 0
        elif abs(multipliers[i]) < weakest:
            weakest = abs(multipliers[i])
        changes += side != sides[i]
        loose += side == 0
        inequalities += side != 0 and lower[i] != upper[i]
        sides[i], held[i], targets[i] = side, side != 0, upper[i] if side > 0 else lower[i] if side < 0 else 0.0
    return changes, loose, inequalities, weakest
