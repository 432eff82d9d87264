"""How large the terms of a row or of a gradient entry are. Every unit-free judgement rests on these."""

import numpy as np

from psopt.basics.arrays import Indices, Vector, largest
from psopt.basics.jit import compiled
from psopt.basics.sparse import Sparse
from psopt.point import Point
from psopt.reformulations.working import WorkingModel

DIFFERENCE = 1e-4
"""The relative step of a differenced Hessian product. Only its order of magnitude is needed, so it can be long."""


def largest_terms(jacobian: Sparse, sizes: Vector) -> Vector:
    """For each row, the largest `|J_ij| sizes_j`."""
    pattern = jacobian.pattern
    _maxima(pattern.starts, pattern.columns, jacobian.values, sizes, out := np.zeros(pattern.shape[0]), False)
    return out


def reaches(jacobian: Sparse, row_sizes: Vector) -> Vector:
    """How far each variable can move before it changes a row by that row's size. A size of 0 sets no limit."""
    pattern, weights = jacobian.pattern, np.where(row_sizes > 0.0, 1.0 / row_sizes, 0.0)
    _maxima(pattern.starts, pattern.columns, jacobian.values, weights, out := np.zeros(pattern.shape[1]), True)
    return 1.0 / out


@compiled
def _maxima(starts: Indices, columns: Indices, values: Vector, weights: Vector, out: Vector, by_column: bool) -> None:
    for row in range(starts.size - 1):
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            column = np.int64(columns[entry])
            source, target = (row, column) if by_column else (column, row)
            term = abs(values[entry]) * weights[source]
            if term > out[target]:
                out[target] = term


def finite(values: Vector) -> Vector:
    """What is not finite says nothing about a size, and counts as 0. It may be `values` itself."""
    if largest(values) < np.inf:
        return values
    return np.where(np.isfinite(values), values, 0.0)


def scatter(size: int, seed: int = 0) -> Vector:
    """Fixed numbers from 0.5 to 1 with no pattern, from the golden ratio, so that terms do not cancel by symmetry."""
    return 0.5 + 0.5 * np.modf((np.arange(1.0, size + 1) + seed) * 0.6180339887498949)[0]


class Bending:
    """By how much the gradient of `weight f + y.c` can change when the variables move by given amounts.

    An estimated Hessian carries the units of its first guess, and one that is used by products may be too costly
    to assemble. In both cases differences of the gradient take its place, unless the model has something cheaper.
    """

    def __init__(self, model: WorkingModel, point: Point, y: Vector, weight: float = 1.0) -> None:
        self._model, self._point, self._y, self._weight = model, point, y, weight
        is_assembled = model.exact_curvature and not model.by_products
        matrix = (model.curvature if is_assembled else model.rough_curvature)(point.x, y, weight)
        self._magnitudes = matrix.magnitudes() if matrix else None
        self._known: list[tuple[Vector, Vector]] = []

    def over(self, moves: Vector) -> Vector:
        """`|H| moves`."""
        if self._magnitudes is not None:
            return finite(self._magnitudes.dot(moves))
        for earlier, changes in self._known:  # A gradient can cost 2 n evaluations.
            if earlier is moves:
                return changes
        step = DIFFERENCE * moves * scatter(moves.size)
        signs = np.where(scatter(moves.size, 1) < 0.75, -1.0, 1.0)
        self._known.append((moves, np.maximum(self._change(step), self._change(signs * step)) / DIFFERENCE))
        return self._known[-1][1]

    def diagonal(self, sizes: Vector) -> Vector:
        """`|H_jj|`, or where that is not at hand an estimate from moves of these sizes."""
        return finite(self.over(sizes) / sizes if self._magnitudes is None else self._magnitudes.diagonal())

    def _change(self, step: Vector) -> Vector:
        model, point = self._model, self._point
        x = point.x + np.where((point.x + step > model.upper) | (point.x + step < model.lower), -step, step)
        gradient, jacobian = model.derivatives(np.clip(x, model.lower, model.upper))
        change = self._weight * (gradient - point.gradient)
        return finite(np.abs(change + jacobian.transposed_dot(self._y) - point.jacobian.transposed_dot(self._y)))
