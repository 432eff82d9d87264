"""The block triangular form of a model's equations (Dulmage and Mendelsohn 1958; Pothen and Fan 1990)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.model import Model


@dataclass(frozen=True, eq=False)
class Part:
    rows: Indices
    variables: Indices


class Equations:
    """Which variables each equality row holds, and a largest matching of rows to variables."""

    def __init__(self, model: Model) -> None:
        pattern = model.jacobian_pattern
        self.rows = np.flatnonzero(model.row_lower == model.row_upper)
        full = scipy.sparse.csr_array((np.ones(pattern.size), pattern.columns, pattern.starts), shape=pattern.shape)
        self.graph = full[self.rows]
        self.matching = csgraph.maximum_bipartite_matching(self.graph, perm_type="column")
        """Each equation's variable, or -1."""

    def overdetermined(self) -> Part:
        """The equations that outnumber the variables in them. Any one of them could be the one too many."""
        rows, variables = _reached(self.graph, self.matching)
        return Part(self.rows[rows], variables)

    def underdetermined(self) -> Part:
        """The variables that outnumber the equations they are in. Any one of them could be the one left unfixed."""
        variables, rows = _reached(scipy.sparse.csr_array(self.graph.T), _inverse(self.matching, self.graph.shape[1]))
        return Part(self.rows[rows], variables)

    def square(self, reluctance: Vector) -> Part:
        """Equations, each with its own variable, chosen for the least total reluctance to be solved for."""
        matched = np.flatnonzero(self.matching >= 0)
        graph = self.graph[matched]
        if matched.size == graph.shape[1]:
            return Part(self.rows[matched], self.matching[matched])
        graph.data = 1.0 + reluctance[graph.indices]
        rows, variables = csgraph.min_weight_full_bipartite_matching(graph)
        return Part(self.rows[matched[rows]], variables)

    def levels(self, square: Part, most: int) -> Indices:
        """For each equation of a square part, its turn: it holds no variable of a later one. `most` caps the turns."""
        needs = self.graph[np.searchsorted(self.rows, square.rows)][:, square.variables].tocoo()
        count, blocks = csgraph.connected_components(needs, connection="strong")
        later, earlier = blocks[needs.row], blocks[needs.col]
        later, earlier = later[later != earlier], earlier[later != earlier]
        levels = np.zeros(count, np.intp)
        for _ in range(most - 1):  # Whatever lies deeper shares the last turn.
            before = levels.sum()
            np.maximum.at(levels, later, levels[earlier] + 1)
            if levels.sum() == before:
                break
        return levels[blocks]


def _inverse(matching: Indices, size: int) -> Indices:
    inverse, matched = np.full(size, -1), np.flatnonzero(matching >= 0)
    inverse[matching[matched]] = matched
    return inverse


def _reached(graph: scipy.sparse.csr_array, matching: Indices) -> tuple[Indices, Indices]:
    """The rows and columns on alternating paths from the rows that have no match."""
    size, unmatched = graph.shape[0], np.flatnonzero(matching < 0)
    if not unmatched.size:
        return unmatched, unmatched
    edges = graph.tocoo()
    owners = _inverse(matching, graph.shape[1])[edges.col]
    starts = np.concatenate([edges.row[owners >= 0], np.full(unmatched.size, size)])
    ends = np.concatenate([owners[owners >= 0], unmatched])
    paths = scipy.sparse.csr_array((np.ones(starts.size), (starts, ends)), shape=(size + 1, size + 1))
    reached: Mask = np.zeros(size + 1, bool)
    reached[csgraph.breadth_first_order(paths, size, return_predecessors=False)] = True
    rows = np.flatnonzero(reached[:size])
    return rows, np.sort(matching[rows][matching[rows] >= 0])
