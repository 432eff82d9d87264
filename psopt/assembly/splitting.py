"""A large batch on several threads, with the same bits as on one.

Each thread takes a run of whole blocks. A slot belongs to the first part that adds to it. Later parts list their terms
for it, and those are added afterwards, so every slot gets its terms in the order in which one thread would add them.
On a mesh or a chain only the slots along the seams are shared.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from psopt.assembly.sweep_loop import sweep
from psopt.basics.arrays import Indices
from psopt.basics.jit import compiled
from psopt.basics.threads import side_by_side
from psopt.derivatives.program import BLOCK

LEAST_WORK = 3e5
"""The nanoseconds that a part must take, to be worth starting a thread for."""
MOST_PARTS = 64
"""An owner's number must fit a byte, and memory sets the pace long before."""

THREADS = ContextVar("threads", default=1)
ALONE: tuple[Any, ...] = (0, np.zeros(0, np.uint8), np.zeros(0, np.int32), np.zeros(0))
"""The last arguments of `sweep`, for a stage that is not split."""


@contextmanager
def evaluating_on(threads: int) -> Iterator[None]:
    """The setting belongs to the calling thread, since several solves may share one model."""
    token = THREADS.set(threads)
    try:
        yield
    finally:
        THREADS.reset(token)


@dataclass(frozen=True, eq=False)
class Split:
    stages: Indices
    """A row for each part."""
    owners: Indices
    late: list[int]
    """The most terms that each part lists."""

    @classmethod
    def of(cls, stage: Indices, slots: Indices, parts: int, size: int) -> "Split":
        """`slots` are the batch's, with a row for each result. They point into an array of this size."""
        batch, first, last = stage.tolist()
        ends = [first + (last - first) * part // parts // BLOCK * BLOCK for part in range(parts)] + [last]
        owners = np.full(size, parts, np.uint8)
        late = [_claim(slots, begin, end, part, owners) for part, (begin, end) in enumerate(pairwise(ends))]
        return cls(np.array([(batch, *each) for each in pairwise(ends)], np.int64), owners, late)

    def run(self, arguments: tuple[Any, ...], registers: int) -> None:
        """`arguments` are those of `sweep`, from its table to its `out`."""
        lists = [(np.empty(size, np.int32), np.empty(size)) for size in self.late]
        counts = [0] * len(lists)

        def run_part(part: int) -> None:
            own: tuple[Any, ...] = (np.empty(registers), part, self.owners, *lists[part])
            counts[part] = sweep(self.stages[part : part + 1], *arguments, *own)

        side_by_side(run_part, range(len(lists)), lambda: None)
        for (slots, terms), count in zip(lists, counts, strict=True):
            np.add.at(arguments[-1], slots[:count], terms[:count])


@compiled
def _claim(slots: Indices, begin: int, end: int, part: int, owners: Indices) -> int:
    """Take the slots that no earlier part has, and count the terms for those that one has."""
    late = 0
    for result in range(slots.shape[0]):
        for instance in range(begin, end):
            slot = np.uint32(slots[result, instance])
            if owners[slot] >= part:
                owners[slot] = part
            else:
                late += 1
    return late
