"""The chain rule through sums.

Elements are differentiated by their own arguments, sums included, which gives *extended* matrices with
columns `[x | sums]`. With `P = d[x | sums]/dx`, the Jacobian is `E P`, and the Hessian is
`P^T (T + T^T) P`, where T is the extended Hessian's lower triangle with half its diagonal. That is

    T_xx + T_xx^T + sum over sums j of (g_j h_j^T + h_j g_j^T),

where g_j is the gradient of sum j, and h_j is its row of `T P`. A *plain* group has nothing in that row
of T but the diagonal, so its term is `2 T_jj g_j g_j^T`. Narrow groups are multiplied out. Wide ones
become rows of the `Curvature`'s factor: one if plain, and otherwise two, `g + h` and `g - h`.
"""

import numpy as np
import scipy.sparse

from psopt.assembly.patterns import MOST_ENTRIES, as_boolean, joined, locate, multiply_into, row_range, sorted_pattern
from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse

NARROW = 512
"""A group is always multiplied out if that creates no more entries than this."""


class Expansion:
    """Turns the extended Jacobian into the derivative of the whole state `[x | sums | f | c]` by x."""

    def __init__(self, extended: Pattern, n: int, sums: int) -> None:
        matrix = as_boolean(extended)
        reach = matrix[:sums, n:] + scipy.sparse.eye_array(sums, dtype=bool, format="csr")
        while (further := reach @ reach).nnz > reach.nnz:
            reach = further
        identity = scipy.sparse.eye_array(n, dtype=bool, format="csr")
        arguments = scipy.sparse.vstack([identity, reach @ matrix[:sums, :n]], format="csr")
        widths = np.diff(arguments.indptr).astype(float)
        entries = np.minimum(Sparse(extended, np.ones(extended.size)).dot(widths), n).sum()
        if entries + n > MOST_ENTRIES:
            raise MemoryError(
                f"The Jacobian would have about {entries:,.0f} entries, because many rows depend on one "
                "long sum. Declare that sum as a variable, and define it by a row of its own."
            )
        self.pattern = sorted_pattern(scipy.sparse.vstack([identity, matrix @ arguments], format="csr"))
        self._n = n

    def of(self, extended: Sparse) -> Sparse:
        state = Sparse(self.pattern, np.zeros(self.pattern.size))
        state.values[: self._n] = 1.0
        multiply_into(extended, state, state, first_row=self._n)
        return state


class GroupCurvature:
    """Turns the extended Hessian into a `Curvature`."""

    def __init__(self, extended: Pattern, state: Pattern, n: int, sums: int) -> None:
        self._n = n
        direct, self._direct = row_range(extended, 0, n, n)
        by_sum, _ = row_range(extended, n, n + sums, n + sums)
        gradients, self._gradients = row_range(state, n, n + sums, n)
        lengths = np.diff(by_sum.starts)
        groups = np.flatnonzero(lengths)
        ends = by_sum.starts[groups + 1] - 1
        is_plain = (lengths[groups] == 1) & (by_sum.columns[ends] == n + groups)
        plain, coupled = groups[is_plain], groups[~is_plain]
        self._plain_entries = self._direct.stop + ends[is_plain]
        self._coupled_rows = sorted_pattern(as_boolean(by_sum)[coupled])
        self._coupled_entries = self._direct.stop + _entries_of(by_sum, coupled)
        arguments, _ = row_range(state, 0, n + sums, n)
        partners = as_boolean(self._coupled_rows) @ as_boolean(arguments)
        # The rows g of all the sums, then the rows h of the coupled groups.
        self._vectors = sorted_pattern(scipy.sparse.vstack([as_boolean(gradients), partners], format="csr"))
        self._first_partner = sums
        self._left = left = np.concatenate([plain, coupled])
        right = np.concatenate([plain, sums + np.arange(coupled.size)])
        wide = _wide(self._vectors, left, right)
        self._narrow = _NarrowGroups(self._vectors, left, right, ~wide, direct)
        self._wide = _WideGroups(self._vectors, left, right, wide)
        self.pattern = CurvaturePattern(self._narrow.pattern, self._wide.pattern)

    def of(self, extended: Vector, state: Sparse) -> Curvature:
        """`extended` holds T, with the diagonal of its x block already doubled."""
        vectors = Sparse(self._vectors, np.zeros(self._vectors.size))
        gradients = state.values[self._gradients]
        vectors.values[: gradients.size] = gradients
        if self._coupled_entries.size:
            coupled = Sparse(self._coupled_rows, extended[self._coupled_entries])
            multiply_into(coupled, state, vectors, first_row=self._first_partner)
        weights = np.concatenate([2.0 * extended[self._plain_entries], np.ones(self._coupled_rows.shape[0])])
        if not np.isfinite(gradients).all():
            _clear_unused(vectors, self._left, weights, self._coupled_rows.shape[0])
        triangle = self._narrow.of(vectors, weights, extended[self._direct])
        return Curvature(triangle, *self._wide.of(vectors, weights))


