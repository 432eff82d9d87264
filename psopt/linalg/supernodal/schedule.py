"""Which thread takes which fronts, and where their updates wait."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.linalg.supernodal.fronts import PIVOTS, ROWS, Fronts
from psopt.linalg.supernodal.storage import SMALL

WORTH_THREADS = 5e6
"""The effort, a few milliseconds, below which starting threads gains nothing."""
RATIO, RANKS = 0.75, 22
"""A subtree's rank is the power of `RATIO` that is its share of the effort. The last rank has all the small ones."""


class Slots(NamedTuple):
    """Where a solve adds up what goes to rows outside a subtree, so that no two lanes write to one place.

    A tree is cut wherever the rank changes, and a lane's subtrees end at cuts. The front below a cut has a slot for
    each row of its update, which its parent takes over. So the sums have one order however many lanes there are.
    """

    targets: Indices
    """`Fronts.rows`, with slots in place of the rows beyond a cut. Slots are numbered on from the last row."""
    taken: Indices
    """Where the slots that each front takes over begin."""
    onward: Indices
    """The row or slot that each is added to."""

    @classmethod
    def of(cls, fronts: Fronts, cuts: Indices) -> "Slots":
        taken = np.zeros(fronts.parents.size + 2, np.int32)
        if not cuts.size:
            return cls(fronts.rows, taken, taken[:0])
        cuts = cuts[np.argsort(fronts.parents[cuts], kind="stable")]
        heights, firsts = fronts.heights[cuts], np.full(fronts.parents.size, -1, np.int32)
        firsts[cuts] = np.cumsum(heights) - heights
        np.add.at(taken, fronts.parents[cuts] + 1, heights)
        slots = cls(fronts.rows.copy(), np.cumsum(taken, dtype=np.int32), np.empty(heights.sum(), np.int32))
        _redirect(fronts.parents, fronts.table, fronts.places, firsts, slots.targets, slots.onward)
        return slots


@dataclass(frozen=True, eq=False)
class Schedule:
    """Lanes of fronts. All but the last hold whole subtrees and run side by side; the last runs after."""

    lanes: Sequence[Indices]
    offsets: Indices
    """Where each front's update lies in one buffer."""
    stack_size: int
    panels: Sequence[tuple[int, int]]
    """For each lane, the most numbers in all its panels and in the largest, if no pivot is delayed."""
    slots: Slots

    @classmethod
    def of(cls, fronts: Fronts, threads: int) -> "Schedule":
        count = fronts.parents.size
        efforts, firsts = np.append(fronts.efforts(), 0.0), np.arange(count + 1, dtype=np.int32)
        levels = np.zeros(count + 1, np.int32)
        _climb(fronts.parents, efforts, firsts, levels)
        cuts, shares = np.empty(0, np.intp), []
        if efforts[-1] > WORTH_THREADS:
            ranks = np.searchsorted(-efforts[-1] * RATIO ** np.arange(1, RANKS), -efforts)
            cuts = np.flatnonzero(ranks[:-1] != ranks[fronts.parents])
            cuts = cuts[efforts[cuts] > efforts[-1] * RATIO**RANKS]
            shares = _share(cuts, (ranks[fronts.parents[cuts]], ranks[cuts]), efforts, threads)
        owners = np.full(count + 1, len(shares), np.int32)
        for owner, roots in enumerate(shares):
            for root in roots:
                owners[firsts[root] : root + 1] = owner
        # A lane has two stacks, for even and odd levels, so that no update is moved once it is written.
        stacks, heights = 2 * owners + levels % 2, fronts.heights
        offsets, peaks = np.zeros(count, np.int64), np.zeros(2 * len(shares) + 2, np.int64)
        waiting = np.zeros(count + 1, np.int64)
        _stack_up(fronts.parents, stacks, heights * (heights + 1), waiting, peaks.copy(), peaks, offsets)
        bases = np.cumsum(peaks + 32) - peaks
        lanes = [np.flatnonzero(owners[:-1] == owner).astype(np.int32) for owner in range(len(shares) + 1)]
        widths = fronts.widths
        sizes = (widths + heights + 1 + heights * (widths + heights <= SMALL)) * widths
        panels = [(int(sizes[lane].sum()), int(sizes[lane].max(initial=0))) for lane in lanes]
        return cls(lanes, offsets + bases[stacks[:-1]], int(bases[-1] + peaks[-1]), panels, Slots.of(fronts, cuts))


def _share(cuts: Indices, ranks: tuple[Indices, Indices], efforts: Vector, threads: int) -> list[list[int]]:
    """The roots of each thread's subtrees: ever smaller ones are tried, the largest dealt out first."""
    best: list[list[int]] = []
    most = 0.1 * efforts[-1]
    for rank in range(1, RANKS if threads > 1 else 0):
        if not 0.06 < threads * RATIO**rank < 1.6:
            continue
        roots = cuts[(ranks[0] < rank) & (ranks[1] >= rank)]
        roots = roots[np.argsort(-efforts[roots], kind="stable")[: 24 * threads]]
        loads, shares = [0.0] * threads, [list[int]() for _ in range(threads)]
        for root in roots.tolist():
            lightest = loads.index(min(loads))
            loads[lightest] += efforts[root]
            shares[lightest].append(root)
        saved = sum(loads) - max(loads)
        if saved > 1.02 * most:
            best, most = [share for share in shares if share], saved
    return best


@compiled
def _climb(parents: Indices, efforts: Vector, firsts: Indices, levels: Indices) -> None:
    for front in range(parents.size):
        efforts[parents[front]] += efforts[front]
        firsts[parents[front]] = min(firsts[parents[front]], firsts[front])
    for front in range(parents.size - 1, -1, -1):
        levels[front] = levels[parents[front]] + 1


@compiled
def _redirect(
    parents: Indices, table: Indices, places: Indices, firsts: Indices, targets: Indices, onward: Indices
) -> None:
    for front in range(parents.size - 1, -1, -1):
        parent = parents[front]
        for index in range(table[front, ROWS], table[front + 1, ROWS]):
            place = places[index] - (table[parent + 1, PIVOTS] - table[parent, PIVOTS])
            if place >= 0:
                targets[index] = targets[table[parent, ROWS] + place]
            if firsts[front] >= 0:
                slot = firsts[front] + index - table[front, ROWS]
                onward[slot], targets[index] = targets[index], table[parents.size, PIVOTS] + slot


@compiled
def _stack_up(
    parents: Indices, stacks: Indices, sizes: Indices, waiting: Indices, tops: Indices, peaks: Indices, out: Indices
) -> None:
    for front in range(parents.size):
        stack = stacks[front]
        out[front] = tops[stack]
        tops[stack] += sizes[front]
        peaks[stack] = max(peaks[stack], tops[stack])
        tops[stack ^ 1] -= waiting[front]
        if stacks[parents[front]] == stack ^ 1:
            waiting[parents[front]] += sizes[front]
