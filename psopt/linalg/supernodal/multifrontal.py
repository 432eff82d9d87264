"""Sparse LDL^T with threshold pivoting: the buffers and threads around the loops of `elimination`."""

import copy
import ctypes
from typing import Any

import numpy as np

from psopt.basics import memory
from psopt.basics.arrays import Indices, Vector
from psopt.basics.blas import gemm_address
from psopt.basics.threads import serial_blas, side_by_side
from psopt.basics.work import Work
from psopt.linalg.backend import FIRM, Congested, Pivots
from psopt.linalg.matrix import ScaledMatrix
from psopt.linalg.supernodal import elimination
from psopt.linalg.supernodal.analysis import Analysis
from psopt.linalg.supernodal.elimination import (
    DOUBTFUL,
    LOOSE,
    NEEDED,
    NEGATIVE,
    NEXT,
    SCRATCH,
    STORE,
    STORE_END,
    STRICT,
    THRIFTY,
)
from psopt.linalg.supernodal.fronts import ROWS
from psopt.linalg.supernodal.storage import RECORD, SMALL_ROOM, UPDATE
from psopt.linalg.supernodal.substitution import BACKWARD, DIVIDE, FORWARD, substitute

MOST_DELAYS = 96
"""Delayed pivots in one front beyond which the order is to blame."""
TILE = 128
"""Columns of a large update in one BLAS call. It is fixed, so that any number of threads gives one result."""
PARALLEL_SOLVE = 300_000
"""Entries of the factor from which a solve is long enough to start threads for."""


