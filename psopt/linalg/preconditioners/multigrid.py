"""Aggregation multigrid, after Notay (2010), for matrices that resemble a Laplacian.

Each level joins the variables of the one above in fours. The aggregates are found once; new values, a new
diagonal or a new set of free variables cost one pass over the entries.
"""

from dataclasses import dataclass, field

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.jit import compiled, vectorized
from psopt.basics.sparse import Pattern
from psopt.basics.work import Work

COARSEST = 150
SMALL = 1500
"""A level with fewer variables is visited once, since Python would cost more than its sweeps."""


@dataclass(eq=False)
class Level:
    """A symmetric matrix as its strict lower triangle and its diagonal, and the way to the next level."""

    pattern: Pattern
    aggregates: Indices
    slots: Indices
    """Where each entry is added in the next level: its triangle, and then its diagonal."""
    coarse: Pattern
    values: Vector = field(default_factory=lambda: np.zeros(0))
    reciprocals: Vector = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def joining(cls, pattern: Pattern, aggregates: Indices) -> "Level":
        size = int(aggregates.max()) + 1
        first, second = aggregates[pattern.rows].astype(np.int64), aggregates[pattern.columns]
        between = first != second
        keys = (np.maximum(first, second) * size + np.minimum(first, second))[between]
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        new = np.concatenate([[True], keys[1:] != keys[:-1]])[: keys.size]
        rows, columns = np.divmod(keys[new], size)
        slots = first + rows.size
        slots[np.flatnonzero(between)[order]] = np.cumsum(new) - 1
        starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=size))])
        coarse = Pattern((size, size), starts.astype(np.int32), columns.astype(np.int32))
        return cls(pattern, aggregates, slots, coarse)

    def coarsened(self, values: Vector, diagonal: Vector) -> tuple[Vector, Vector]:
        """The Galerkin product."""
        entries, size = self.coarse.size, self.coarse.shape[0]
        sums = np.bincount(self.slots, values, entries + size).astype(float, copy=False)
        return sums[:entries], np.bincount(self.aggregates, diagonal, size) + 2 * sums[entries:]


class Multilevel:
    """Solves `(L + diag + L^T) x = b` on the free variables by flexible CG with K-cycles."""

    def __init__(self, pattern: Pattern, values: Vector, work: Work) -> None:
        self.work = work
        self.levels: list[Level] = []
        self.usable = True
        """False when the couplings are too few, or of the wrong sign, to join the variables by."""
        while self.usable and (pattern.shape[0] > COARSEST or not self.levels):
            half = Level.joining(pattern, _pairs(pattern, values))
            halved = half.coarsened(values, np.zeros(pattern.shape[0]))[0]
            level = Level.joining(pattern, _pairs(half.coarse, halved)[half.aggregates])
            self.levels.append(level)
            self.usable = level.coarse.shape[0] <= max(0.45 * pattern.shape[0], COARSEST)
            pattern, values = level.coarse, level.coarsened(values, np.zeros(pattern.shape[0]))[0]

    def update(self, values: Vector, diagonal: Vector, free: Mask | None = None) -> bool:
        """Take new values. False if they show that the matrix is not positive definite."""
        if free is not None:
            pattern = self.levels[0].pattern
            values, diagonal = values * (free[pattern.rows] & free[pattern.columns]), diagonal * free
        for level in self.levels:
            if not diagonal.min() >= 0:
                return False
            level.values, level.reciprocals = values, np.where(diagonal > 0, 1 / diagonal, 0.0)
            values, diagonal = level.coarsened(values, diagonal)
        pattern = self.levels[-1].coarse
        matrix = np.diag(np.where(diagonal == 0, 1.0, diagonal * (1 + 1e-12)))
        matrix[pattern.rows, pattern.columns] = values
        try:
            self._root = np.linalg.inv(np.linalg.cholesky(matrix))
        except np.linalg.LinAlgError:
            return False
        return True

    def solve(self, side: Vector, reduction: float, limit: int, depth: int = 0) -> tuple[Vector, bool]:
        """An approximate solution, and whether its residual fell by the given factor within the limit."""
        solution, direction, image = np.zeros(side.size), np.zeros(side.size), np.zeros(side.size)
        residual, square, curvature = side.copy(), float(side @ side), 1.0
        target = reduction**2 * square
        for _ in range(limit):
            if square <= target:
                break
            if not depth:
                self.work.check()
                self.work.counts["cg_iterations"] += 1
            guess, product = self._cycle(residual, depth)
            curvature, square = _conjugate(guess, product, direction, image, curvature, solution, residual)
            if not curvature > 0:
                return np.zeros(side.size), False
        return solution, square <= target

    def _cycle(self, side: Vector, depth: int) -> tuple[Vector, Vector]:
        """Sweep forwards, correct on the next level, sweep backwards. Return the result and its product."""
        level = self.levels[depth]
        matrix = (level.pattern.starts, level.pattern.columns, level.values, level.reciprocals)
        guess, product, coarse = np.empty(side.size), np.empty(side.size), np.zeros(level.coarse.shape[0])
        _descend(*matrix, level.aggregates, side, guess, product, coarse)
        if depth + 1 == len(self.levels):
            coarse = self._root.T @ (self._root @ coarse)
        else:
            coarse = self.solve(coarse, 0.25, 2 if coarse.size > SMALL else 1, depth + 1)[0]
        _ascend(*matrix, level.aggregates, side, guess, product, coarse)
        return guess, product


