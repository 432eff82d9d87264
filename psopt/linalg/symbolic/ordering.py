"""Elimination orders that keep the factor sparse."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices
from psopt.basics.jit import compiled, inner
from psopt.basics.sparse import Pattern
from psopt.linalg.pointers import Pointer, integers_at, moved


@dataclass(frozen=True, eq=False)
class Graph:
    """The neighbours of each row of a symmetric matrix, and the entry of the triangle that joins them."""

    starts: Indices
    neighbours: Indices
    entries: Indices

    @classmethod
    def of(cls, triangle: Pattern) -> "Graph":
        # SciPy drops the zeros of a sum, and so the diagonal; hence the numbering from 1.
        numbers = np.arange(1, triangle.size + 1, dtype=np.int32)
        lower = scipy.sparse.csr_array((numbers, triangle.columns, triangle.starts), shape=triangle.shape)
        both = lower - lower.T
        starts, neighbours = (np.asarray(part, np.int32) for part in (both.indptr, both.indices))
        return cls(starts, neighbours, np.abs(both.data) - np.int32(1))

    @property
    def order(self) -> int:
        return self.starts.size - 1

    def crowded_degree(self) -> int:
        """Rows with more neighbours than this go last unexamined: each would cost its degree squared."""
        mean = self.neighbours.size / self.order
        return int(max(40, min(10 * math.sqrt(self.order), max(500, 20 * mean))))


def nested_dissection(graph: Graph) -> Indices:
    """METIS's order for the rows that are not crowded, then those that are."""
    import pymetis

    crowded = np.diff(graph.starts) > graph.crowded_degree()
    rest = np.flatnonzero(~crowded)
    parts = (np.ones(graph.neighbours.size, np.bool_), graph.neighbours, graph.starts)
    inside = scipy.sparse.csr_array(parts, shape=(graph.order, graph.order))[rest][:, rest]
    if inside.nnz:
        kind = pymetis.zero_copy_dtype()
        adjacency = pymetis.CSRAdjacency(inside.indptr.astype(kind), inside.indices.astype(kind))
        rest = rest[np.asarray(pymetis.nested_dissection(adjacency)[0])]
    return np.concatenate([rest, np.flatnonzero(crowded)]).astype(np.int32)


# The quotient graph of Amestoy, Davis and Duff (1996). A node is a variable until it is eliminated, and
# then a clique. Each has one record of these fields, which fills half a cache line:
START = 0  # where its list begins in the pool: a variable's cliques, then its neighbours; a clique's members
LENGTH = 1
CLIQUES = 2  # how many entries of a variable's list are cliques
WEIGHT = 3  # how many rows a variable stands for; negated while in the newest clique; 0 once it is gone
DEGREE = 4  # a bound on the weight of a variable's neighbours; a clique's weight, or 0 once absorbed
STAMP = 5  # the last step that saw a clique; the queue's bucket that holds a variable
NEXT = 6  # the next variable in that bucket; a clique's weight outside the newest clique
PREVIOUS = 7
FIELDS = 8


def minimum_fill(graph: Graph) -> Indices:
    """Approximate minimum mean fill (Rothberg and Eisenstat 1998), with crowded rows last."""
    order, size = graph.order, graph.neighbours.size
    degrees = np.diff(graph.starts)
    crowded = degrees > graph.crowded_degree()
    nodes = np.zeros((order, FIELDS), np.int32)
    nodes[:, START], nodes[:, WEIGHT] = graph.starts[:-1], ~crowded
    nodes[:, LENGTH] = nodes[:, DEGREE] = np.where(crowded, 0, degrees)
    pools = np.empty((2, min(2 * size + 2 * order, 2**31 - 1)), np.int32)
    pools[0, :size] = graph.neighbours
    # Rows that are eliminated together form a ring, linked through `ring`.
    ring, result = np.arange(order, dtype=np.int32), np.empty(order, np.int32)
    tables = np.full(4 * order + 16, -1, np.int32)
    addresses = (array.ctypes.data for array in (nodes, pools[0], pools[1], tables, ring, result))
    count = _eliminate_all(order, size, pools.shape[1], *addresses)
    result[count:] = np.flatnonzero(crowded)
    return result


