"""A start from the equations solved in block triangular order, as a process simulator solves unit after unit.

The variables that the equations leave open keep their starts. Each block is small, and has its inputs right,
so Newton's method solves it from a start at which the whole system would defeat it.
"""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse import csgraph

from psopt.basics.arrays import Indices, Vector
from psopt.basics.work import Work
from psopt.methods.starts import is_given
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.triangular import Equations, Part

MOST_LEVELS = 200
"""Each costs a few evaluations of the whole model."""
NEWTON_STEPS = 50
CUTS = 12
ACCURACY = 1e-13
"""Relative to a row's terms. It is high, since the errors of one level pass to all that follow."""
TO_BOUND = 0.9
"""How much of the way to a bound a variable may go in one step. Nearer to 1 strands trace species there."""
DAMPING = 1e-10
"""For a singular block, relative to rows and columns of size 1."""


def sequential_start(model: Model, start: Point, work: Work) -> Point | None:
    """None if there are no equations, or if the model is undefined where they lead."""
    equations = Equations(model)
    if not (equations.matching >= 0).any():
        return None
    # A start that someone chose, and a place in the objective, both mark a decision.
    square = equations.square(2.0 * is_given(model, start.x) + (start.gradient != 0.0) * model.varying_derivatives()[0])
    levels, x = equations.levels(square, MOST_LEVELS), start.x
    for level in np.unique(levels):
        work.check()
        x = _solved(model, x, Part(square.rows[levels == level], square.variables[levels == level]))
    point = Point.at(model, x, np.zeros(model.m))
    return point if point.is_defined() else None


def _solved(model: Model, x: Vector, part: Part) -> Vector:
    """Newton's method on all the blocks of one level at once, each with a step length of its own."""
    sides, blocks = model.row_lower[part.rows], np.zeros(0, np.intp)
    residuals, is_open = model.values(x)[1][part.rows] - sides, np.ones(part.rows.size, bool)
    for _ in range(NEWTON_STEPS):
        if not residuals.any():
            break
        full = model.derivatives(x)[1]
        terms = full.magnitudes().dot(np.abs(x))[part.rows] + np.abs(sides)
        unmet = is_open & (np.abs(residuals) > ACCURACY * terms)
        if not unmet.any():
            break
        matrix = full.to_scipy()[part.rows][:, part.variables]
        if not blocks.size:
            blocks = csgraph.connected_components(matrix, connection="weak")[1]
        undefined = ~np.isfinite(residuals + terms)
        is_open = ((np.bincount(blocks, unmet) > 0) & (np.bincount(blocks, undefined) == 0))[blocks]
        # A positive quantity counts at its own size, or the rows of a trace species would be lost among the rest.
        values = x[part.variables]
        sizes = np.where((model.lower[part.variables] >= 0.0) & (values > 0.0), values, np.maximum(np.abs(values), 1.0))
        step, weights = _newton_step(matrix, np.where(is_open, residuals, 0.0), sizes)
        x, residuals, moved = _searched(model, x, part, step, residuals, weights, blocks)
        is_open &= moved
    return x


def _newton_step(matrix: scipy.sparse.csr_array, residuals: Vector, sizes: Vector) -> tuple[Vector, Vector]:
    """The step, and the weights that equilibrate the rows. An augmented system gives one for singular blocks too."""
    size = residuals.size
    matrix.data = np.nan_to_num(matrix.data, posinf=0.0, neginf=0.0)
    entries = matrix.tocoo()
    weights = _inverse_maxima(entries.row, entries.data * sizes[entries.col], size)
    units = _inverse_maxima(entries.col, entries.data * weights[entries.row], size)
    values, diagonal = entries.data * weights[entries.row] * units[entries.col], np.arange(2 * size)
    rows = np.concatenate([entries.row + size, entries.col, diagonal])
    columns = np.concatenate([entries.col, entries.row + size, diagonal])
    system = scipy.sparse.csc_array(
        (np.concatenate([values, values, np.repeat([DAMPING, -DAMPING], size)]), (rows, columns))
    )
    solution = scipy.sparse.linalg.splu(system).solve(np.concatenate([np.zeros(size), -weights * residuals]))
    return units * solution[:size], weights


def _inverse_maxima(places: Indices, values: Vector, size: int) -> Vector:
    maxima = np.zeros(size)
    np.maximum.at(maxima, places, np.abs(values))
    return 1.0 / np.where(maxima > 0.0, maxima, 1.0)


def _searched(
    model: Model, x: Vector, part: Part, step: Vector, residuals: Vector, weights: Vector, blocks: Indices
) -> tuple[Vector, Vector, np.ndarray]:
    """Halve each block's step until its residuals fall. Gives the new x and residuals, and which rows' blocks moved."""
    values, sides = x[part.variables], model.row_lower[part.rows]
    least, most = (TO_BOUND * (bound[part.variables] - values) for bound in (model.lower, model.upper))
    before, lengths = np.bincount(blocks, (weights * residuals) ** 2), (np.bincount(blocks, step != 0.0) > 0) * 1.0
    trial = x.copy()
    for _ in range(CUTS):
        trial[part.variables] = values + np.clip(lengths[blocks] * step, least, most)
        reached = model.values(trial)[1][part.rows] - sides
        failed = (lengths > 0.0) & ~(np.bincount(blocks, (weights * reached) ** 2) < (1.0 - 1e-4 * lengths) * before)
        if not failed.any():
            break
        lengths[failed] *= 0.4
    moved = ((lengths > 0.0) & ~failed)[blocks]
    trial[part.variables] = np.where(moved, trial[part.variables], values)
    return trial, np.where(moved, reached, residuals), moved