class _Lane:
    """The fronts that one thread factorizes in turn, and the memory for their panels."""

    def __init__(self, fronts: Indices, panels: tuple[int, int]) -> None:
        self.fronts = fronts
        self.state = np.zeros(DOUBTFUL + 1, np.int64)
        self.address, self.tallies = _address(self.state), self.state[NEGATIVE:]
        self._expected, self.state[NEEDED] = panels
        self._stores: list[tuple[Vector, int]] = []
        """Each with its address."""
        self._used = 0
        self.grow_scratch()

    def restart(self) -> None:
        self.state[NEXT] = self.tallies[...] = self._used = 0
        self.open_store()

    def grow_scratch(self) -> None:
        size = max(int(1.25 * self.state[NEEDED]), SMALL_ROOM)
        self._scratch = _allocate(size + 64)
        # The margins keep the loops' tests for overlap from depending on where a buffer lies.
        self.scratch = _address(self._scratch) + 8 * 32
        self.state[SCRATCH : SCRATCH + 2] = self.scratch, size

    def open_store(self) -> None:
        """Go on in the next buffer. Delayed pivots make the factor larger than the analysis said."""
        needed = int(self.state[NEEDED]) if self._used else 0
        if self._used == len(self._stores) or self._stores[self._used][0].size < needed:
            held = sum(store.size for store, _ in self._stores[: self._used])
            self._stores[self._used :] = []
            store = _allocate(needed + (held // 4 if held else self._expected) + SMALL_ROOM)
            self._stores.append((store, _address(store)))
        store, start = self._stores[self._used]
        self._used += 1
        self.state[STORE], self.state[STORE_END] = start, start + store.nbytes


def _allocate(size: int) -> Vector:
    memory.require(8.0 * size, "The factorization")
    return np.empty(size)


class Multifrontal:
    """For any symmetric matrix. Subtrees, then the large updates above them, are shared among threads."""

    def __init__(self, analysis: Analysis, work: Work, *, patient: bool = False) -> None:
        """If `patient`, it puts up with twice as many delays before it raises `Congested`."""
        self._strict, self._patient = False, patient
        self._work, self._threads = work, max(work.threads, 1)
        self._fronts = fronts = analysis.fronts()
        schedule = analysis.schedule(self._threads)
        *self._branches, self._trunk = map(_Lane, schedule.lanes, schedule.panels)
        self._stack = _allocate(schedule.stack_size)
        self._records = np.zeros((fronts.parents.size, RECORD), np.int64)
        self._records[:, UPDATE] = _address(self._stack) + 8 * schedule.offsets
        self._order, self._slots = fronts.order.size, schedule.slots
        self._carried, self._empty_slots = np.empty(self._order), np.zeros(self._slots.onward.size)
        self._blocks = np.empty(2 * self._order), np.empty(self._order, np.int32)
        arrays = (fronts.table, self._records, fronts.order, fronts.places, fronts.entries, self._carried)
        self._for_factors = _addresses(*arrays, self._slots.targets, *self._blocks)
        self._for_solves = _addresses(fronts.table, self._records, *self._slots, *self._blocks)
        self._parallel_solves = analysis.entries > PARALLEL_SOLVE
        self._halted = False

    def working_for(self, work: Work) -> "Multifrontal":
        """Hand the buffers over to another solve. The lanes stay as they are, since they change no bit."""
        self._work, self._threads = work, max(work.threads, 1)
        return self

    def factor(self, matrix: ScaledMatrix, regularization: float, definite: bool) -> Pivots:
        diagonal = matrix.regularized_diagonal(regularization)
        lanes, numbers = [*self._branches, self._trunk], (matrix.values, diagonal)
        rule = STRICT if self._strict else THRIFTY if regularization >= FIRM else LOOSE
        settings = (gemm_address(), matrix.n, rule)
        most = MOST_DELAYS * (1 + self._patient) if rule == LOOSE and matrix.rows else diagonal.size

        def run(lane: _Lane) -> None:
            addresses = (lane.address, *self._for_factors)
            while lane.state[NEXT] < lane.fronts.size and not self._halted:
                self._serve(lane, elimination.factor_fronts(lane.fronts, addresses, numbers, settings, definite, most))
                if definite and lane.state[NEGATIVE]:
                    self._halt()

        self._halted = False
        for lane in lanes:
            lane.restart()
        with serial_blas:
            if self._branches:
                side_by_side(run, self._branches, self._halt)
            run(self._trunk)
        if self._halted:
            return Pivots(1, complete=False)
        return Pivots(*sum((lane.tallies for lane in self._branches), self._trunk.tallies).tolist())

    def _halt(self) -> None:
        self._halted = True

    def _serve(self, lane: _Lane, request: int) -> None:
        if request == elimination.NEEDS_STORE:
            lane.open_store()
        elif request == elimination.NEEDS_SCRATCH:
            lane.grow_scratch()
        elif request == elimination.CONGESTED:
            raise Congested
        elif request == elimination.NEEDS_UPDATE:
            self._update(lane)
        elif lane.state[NEXT] < lane.fronts.size:
            self._work.check()

    def _update(self, lane: _Lane) -> None:
        front = lane.fronts[lane.state[NEXT] - 1]
        height = int(self._fronts.table[front + 1, ROWS] - self._fronts.table[front, ROWS])
        arguments = (gemm_address(), self._records[front], lane.scratch, height)
        tiles = iter(range(0, height, TILE))  # Each thread takes the next one that is left.

        def run(_: int) -> None:
            for first in tiles:
                if not self._halted:
                    self._work.check()
                    elimination.update_columns(*arguments, first, TILE)

        side_by_side(run, range(self._threads if lane is self._trunk else 1), self._halt)

    @property
    def factors(self) -> tuple[int, tuple[int, ...]]:
        """How many fronts there are, and the addresses that `substitute` takes."""
        return len(self._records), self._for_solves

    def solve(self, side: Vector) -> Vector:
        side, trunk = np.concatenate((side, self._empty_slots)), self._trunk
        solution = np.empty(side.size)
        if self._branches:
            self._sweep_branches(side, solution, FORWARD)
        steps = FORWARD | DIVIDE | BACKWARD
        substitute(trunk.fronts, self._for_solves, trunk.scratch, self._order, side, solution, steps)
        if self._branches:
            self._sweep_branches(side, solution, BACKWARD)
        return solution[: self._order]

    def _sweep_branches(self, side: Vector, solution: Vector, step: int) -> None:
        def run(lane: _Lane) -> None:
            substitute(lane.fronts, self._for_solves, lane.scratch, self._order, side, solution, step)

        if self._parallel_solves:
            side_by_side(run, self._branches, self._halt)
        else:
            for lane in self._branches:
                run(lane)

    def stricter(self) -> "Multifrontal":
        """A more stable back end that shares this one's buffers. Only the last to factorize can solve."""
        other = copy.copy(self)
        other._strict = True
        return other


def _addresses(*arrays: Vector | Indices) -> tuple[int, ...]:
    return tuple(map(_address, arrays))


def _address(array: Any) -> int:
    """Several times as quick as `array.ctypes.data`, which makes a Python object first."""
    return (
        ctypes.addressof(ctypes.c_char.from_buffer(array))
        if array.size and array.flags.writeable
        else array.ctypes.data
    )
