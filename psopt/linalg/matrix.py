"""The augmented matrix as the factorizations see it: one triangle, masked and equilibrated.

Its rows are the n variables, the m constraints, and one row for each wide group. A group with weight
w and gradient u is the row `sqrt|w| u` with diagonal `-sign(w)`: eliminating it adds `w u u^T` to H.
"""

import hashlib
import math

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse

NOTHING = np.zeros(0)


def stacked_pattern(curvature: CurvaturePattern, jacobian: Pattern) -> Pattern:
    """The rows of H's triangle, J and U, one below the other. Equal patterns give the same object."""
    parts = (curvature.triangle, jacobian, curvature.factor)
    # Keyed by content, so that a caller who makes an equal pattern for each solve adds no entry.
    key = ("augmented", *map(fingerprint, parts))
    holders = (curvature.triangle.derived, jacobian.derived)
    stacked: Pattern = holders[0].get(key) or holders[1].get(key) or _stack(parts)
    for holder in holders:
        stacked = holder.setdefault(key, stacked)
    return stacked


def fingerprint(pattern: Pattern) -> tuple[tuple[int, int], bytes]:
    """Equal for equal patterns."""
    if "digest" not in pattern.derived:
        if not pattern.size:
            return pattern.shape, b""
        digest = hashlib.sha256(np.ascontiguousarray(pattern.starts).data)
        digest.update(np.ascontiguousarray(pattern.columns).data)
        pattern.derived["digest"] = digest.digest()
    return pattern.shape, pattern.derived["digest"]


def _stack(parts: tuple[Pattern, ...]) -> Pattern:
    offsets = np.cumsum([0] + [part.size for part in parts])
    if offsets[-1] >= 2**30:
        raise MemoryError(f"The augmented system has {offsets[-1]:,} entries, too many to factorize.")
    ends = [part.starts[1:] + offset for part, offset in zip(parts, offsets, strict=False)]
    starts = np.concatenate([[0], *ends]).astype(np.int32)
    columns = np.concatenate([part.columns for part in parts], dtype=np.int32)
    return Pattern((starts.size - 1, starts.size - 1), starts, columns)


class ScaledMatrix:
    """`diag(scale) K diag(scale)`, whose entries are at most 1 and whose rows each come close to that.

    A row that is masked out has scale 0 and diagonal 1. Where the pattern has a diagonal entry,
    `values` holds 0.
    """

    def __init__(self, pattern: Pattern, n: int, m: int) -> None:
        self.pattern, self.n, self.m = pattern, n, m
        order, first, last = pattern.shape[0], pattern.starts[n], pattern.starts[n + m]
        self.values, self.diagonal, self.scale = np.empty(pattern.size), np.empty(order), np.empty(order)
        self.kept = np.ones(order, np.bool_)
        self.rows = 0
        """How many constraints are not masked out."""
        self.negatives = 0
        """How many negative eigenvalues the matrix has at a minimizer."""
        self._parts = self.values[:first], self.values[first:last], self.diagonal[:n], self.diagonal[n : n + m]
        self._is_masked, self._has_groups = False, n + m < order

    def assemble(
        self,
        curvature: Curvature | None,
        jacobian: Sparse,
        diagonals: tuple[Vector | float, Vector | float],
        masks: tuple[Mask | None, Mask | None],
    ) -> bool:
        """Take new values. False if one that is not masked out is not finite."""
        triangle, rows, primal, dual = self._parts
        triangle[...] = 0.0 if curvature is None else curvature.triangle.values
        rows[...], primal[...], dual[...] = jacobian.values, diagonals[0], -diagonals[1]
        self.negatives = self.rows = self.m
        if self._is_masked or masks[0] is not None or masks[1] is not None:
            self._mask(*masks)
        if self._has_groups:
            self._assemble_groups(curvature)
        pattern, demand = self.pattern, np.empty(self.n)
        return _equilibrate(pattern.starts, pattern.columns, demand, self.kept, self.values, self.diagonal, self.scale)

    def _mask(self, free: Mask | None, active: Mask | None) -> None:
        self._is_masked = free is not None or active is not None
        self.kept[: self.n] = True if free is None else free
        self.kept[self.n : self.n + self.m] = True if active is None else active
        if active is not None:
            self.negatives = self.rows = int(np.count_nonzero(active))

    def _assemble_groups(self, curvature: Curvature | None) -> None:
        end = self.n + self.m
        self.kept[end:] = False if curvature is None else curvature.weights != 0
        if curvature is not None:
            factor, weights = curvature.factor, curvature.weights
            roots = np.sqrt(np.abs(weights))[factor.pattern.rows]
            with np.errstate(all="ignore"):
                np.multiply(factor.values, roots, out=self.values[self.pattern.starts[end] :])
            self.diagonal[end:] = -np.sign(weights)
            self.negatives += int(np.count_nonzero(weights > 0))

    def regularized_diagonal(self, amount: float) -> Vector:
        """The diagonal, with `amount` taken from each constraint's entry."""
        if not amount:
            return self.diagonal
        diagonal = self.diagonal.copy()
        diagonal[self.n : self.n + self.m] -= amount
        return diagonal

    def scaled_side(self, primal: Vector, dual: Vector) -> Vector:
        if len(primal) != self.n or len(dual) != self.m:
            raise ValueError(f"The right side has {len(primal)} + {len(dual)} entries, not {self.n} + {self.m}.")
        side = np.empty(self.scale.size)
        _rescale(primal, dual, self.scale, side)
        return side

    def unscaled(self, solution: Vector) -> Vector:
        """The solution for K itself, in place of that for this matrix."""
        _rescale(solution, NOTHING, self.scale, solution)
        return solution

    def residual(self, side: Vector, solution: Vector) -> tuple[Vector, float, float, float]:
        """`side - matrix @ solution`, and the maximum norms of that, of `side` and of `solution`."""
        out, pattern = np.empty(side.size), self.pattern
        norms = _residual(pattern.starts, pattern.columns, self.values, self.diagonal, side, solution, out)
        return out, *norms


