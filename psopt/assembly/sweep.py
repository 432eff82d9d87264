"""The programs and scatter maps of many batches, laid out for one compiled pass."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from psopt.assembly.patterns import joined
from psopt.assembly.splitting import ALONE, LEAST_WORK, MOST_PARTS, THREADS, Split
from psopt.assembly.structure import Batch, whole_batches
from psopt.assembly.sweep_loop import GATHERED, KERNEL, SLOTS, sweep
from psopt.basics.arrays import Indices, Vector
from psopt.derivatives import kernels
from psopt.derivatives.program import BLOCK, Program

NO_MULTIPLIERS = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Instances:
    """The arrays of some batches, end to end."""

    places: Indices
    data: Vector
    targets: Indices
    coefficients: Vector

    @classmethod
    def of(cls, batches: list[Batch]) -> "Instances":
        return cls(
            joined([part for batch in batches for part in (batch.variables, batch.parameters)], np.int32),
            joined([batch.data for batch in batches], np.float64),
            joined([batch.targets for batch in batches], np.int32),
            joined([batch.coefficients for batch in batches], np.float64),
        )


class Sweep:
    """Adds `coefficient * result` of every instance to `out[slot]`, for each result of its program.

    `slots` runs over batches, then results, then instances. A batch whose program is None is skipped,
    and has `results` slots an instance that its caller fills. `stages` is a `Structure.schedule`.
    """

    def __init__(
        self,
        batches: list[Batch],
        instances: Instances,
        programs: list[Program | None],
        results: list[int],
        slots: Indices,
        stages: Indices | None = None,
    ) -> None:
        self.slots, self._sizes = slots, [batch.size for batch in batches]
        self._stages = whole_batches(batches) if stages is None else stages
        self._table = _table(batches, programs, results)
        present = [program for program in programs if program]
        self._arrays: tuple[Any, ...] = (
            *(instances.places, instances.data, instances.targets, instances.coefficients, slots),
            joined([program.instructions for program in present], np.int32).reshape(-1, 5),
            joined([program.constants for program in present], np.float64),
            joined([program.outputs for program in present], np.int32),
            joined([program.factors for program in present], np.float64),
        )
        running = [(k, program, batches[k].size) for k, program in enumerate(programs) if program]
        self._registers = max((program.registers * min(size, BLOCK) for _, program, size in running), default=0)
        self._registers += 2 * BLOCK  # For the weights, and the weighted results.
        self._on_tape = [(k, program, kernels.saving(program, size)) for k, program, size in running]
        self._on_tape = [entry for entry in self._on_tape if entry[2] > 0.0]
        self._forgone = 0
        self._work = {
            k: program.work for k, program, size in running if size > BLOCK and program.work * size >= 2 * LEAST_WORK
        }
        """The nanoseconds that an instance takes, in batches that are large enough for threads."""
        self._splits: dict[tuple[int, int], Split] = {}

    def slots_of(self, batch: int) -> Indices:
        first, last = self._table[batch : batch + 2, SLOTS]
        return self.slots[first:last]

    def stage_of(self, batch: int) -> int:
        return int(np.argmax(self._stages[:, 0] == batch))

    def run(
        self, state: Vector, out: Vector, multipliers: Vector = NO_MULTIPLIERS, stages: slice | None = None
    ) -> None:
        """With `multipliers`, each instance is also weighted by that of its target."""
        if self._on_tape:
            self._review()
        chosen = self._stages if stages is None else self._stages[stages]
        arguments: tuple[Any, ...] = (self._table, *self._arrays, state, multipliers, out)
        if self._work and THREADS.get() > 1:
            chosen = self._run_on_threads(chosen, arguments)
        self._run_alone(chosen, arguments)

    def _run_alone(self, stages: Indices, arguments: tuple[Any, ...]) -> None:
        own: tuple[Any, ...] = (np.empty(self._registers), *ALONE)
        sweep(stages, *arguments, *own)

    def _run_on_threads(self, stages: Indices, arguments: tuple[Any, ...]) -> Indices:
        """Run the stages up to the last that is large, and give the rest."""
        done, registers = 0, self._registers
        for stage in np.flatnonzero(stages[:, 2] - stages[:, 1] >= 2 * BLOCK).tolist():
            batch, first, last = stages[stage].tolist()
            parts = min(THREADS.get(), MOST_PARTS, int(self._work.get(batch, 0.0) * (last - first) / LEAST_WORK))
            if parts > 1:
                self._run_alone(stages[done:stage], arguments)
                split = self._splits.get((batch, first))
                if split is None or len(split.stages) != parts:
                    slots = self.slots_of(batch).reshape(-1, self._sizes[batch])
                    split = self._splits[batch, first] = Split.of(stages[stage], slots, parts, arguments[-1].size)
                split.run(arguments, registers)
                done = stage + 1
        return stages[done:]

    def _review(self) -> None:
        """Move batches to kernels, when those have earned their cost."""
        self._forgone += 1
        if self._forgone * max((entry[2] for entry in self._on_tape), default=0.0) < kernels.LOADING:
            return
        for batch, program, saving in self._on_tape:
            self._table[batch, KERNEL] = kernels.promote(program, self._forgone * saving)
        self._on_tape = [entry for entry in self._on_tape if not self._table[entry[0], KERNEL]]
        self._forgone = 0


def _table(batches: list[Batch], programs: list[Program | None], results: list[int]) -> Indices:
    rows, starts = [], [0] * GATHERED
    for batch, program, count in zip(batches, programs, results, strict=True):
        size, gathered, stored = batch.size, len(batch.variables) + len(batch.parameters), len(batch.data)
        code = (len(program.instructions), program.constants.size, count) if program else (0, 0, 0)
        rows.append([*starts, gathered, stored, program.unread if program else 0, 0])
        starts = list(map(operator.add, starts, (size, size * gathered, size * stored, size * count, *code)))
    return np.array([*rows, [*starts, 0, 0, 0, 0]], np.int64)
