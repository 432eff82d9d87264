"""The elimination tree of an order, and its columns gathered into fronts."""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.linalg.symbolic.ordering import Graph

MANY_CHILDREN = 16
FRONT_OVERHEAD = 150.0
"""What a front costs before any arithmetic, in the time of one multiplication and addition."""


@dataclass(frozen=True, eq=False)
class Tree:
    """Columns by their place in `order`, where every subtree is a run that ends at its root."""

    order: Indices
    parents: Indices
    """A root's parent is the number of columns."""
    counts: Indices
    """The entries in each column of the factor, with the diagonal."""

    @classmethod
    def of(cls, graph: Graph, order: Indices) -> "Tree":
        parents: Indices = np.full(order.size, order.size, np.int32)
        _find_parents(graph.starts, graph.neighbours, order, inverse(order), parents, parents.copy())
        places, parents, sizes = postorder(parents)
        order = order[inverse(places)]
        counts = np.append(sizes == 1, False).astype(np.int32)
        scratch = np.full((3, order.size + 1), -1, np.int32)
        _count(graph.starts, graph.neighbours, order, inverse(order), parents, sizes, counts, scratch)
        return cls(order, parents, counts[:-1])

    @property
    def flops(self) -> float:
        return float(np.square(self.counts, dtype=np.float64).sum())

    def twisted(self, graph: Graph) -> Indices | None:
        """If the tree is one long chain, as for a band, an order that works from both ends to the middle.

        The two halves can go to two threads. The fill is about the same, but that is for the caller to check.
        """
        size = self.order.size
        sizes = postorder(self.parents)[2]
        spine = np.flatnonzero(sizes == np.arange(1, size + 1))  # The path from the first leaf to its root.
        upper = spine[spine >= size // 2]
        if upper.size < size // 20 or upper[0] > 0.55 * size:
            return None
        places = inverse(self.order)
        touched = np.zeros(size, np.bool_)
        touched[graph.neighbours[np.repeat(places < upper[0], np.diff(graph.starts))]] = True
        middle = touched[self.order] & (np.arange(size) >= upper[0])
        others = ~middle
        others[upper] = False
        parts = (np.flatnonzero(others), upper[~middle[upper]][::-1], np.flatnonzero(middle))
        return self.order[np.concatenate(parts)]

    def fronts(self) -> tuple[Indices, Indices, Indices]:
        """A new order, how many of its columns each front takes, and each front's parent."""
        size = self.order.size
        parents, heights = self.parents.copy(), self.counts - np.int32(1)
        children = np.bincount(parents, minlength=size + 1)[:size]
        if children.max() > MANY_CHILDREN:
            _chain_siblings(parents, heights, children, np.full(size, -1, np.int32), np.zeros(size))
        widths, tops = np.ones(size, np.int32), np.arange(size, dtype=np.int32)
        _amalgamate(parents, heights, widths, tops, np.zeros(size))
        own = np.flatnonzero(widths)
        numbers = np.append(np.cumsum(widths > 0, dtype=np.int32)[tops] - 1, own.size).astype(np.int32)
        places, front_parents, _ = postorder(numbers[parents[own]])
        fronts = places[numbers[:-1]]
        return self.order[np.argsort(fronts, kind="stable")], widths[own][inverse(places)], front_parents


def inverse(permutation: Indices) -> Indices:
    out = np.empty(permutation.size, np.int32)
    out[permutation] = np.arange(permutation.size, dtype=np.int32)
    return out


def postorder(parents: Indices) -> tuple[Indices, Indices, Indices]:
    """Each node's new place, and by place its parent and the size of its subtree."""
    count = parents.size
    sizes, places = np.ones(count + 1, np.int32), np.full(count + 1, count, np.int32)
    _place(parents, sizes, places, np.full(count + 1, -1, np.int32), places.copy())
    nodes = inverse(places[:-1])
    return places[:-1], places[parents[nodes]], sizes[nodes]


@compiled
def _place(parents: Indices, sizes: Indices, places: Indices, heaviest: Indices, ends: Indices) -> None:
    """The largest child goes first, so that few updates wait on the stack while it is worked on."""
    for node in range(parents.size):
        parent = parents[node]
        sizes[parent] += sizes[node]
        if heaviest[parent] < 0 or sizes[node] > sizes[heaviest[parent]]:
            heaviest[parent] = node
    for node in range(parents.size - 1, -1, -1):
        parent = parents[node]
        if heaviest[parent] == node:
            places[node] = places[parent] - sizes[parent] + sizes[node]
        else:
            places[node] = ends[parent] - 1
            ends[parent] -= sizes[node]
        ends[node] = places[node]


@compiled
def _find_parents(
    starts: Indices, neighbours: Indices, order: Indices, places: Indices, parents: Indices, jumps: Indices
) -> None:
    """Liu's algorithm, with path compression."""
    for row in range(order.size):
        for entry in range(starts[order[row]], starts[order[row] + 1]):
            node = places[neighbours[entry]]
            while node < row:
                above = jumps[node]
                jumps[node] = row
                if above > row:
                    parents[node] = row
                node = above


@compiled
def _count(
    starts: Indices,
    neighbours: Indices,
    order: Indices,
    places: Indices,
    parents: Indices,
    sizes: Indices,
    counts: Indices,
    scratch: Indices,
) -> None:
    """Gilbert, Ng and Peyton (1994): the time follows the entries of the matrix, not of its factor.

    Each row of the factor is a subtree. It adds 1 at each of its leaves, and takes 1 where two of them
    meet and above its root. The sum over a column's descendants is then that column's count.
    """
    for column in range(order.size):
        counts[parents[column]] -= 1
        for entry in range(starts[order[column]], starts[order[column] + 1]):
            row = places[neighbours[entry]]
            if row > column:
                if scratch[0, row] <= column - sizes[column]:  # No descendant has met this row.
                    counts[column] += 1
                    leaf = meeting = scratch[1, row]
                    scratch[1, row] = column
                    if leaf >= 0:
                        while scratch[2, meeting] >= 0:
                            meeting = scratch[2, meeting]
                        counts[meeting] -= 1
                        while leaf != meeting:
                            above = scratch[2, leaf]
                            scratch[2, leaf] = meeting
                            leaf = above
                scratch[0, row] = column
        scratch[2, column] = parents[column]
        counts[parents[column]] += counts[column]


@compiled
def _chain_siblings(parents: Indices, heights: Indices, children: Indices, collectors: Indices, loads: Vector) -> None:
    """Hang the children of a column that has very many from one another, a group at a time.

    Otherwise all their updates would wait on the stack together, and all their delayed pivots would
    meet in one front. A dense row has a child for each variable.
    """
    for node in range(parents.size - 1, -1, -1):
        parent = parents[node]
        if parent < parents.size and children[parent] > MANY_CHILDREN:
            height, room = float(heights[node]), heights[parent] + 1.0
            if collectors[parent] >= 0:
                parents[node] = collectors[parent]
            loads[parent] += height * (height + 0.5 * room)
            if 2.0 * height >= room or loads[parent] >= 2.0 * room * room:
                collectors[parent], loads[parent], heights[node] = node, 0.0, heights[parent] + 1


@compiled
def _amalgamate(parents: Indices, heights: Indices, widths: Indices, tops: Indices, zeros: Vector) -> None:
    """Join a front to its parent where the zeros that it gains cost less than a front of its own."""
    for node in range(parents.size):
        parent = parents[node]
        if parent < parents.size:
            width, height = float(widths[node]), float(heights[node])
            size = float(widths[parent] + heights[parent])
            total = zeros[node] + zeros[parent] + width * (size - height)
            # A zero is stored, read in every solve, and multiplied, which is cheaper in a large front.
            added = total * (4.0 + 0.1 * (size + height + width))
            widest = max(128.0, min(512.0, 0.25 * size))
            if added <= FRONT_OVERHEAD + height * (height + 8.0) and width + widths[parent] <= widest:
                widths[parent] += widths[node]
                widths[node] = 0
                zeros[parent] = total
    for node in range(parents.size - 1, -1, -1):
        if not widths[node]:
            tops[node] = tops[parents[node]]
