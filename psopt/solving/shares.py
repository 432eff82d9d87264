"""Each residual as a share of its terms: the compiled passes behind `relative.py`.

A share of 0 over 0 counts as 0. The passes write `a if a < b else b` where a may be NaN, and is then to be ignored.
"""

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled

VANISHING = 1e-2
"""A residual above this share of its terms shrinks along with them. Below it they are cancelling, and stay."""
CANCELLING_FLOOR = 1e-5
"""The share of the floor that terms which cancel get: for the error of linear solves, which is not entry by entry."""
ROW_FLOOR = 1e-3
"""The share of its floor that a vanishing row gets. At the default tol, a root above 1e-11 of the start is found."""
IDLE_FLOOR = 1e-3
"""A variable that f does not depend on may be left with this share of a typical variable's pull."""

Bounded = tuple[Vector, Vector, Vector]
"""Values, with their lower and upper bounds."""
Matrix = tuple[Indices, Indices, Vector]
"""The starts, columns and values of compressed rows."""
Tally = tuple[float, float, int]
"""The sum of the shares, the largest, and its place."""


@compiled
def add_terms(
    jacobian: Matrix, rows: Bounded, x: Vector, y: Vector, sizes: Vector, by_row: Vector, by_column: Vector
) -> None:
    """By row: `|c| + |J| |x|` and `|J| sizes`. By column: `J^T y`, `|J|^T |y|` and the largest share of a row with
    a constant that a move of 1 changes."""
    (starts, columns, entries), (values, lower, upper) = jacobian, rows
    for row in range(values.size):
        terms = floor = 0.0
        for entry in range(starts[row], starts[row + 1]):
            column = np.uint32(columns[entry])
            terms += abs(entries[entry] * x[column])
            floor += abs(entries[entry]) * sizes[column]
        terms += abs(values[row])
        by_row[0, row], by_row[1, row] = terms, floor
        span = terms + min(abs(values[row] - lower[row]), abs(values[row] - upper[row]))
        has_constant = 0.0 < abs(lower[row]) < np.inf or 0.0 < abs(upper[row]) < np.inf
        weight = 1.0 / span if has_constant and span > 0.0 else 0.0
        for entry in range(starts[row], starts[row + 1]):
            column, pull, share = np.uint32(columns[entry]), entries[entry] * y[row], abs(entries[entry]) * weight
            by_column[0, column] += pull
            by_column[1, column] += abs(pull)
            if share > by_column[2, column]:
                by_column[2, column] = share


@compiled
def limit_floors(
    floors: Vector, known: tuple[Vector, Vector, Vector, Vector, Vector], energy: float, has_rows: bool, out: Vector
) -> None:
    """No floor is above the slope that f had at the start. A variable that only rows hold gets one from the others."""
    values, typical, slopes, terms, forces = known
    idle = 0
    for j in range(out.size):
        out[j] = min(floors[j], max(forces[j], energy) / typical[j]) if energy else floors[j]
        idle += slopes[j] == 0.0
    if not (has_rows and idle):
        return
    logarithms = 0.0
    for j in range(out.size):
        if slopes[j] != 0.0:
            logarithms += np.log((terms[j] + out[j]) * (values[j] + typical[j]))
    pull = np.exp(logarithms / (out.size - idle)) if idle < out.size else energy
    for j in range(out.size):
        if slopes[j] == 0.0:
            out[j] += IDLE_FLOOR * pull / (values[j] + typical[j])


@compiled
def of_variables(
    variables: Bounded,
    slopes: Vector,
    terms: tuple[Vector, Vector, Vector, Vector, Vector],
    noise: tuple[Vector, Vector],
    lenient: bool,
    limits: tuple[float, float, float],
) -> Tally:
    """`slopes` is the Lagrangian's gradient. `limits` holds the most that a slope's terms may change f by, the change
    in f that does not count, and the one that is typical."""
    (x, lower, upper), (own_terms, floors, diagonal, typical, row_shares) = variables, terms
    (x_noise, slope_noise), (most, unseen, energy) = noise, limits
    total, top, place = 0.0, 0.0, 0
    for j in range(x.size):
        value, size, slope = abs(x[j]), typical[j], abs(slopes[j])
        distance = abs((upper[j] if slopes[j] < 0.0 else lower[j]) - x[j])
        slope -= slope_noise[j] if slope_noise.size else 0.0
        distance -= x_noise[j] if x_noise.size else 0.0
        if not (slope > 0.0 and distance > 0.0):
            continue
        whole = own_terms[j] + floors[j] * (1.0 if lenient or slope > VANISHING * own_terms[j] else CANCELLING_FLOOR)
        # A bound is as good as reached if going there changes neither the variable's own slope nor a row.
        room = (own_terms[j] + floors[j]) / (diagonal[j] * size)
        left = distance / (value + min(size * room * room if room < 1.0 else size, 1.0 / row_shares[j]))
        share = slope / min(whole, most / (value + size)) * (left if left < 1.0 else 1.0)
        if unseen:
            # A slope may have no limit at the bound, as that of sqrt(x), and so may the multipliers.
            way = max(distance / size, slope * distance / energy)
            share = 0.0 if slope * min(distance, value + size) <= unseen else share if share < way else way
        if share > 0.0:
            total += share
        if share > top:
            top, place = share, j
    return total, top, place


@compiled
def of_rows(
    jacobian: Matrix,
    rows: Bounded,
    y: Vector,
    by_row: Vector,
    slope_terms: Vector,
    noise: Vector,
    lenient: bool,
    unseen: float,
) -> tuple[float, float, int, float, float, int]:
    """Two tallies: of the violations and, given the slopes' terms, of the multipliers of rows off their bounds."""
    (starts, columns, entries), (values, lower, upper) = jacobian, rows
    total, top, place, idle_total, idle_top, idle_place = 0.0, 0.0, 0, 0.0, 0.0, 0
    for row in range(values.size):
        value, terms, floor, slack = values[row], by_row[0, row], by_row[1, row], noise[row] if noise.size else 0.0
        nearest = min(max(value, lower[row]), upper[row])
        excess = abs(value - nearest) - slack
        # The terms of a row cannot vanish unless its bound is 0.
        vanishes = lenient or (nearest == 0.0 and excess > VANISHING * terms)
        part = ROW_FLOOR if vanishes else CANCELLING_FLOOR if nearest == 0.0 else 0.0
        share = excess / (max(terms, abs(nearest)) + part * floor)
        if share > 0.0:
            total += share
        if share > top:
            top, place = share, row
        bound = upper[row] if y[row] > 0.0 else lower[row]
        gap, span = abs(bound - value) - slack, terms + (floor if lenient or bound == 0.0 else 0.0)
        if not (slope_terms.size and lower[row] < upper[row] and gap > 0.0):
            continue
        if unseen and abs(y[row]) * min(gap, span) <= unseen:
            continue
        pull = 0.0
        for entry in range(starts[row], starts[row + 1]):
            each = abs(entries[entry]) / slope_terms[np.uint32(columns[entry])]
            if pull < each < np.inf:
                pull = each
        share = abs(y[row]) * pull * (gap / span if gap < span else 1.0)
        if share > 0.0:
            idle_total += share
        if share > idle_top:
            idle_top, idle_place = share, row
    return total, top, place, idle_total, idle_top, idle_place
