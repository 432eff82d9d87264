"""Which thread takes which fronts, and where their updates wait."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.linalg.supernodal.fronts import Fronts

WORTH_THREADS = 5e6
"""The effort, a few milliseconds, below which starting threads gains nothing."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Lanes of fronts. All but the last hold whole subtrees and run side by side; the last runs after."""

    lanes: Sequence[Indices]
    offsets: Indices
    """Where each front's update lies in one buffer."""
    stack_size: int
    panels: Sequence[tuple[int, int]]
    """For each lane, the numbers in all its panels and in the largest, if no pivot is delayed."""

    @classmethod
    def of(cls, fronts: Fronts, threads: int) -> "Schedule":
        count = fronts.parents.size
        efforts, firsts = np.append(fronts.efforts(), 0.0), np.arange(count + 1, dtype=np.int32)
        levels = np.zeros(count + 1, np.int32)
        _climb(fronts.parents, efforts, firsts, levels)
        shares = _share(fronts.parents, efforts, threads) if efforts[-1] > WORTH_THREADS else []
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
        sizes = (fronts.widths + heights + 1) * fronts.widths
        panels = [(int(sizes[lane].sum()), int(sizes[lane].max(initial=0))) for lane in lanes]
        return cls(lanes, offsets + bases[stacks[:-1]], int(bases[-1] + peaks[-1]), panels)


def _share(parents: Indices, efforts: Vector, threads: int) -> list[list[int]]:
    """The roots of each thread's subtrees: ever smaller ones are tried, the largest dealt out first."""
    best: list[list[int]] = []
    most = 0.1 * efforts[-1]
    above = efforts[parents]
    for limit in efforts[-1] / threads * np.array([1.4, 1.1, 0.8, 0.6, 0.4, 0.25, 0.15, 0.08])[: 8 * (threads > 1)]:
        roots = np.flatnonzero((efforts[:-1] <= limit) & (above > limit))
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
