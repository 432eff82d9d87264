"""Bounds tightened through the linear rows, and the proof of infeasibility that they sometimes give."""

from dataclasses import dataclass, field

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve.rows import LinearRows, linear_mask

MOST_ROUNDS = 50
LEAST_GAIN = 1e-3
"""A bound must move by this share of its size or of its interval, or two rows could hand it back and forth for ever."""
MARGIN = 1e-6
"""A proof must hold with each row loosened by this share of its terms, as the loosest test of feasibility is."""


@dataclass(frozen=True, eq=False)
class Conflict:
    """Linear rows and variables' bounds that no point meets together. The first row is the one that is out of reach."""

    rows: list[int]
    variables: list[int]


@dataclass(eq=False)
class Tightening:
    """The bounds that the linear rows imply. `rounds` holds the row behind each bound, or -1, after each round."""

    lower: Vector
    upper: Vector
    conflict: Conflict | None = None
    rounds: list[dict[float, tuple[Indices, Indices]]] = field(default_factory=list)


def tightened(model: Model, point: Point, tolerance: float = MARGIN) -> Tightening:
    is_linear = linear_mask(model)
    linear, found = LinearRows.of(point, is_linear), Tightening(model.lower.copy(), model.upper.copy())
    for _ in range(MOST_ROUNDS):
        (least, low_size), (most, high_size) = (linear.extreme(found.lower, found.upper, side) for side in (-1.0, 1.0))
        row_lower = model.row_lower - tolerance * (high_size + np.abs(model.row_lower))
        row_upper = model.row_upper + tolerance * (low_size + np.abs(model.row_upper))
        for side, missed in ((-1.0, least > row_upper), (1.0, most < row_lower)):
            for row in np.flatnonzero(missed & is_linear)[:1]:
                found.conflict = _traced(linear, found.rounds, int(row), side)
                return found
        if not _tighten(found, linear, row_lower, row_upper):
            break
    return found


def _tighten(found: Tightening, linear: LinearRows, row_lower: Vector, row_upper: Vector) -> bool:
    implied, widths, moved = (
        linear.implied(found.lower, found.upper, row_lower, row_upper),
        found.upper - found.lower,
        {},
    )
    for side, limits, bounds in zip((-1.0, 1.0), implied, (found.lower, found.upper), strict=True):
        gain = LEAST_GAIN * np.where(widths < np.inf, widths, np.where(np.isinf(bounds), 0.0, np.abs(bounds)))
        best = limits.tightest(bounds - side * gain, side)
        bounds[best.columns], moved[side] = best.values, (best.columns, best.rows)
    found.rounds.append(moved)
    return any(columns.size for columns, _ in moved.values())


def _traced(linear: LinearRows, rounds: list[dict[float, tuple[Indices, Indices]]], row: int, side: float) -> Conflict:
    """Go back through the rounds, from each bound that was used to the row that gave it and the bounds that it used."""
    entries = linear.rows == row
    n = int(linear.columns.max(initial=0)) + 1
    used = np.zeros((2, n), bool)  # Lower bounds, and upper.
    used[(side * linear.values[entries] > 0.0).astype(int), linear.columns[entries]] = True
    rows = [row]
    for moved in reversed(rounds):
        earlier = np.zeros_like(used)
        for end, (columns, sources) in ((int(key > 0.0), value) for key, value in moved.items()):
            chosen = used[end, columns]
            used[end, columns] = False
            rows += sources[chosen].tolist()
            _mark_sources(linear, columns[chosen], sources[chosen], end, earlier)
        used |= earlier
    return Conflict(list(dict.fromkeys(rows)), np.flatnonzero(used.any(axis=0)).tolist())


def _mark_sources(linear: LinearRows, columns: Indices, rows: Indices, end: int, used: np.ndarray) -> None:
    """An upper bound comes from the lower bounds of the row's variables of the same sign, and the upper of the rest."""
    n = used.shape[1]
    own = np.searchsorted(linear.rows * n + linear.columns, rows * n + columns)
    for sign in (-1.0, 1.0):
        givers = own[np.sign(linear.values[own]) == sign]
        counts = np.bincount(linear.rows[givers], minlength=linear.constants.size)[linear.rows]
        counts[givers] -= 1
        entries = np.flatnonzero(counts)
        used[np.where(sign * linear.values[entries] > 0.0, 1 - end, end), linear.columns[entries]] = True
