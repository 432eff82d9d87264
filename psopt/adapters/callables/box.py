"""Where differences may step, and what is known of each variable's size."""

import numpy as np

from psopt.adapters.callables.probing import Mapper
from psopt.basics.arrays import Vector


class Box:
    """The bounds, which no evaluation leaves, and what all differences of one run share."""

    def __init__(self, lower: Vector, upper: Vector, start: Vector, mapper: Mapper = map) -> None:
        self.lower, self.upper, self.mapper = lower, upper, mapper
        self.guess = np.where(lower < upper, np.minimum(1.0, upper - lower), 1.0)
        """For a variable that starts at 0, which says nothing of its size."""
        self.typical = np.where(start != 0.0, np.abs(start), self.guess)
        """The size of each variable when it is near 0. Differences correct it from what they see."""
        self.central = False
        """Forward differences do until the run nears its end, which needs the accuracy of central ones."""

    def sizes(self, x: Vector) -> Vector:
        return np.maximum(np.abs(x), self.typical)

    def moved(self, x: Vector, step: Vector) -> Vector:
        """`x + step` if that fits, or else as much of the step as fits on the roomier side."""
        ahead = x + step
        fits = (self.lower <= ahead) & (ahead <= self.upper)
        other = x + np.where(self.upper - x >= x - self.lower, 1.0, -1.0) * np.abs(step)
        return np.where(fits, ahead, np.clip(other, self.lower, self.upper))

    def pair(self, x: Vector, step: Vector) -> tuple[Vector, Vector]:
        """A step to each side, or two to the one side that has room."""
        both = (self.lower <= x - step) & (x + step <= self.upper)
        far = self.moved(x, 2.0 * np.where(x - self.lower > self.upper - x, -step, step))
        return np.where(both, x + step, (x + far) / 2.0), np.where(both, x - step, far)

    def shaken(self, x: Vector, step: Vector, seed: int = 0) -> Vector:
        """A point within `step` of x at which no entry of a derivative vanishes by chance."""
        random = np.random.default_rng(seed)
        return self.moved(x, step * random.uniform(0.5, 1.0, x.size) * random.choice([-1.0, 1.0], x.size))

    def generous_sizes(self, x: Vector) -> Vector:
        """For finding patterns, where a step that is too long does no harm and one that is too short hides entries."""
        return np.maximum(self.sizes(x), self.guess)
