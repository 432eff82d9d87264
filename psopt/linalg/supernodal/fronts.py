"""The rows of each front, and where every number goes in it. This depends on the pattern alone."""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.linalg.symbolic.ordering import Graph
from psopt.linalg.symbolic.tree import FRONT_OVERHEAD, inverse

# The columns of `Fronts.table`. A front's runs end where those of the next front begin.
PIVOTS = 0  # where its pivots begin in `order`
ROWS = 1  # where the rows below them begin in `places`
ENTRIES = 2  # where its share of the matrix begins in `entries`
CHILD = 3  # its last child, or -1
SIBLING = 4  # the child of its parent that comes before it, or -1
COLUMNS = 5


@dataclass(frozen=True, eq=False)
class Fronts:
    """Dense blocks in postorder. Each eliminates a few rows and passes an update to its parent."""

    order: Indices
    parents: Indices
    table: Indices
    rows: Indices
    """For each front, the rows of the matrix that its update covers."""
    places: Indices
    """For each of those, its place in the parent."""
    entries: Indices
    """For each entry of the matrix: its number in the pattern, then its row and column in its front."""

    @classmethod
    def of(cls, graph: Graph, order: Indices, widths: Indices, parents: Indices) -> "Fronts":
        count = widths.size
        table = np.zeros((count + 1, COLUMNS), np.int64)
        table[1:, PIVOTS] = np.cumsum(widths)
        owners = np.repeat(np.arange(count, dtype=np.int32), widths)
        rows, entries = np.empty(0, np.int32), np.empty((0, 3), np.int32)
        places, graph_arrays = rows, (graph.starts, graph.neighbours, graph.entries)
        for filling in (False, True):  # The first pass only counts.
            tally = np.zeros((count + 1, 3), np.int32)
            arrays = (order, inverse(order), owners, parents, table, tally, rows, places, entries)
            _trace_rows(*graph_arrays, *arrays, filling)
            if not filling:
                table[1:, ROWS : ENTRIES + 1] = np.cumsum(tally[:-1, :2], axis=0, dtype=np.int64)
                rows, places = np.empty((2, table[-1, ROWS]), np.int32)
                entries = np.empty((table[-1, ENTRIES], 3), np.int32)
        table[:, CHILD:] = -1
        children = np.argsort(parents, kind="stable")
        same = parents[children[1:]] == parents[children[:-1]]
        table[children[1:][same], SIBLING] = children[:-1][same]
        last = children[np.append(~same, True)]
        table[parents[last], CHILD] = last
        return cls(order, parents, table, rows, places, entries)

    @property
    def widths(self) -> Indices:
        """How many pivots each front has, if none is delayed."""
        return np.diff(self.table[:, PIVOTS])

    @property
    def heights(self) -> Indices:
        """The order of each front's update."""
        return np.diff(self.table[:, ROWS])

    def efforts(self) -> Vector:
        """A rough time for each front, in the unit of `FRONT_OVERHEAD`."""
        widths, heights = self.widths.astype(float), self.heights.astype(float)
        sizes = widths + heights
        return FRONT_OVERHEAD + heights**2 + widths * (50.0 + 6.0 * sizes + 0.04 * sizes * heights)


@compiled
def _trace_rows(
    starts: Indices,
    neighbours: Indices,
    numbers: Indices,
    order: Indices,
    positions: Indices,
    owners: Indices,
    parents: Indices,
    table: Indices,
    tally: Indices,
    rows: Indices,
    places: Indices,
    entries: Indices,
    filling: bool,
) -> None:
    """A row is in every front on the way from one of its entries up to the front that eliminates it.

    `tally` holds each front's rows and entries so far, and the last row that it took.
    """
    for position in range(order.size):
        row, home = order[position], owners[position]
        for entry in range(starts[row], starts[row + 1]):
            column = positions[neighbours[entry]]
            if column > position:
                continue
            front = owners[column]
            slot = table[front, ENTRIES] + tally[front, 1]
            tally[front, 1] += 1
            below = -1
            while True:
                fresh = front != home and tally[front, 2] != position
                if fresh:
                    tally[front, 0] += 1
                    tally[front, 2] = position
                if filling:
                    place = position - table[front, PIVOTS]
                    if front != home:
                        place = table[front + 1, PIVOTS] - table[front, PIVOTS] + tally[front, 0] - 1
                    if below < 0:
                        entries[slot, 0] = numbers[entry]
                        entries[slot, 1] = place
                        entries[slot, 2] = column - table[front, PIVOTS]
                    else:
                        rows[below] = row
                        places[below] = place
                    below = table[front, ROWS] + tally[front, 0] - 1
                if not fresh:
                    break
                front = parents[front]