@inner
def _enqueue(nodes: Pointer, heads: Pointer, variable: int, fill: float, buckets: int) -> int:
    bucket = min(int(2.0 * math.sqrt(fill)), buckets - 1)
    node, head = moved(nodes, FIELDS * variable), heads[bucket]
    node[STAMP], node[NEXT], node[PREVIOUS] = bucket, head, -1
    if head >= 0:
        nodes[FIELDS * head + PREVIOUS] = variable
    heads[bucket] = variable
    return bucket


@inner
def _form_clique(nodes: Pointer, pool: Pointer, heads: Pointer, pivot: int, top: int) -> int:
    """Write the pivot's neighbours at `top`, take them off the queue, and absorb its cliques."""
    own = moved(nodes, FIELDS * pivot)
    start, cliques = own[START], own[CLIQUES]
    for index in range(cliques + 1):
        first, last = start + cliques, start + own[LENGTH]
        if index < cliques:
            old = moved(nodes, FIELDS * pool[start + index])
            first, last = old[START], old[START] + old[LENGTH]
            old[DEGREE] = old[LENGTH] = 0
        for place in range(first, last):
            node = moved(nodes, FIELDS * pool[place])
            if node[WEIGHT] > 0:
                node[WEIGHT] = -node[WEIGHT]
                pool[top] = pool[place]
                top += 1
                after, before = node[NEXT], node[PREVIOUS]
                if after >= 0:
                    nodes[FIELDS * after + PREVIOUS] = before
                if before >= 0:
                    nodes[FIELDS * before + NEXT] = after
                else:
                    heads[node[STAMP]] = after
    return top


@inner
def _weigh_cliques(nodes: Pointer, pool: Pointer, members: Pointer, count: int, step: int) -> None:
    """For each clique that meets the newest one, find its weight outside it."""
    for index in range(count):
        node = moved(nodes, FIELDS * members[index])
        for place in range(node[START], node[START] + node[CLIQUES]):
            clique = moved(nodes, FIELDS * pool[place])
            outside = clique[NEXT] if clique[STAMP] == step else clique[DEGREE]
            clique[STAMP], clique[NEXT] = step, outside + node[WEIGHT]


@inner
def _prune(nodes: Pointer, pool: Pointer, node: Pointer, pivot: int) -> tuple[int, int]:
    """Drop from a member's list what the new clique covers. Return the weight outside it, and a hash."""
    start = node[START]
    kept, outside, code = start + 0, 0, 0
    for place in range(start, start + node[CLIQUES]):
        other = pool[place]
        clique = moved(nodes, FIELDS * other)
        if clique[NEXT] > 0:
            pool[kept] = other
            kept, outside, code = kept + 1, outside + clique[NEXT], code + other
        else:
            clique[DEGREE] = clique[LENGTH] = 0
    middle = kept
    for place in range(start + node[CLIQUES], start + node[LENGTH]):
        other = pool[place]
        weight = nodes[FIELDS * other + WEIGHT]
        if weight > 0:
            pool[kept] = other
            kept, outside, code = kept + 1, outside + weight, code + other
    # The pivot, or a clique that it absorbed, has left the list, so there is room for the new clique.
    pool[kept] = pool[middle]
    pool[middle] = pool[start]
    pool[start] = pivot
    node[CLIQUES], node[LENGTH] = middle - start + 1, kept - start + 1
    return outside, code


@inner
def _merge_twins(nodes: Pointer, pool: Pointer, marks: Pointer, ring: Pointer, variable: int) -> None:
    """Among variables with one hash, linked by NEXT, join those whose lists are equal."""
    while variable >= 0:
        node = moved(nodes, FIELDS * variable)
        other = node[NEXT]
        if other >= 0 and node[WEIGHT]:
            for place in range(node[START], node[START] + node[LENGTH]):
                marks[pool[place]] = variable
            while other >= 0:
                twin = moved(nodes, FIELDS * other)
                if twin[LENGTH] == node[LENGTH] and twin[PREVIOUS] == node[PREVIOUS]:
                    place, end = twin[START] + 0, twin[START] + twin[LENGTH]
                    while place < end and marks[pool[place]] == variable:
                        place += 1
                    if place == end:
                        node[WEIGHT] += twin[WEIGHT]
                        twin[WEIGHT] = twin[LENGTH] = 0
                        ring[variable], ring[other] = ring[other], ring[variable]
                other = twin[NEXT]
        variable = node[NEXT]


