"""`detect_simple_bounds`: rows of the form `a x[j] + b` become bounds, which no evaluation then leaves."""

from typing import Any

import casadi
import numpy as np

from psopt.adapters.callbacks import Bounds
from psopt.adapters.casadi.evaluations import expressions_of, problem_function
from psopt.basics.arrays import Vector


class SimpleBounds:
    """`rest` is the problem without those rows. a and b may depend on the parameters."""

    def __init__(self, problem: Any) -> None:
        x, p, objective, rows = expressions_of(problem)
        places = np.array(problem.jac_sparsity(1, 0).get_triplet(), np.intp).reshape(2, -1)
        is_simple = np.bincount(places[0], minlength=rows.numel()) == 1
        is_simple &= ~np.array(problem.which_depends("x", ["g"], 2, True), bool)
        self._rows, self._columns = places[:, is_simple[places[0]]]
        self._others = np.flatnonzero(~is_simple)
        simple = rows[self._rows.tolist(), 0]
        self._line = casadi.Function("line", [x, p], [casadi.densify(casadi.jtimes(simple, x, x * 0 + 1)), simple])
        self.rest = problem_function({"x": x, "p": p, "f": objective, "g": rows[self._others.tolist(), 0]})

    def moved(self, bounds: Bounds, p: Vector) -> Bounds:
        """The bounds of `rest`."""
        low, high = self._limits(bounds, p)[2:]
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        np.maximum.at(lower, self._columns, low)
        np.minimum.at(upper, self._columns, high)
        return Bounds(lower, upper, bounds.row_lower[self._others], bounds.row_upper[self._others])

    def reduced(self, y: Vector) -> Vector:
        return y[self._others]

    def restored(self, bounds: Bounds, p: Vector, x: Vector, rows: Vector, y: Vector, z: Vector) -> tuple[Vector, ...]:
        """The rows, their multipliers and those of the bounds. A bound's goes to the first row that set it."""
        (slopes, offsets, low, high), tight, columns = self._limits(bounds, p), self.moved(bounds, p), self._columns
        sets = np.where(z[columns] > 0.0, high == tight.upper[columns], low == tight.lower[columns])
        candidates = np.flatnonzero(sets & np.isfinite(np.where(z[columns] > 0.0, high, low)))
        chosen = candidates[np.unique(columns[candidates], return_index=True)[1]]
        all_rows, all_y, z = np.empty(bounds.row_lower.size), np.zeros(bounds.row_lower.size), z.copy()
        all_rows[self._others], all_rows[self._rows] = rows, slopes * x[columns] + offsets
        all_y[self._others], all_y[self._rows[chosen]] = y, z[columns[chosen]] / slopes[chosen]
        z[columns[chosen]] = 0.0
        return all_rows, all_y, z

    def _limits(self, bounds: Bounds, p: Vector) -> tuple[Vector, ...]:
        """A row whose slope is 0 allows every value, or else none."""
        slopes, offsets = (
            np.array(each).reshape(-1) for each in self._line(0.0, p.reshape(self._line.size_in(1), order="F"))
        )
        sides = np.array([bounds.row_lower[self._rows], bounds.row_upper[self._rows]]) - offsets
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = np.sort(sides / slopes, axis=0)
        reach = np.where((sides[0] <= 0.0) & (sides[1] >= 0.0), np.inf, -np.inf)
        return slopes, offsets, np.where(slopes != 0.0, low, -reach), np.where(slopes != 0.0, high, reach)
