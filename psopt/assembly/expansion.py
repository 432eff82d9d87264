"""First derivatives through sums.

The extended Jacobian E has a row for each target, and the columns `[x | sums]`. The gradient comes from one pass
backwards over it. The Jacobian is `E P`, where `P = d[x | sums]/dx` comes from one pass forwards.
"""

from functools import cached_property

import numpy as np

from psopt.assembly.multiplying import TooManyEntries, closure, multiply_into, product_pattern
from psopt.assembly.patterns import MOST_ENTRIES, identity, row_range, stacked, widths
from psopt.assembly.products import pull_back
from psopt.basics.arrays import Vector
from psopt.basics.sparse import Pattern, Sparse


def rough_widths(extended: Pattern, n: int) -> Vector:
    """About how many variables each target depends on. Sums that are nested over three deep are underrated."""
    reads_sum = extended.columns >= n
    readers, read = extended.rows[reads_sum], extended.columns[reads_sum] - n
    direct = widths(extended) - np.bincount(readers, minlength=extended.shape[0])
    sizes = direct.astype(float)
    for _ in range(3):
        sizes = np.minimum(direct + np.bincount(readers, sizes[read], sizes.size), n)
    return sizes


class Expansion:
    """Turns the extended Jacobian into derivatives by x alone. P is worked out only if something needs it."""

    def __init__(self, extended: Pattern, n: int, sums: int) -> None:
        self.extended, self.n, self.sums = extended, n, sums
        links = np.flatnonzero(extended.columns >= n) if sums else np.zeros(0, np.intp)
        self.first_reader = int(extended.starts.searchsorted(links[0], "right")) - 1 if links.size else sums + 1
        """No target before this one reads a sum."""
        self._rows, self._row_entries = row_range(extended, sums + 1, extended.shape[0], n)
        self._objective = slice(int(extended.starts[sums]), self._row_entries.start)
        self._gradient = extended.columns[self._objective].astype(np.intp)
        self._objective_reads_sums = bool(self._gradient.size and self._gradient[-1] >= n)
        self.rows_read_sums = bool(links.size and links[-1] >= self._row_entries.start)

    @cached_property
    def _nested(self) -> tuple[Pattern, slice]:
        """The rows of the sums from the first that reads another. Those before are in P as they are in E."""
        return row_range(self.extended, min(self.first_reader, self.sums), self.sums, self.n + self.sums)

    @cached_property
    def pattern(self) -> Pattern:
        """That of P."""
        plain = row_range(self.extended, 0, min(self.first_reader, self.sums), self.n)[0]
        return closure(self._nested[0], stacked(identity(self.n, self.n), plain))

    @cached_property
    def jacobian(self) -> Pattern:
        if not self.rows_read_sums:
            return self._rows
        lengths = widths(self.pattern).astype(float)
        entries = np.minimum(Sparse(self._rows, np.ones(self._rows.size)).dot(lengths), self.n).sum()
        if entries + self.n > MOST_ENTRIES:
            raise TooManyEntries(
                f"The Jacobian would have about {entries:,.0f} entries, because many rows depend on one "
                "long sum. Declare that sum as a variable, and define it by a row of its own."
            )
        return product_pattern(self._rows, self.pattern)

    def of(self, extended: Sparse) -> Sparse:
        """P."""
        (nested, entries), n = self._nested, self.n
        state = Sparse(self.pattern, np.empty(self.pattern.size))
        state.values[:n] = 1.0
        state.values[n : n + entries.start] = extended.values[: entries.start]
        if nested.shape[0]:
            state.values[n + entries.start :] = 0.0
            multiply_into(Sparse(nested, extended.values[entries]), state, state, n + self.sums - nested.shape[0])
        return state

    def gradient_of(self, extended: Sparse) -> Vector:
        if self._objective_reads_sums:
            adjoints = np.zeros(self.n + self.sums + 1)
            adjoints[-1] = 1.0
            pull_back(extended, self.n, adjoints)
            return adjoints[: self.n]
        if self._gradient.size == self.n:
            return extended.values[self._objective]
        gradient = np.zeros(self.n)
        gradient[self._gradient] = extended.values[self._objective]
        return gradient

    def jacobian_of(self, extended: Sparse, state: Sparse | None) -> Sparse:
        """`state` is P, if the rows read sums."""
        rows = Sparse(self._rows, extended.values[self._row_entries])
        if state is None:
            return rows
        jacobian = Sparse(self.jacobian, np.zeros(self.jacobian.size))
        multiply_into(rows, state, jacobian)
        return jacobian