def _clear_unused(vectors: Sparse, left: Indices, weights: Vector, coupled: int) -> None:
    """A sum in a branch that is not taken may have a NaN gradient, which must count for nothing."""
    unused = weights == 0.0
    if coupled:
        unused[-coupled:] = vectors.magnitudes().dot(np.ones(vectors.pattern.shape[1]))[-coupled:] == 0.0
    vectors.values[_entries_of(vectors.pattern, left[unused])] = 0.0


def _entries_of(pattern: Pattern, rows: Indices) -> Indices:
    """The entries of these rows, row after row."""
    lengths = pattern.starts[rows + 1] - pattern.starts[rows]
    return np.repeat(pattern.starts[rows] - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def _wide(vectors: Pattern, left: Indices, right: Indices) -> Mask:
    """Large groups stay apart unless so many overlap that their product is about as small as they are."""
    widths = np.diff(vectors.starts).astype(float)
    products = widths[left] * widths[right] * np.where(left == right, 0.5, 1.0)
    large = products > NARROW
    rows = np.union1d(left[large], right[large])
    touched = np.count_nonzero(np.bincount(vectors.columns[_entries_of(vectors, rows)]))
    return large & (min(products[large].sum(), 0.5 * touched**2) > 2.0 * widths[rows].sum() + 4 * NARROW)


class _NarrowGroups:
    """Forms the lower triangle of the sum of `weight * outer(first, second)` over pairs of vectors."""

    def __init__(self, vectors: Pattern, left: Indices, right: Indices, chosen: Mask, direct: Pattern) -> None:
        groups = np.flatnonzero(chosen)
        mirrored = groups[left[groups] != right[groups]]
        first = np.concatenate([left[groups], right[mirrored]])
        second = np.concatenate([right[groups], left[mirrored]])
        entries = _entries_of(vectors, first)
        touched = np.count_nonzero(np.bincount(vectors.columns[entries]))
        # Many groups over the same few variables, as in a dense regression, are a job for BLAS.
        is_dense = entries.size > 0.25 * first.size * touched and entries.size * touched > 1e5
        kind = _DenseProduct if is_dense else _SparseProduct
        self._product = kind(vectors, first, second, np.concatenate([groups, mirrored]))
        rows, columns = self._product.places(vectors)
        places = joined([direct.rows, rows], np.int32), joined([direct.columns, columns], np.int32)
        self.pattern, slots = locate(direct.shape, *places)
        self._direct_slots = slots[: direct.size].copy()
        self._product_slots = slots[direct.size :] if is_dense else slots[:0].copy()

    def of(self, vectors: Sparse, weights: Vector, direct: Vector) -> Sparse:
        out = Sparse(self.pattern, np.zeros(self.pattern.size))
        out.values[self._direct_slots] = direct
        if isinstance(self._product, _DenseProduct):
            out.values[self._product_slots] += self._product.triangle(vectors, weights)
        else:
            multiply_into(self._product.weighted(vectors, weights), vectors, out, triangle=True)
        return out


class _SparseProduct:
    """The weighted first vectors as columns, each in the place of its partner's row."""

    def __init__(self, vectors: Pattern, first: Indices, second: Indices, groups: Indices) -> None:
        lengths, entries = np.diff(vectors.starts)[first], _entries_of(vectors, first)
        partners = np.repeat(second, lengths).astype(np.int32)
        self._pattern, slots = locate(vectors.shape[::-1], vectors.columns[entries], partners)
        self._sources, self._groups = np.empty((2, slots.size), np.intp)
        self._sources[slots], self._groups[slots] = entries, np.repeat(groups, lengths)

    def places(self, vectors: Pattern) -> tuple[Indices, Indices]:
        return scipy.sparse.tril(as_boolean(self._pattern) @ as_boolean(vectors)).coords

    def weighted(self, vectors: Sparse, weights: Vector) -> Sparse:
        return Sparse(self._pattern, vectors.values.take(self._sources) * weights.take(self._groups))


class _DenseProduct:
    """The vectors as rows of a dense table, over the variables that any of them holds."""

    def __init__(self, vectors: Pattern, first: Indices, second: Indices, groups: Indices) -> None:
        entries, self._groups = _entries_of(vectors, first), groups
        self._touched = np.flatnonzero(np.bincount(vectors.columns[entries]))
        rows = np.repeat(np.arange(first.size), np.diff(vectors.starts)[first])
        self._cells = _as_slice(rows * self._touched.size + np.searchsorted(self._touched, vectors.columns[entries]))
        order = np.argsort(first)
        self._entries, self._partners = _as_slice(entries), _as_slice(order[np.searchsorted(first[order], second)])
        self._triangle = np.tril_indices(self._touched.size)

    def places(self, vectors: Pattern) -> tuple[Indices, Indices]:
        return self._touched[self._triangle[0]], self._touched[self._triangle[1]]

    def triangle(self, vectors: Sparse, weights: Vector) -> Vector:
        table = np.zeros((self._groups.size, self._touched.size))
        table.reshape(-1)[self._cells] = vectors.values[self._entries]
        return ((table * weights[self._groups, None]).T @ table[self._partners])[self._triangle]


def _as_slice(indices: Indices) -> Indices | slice:
    """Consecutive indices as a slice, which NumPy copies far faster, or not at all."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


class _WideGroups:
    """Forms the factor's rows, using `g h^T + h g^T = (u u^T - v v^T) / 2` for `u, v = a g +- h / a`."""

    def __init__(self, vectors: Pattern, left: Indices, right: Indices, chosen: Mask) -> None:
        self._plain = np.flatnonzero(chosen & (left == right))
        coupled = np.flatnonzero(chosen & (left != right))
        self._pairs = np.stack([left[coupled], right[coupled]], axis=1)
        columns = np.concatenate([left[self._plain], self._pairs, self._pairs], axis=None, dtype=np.int32)
        lengths = np.repeat([0, 1, 2], [1, self._plain.size, 2 * coupled.size])
        self._mixing = Pattern((lengths.size - 1, vectors.shape[0]), np.cumsum(lengths, dtype=np.int32), columns)
        self.pattern = sorted_pattern(as_boolean(self._mixing) @ as_boolean(vectors))

    def of(self, vectors: Sparse, weights: Vector) -> tuple[Sparse, Vector]:
        out = Sparse(self.pattern, np.zeros(self.pattern.size))
        if not self.pattern.shape[0]:
            return out, np.zeros(0)
        mixing, weights = np.ones(self._plain.size), weights[self._plain]
        if self._pairs.size:
            # Equal sizes keep the difference of the two squares from cancelling.
            first, second = vectors.row_maxima()[self._pairs.T]
            vanishes = first * second == 0.0
            balance = np.sqrt(np.where(vanishes, 1.0, second) / np.where(vanishes, 1.0, first))
            added = np.stack([balance, 1.0 / balance], axis=1)
            mixing = np.concatenate([mixing, added, added * [1.0, -1.0]], axis=None)
            halves = np.where(vanishes, 0.0, 0.5)
            weights = np.concatenate([weights, halves, -halves])
        multiply_into(Sparse(self._mixing, mixing), vectors, out)
        return out, weights