def _pairs(pattern: Pattern, values: Vector) -> Indices:
    aggregates = np.full(pattern.shape[0], -1, np.int32)
    count = _pair(pattern.starts, pattern.columns, values, aggregates)
    return np.int32(count - 1) - aggregates


@compiled
def _pair(starts: Indices, columns: Indices, values: Vector, aggregates: Indices) -> int:
    """Join each variable with the single neighbour that it is tied to most, or else with a pair."""
    count = 0
    for row in range(aggregates.size - 1, -1, -1):
        if aggregates[row] >= 0:
            continue
        partner, tie, host, strongest = -1, 0.0, -1, 0.0
        for entry in range(starts[row], starts[row + 1]):
            column, strength = columns[entry], -values[entry]
            if strength > strongest:
                host, strongest = column, strength
            if aggregates[column] < 0 and strength > 1.1 * tie:
                partner, tie = column, strength
        if tie < 0.25 * strongest:
            aggregates[row] = aggregates[host]
            continue
        aggregates[row] = count
        if partner >= 0:
            aggregates[partner] = count
        count += 1
    return count


@compiled
def _descend(
    starts: Indices,
    columns: Indices,
    values: Vector,
    reciprocals: Vector,
    aggregates: Indices,
    side: Vector,
    guess: Vector,
    residual: Vector,
    coarse: Vector,
) -> None:
    """A Gauss-Seidel sweep from 0, and its residual summed over each aggregate."""
    for row in range(side.size):
        first, last, total = np.uint32(starts[row]), np.uint32(starts[row + 1]), side[row]
        for entry in range(first, last):
            total -= values[entry] * guess[np.uint32(columns[entry])]
        total *= reciprocals[row]
        guess[row], residual[row] = total, 0.0
        for entry in range(first, last):
            residual[np.uint32(columns[entry])] -= values[entry] * total
    for row in range(side.size):
        coarse[np.uint32(aggregates[row])] += residual[row]


@compiled
def _ascend(
    starts: Indices,
    columns: Indices,
    values: Vector,
    reciprocals: Vector,
    aggregates: Indices,
    side: Vector,
    guess: Vector,
    product: Vector,
    coarse: Vector,
) -> None:
    """Add the coarse correction and sweep backwards. The product then needs only half of the matrix."""
    for row in range(side.size):
        guess[row] += coarse[np.uint32(aggregates[row])]
        product[row] = 0.0
    for row in range(side.size - 1, -1, -1):
        first, last, total = np.uint32(starts[row]), np.uint32(starts[row + 1]), side[row]
        for entry in range(first, last):
            total -= values[entry] * guess[np.uint32(columns[entry])]
        value = (total - product[row]) * reciprocals[row]
        guess[row], product[row] = value, total
        for entry in range(first, last):
            product[np.uint32(columns[entry])] += values[entry] * value
    for row in range(side.size):
        total = product[row]
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            total += values[entry] * guess[np.uint32(columns[entry])]
        product[row] = total


@vectorized
def _conjugate(
    guess: Vector,
    product: Vector,
    direction: Vector,
    image: Vector,
    previous: float,
    solution: Vector,
    residual: Vector,
) -> tuple[float, float]:
    """One step of flexible CG, in place. Return the direction's curvature and the residual's square."""
    overlap, curvature, slope, square = 0.0, 0.0, 0.0, 0.0
    for j in range(guess.size):
        overlap += guess[j] * image[j]
    overlap /= previous
    for j in range(guess.size):
        direction[j] = guess[j] - overlap * direction[j]
        image[j] = product[j] - overlap * image[j]
        curvature += direction[j] * image[j]
        slope += direction[j] * residual[j]
    t = slope / curvature
    for j in range(guess.size):
        solution[j] += t * direction[j]
        residual[j] -= t * image[j]
        square += residual[j] * residual[j]
    return curvature, square
