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
    weights, terms, late = np.uint64(registers.size - 2 * BLOCK), np.uint64(registers.size - BLOCK), 0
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
                registers[weights + i] = coefficients[source + i]
            for i in range(block if multipliers.size else np.uint64(0)):
                registers[weights + i] *= multipliers[np.uint32(targets[source + i])]
            for k in range(after[OUTPUTS] - here[OUTPUTS]):
                register, factor = np.uint64(outputs[here[OUTPUTS] + k] * stride), factors[here[OUTPUTS] + k]
                for i in range(block):
                    weight, result = registers[weights + i], registers[register + i]
                    registers[terms + i] = factor * (weight * result) if weight != 0.0 else 0.0  # It may be NaN.
                source = np.uint64(here[SLOTS] + k * size + begin)
                late = _add_terms(
                    registers, terms, slots, source, block, out, part, owners, late_slots, late_terms, late
                )
    return late


@compiled
def _add_terms(
    registers: Vector, terms: Any, slots: Indices, source: Any, count: Any, out: Vector,
    part: int, owners: Indices, late_slots: Indices, late_terms: Vector, late: int,
) -> int:  # fmt: skip
    """Terms that share a slot are summed first. That is quicker than a chain of stores, and rounds far less."""
    one, first, others = np.uint64(1), slots[source], 0
    middle = source + (count >> one)
    has_runs = count > 2 and (slots[middle] == slots[middle - one] or slots[middle] == slots[middle + one])
    if not has_runs and not part:
        for i in range(count):
            out[np.uint32(slots[source + i])] += registers[terms + i]
        return late
    for i in range(count if has_runs else np.uint64(0)):
        others |= slots[source + i] ^ first
    while has_runs and not others and count > one:  # Halving has no chain of additions to wait for.
        half = count >> one
        count -= half
        for i in range(half):
            registers[terms + i] += registers[terms + count + i]
    total = 0.0
    for i in range(count):
        slot, total = np.uint32(slots[source + i]), total + registers[terms + i]
        if not has_runs or i + one == count or slots[source + i + one] != slots[source + i]:
            if part and owners[slot] < part:
                late_slots[late], late_terms[late], late = slot, total, late + 1
            else:
                out[slot] += total
            total = 0.0
    return late