@compiled
def _equilibrate(
    starts: Indices, columns: Indices, demand: Vector, kept: Mask, values: Vector, diagonal: Vector, scale: Vector
) -> bool:
    """One step of Ruiz's scaling for the variables, then the best scale for each row, then each variable.

    Scaling a variable by its diagonal alone would let a tiny barrier term pass for a sound pivot.
    """
    order, n = diagonal.size, demand.size
    probe = 0.0  # Stays 0 unless it meets NaN or infinity.
    for row in range(order):
        largest = 0.0
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            column = np.uint32(columns[entry])
            if column == row:
                diagonal[row] += values[entry]
            if column == row or not (kept[row] and kept[column]):
                values[entry] = 0.0
            else:
                size = abs(values[entry])
                probe += size * 0.0
                largest = max(largest, size)
                scale[column] = max(scale[column], size)
        if not kept[row]:
            diagonal[row] = 1.0
        probe += diagonal[row] * 0.0
        scale[row] = max(largest, abs(diagonal[row]))
    if probe != 0.0:
        return False
    # `demand` is the square of the most by which each variable's entries ask it to be divided.
    for row in range(order):
        own = 1.0 / math.sqrt(max(scale[row], 1e-200)) if row < n else 0.0
        largest = 0.0
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            largest = max(largest, abs(values[entry]) * scale[np.uint32(columns[entry])])
        if row < n:
            demand[row] = max(abs(diagonal[row]), largest / own)
        else:
            largest = max(largest, math.sqrt(abs(diagonal[row])))
            own = 1.0 / largest if largest > 1e-100 else 1.0
        scale[row] = own
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            column = np.uint32(columns[entry])
            size = abs(values[entry]) * own
            demand[column] = max(demand[column], size / scale[column] if row < n else size * size)
    for row in range(order):
        if row < n:
            scale[row] = 1.0 / math.sqrt(demand[row]) if demand[row] > 1e-200 else 1.0
        own = scale[row] if kept[row] else 0.0
        scale[row] = own
        diagonal[row] = diagonal[row] * own * own if kept[row] else 1.0
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            values[entry] = values[entry] * own * scale[np.uint32(columns[entry])]
    return True


@compiled
def _rescale(first: Vector, second: Vector, scale: Vector, out: Vector) -> None:
    """Scale two vectors, end to end and followed by zeros."""
    for row in range(first.size):
        out[row] = first[row] * scale[row] if scale[row] else 0.0
    for index in range(out.size - first.size):
        place = np.uint64(first.size + index)
        out[place] = second[index] * scale[place] if index < second.size and scale[place] else 0.0


@compiled
def _residual(
    starts: Indices, columns: Indices, values: Vector, diagonal: Vector, side: Vector, x: Vector, out: Vector
) -> tuple[float, float, float]:
    for row in range(out.size):
        own = x[row]
        total = side[row] - diagonal[row] * own
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            column = np.uint32(columns[entry])
            total -= values[entry] * x[column]
            out[column] -= values[entry] * own
        out[row] = total
    remainder = given = found = probe = 0.0
    for row in range(out.size):
        probe += out[row] * 0.0
        remainder = max(remainder, abs(out[row]))
        given = max(given, abs(side[row]))
        found = max(found, abs(x[row]))
    return (remainder if probe == 0.0 else math.inf), given, found
