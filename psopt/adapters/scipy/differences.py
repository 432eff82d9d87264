"""Where differences may step, and how far."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from psopt.adapters.scipy.probing import Mapper, Probe, Probing
from psopt.basics.arrays import EPSILON, Vector
from psopt.basics.sparse import Sparse

SHORTER, SHORTEST = 8.0, 1e-6


@dataclass(eq=False)
class Box:
    """The bounds, which no evaluation leaves, and what all differences of one run share."""

    lower: Vector
    upper: Vector
    mapper: Mapper = map
    central: bool = False
    """Forward differences do until the run nears its end, which needs the accuracy of central ones."""

    def moved(self, x: Vector, step: Vector) -> Vector:
        """`x + step` if that fits, or else as much of the step as fits on the roomier side."""
        ahead = x + step
        fits = (self.lower <= ahead) & (ahead <= self.upper)
        other = x + np.where(self.upper - x >= x - self.lower, 1.0, -1.0) * np.abs(step)
        return np.where(fits, ahead, np.clip(other, self.lower, self.upper))

    def shaken(self, x: Vector, size: float, seed: int = 0) -> Vector:
        """A point near x at which no entry of a derivative vanishes by chance."""
        random = np.random.default_rng(seed)
        factors = random.uniform(0.5, 1.0, x.size) * random.choice([-1.0, 1.0], x.size)
        return self.moved(x, size * factors * np.maximum(1.0, np.abs(x)))


@dataclass(eq=False)
class Differences:
    """One function's scheme, by SciPy's name for it, and the steps that its author asked for, if any."""

    box: Box
    scheme: str = "2-point"
    relative_step: Any = None
    absolute_step: Any = None
    height: float = 1.0
    """How large the values are beside their slopes. The more rounding, the longer the best step."""
    shortening: Vector | float = 1.0
    """For each variable, the share of the usual step that has proved short enough."""

    def entries(self, probing: Probing, probe: Probe, x: Vector, here: Vector, mapper: Mapper) -> Vector:
        """The Jacobian of `probe`, which is `here` at x. The column of a fixed variable is 0."""
        box, rows, columns = self.box, probing.pattern.rows, probing.pattern.columns
        if self.scheme == "cs":
            step = self._step(x, 1 / 2)
            return probing.gather(probe, x + 0j, x + 1j * step, mapper).imag / step[columns]

        def slopes(moved: Vector) -> tuple[Vector, Vector]:
            change, offsets = probing.gather(probe, x, moved, mapper) - here[rows], (moved - x)[columns]
            return np.divide(change, offsets, out=np.zeros(change.size), where=offsets != 0.0), offsets

        if not box.central and self.scheme == "2-point":
            forward = slopes(box.moved(x, self._step(x, 1 / 2)))[0]
            if np.isfinite(forward).all():
                return forward
        (first, a), (second, b) = map(slopes, self._pair(x))
        # The slope at x of the parabola through three points. Where one is undefined, the other side must do.
        parabola = np.divide(b * first - a * second, b - a, out=first.copy(), where=a != b)
        return np.where(np.isfinite(parabola), parabola, np.where(np.isfinite(first), first, second))

    def shortens(self, jacobian: Callable[[], Sparse], x: Vector, here: Vector, tolerance: float) -> bool:
        """Shorten the steps whose truncation error exceeds the tolerance, as it does for a variable in large units.

        That error falls with the square of the step, while the one from rounding grows.
        """
        if self.scheme == "cs" or self.relative_step is not None or self.absolute_step is not None:
            return False
        usual, first, step = self.shortening, jacobian(), self._step(x, 1 / 3)
        rows, columns = first.pattern.rows, first.pattern.columns
        self.shortening = usual / SHORTER
        second = jacobian().values
        error, rounding = np.abs(first.values - second), 10.0 * EPSILON * np.abs(here)[rows] * SHORTER / step[columns]
        suspect = error > np.maximum(rounding, tolerance * np.maximum(1.0, first.row_maxima())[rows])
        if suspect.any():
            self.shortening = usual / SHORTER**2
            suspect &= np.abs(second - jacobian().values) < error / SHORTER
        chosen = (np.bincount(columns[suspect], minlength=x.size) > 0) & (np.asarray(usual) > SHORTEST)
        self.shortening = np.where(chosen, usual / SHORTER, usual)
        return bool(chosen.any())

    def _step(self, x: Vector, power: float) -> Vector:
        if self.relative_step is None and self.absolute_step is not None:
            return np.maximum(np.abs(self.absolute_step), 4.0 * EPSILON * np.abs(x))
        relative = (EPSILON * self.height) ** power if self.relative_step is None else np.abs(self.relative_step)
        return self.shortening * relative * np.maximum(1.0, np.abs(x))

    def _pair(self, x: Vector) -> tuple[Vector, Vector]:
        """A step to each side, or two to the one side that has room."""
        step, box = self._step(x, 1 / 3), self.box
        both = (box.lower <= x - step) & (x + step <= box.upper)
        far = box.moved(x, 2.0 * np.where(x - box.lower > box.upper - x, -step, step))
        return np.where(both, x + step, (x + far) / 2.0), np.where(both, x - step, far)