@inner
def _compact(nodes: Pointer, order: int, pool: Pointer, spare: Pointer) -> int:
    top = 0
    for index in range(order):
        node = moved(nodes, FIELDS * index)
        for place in range(node[LENGTH]):
            spare[top + place] = pool[node[START] + place]
        node[START] = top
        top += node[LENGTH]
    return top


@compiled
def _eliminate_all(
    order: int, top: int, room: int, records: int, first: int, second: int, tables: int, links: int, out: int
) -> int:
    nodes, pool, spare = integers_at(records), integers_at(first), integers_at(second)
    marks, ring, result = integers_at(tables), integers_at(links), integers_at(out)
    hashed, heads, buckets = moved(marks, order), moved(marks, 2 * order), 2 * order + 16
    left = done = lowest = 0
    for variable in range(order):
        if nodes[FIELDS * variable + WEIGHT]:
            degree = float(nodes[FIELDS * variable + DEGREE])
            _enqueue(nodes, heads, variable, degree * (degree - 1.0), buckets)
            left += 1
    while left:
        while heads[lowest] < 0:
            lowest += 1
        pivot = heads[lowest] + 0  # Adding 0 widens it to 64 bits, so each helper compiles once.
        own = moved(nodes, FIELDS * pivot)
        heads[lowest] = own[NEXT]
        if own[NEXT] >= 0:
            nodes[FIELDS * own[NEXT] + PREVIOUS] = -1
        if top + left > room:
            top, pool, spare = _compact(nodes, order, pool, spare), spare, pool
        left -= own[WEIGHT]
        own[WEIGHT] = 0
        members, count = moved(pool, top), _form_clique(nodes, pool, heads, pivot, top) - top
        _weigh_cliques(nodes, pool, members, count, -1 - done)
        weight, slots = 0, min(order, 4 * count)
        for index in range(count):
            variable = members[index]
            node = moved(nodes, FIELDS * variable)
            outside, code = _prune(nodes, pool, node, pivot)
            if outside:
                weight -= node[WEIGHT]
                node[DEGREE] = min(np.int64(node[DEGREE]), outside)
                slot = np.uint32(code) % np.uint32(slots)
                node[STAMP], node[PREVIOUS], node[NEXT], hashed[slot] = slot, code, hashed[slot], variable
            else:  # It has no neighbour outside the clique, so it goes with the pivot at no cost.
                left += node[WEIGHT]
                node[WEIGHT] = node[LENGTH] = 0
                ring[pivot], ring[variable] = ring[variable], ring[pivot]
        kept = 0
        for index in range(count):
            node = moved(nodes, FIELDS * members[index])
            if node[WEIGHT] and hashed[node[STAMP]] >= 0:
                _merge_twins(nodes, pool, marks, ring, hashed[node[STAMP]] + 0)
                hashed[node[STAMP]] = -1
            if node[WEIGHT]:
                node[WEIGHT] = size = -node[WEIGHT]
                node[DEGREE] = degree = min(node[DEGREE] + weight, left) - size
                fill = (degree * (degree - 1.0) - (weight - size) * (weight - size - 1.0)) / size
                lowest = min(lowest, _enqueue(nodes, heads, members[index] + 0, fill, buckets))
                members[kept] = members[index]
                kept += 1
        own[START], own[LENGTH], own[DEGREE], own[STAMP] = top, kept, weight, 0
        top += kept
        result[done] = pivot
        done += 1
        while ring[result[done - 1]] != pivot:
            result[done] = ring[result[done - 1]]
            done += 1
    return done
