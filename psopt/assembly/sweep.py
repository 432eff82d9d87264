"""One compiled pass over many batches: gather each block's inputs, run its program, add up the results."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from psopt.assembly.patterns import joined
from psopt.assembly.structure import Batch, whole_batches
from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled, intrinsic
from psopt.derivatives import kernels
from psopt.derivatives.program import BLOCK, Program
from psopt.derivatives.tape import run_tape

# The columns of a sweep's table, which has a row per batch and a last row of totals. The first seven
# are where the batch starts in the array of that name.
INSTANCES, PLACES, DATA, SLOTS, INSTRUCTIONS, CONSTANTS, OUTPUTS, GATHERED, STORED, UNREAD, KERNEL = range(11)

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
        self.slots = slots
        self._stages = whole_batches(batches) if stages is None else stages
        self._table = _table(batches, programs, results)
        present = [program for program in programs if program]
        self._arrays = (
            *(instances.places, instances.data, instances.targets, instances.coefficients, slots),
            joined([program.instructions for program in present], np.int32).reshape(-1, 5),
            joined([program.constants for program in present], np.float64),
            joined([program.outputs for program in present], np.int32),
            joined([program.factors for program in present], np.float64),
        )
        running = [(k, program, batches[k].size) for k, program in enumerate(programs) if program]
        self._registers = max((program.registers * min(size, BLOCK) for _, program, size in running), default=0)
        self._on_tape = [(k, program, kernels.saving(program, size)) for k, program, size in running]
        self._on_tape = [entry for entry in self._on_tape if entry[2] > 0.0]
        self._forgone = 0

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
        _sweep(chosen, self._table, *self._arrays, state, multipliers, out, np.empty(self._registers + BLOCK))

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


@intrinsic
def _call_kernel(typing_context: Any, address: Any, registers: Any, count: Any) -> Any:
    """Calling through a plain address, not a function object, keeps `_sweep` fit to be stored."""
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        prototype = ir.FunctionType(ir.VoidType(), [data.type, ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), [data, arguments[2]])
        return context.get_dummy_value()

    return types.void(types.int64, registers, types.int64), generate


@compiled
def _sweep(
    stages: Indices, table: Indices, places: Indices, data: Vector, targets: Indices, coefficients: Vector,
    slots: Indices, instructions: Indices, constants: Vector, outputs: Indices, factors: Vector,
    state: Vector, multipliers: Vector, out: Vector, registers: Vector,
) -> None:  # fmt: skip
    weights = np.uint64(registers.size - BLOCK)
    for stage in range(stages.shape[0]):
        batch, first, last = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        here, after = table[batch], table[batch + 1]
        if here[OUTPUTS] == after[OUTPUTS]:
            continue
        size = after[INSTANCES] - here[INSTANCES]
        stride = BLOCK if last - first > BLOCK else last - first
        for k in range(after[CONSTANTS] - here[CONSTANTS]):
            register = np.uint64((here[GATHERED] + here[STORED] + k) * stride)
            for i in range(np.uint64(stride)):
                registers[register + i] = constants[here[CONSTANTS] + k]
        for begin in range(first, last, BLOCK):
            count = BLOCK if last - begin > BLOCK else last - begin
            block = np.uint64(count)
            for k in range(here[GATHERED]):
                if k < 63 and here[UNREAD] >> k & 1:
                    continue
                register, source = np.uint64(k * stride), np.uint64(here[PLACES] + k * size + begin)
                for i in range(block):
                    registers[register + i] = state[np.uint32(places[source + i])]
            for k in range(here[STORED]):
                if here[GATHERED] + k < 63 and here[UNREAD] >> (here[GATHERED] + k) & 1:
                    continue
                register = np.uint64((here[GATHERED] + k) * stride)
                source = np.uint64(here[DATA] + k * size + begin)
                for i in range(block):
                    registers[register + i] = data[source + i]
            if here[KERNEL] and stride == BLOCK:
                _call_kernel(here[KERNEL], registers, count)  # type: ignore[call-arg]
            else:
                run_tape(instructions, here[INSTRUCTIONS], after[INSTRUCTIONS], registers, stride, count)
            source = np.uint64(here[INSTANCES] + begin)
            for i in range(block):
                multiplier = multipliers[np.uint32(targets[source + i])] if multipliers.size else 1.0
                registers[weights + i] = coefficients[source + i] * multiplier
            for k in range(after[OUTPUTS] - here[OUTPUTS]):
                register, factor = np.uint64(outputs[here[OUTPUTS] + k] * stride), factors[here[OUTPUTS] + k]
                source = np.uint64(here[SLOTS] + k * size + begin)
                # Instances that share a slot are summed before they are added to it. That is quicker
                # than a chain of stores, and a long sum then rounds far less.
                slot, total = np.uint32(slots[source]), 0.0
                for i in range(block):
                    if np.uint32(slots[source + i]) != slot:
                        out[slot] += factor * total
                        slot, total = np.uint32(slots[source + i]), 0.0
                    if registers[weights + i] != 0.0:  # An unused instance may be NaN.
                        total += registers[weights + i] * registers[register + i]
                out[slot] += factor * total
