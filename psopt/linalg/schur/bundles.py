"""The diagonal blocks of one process. Small cases are bundled, so that each call has enough to do."""

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.caching import cached
from psopt.basics.sparse import Pattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.backend import Backend, Pivots
from psopt.linalg.backends.simplicial import Simplicial
from psopt.linalg.choice import Ladder
from psopt.linalg.matrix import ScaledMatrix, fingerprint
from psopt.linalg.schur import forms
from psopt.linalg.supernodal.multifrontal import Multifrontal

BUNDLE_ORDER = 16_000
"""Cases are added to a bundle up to this order: calls then cost little, and thin factors still fit in the cache."""
LARGEST_TABLE = 2**24
"""Numbers (128 MB) for the substitution with all columns of a border at once. A larger one takes a solve for each."""
GIVE = 1e-10
"""The regularization of a row that reads shared variables, relative to the squares of those entries.

With the shared variables held, such rows may be dependent though they are not in the whole. It also keeps the terms
that active ones add to S from drowning all others in their rounding errors. Refinement makes up for it.
"""


class Bundle:
    """Some rows of a matrix, which meet the others only in the first `shared` columns."""

    def __init__(self, whole: ScaledMatrix, places: Indices, shared: int, work: Work, known: dict) -> None:
        """`known` has the patterns of the bundles so far. An equal one is used again, and its analysis with it."""
        starts, size = whole.pattern.starts, places.size
        lengths = starts[places + 1] - starts[places]
        rows = np.repeat(np.arange(size, dtype=np.int32), lengths)
        entries = np.arange(rows.size) + (starts[places] - np.cumsum(lengths) + lengths)[rows]
        columns = whole.pattern.columns[entries]
        inside = columns >= shared
        pattern = _pattern((size, size), rows[inside], np.searchsorted(places, columns[inside]))
        pattern = known.setdefault(fingerprint(pattern), pattern)
        n, end = np.searchsorted(places, [whole.n, whole.n + whole.m]).tolist()
        self.places, self._entries = places, entries[inside]
        self.matrix, self.ladder = ScaledMatrix(pattern, n, end - n), Ladder(pattern, work)
        border = np.flatnonzero(~inside)
        border = border[np.argsort(columns[border], kind="stable")]
        self.touched, numbers = np.unique(columns[border], return_inverse=True)
        """The shared variables that it reads. `border` is its part of B^T, with a row for each."""
        self.border = Sparse(_pattern((self.touched.size, size), numbers, rows[border]), np.empty(border.size))
        self._border_entries = entries[border]
        self.room = size * self.touched.size if size * self.touched.size <= LARGEST_TABLE else 0
        self._backend: Backend

    def factor(self, whole: ScaledMatrix, regularization: float, definite: bool) -> Pivots:
        matrix, border, places = self.matrix, self.border, self.places
        for source, indices, target in (
            (whole.values, self._entries, matrix.values),
            (whole.values, self._border_entries, border.values),
            (whole.diagonal, places, matrix.diagonal),
            (whole.kept, places, matrix.kept),
        ):
            source.take(indices, out=target, mode="wrap")  # Unbuffered.
        rows = slice(matrix.n, matrix.n + matrix.m)
        matrix.diagonal[rows] -= GIVE * np.bincount(border.pattern.columns, border.values**2, places.size)[rows]
        matrix.rows = int(np.count_nonzero(matrix.kept[rows]))
        matrix.negatives = matrix.rows + int(np.count_nonzero(matrix.diagonal[rows.stop :] < 0))
        self._backend, pivots = self.ladder.factor(matrix, regularization, definite)
        return pivots

    def solve(self, side: Vector) -> Vector:
        return self._backend.solve(side)

    def response(self, shared: Vector) -> Vector:
        """`K^-1 B s`."""
        return self.solve(self.border.transposed_dot(shared[self.touched]))

    def complement(self, zeros: Vector) -> Vector:
        """`B^T K^-1 B`, on the variables that it touches. `zeros` is borrowed, and has at least `room` entries."""
        backend, size = self._backend, self.touched.size
        if not (self.room and isinstance(backend, Simplicial | Multifrontal)):
            return self._complement_by_solves()
        rows, out = zeros[: self.room].reshape(-1, size), np.zeros((size, size))
        zeros[self._slots] = self.border.values
        if isinstance(backend, Simplicial):
            forms.by_columns(*backend.factors, rows, self._spans.copy(), out)
        else:
            forms.by_fronts(*backend.factors, rows, self._spans.copy(), out)
        return out + np.tril(out, -1).T

    @cached
    def _slots(self) -> Indices:
        return self.border.pattern.columns.astype(np.intp) * self.touched.size + self.border.pattern.rows

    @cached
    def _spans(self) -> Indices:
        spans, pattern = np.zeros((self.places.size, 2), np.int32), self.border.pattern
        spans[pattern.columns, 0] = self.touched.size
        np.minimum.at(spans[:, 0], pattern.columns, pattern.rows)
        np.maximum.at(spans[:, 1], pattern.columns, pattern.rows + 1)
        return spans

    def _complement_by_solves(self) -> Vector:
        pattern, size = self.border.pattern, self.touched.size
        out, side = np.empty((size, size)), np.zeros(self.places.size)
        for row in range(size):
            entries = slice(pattern.starts[row], pattern.starts[row + 1])
            side[pattern.columns[entries]] = self.border.values[entries]
            out[row] = self.border.dot(self.solve(side))
            side[pattern.columns[entries]] = 0.0
        return out


def bundles(whole: ScaledMatrix, shared: int, owners: Indices, work: Work) -> list[Bundle]:
    """`owners` has the case of each variable that is not shared, and then that of each constraint."""
    pattern, end = whole.pattern, whole.n + whole.m
    # A wide group goes with the case of its last variable. One of shared variables alone can go anywhere.
    last = np.append(pattern.columns, 0)[pattern.starts[end + 1 :] - 1] * (np.diff(pattern.starts[end:]) > 0)
    owners = np.concatenate([owners, np.concatenate([np.zeros(shared, owners.dtype), owners])[last]])
    sizes = np.bincount(owners)
    ends, size, done = [], 0, 0
    for each in sizes.tolist():
        if size and size + each > BUNDLE_ORDER:
            ends.append(done)
            size = 0
        size, done = size + each, done + each
    known = pattern.derived.setdefault("bundles", {})
    parts = np.split(np.argsort(owners, kind="stable") + shared, ends)
    return [Bundle(whole, np.sort(part), shared, work, known) for part in parts if part.size]


def _pattern(shape: tuple[int, int], rows: Indices, columns: Indices) -> Pattern:
    """From entries that are in order."""
    starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=shape[0]))])
    return Pattern(shape, starts.astype(np.int32), columns.astype(np.int32))
