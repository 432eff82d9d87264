"""Second derivatives through sums, one group at a time.

Elements are differentiated by their own arguments, sums included, which gives *extended* matrices with
columns `[x | sums]`. With `P = d[x | sums]/dx`, the Jacobian is `E P`, and the Hessian is
`P^T (T + T^T) P`, where T is the extended Hessian's lower triangle with half its diagonal. That is

    T_xx + T_xx^T + sum over sums j of (g_j h_j^T + h_j g_j^T),

where g_j is the gradient of sum j, and h_j is its row of `T P`. A *plain* group has nothing in that row
of T but the diagonal, so its term is `2 T_jj g_j g_j^T`. Narrow groups are multiplied out. Wide ones
become rows of the `Curvature`'s factor: one if plain, and otherwise two, `g + h` and `g - h`.
"""

import numpy as np

from psopt.assembly.gram import weighted_product
from psopt.assembly.multiplying import multiply_into, product_pattern
from psopt.assembly.patterns import chosen_rows, entries_of, joined, locate, row_range, stacked, widths
from psopt.basics.arrays import Indices, Mask, Vector, largest
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse

NARROW = 512
"""A group is always multiplied out if that creates no more entries than this."""


class GroupCurvature:
    """Turns the extended Hessian into a `Curvature`."""

    def __init__(self, extended: Pattern, state: Pattern, n: int, sums: int) -> None:
        self._n = n
        direct, self._direct = row_range(extended, 0, n, n)
        by_sum, _ = row_range(extended, n, n + sums, n + sums)
        gradients, self._gradients = row_range(state, n, n + sums, n)
        lengths = widths(by_sum)
        groups = np.flatnonzero((lengths > 0) & (widths(gradients) > 0))  # A sum may be piecewise constant.
        ends = by_sum.starts[groups + 1] - 1
        is_plain = (lengths[groups] == 1) & (by_sum.columns[ends] == n + groups)
        plain, coupled = groups[is_plain], groups[~is_plain]
        self._plain_entries = (self._direct.stop + ends[is_plain]).astype(np.intp)
        self._coupled_rows, entries = chosen_rows(by_sum, coupled)
        self._coupled_entries = (self._direct.stop + entries).astype(np.intp)
        # The rows g of all the sums, then the rows h of the coupled groups.
        self._vectors = stacked(gradients, product_pattern(self._coupled_rows, state)) if coupled.size else gradients
        self._first_partner = sums
        self._left = left = np.concatenate([plain, coupled])
        right = np.concatenate([plain, sums + np.arange(coupled.size)])
        wide = are_wide(self._vectors, left, right)
        self._narrow = NarrowGroups(self._vectors, left, right, ~wide, direct)
        self._wide = _WideGroups(self._vectors, left, right, wide)
        self.pattern = CurvaturePattern(self._narrow.pattern, self._wide.pattern)

    def of(self, extended: Vector, state: Sparse) -> Curvature:
        """`extended` holds T, with the diagonal of its x block already doubled. `state` is P."""
        gradients, coupled = state.values[self._gradients], self._coupled_rows.shape[0]
        vectors, weights = Sparse(self._vectors, gradients), 2.0 * extended.take(self._plain_entries)
        if coupled:
            vectors.values = np.concatenate([gradients, np.zeros(self._vectors.size - gradients.size)])
            partners = Sparse(self._coupled_rows, extended.take(self._coupled_entries))
            multiply_into(partners, state, vectors, first_row=self._first_partner)
            weights = np.concatenate([weights, np.ones(coupled)])
        if not largest(gradients) < np.inf:
            vectors.values = vectors.values.copy()
            _clear_unused(vectors, self._left, weights, coupled)
        triangle = self._narrow.of(vectors, weights, extended[self._direct])
        return Curvature(triangle, *self._wide.of(vectors, weights))


def _clear_unused(vectors: Sparse, left: Indices, weights: Vector, coupled: int) -> None:
    """A sum in a branch that is not taken may have a NaN gradient, which must count for nothing."""
    unused = weights == 0.0
    if coupled:
        unused[-coupled:] = vectors.magnitudes().dot(np.ones(vectors.pattern.shape[1]))[-coupled:] == 0.0
    vectors.values[entries_of(vectors.pattern, left[unused])] = 0.0


