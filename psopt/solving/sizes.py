"""The typical sizes of the variables, the rows and f, read off one point.

Each rule here changes with the units exactly as the thing that it measures does. A variable's size comes from
its value, its bounds, and its reach: how far it can move before it outweighs the other terms of some row, or
of the objective. A variable at 0 takes its size from the reach alone, and then lends it to its neighbours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.sparse import Sparse
from psopt.point import Point
from psopt.reformulations.scaling import Scaling
from psopt.reformulations.working import WorkingModel
from psopt.solving.terms import Bending, finite, largest_terms, reaches, scatter

NEGLIGIBLE = 1e-7
"""A value that is this share of its reach is a zero in disguise: rounding, or the rest of an earlier barrier."""
ROUNDS = 3
"""How often sizes are handed on through the rows. Along a chain they drift by a factor each time."""
SWEEPS = 8
"""Of the balancing for what the rounds do not reach. It removes the differences between neighbours."""
PROBE = 0.1
"""How far the second point lies from the first, as a share of the sizes."""


@dataclass(frozen=True, eq=False)
class Sizes:
    variables: Vector
    reaches: Vector
    """Up to where a variable could be without outweighing anything. At least its size."""
    rows: Vector
    """The largest term of each, or 0 if it has none."""
    forces: Vector
    """For each variable, the change in f from moving it by its size."""

    @cached_property
    def energy(self) -> float:
        """The change in f that is typical of one variable, or 0."""
        return _middle(self.forces)

    @cached_property
    def change(self) -> float:
        """The change in f from moving all variables."""
        return float(self.forces.sum())

    def scaled(self, change: Scaling) -> "Sizes":
        units = change.units
        return Sizes(
            self.variables / units, self.reaches / units, self.rows * change.rows, self.forces * change.objective
        )


def sizes_at(model: WorkingModel, point: Point, first_guess: Sizes | None = None) -> Sizes:
    """With a first guess, a second point nearby adds the terms that happen to vanish at this one."""
    bending = Bending(model, point, np.zeros(model.m))
    gradient, jacobian = np.abs(point.gradient), point.jacobian
    values = np.abs(point.x)
    diagonal = bending.diagonal(values if first_guess is None else first_guess.variables)
    if first_guess is not None:
        gradient, jacobian = _with_probe(model, point, first_guess.variables)
    distances = finite(np.minimum(np.abs(point.rows - model.row_lower), np.abs(point.rows - model.row_upper)))
    constants = np.where(np.isfinite(model.row_lower) | np.isfinite(model.row_upper), distances, np.inf)
    widths = model.upper - model.lower
    reach = np.minimum(widths, _reach_in_objective(values, gradient, diagonal))
    if model.m:
        reach = np.minimum(reach, reaches(jacobian, np.maximum(largest_terms(jacobian, values), constants)))
    sizes = np.where(reach < np.inf, np.where(values > NEGLIGIBLE * reach, np.sqrt(values * reach), reach), values)
    sizes = np.minimum(sizes, widths)
    if not sizes.all():
        sizes = _completed(model, point, sizes, (gradient, diagonal), (jacobian, constants))
    forces = (gradient + diagonal * sizes) * sizes
    return Sizes(sizes, np.maximum(finite(reach), sizes), largest_terms(jacobian, sizes), finite(forces))


def _with_probe(model: WorkingModel, point: Point, sizes: Vector) -> tuple[Vector, Sparse]:
    step = PROBE * sizes * scatter(model.n)
    x = np.clip(point.x + np.where(point.x + step < model.upper, step, -step), model.lower, model.upper)
    gradient, jacobian = model.derivatives(x)
    entries = np.maximum(np.abs(point.jacobian.values), finite(np.abs(jacobian.values)))
    return np.maximum(np.abs(point.gradient), finite(np.abs(gradient))), Sparse(jacobian.pattern, entries)


def _reach_in_objective(values: Vector, gradient: Vector, diagonal: Vector) -> Vector:
    """Where f curves: the move that changes it by as much as a Newton step does for a typical variable."""
    curved = diagonal > 0.0
    if not curved.any():
        return np.full(values.size, np.inf)
    level = _middle(finite(diagonal * (values + gradient / diagonal) ** 2))
    return np.maximum(np.sqrt(level / diagonal), values) if level else np.full(values.size, np.inf)


def _completed(
    model: WorkingModel, point: Point, sizes: Vector, objective: tuple[Vector, Vector], rows: tuple[Sparse, Vector]
) -> Vector:
    """Give a size to the variables that are 0, unbounded, and in no row that has a size yet."""
    (gradient, diagonal), (jacobian, constants) = objective, rows
    for _ in range(ROUNDS):
        row_sizes = np.maximum(largest_terms(jacobian, sizes), constants)
        level = _middle((gradient + diagonal * sizes) * sizes) or abs(point.objective)
        reach = reaches(jacobian, row_sizes)
        if level:
            reach = np.minimum(reach, np.minimum(level / gradient, np.sqrt(level / diagonal)))
        if not (model.linear_rows or (reach[sizes == 0.0] < np.inf).all()):
            bending = Bending(model, point, finite(scatter(model.m) / row_sizes), 0.0)
            reach = np.minimum(reach, bending.diagonal(sizes) ** -0.5)
        sizes, known = np.where(sizes > 0.0, sizes, finite(reach)), np.count_nonzero(sizes)
        if sizes.all():
            return sizes
        if np.count_nonzero(sizes) == known:
            break
    return _balanced(jacobian, sizes, sizes == 0.0)


def _balanced(jacobian: Sparse, sizes: Vector, unknown: Mask) -> Vector:
    """Make the terms of each row alike, by least squares in their logarithms (Curtis and Reid 1972)."""
    present = jacobian.values != 0.0
    ones, logarithms = Sparse(jacobian.pattern, present.astype(float)), finite(np.log(np.abs(jacobian.values)))
    entries, by_row, by_column = (
        Sparse(jacobian.pattern, logarithms),
        np.ones(sizes.size),
        np.ones(ones.pattern.shape[0]),
    )
    row_counts, column_counts = np.maximum(ones.dot(by_row), 1.0), np.maximum(ones.transposed_dot(by_column), 1.0)
    row_sums, column_sums = entries.dot(by_row), entries.transposed_dot(by_column)
    exponents = finite(np.log(sizes))
    for _ in range(SWEEPS if largest(jacobian.values) else 0):
        levels = (row_sums + ones.dot(exponents)) / row_counts
        exponents = np.where(unknown, (ones.transposed_dot(levels) - column_sums) / column_counts, exponents)
    return np.exp(exponents)


def _middle(values: Vector) -> float:
    """The median of the positive entries, or 0. Of two, the smaller."""
    positive = values[values > 0.0]
    middle = (positive.size - 1) // 2
    return float(np.partition(positive, middle)[middle]) if positive.size else 0.0
