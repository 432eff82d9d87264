"""Free variables that one row defines, such as t in `minimize t` with `t == cost(x)`.

Such a variable enters linearly wherever it appears, so its row's multiplier is a constant. The row, times that
constant, joins the objective. A variable whose other rows have gone this way follows in the next level.
"""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.model import Model
from psopt.point import Point

MOST_LEVELS = 6
"""Totals of totals go this deep. Beyond it lies a recurrence, whose rows are better kept."""


@dataclass(frozen=True, eq=False)
class Level:
    rows: Indices
    columns: Indices
    pivots: Vector
    sides: Vector
    """The value that each row takes."""
    entries: Indices
    """All that these variables have in the Jacobian."""


@dataclass(frozen=True, eq=False)
class Definitions:
    levels: list[Level]
    rows: Indices
    columns: Indices
    sides: Vector
    multipliers: Vector
    """One for each row of the model, and 0 for those that stay."""

    @classmethod
    def of(cls, model: Model, point: Point) -> "Definitions | None":
        eligible = np.isinf(model.lower) & np.isinf(model.upper)
        if not eligible.any():
            return None
        pattern, (curved, varying) = model.jacobian_pattern, model.varying_derivatives()
        eligible &= ~curved
        if eligible.any():
            eligible[pattern.columns[varying]] = False
        if not eligible.any():
            return None
        entries = np.flatnonzero(eligible[pattern.columns] & (point.jacobian.values != 0.0))
        levels: list[Level] = []
        y, taken = np.zeros(model.m), np.zeros(model.m, bool)
        while entries.size and len(levels) < MOST_LEVELS and (level := _next_level(model, point, entries, y, taken)):
            levels.append(level)
            if taken[pattern.rows[entries]].all():
                break
        if not levels:
            return None
        rows, columns, sides = map(
            np.concatenate, zip(*((at.rows, at.columns, at.sides) for at in levels), strict=True)
        )
        return cls(levels, rows, columns, sides, y)

    def curve_the_objective(self, model: Model) -> bool:
        """Whether a nonlinear row is among those that the objective stands for."""
        return bool(self.multipliers[model.jacobian_pattern.rows[model.varying_derivatives()[1]]].any())

    def complete(self, x: Vector, rows: Vector, point: Point) -> None:
        """Give the variables, which are 0 in x, the values that meet their rows, and update the rows to match."""
        pattern, values = point.jacobian.pattern, point.jacobian.values
        for level in reversed(self.levels):
            x[level.columns] = (level.sides - rows[level.rows]) / level.pivots
            entries = level.entries
            np.add.at(rows, pattern.rows[entries], values[entries] * x[pattern.columns[entries]])
            rows[level.rows] = level.sides


def _next_level(model: Model, point: Point, entries: Indices, y: Vector, taken: Mask) -> Level | None:
    """The variables with one row left. It fills in `y` and `taken` for their rows."""
    pattern = model.jacobian_pattern
    rows, columns, values = pattern.rows[entries], pattern.columns[entries], point.jacobian.values[entries]
    costs = point.gradient + np.bincount(columns, values * y[rows], model.n)
    last = ~taken[rows] & (np.bincount(columns, ~taken[rows], model.n)[columns] == 1)
    multipliers = -costs[columns] / values
    sides = np.where(multipliers > 0.0, model.row_upper[rows], model.row_lower[rows])
    # The cost drives an inequality to one of its bounds. With no cost, nothing says what the variable is.
    last &= np.isfinite(sides) & ((multipliers != 0.0) | (model.row_lower[rows] == model.row_upper[rows]))
    last &= np.bincount(rows, last, model.m)[rows] == 1
    if not last.any():
        return None
    y[rows[last]], taken[rows[last]] = multipliers[last], True
    defined = np.bincount(columns, last, model.n) > 0
    return Level(rows[last], columns[last], values[last], sides[last], entries[defined[columns]])