def are_wide(vectors: Pattern, left: Indices, right: Indices) -> Mask:
    """Large groups stay apart unless so many overlap that their product is about as small as they are."""
    sizes = widths(vectors).astype(float)
    products = sizes[left] * sizes[right] * np.where(left == right, 0.5, 1.0)
    large = products > NARROW
    if not large.any():
        return large
    rows = np.flatnonzero(np.bincount(np.concatenate([left[large], right[large]])))
    touched = np.count_nonzero(np.bincount(vectors.columns[entries_of(vectors, rows)]))
    return large & stay_apart(min(products[large].sum(), 0.5 * touched**2), sizes[rows].sum())


def stay_apart(multiplied_out: float, as_rows: float) -> bool:
    """Whether groups are kept as rows of the factor, given how many entries they have in either form."""
    return multiplied_out > 2.0 * as_rows + 4 * NARROW


class NarrowGroups:
    """Forms the lower triangle of the sum of `weight * outer(first, second)` over pairs of vectors."""

    def __init__(self, vectors: Pattern, left: Indices, right: Indices, chosen: Mask, direct: Pattern) -> None:
        groups = np.flatnonzero(chosen)
        mirrored = groups[left[groups] != right[groups]]
        first = np.concatenate([left[groups], right[mirrored]])
        second = np.concatenate([right[groups], left[mirrored]])
        entries = entries_of(vectors, first)
        touched = np.count_nonzero(np.bincount(vectors.columns[entries]))
        # Many groups over the same few variables, as in a dense regression, are a job for BLAS.
        is_dense = entries.size > 0.25 * first.size * touched and entries.size * touched > 1e5
        kind = _DenseProduct if is_dense else _SparseProduct
        self._product = kind(vectors, first, second, np.concatenate([groups, mirrored]))
        rows, columns = self._product.places(vectors)
        places = joined([direct.rows, rows], np.int32), joined([direct.columns, columns], np.int32)
        self.pattern, slots = locate(direct.shape, *places)
        self._direct_slots = slots[: direct.size].astype(np.intp)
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
        lengths, entries = widths(vectors)[first], entries_of(vectors, first)
        partners = np.repeat(second, lengths).astype(np.int32)
        self._pattern, slots = locate(vectors.shape[::-1], vectors.columns[entries], partners)
        self._sources, self._groups = np.empty((2, slots.size), np.intp)
        self._sources[slots], self._groups[slots] = entries, np.repeat(groups, lengths)

    def places(self, vectors: Pattern) -> tuple[Indices, Indices]:
        product = product_pattern(self._pattern, vectors, triangle=True)
        return product.rows, product.columns

    def weighted(self, vectors: Sparse, weights: Vector) -> Sparse:
        return Sparse(self._pattern, vectors.values.take(self._sources) * weights.take(self._groups))


class _DenseProduct:
    """The vectors as rows of a dense table, over the variables that any of them holds."""

    def __init__(self, vectors: Pattern, first: Indices, second: Indices, groups: Indices) -> None:
        entries, self._groups = entries_of(vectors, first), groups
        self._touched = np.flatnonzero(np.bincount(vectors.columns[entries]))
        rows = np.repeat(np.arange(first.size), widths(vectors)[first])
        column = np.zeros(vectors.shape[1], np.intp)
        column[self._touched] = np.arange(self._touched.size)
        self._cells = _as_slice(rows * self._touched.size + column[vectors.columns[entries]])
        self._is_plain = bool((first == second).all())
        order = np.argsort(first)
        self._entries, self._partners = _as_slice(entries), _as_slice(order[np.searchsorted(first[order], second)])
        self._triangle = np.tril_indices(self._touched.size)

    def places(self, vectors: Pattern) -> tuple[Indices, Indices]:
        return self._touched[self._triangle[0]], self._touched[self._triangle[1]]

    def triangle(self, vectors: Sparse, weights: Vector) -> Vector:
        shape, table = (self._groups.size, self._touched.size), vectors.values[self._entries]
        if table.size < shape[0] * shape[1]:
            table, values = np.zeros(shape[0] * shape[1]), table
            table[self._cells] = values
        table = table.reshape(shape)
        partners = table if self._is_plain else table[self._partners]
        return weighted_product(table, weights[self._groups], partners)[self._triangle]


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
        self.pattern = product_pattern(self._mixing, vectors)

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
