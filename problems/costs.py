"""MATPOWER's tables of costs: polynomials, and convex piecewise-linear curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import psopt

PIECEWISE, POLYNOMIAL = 1, 2
ROUNDING = 1e-4
"""How far a point may lie under another segment's line, relative to the curve's costs. Tables hold few digits."""


@dataclass(frozen=True)
class Costs:
    """Of some powers, in per-unit terms."""

    polynomial: np.ndarray
    """Row k multiplies their k-th powers."""
    owners: np.ndarray
    """For each segment of a curve, which power it belongs to."""
    slopes: np.ndarray
    intercepts: np.ndarray

    def total(self, problem: psopt.Problem, name: str, power: psopt.Terms) -> Any:
        """A curve's cost is a variable that lies above the lines of all its segments."""
        total = sum((cost * power**k).sum() for k, cost in enumerate(self.polynomial))
        if not self.owners.size:
            return total
        curves, curve = np.unique(self.owners, return_inverse=True)
        # In units of each curve's steepest slope, the variable is of the size of its power.
        unit, start = np.zeros(curves.size), np.full(curves.size, -np.inf)
        np.maximum.at(unit, curve, np.abs(self.slopes))
        unit[unit == 0.0] = 1.0
        np.maximum.at(start, curve, self.intercepts / unit[curve])
        cost = problem.variables(f"{name}_cost", curves.size, start=start)
        lines = (self.slopes * power[self.owners] + self.intercepts) / unit[curve]
        problem.constrain(f"{name}_segments", cost[curve] >= lines)
        return total + (unit * cost).sum()


def read_costs(place: str, table: np.ndarray, chosen: np.ndarray, base_power: float) -> Costs:
    """Those of the rows with the numbers `chosen`."""
    rows = table[chosen]
    counts = rows[:, 3].astype(int)
    terms = np.where(rows[:, 0] == POLYNOMIAL, counts, 0)
    powers = np.arange(terms.max(initial=1))[:, None]
    coefficients = rows[np.arange(len(rows)), np.maximum(3 + terms - powers, 0)]
    polynomial = np.where(powers < terms, coefficients, 0.0) * base_power**powers

    owners, segment = np.nonzero(np.arange(rows.shape[1]) < np.where(rows[:, 0] == PIECEWISE, counts - 1, 0)[:, None])
    left, low, right, high = (rows[owners, 4 + 2 * segment + k] for k in range(4))
    slopes = (high - low) / (right - left)
    # Where the slope falls, the earlier line passes above the end of the later segment.
    excess = (slopes[:-1] - slopes[1:]) * (right - left)[1:] * (owners[1:] == owners[:-1])
    for k in np.flatnonzero(excess > ROUNDING * np.maximum(np.abs(low), np.abs(high))[1:])[:1]:
        raise psopt.InputError(f"{place}: the piecewise-linear cost in row {chosen[owners[k]] + 1} is not convex.")
    return Costs(polynomial, owners, slopes * base_power, low - slopes * left)
