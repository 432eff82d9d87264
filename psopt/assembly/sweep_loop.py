"""One compiled pass over many batches: gather each block's inputs, run its program, add up the results."""

from typing import Any

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled, intrinsic
from psopt.derivatives.program import BLOCK
from psopt.derivatives.tape import run_tape

# The columns of a sweep's table, which has a row per batch and a last row of totals. The first seven
# are where the batch starts in the array of that name.
INSTANCES, PLACES, DATA, SLOTS, INSTRUCTIONS, CONSTANTS, OUTPUTS, GATHERED, STORED, UNREAD, KERNEL = range(11)


@intrinsic
def _call_kernel(typing_context: Any, address: Any, registers: Any, count: Any) -> Any:
    """Calling through a plain address, not a function object, keeps `sweep` fit to be stored."""
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        prototype = ir.FunctionType(ir.VoidType(), [data.type, ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), [data, arguments[2]])
        return context.get_dummy_value()

    return types.void(types.int64, registers, types.int64), generate


@compiled
def sweep(
    stages: Indices, table: Indices, places: Indices, data: Vector, targets: Indices, coefficients: Vector,
    slots: Indices, instructions: Indices, constants: Vector, outputs: Indices, factors: Vector,
    state: Vector, multipliers: Vector, out: Vector, registers: Vector,
    part: int, owners: Indices, late_slots: Indices, late_terms: Vector,
) -> int:  # fmt: skip
    """Terms for a slot whose owner is an earlier part are listed as late, and not added. Gives their number."""
    weights, late = np.uint64(registers.size - BLOCK), 0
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
                        if part and owners[slot] < part:
                            late_slots[late], late_terms[late], late = slot, factor * total, late + 1
                        else:
                            out[slot] += factor * total
                        slot, total = np.uint32(slots[source + i]), 0.0
                    if registers[weights + i] != 0.0:  # An unused instance may be NaN.
                        total += registers[weights + i] * registers[register + i]
                if part and owners[slot] < part:
                    late_slots[late], late_terms[late], late = slot, factor * total, late + 1
                else:
                    out[slot] += factor * total
    return late
