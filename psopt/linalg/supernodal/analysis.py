"""The symbolic analysis: all that follows from the pattern, made once and then only read."""

from dataclasses import dataclass, field

import numpy as np

from psopt.basics.arrays import Indices
from psopt.basics.caching import cached
from psopt.basics.sparse import Pattern
from psopt.linalg.supernodal.fronts import Fronts
from psopt.linalg.supernodal.schedule import Schedule
from psopt.linalg.symbolic.ordering import Graph, minimum_fill, nested_dissection
from psopt.linalg.symbolic.pairing import contracted
from psopt.linalg.symbolic.tree import Tree, inverse

DISSECTION_FLOPS = 3e4
"""METIS takes as long as 50,000 flops for each entry of the graph, and can save a third of each of 10 or more
factorizations. It is tried from this many flops per entry. Plane meshes, where it gains nothing, stay below."""
TWISTED_ORDER = 40_000
"""From this order on, a band is worth sharing between two threads."""


@dataclass(eq=False)
class Analysis:
    """An order and its cost. The rest is larger, and is made only for a factor that fits in memory."""

    tree: Tree
    flops: float
    entries: int
    graph: Graph | None
    _fronts: Fronts | None = None
    _schedules: dict[int, Schedule] = field(default_factory=dict)

    @classmethod
    def of(cls, pattern: Pattern, groups: Indices | None = None) -> "Analysis":
        """Rows with the same number in `groups` are eliminated one after the other."""
        graph = Graph.of(pattern)
        coarse = graph if groups is None else Graph.of(contracted(pattern, groups))

        def tree_of(order: Indices) -> Tree:
            if groups is not None:
                order = np.argsort(inverse(order)[groups], kind="stable").astype(np.int32)
            return Tree.of(graph, order)

        tree = tree_of(minimum_fill(coarse))
        if tree.flops > max(1e9, DISSECTION_FLOPS * coarse.neighbours.size):
            tree = min(tree, tree_of(nested_dissection(coarse)), key=lambda found: found.flops)
        elif groups is None and graph.order > TWISTED_ORDER and (order := tree.twisted(graph)) is not None:
            other = Tree.of(graph, order)
            tree = other if other.flops <= 1.3 * tree.flops else tree
        return cls(tree, tree.flops, int(tree.counts.sum(dtype=np.int64)), graph)

    @cached
    def memory(self) -> float:
        """Bytes for the factor with its padding, for the updates that wait, and for the indices."""
        return 11.0 * self.entries + 24.0 * float(self.tree.counts.max()) ** 2 + 150.0 * self.tree.order.size

    def fronts(self) -> Fronts:
        graph = self.graph  # Another thread may drop it, but only after it has stored the fronts.
        if self._fronts is None:
            assert graph is not None
            self._fronts = Fronts.of(graph, *self.tree.fronts())
            self.graph = None
        return self._fronts

    def schedule(self, threads: int) -> Schedule:
        if threads not in self._schedules:
            self._schedules[threads] = Schedule.of(self.fronts(), threads)
        return self._schedules[threads]
