"""The Lagrangian barrier function of Conn, Gould and Toint (1992), for rows of every kind."""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.methods.merit import AugmentedMerit, Merit
from psopt.model import Model
from psopt.steps.subspace.model import Springs

SMALLEST_MULTIPLIER = 1e-30
"""Absolute, in the scaled model. An inactive row's lambda falls superlinearly, and its shift must stay above 0."""


@dataclass(frozen=True, eq=False)
class Sides:
    """The finite sides of the inequalities, each as `gap = sign (c[row] - bound) >= 0`. Lower ones come first."""

    rows: Indices
    signs: Vector
    bounds: Vector
    m: int

    @classmethod
    def of(cls, model: Model) -> "Sides":
        unequal = model.row_lower < model.row_upper
        low = np.flatnonzero(unequal & (model.row_lower > -np.inf))
        high = np.flatnonzero(unequal & (model.row_upper < np.inf))
        signs = np.concatenate([np.ones(low.size), -np.ones(high.size)])
        bounds = np.concatenate([model.row_lower[low], model.row_upper[high]])
        return cls(np.concatenate([low, high]), signs, bounds, model.m)

    def gaps(self, rows: Vector) -> Vector:
        return self.signs * (rows[self.rows] - self.bounds)

    def gather(self, values: Vector) -> Vector:
        """The sum over each row's sides."""
        return np.bincount(self.rows, values, self.m).astype(float)


@dataclass(eq=False)
class BarrierMerit(Merit):
    """`f - sum(lambda s log(1 + gap / s))`, with augmented Lagrangian terms for the equalities.

    Below `gap = -reach s` the logarithm goes on as its Taylor parabola. That is a penalty on
    `gap + reach s < 0`, so minimizing the function leads back into its own domain from anywhere.
    """

    sides: Sides
    weights: Vector
    """lambda, for each side."""
    shifts: Vector
    penalty: float
    reach: float
    equalities: AugmentedMerit

    def _split(self, rows: Vector) -> tuple[Vector, Vector]:
        """The gap up to the knee, and how far beyond it lies."""
        gaps = self.sides.gaps(rows)
        held = np.maximum(gaps, -self.reach * self.shifts)
        return held, held - gaps

    def estimates(self, rows: Vector) -> Vector:
        """lambda bar, (4.1)."""
        held, beyond = self._split(rows)
        room = held + self.shifts
        return self.weights * self.shifts / room * (1 + beyond / room)

    def terms(self, rows: Vector) -> float:
        held, beyond = self._split(rows)
        beyond = beyond / (held + self.shifts)
        barrier = (self.weights * self.shifts) @ (beyond * (1 + 0.5 * beyond) - np.log1p(held / self.shifts))
        return float(barrier) + self.equalities.terms(rows)

    def multipliers(self, rows: Vector) -> Vector:
        return self.equalities.multipliers(rows) - self.sides.gather(self.sides.signs * self.estimates(rows))

    def residuals(self, rows: Vector) -> Vector:
        """The entries of (3.8). Inside the knee, `c lambda_bar / lambda^alpha` is `mu (lambda - lambda_bar)`."""
        held, beyond = self._split(rows)
        sides = self.penalty * self.weights * np.abs(held) / (held + self.shifts) + beyond
        return self.equalities.residuals(rows) + self.sides.gather(sides)

    def margin(self, rows: Vector) -> float:
        """The least `(gap + s) / s`. The paper's function is defined where this is positive."""
        return float(np.min(1 + self.sides.gaps(rows) / self.shifts, initial=np.inf))

    def details(self, rows: Vector) -> dict[str, float]:
        return super().details(rows) | ({"margin": self.margin(rows)} if self.shifts.size else {})

    def springs(self, rows: Vector) -> Springs:
        """The slope and the curvature (3.13) of each side, and a wall where a step would meet it.

        A side within a shift of its bound is a wall itself, so that a step can leave it at once.
        """
        sides, springs, gaps = self.sides, self.equalities.springs(rows), self.sides.gaps(rows)
        estimates, room = self.estimates(rows), self._split(rows)[0] + self.shifts
        curvature = self.weights * self.shifts / room**2
        near = gaps <= self.shifts
        alone = sides.gather(near.astype(float))[sides.rows] == near
        wall = near & alone
        springs.slope = springs.slope - sides.gather(sides.signs * estimates * ~wall)
        springs.stiffness = springs.stiffness + sides.gather(curvature * ~wall)
        place = np.where(wall, estimates / curvature, np.where(alone, -gaps, -np.inf))
        stiffness = np.where(wall, curvature, self.weights / self.shifts / (1 - self.reach))
        low, high = sides.signs > 0, sides.signs < 0
        springs.low[sides.rows[low]], springs.high[sides.rows[high]] = place[low], -place[high]
        springs.low_stiffness, springs.high_stiffness = (
            sides.gather(stiffness * low),
            sides.gather(stiffness * high),
        )
        return springs

    def updated(self, rows: Vector, y: Vector) -> Vector:
        """lambda bar, with the digits that the carried multipliers y hold and the rows have lost."""
        sides, estimates = self.sides, self.estimates(rows)
        leading = sides.signs * y[sides.rows] < 0
        others = sides.gather(estimates * ~leading)[sides.rows]
        return np.maximum(np.where(leading, np.abs(y[sides.rows]) + others, estimates), SMALLEST_MULTIPLIER)
