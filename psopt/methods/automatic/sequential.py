"""A start from the equations solved in block triangular order, as a process simulator solves unit after unit.

The variables that the equations leave open keep their starts. Each block is small, and has its inputs right,
so Newton's method solves it from a start at which the whole system would defeat it.
"""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse import csgraph

from psopt.basics.arrays import Indices, Vector
from psopt.basics.sparse import Pattern, Sparse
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
DENSE = 40
"""Up to this many equations, a dense solve takes less time than setting up a sparse one."""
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
    sides, level = model.row_lower[part.rows], None
    residuals, is_open = model.values(x)[1][part.rows] - sides, np.ones(part.rows.size, bool)
    for _ in range(NEWTON_STEPS):
        if not residuals.any():
            break
        full = model.derivatives(x)[1]
        terms = full.magnitudes().dot(np.abs(x))[part.rows] + np.abs(sides)
        unmet = is_open & (np.abs(residuals) > ACCURACY * terms)
        if not unmet.any():
            break
        level = level or _Level(full.pattern, part)
        blocks, undefined = level.blocks, ~np.isfinite(residuals + terms)
        is_open = ((np.bincount(blocks, unmet) > 0) & (np.bincount(blocks, undefined) == 0))[blocks]
        # A positive quantity counts at its own size, or the rows of a trace species would be lost among the rest.
        values = x[part.variables]
        sizes = np.where((model.lower[part.variables] >= 0.0) & (values > 0.0), values, np.maximum(np.abs(values), 1.0))
        step, weights = level.newton_step(full, np.where(is_open, residuals, 0.0), sizes)
        x, residuals, moved = _searched(model, x, part, step, residuals, weights, blocks)
        is_open &= moved
    return x


class _Level:
    """The entries of the Jacobian that a part's equations have in its variables, and the blocks that those form."""

    def __init__(self, pattern: Pattern, part: Part) -> None:
        size, (rows, columns) = part.rows.size, (np.full(count, -1) for count in pattern.shape)
        rows[part.rows] = columns[part.variables] = np.arange(size)
        self._entries = np.flatnonzero((rows[pattern.rows] >= 0) & (columns[pattern.columns] >= 0))
        self._rows, self._columns = rows[pattern.rows[self._entries]], columns[pattern.columns[self._entries]]
        self.blocks: Indices = np.arange(size)
        if (self._rows != self._columns).any():
            graph = scipy.sparse.coo_array((np.ones(self._rows.size), (self._rows, self._columns)), (size, size))
            self.blocks = csgraph.connected_components(graph, connection="weak")[1]
        diagonal = np.arange(2 * size)
        self._places = (
            np.concatenate([self._rows + size, self._columns, diagonal]),
            np.concatenate([self._columns, self._rows + size, diagonal]),
        )

    def newton_step(self, jacobian: Sparse, residuals: Vector, sizes: Vector) -> tuple[Vector, Vector]:
        """With the weights that equilibrate the rows. An augmented system gives a step for singular blocks too."""
        size, rows, columns, values = residuals.size, self._rows, self._columns, jacobian.values[self._entries]
        values[~np.isfinite(values)] = 0.0
        weights = _inverse_maxima(rows, values * sizes[columns], size)
        units = _inverse_maxima(columns, values * weights[rows], size)
        values *= weights[rows] * units[columns]
        values = np.concatenate([values, values, np.repeat([DAMPING, -DAMPING], size)])
        side = np.concatenate([np.zeros(size), -weights * residuals])
        if size <= DENSE:
            system = np.zeros((2 * size, 2 * size))
            system[self._places] = values
            return units * np.linalg.solve(system, side)[:size], weights
        factors = scipy.sparse.linalg.splu(scipy.sparse.csc_array((values, self._places)))
        return units * factors.solve(side)[:size], weights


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
