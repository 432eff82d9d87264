"""Straight-line programs over registers, each of which holds one number per instance of a block."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.derivatives.graph import Graph
from psopt.derivatives.operations import Operation, is_leaf

BLOCK = 256
"""Instances per block: enough to hide the cost of an instruction, few enough to stay in the cache."""
PER_OPERATION, PER_CALL = 0.2, 5.0
"""Measured nanoseconds, for arithmetic and for a typical function: the sine takes less, and a power more."""


@dataclass(frozen=True, eq=False)
class Program:
    """The registers hold the variables, parameters, data and constants, in that order, then temporaries."""

    inputs: int
    """How many registers the caller fills for each block."""
    constants: Vector
    instructions: Indices
    """A row each: operation, target register, three operand registers."""
    unread: int
    """A bit for each of the first 63 inputs, set if no result depends on it, as in a quadratic's Hessian."""
    registers: int
    outputs: Indices
    """The register of each result."""
    factors: Vector
    """What the caller multiplies each result by."""

    @cached_property
    def work(self) -> float:
        """About how many nanoseconds an instance takes, with fetching its inputs and adding up its results."""
        operations = self.instructions[:, 0]
        calls = np.count_nonzero((operations >= Operation.POWER) & (operations < Operation.ABSOLUTE))
        return self.inputs + self.outputs.size + PER_OPERATION * operations.size + PER_CALL * float(calls)

    @cached_property
    def signature(self) -> bytes:
        """Equal for programs that differ in their constants alone, which can share a kernel."""
        header = np.array([self.inputs, self.constants.size, self.outputs.size], np.int32)
        return header.tobytes() + self.outputs.tobytes() + self.instructions.tobytes()


def schedule(graph: Graph, results: list[int], counts: tuple[int, int, int]) -> Program:
    """The program for some nodes of a graph with `counts` variables, parameters and data."""
    factored = [graph.factored(node) for node in results]
    last_use = _last_uses(graph, [node for _, node in factored])
    leaves: list[int] = []
    steps: list[int] = []
    for node in sorted(last_use):
        (leaves if is_leaf(graph.nodes[node][0]) else steps).append(node)
    register, constants = _place_leaves(graph, leaves, counts)
    registers, read = sum(counts) + len(constants), set(register.values())
    for node in leaves:
        last_use[node] = -1
    free: list[int] = []
    instructions: list[int] = []
    for node in steps:
        # The target is taken before the operands are released: a loop in place would not vectorize.
        register[node] = free.pop() if free else (registers := registers + 1) - 1
        instruction = graph.nodes[node]
        first = register[instruction[1]]
        second = register[instruction[2]] if len(instruction) > 2 else first
        third = register[instruction[3]] if len(instruction) > 3 else first
        instructions += (instruction[0], register[node], first, second, third)
        for operand in instruction[1:]:
            if last_use[operand] == node:
                last_use[operand] = -1
                free.append(register[operand])
    return Program(
        inputs=sum(counts),
        constants=np.array(constants, np.float64),
        instructions=np.array(instructions, np.int32).reshape(-1, 5),
        unread=sum([1 << k for k in range(min(sum(counts), 63)) if k not in read]),
        registers=registers,
        outputs=np.array([register[node] for _, node in factored], np.int32),
        factors=np.array([factor for factor, _ in factored], np.float64),
    )


def _last_uses(graph: Graph, results: list[int]) -> dict[int, int]:
    """The last reader of each node that the results need. A result lives to the end."""
    last_use = dict.fromkeys(results, len(graph.nodes))
    for node in range(max(results, default=-1), -1, -1):
        if node in last_use and not is_leaf(graph.nodes[node][0]):
            for operand in graph.nodes[node][1:]:
                last_use.setdefault(operand, node)
    return last_use


def _place_leaves(graph: Graph, leaves: list[int], counts: tuple[int, int, int]) -> tuple[dict[int, int], list[float]]:
    first = {Operation.VARIABLE: 0, Operation.PARAMETER: counts[0], Operation.DATUM: counts[0] + counts[1]}
    register: dict[int, int] = {}
    constants: list[float] = []
    for node in leaves:
        operation, content = graph.nodes[node][:2]
        if operation in (Operation.CONSTANT, Operation.EXTERNAL):
            register[node] = sum(counts) + len(constants)
            constants.append(content if operation is Operation.CONSTANT else content.value)
        else:
            register[node] = first[operation] + content
    return register, constants
