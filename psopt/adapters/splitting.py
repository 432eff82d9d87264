"""Splits another tool's scalar expressions into elements and groups, in one walk.

Sums, signs and constant factors at the top of an expression dissolve into *terms*, and terms with equal code
form a batch. Within a term, an operand that is a long sum, has a name, or would make the element large is *cut*
out: it becomes the argument of a group, which all its uses share, and is dissolved in its turn.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from psopt.assembly.structure import Batch, Structure
from psopt.basics.arrays import Indices
from psopt.derivatives.element_type import element_type
from psopt.derivatives.opaque import OpaqueType
from psopt.derivatives.operations import Code, Instruction, Operation

Reader = Callable[[Any], tuple[Any, Any]]
"""Says what a node that is not a plain number is. It answers with one of:

- `VARIABLE` or `PARAMETER`, and its number;
- another `Operation` and its operands, of which `ADD` may have any number;
- `NAMED`, and the one operand that the name stands for;
- an `OpaqueType`, and a pair: the operands that vary, and the numbers of the parameters.
"""
NAMED = object()

LONGEST_SUM = 4
MOST_VARIABLES = 12
"""Forward differentiation costs the square of this for each operation."""
LONGEST_CODE = 200
MOST_COPIES = 4
"""How often a shared sum is dissolved before it is cut out. Without a limit, nested ones take exponential time."""
DEEPEST = 100
"""Well within Python's limit on recursion."""

# Looking a member up in its enumeration would take a third of the walk's time.
VARIABLE, PARAMETER, DATUM = Operation.VARIABLE, Operation.PARAMETER, Operation.DATUM
ADD, SUBTRACT, NEGATE = Operation.ADD, Operation.SUBTRACT, Operation.NEGATE
MULTIPLY, DIVIDE, POWER = Operation.MULTIPLY, Operation.DIVIDE, Operation.POWER
NUMBERS = frozenset({float, int, bool, np.float64})


@dataclass(slots=True)
class _Instances:
    """The arguments of one instance after another."""

    counts: tuple[int, int, int]
    places: list[int] = field(default_factory=list)
    parameters: list[int] = field(default_factory=list)
    data: list[float] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)


class Splitter:
    """Target 0 is the objective, and target k is row k - 1. Until the end, sum k is the place and target `~k`."""

    def __init__(self, read: Reader) -> None:
        self._read = read
        self._linear: list[tuple[int, int, float]] = []
        self._constants: dict[int, float] = defaultdict(float)
        self._instances: dict[Code | OpaqueType, _Instances] = {}
        self._cuts: dict[int, int] = {}
        self._inputs: dict[int, set[int]] = {}
        """For each sum, the sums that it reads."""
        self._copies: dict[int, int] = defaultdict(int)
        self._expressions: list[Any] = []
        """Nodes are known by their `id`, which is theirs only while they live."""
        self._pending: list[tuple[Any, int, float, bool]] = []

    def add(self, expression: Any, target: int) -> None:
        self._expressions.append(expression)
        self._pending.append((expression, target, 1.0, False))
        while self._pending:
            self._dissolve(*self._pending.pop())

    def _dissolve(self, node: Any, target: int, factor: float, is_cut: bool) -> None:
        if type(node) in NUMBERS:
            self._constants[target] += factor * node
            return
        operation, operands = self._read(node)
        if operation is VARIABLE:
            self._linear.append((target, operands, factor))
        elif type(operation) is OpaqueType:
            self._instance(operation, list(map(self._place, operands[0])), operands[1], [], target, factor)
        elif (parts := _linear_parts(operation, operands)) is None:
            self._term(operation, operands, target, factor)
        elif is_cut or len(parts) < 2 or self._copies[id(node)] < MOST_COPIES:
            if len(parts) > 1:
                self._copies[id(node)] += 1
            self._pending += [(part, target, factor * weight, False) for part, weight in reversed(parts) if weight]
        else:
            self._instance(((VARIABLE, 0),), [self._cut(node)], [], [], target, factor)

    def _place(self, node: Any) -> int:
        operation, operands = self._read(node)
        return operands if operation is VARIABLE else self._cut(node)

    def _cut(self, node: Any) -> int:
        place = self._cuts.get(id(node))
        if place is None:
            place = self._cuts[id(node)] = ~len(self._cuts)
            self._inputs[place] = set()
            self._pending.append((node, place, 1.0, True))
        return place

    def _term(self, operation: Operation, operands: Any, target: int, factor: float) -> None:
        code: list[Instruction] = []
        places: dict[int, int] = {}
        parameters: list[int] = []
        data: list[float] = []
        traced: dict[int, int] = {}
        read = self._read

        def operand(node: Any, depth: int) -> int:
            if type(node) in NUMBERS:
                code.append((DATUM, len(data)))
                data.append(node)
                return len(code) - 1
            if (known := traced.get(id(node))) is not None:
                return known
            operation, operands = read(node)
            if operation is not VARIABLE and operation is not PARAMETER:
                is_full = len(places) >= MOST_VARIABLES or len(code) > LONGEST_CODE or depth > DEEPEST
                if is_full or type(operation) is not Operation or not 0 < len(operands) <= LONGEST_SUM:
                    operation, operands = VARIABLE, self._cut(node)
            traced[id(node)] = known = apply(operation, operands, depth + 1)
            return known

        def apply(operation: Operation, operands: Any, depth: int) -> int:
            if operation is VARIABLE:
                code.append((VARIABLE, places.setdefault(operands, len(places))))
            elif operation is PARAMETER:
                code.append((PARAMETER, len(parameters)))
                parameters.append(operands)
            elif operation is POWER and type(operands[1]) in NUMBERS and operands[1] % 0.5 == 0.0:
                base = operand(operands[0], depth)  # Such a power becomes products, so it belongs in the code.
                code.extend([(Operation.CONSTANT, float(operands[1])), (POWER, base, len(code))])
            elif operation is ADD:
                total = operand(operands[0], depth)
                for each in operands[1:]:
                    code.append((ADD, total, operand(each, depth)))
                    total = len(code) - 1
                return total
            else:
                code.append((operation, *[operand(each, depth) for each in operands]))
            return len(code) - 1

        apply(operation, operands, 0)
        apply = None  # type: ignore[assignment]  # The two closures' cycle would keep the collector busy.
        self._instance(tuple(code), list(places), parameters, data, target, factor)

    def _instance(
        self, kind: Any, places: list[int], parameters: list[int], data: list[float], target: int, factor: float
    ) -> None:
        known = self._instances.get(kind)
        if known is None:
            known = self._instances[kind] = _Instances((len(places), len(parameters), len(data)))
        known.places += places
        known.parameters += parameters
        known.data += data
        known.targets.append(target)
        known.coefficients.append(factor)
        if target < 0:
            self._inputs[target].update(place for place in places if place < 0)

    def structure(self, n: int, m: int, parameters: int) -> Structure:
        sums, levels = len(self._cuts), _levels(self._inputs, m)
        numbers = np.empty(levels.size, np.int32)
        numbers[np.argsort(levels, kind="stable")] = np.arange(levels.size)
        places = np.concatenate([np.arange(n, dtype=np.int32), n + numbers[1 + m :]])
        batches: list[tuple[int, Batch]] = []
        for kind, each in self._instances.items():
            function = kind if isinstance(kind, OpaqueType) else element_type(kind, each.counts)
            targets = np.array(each.targets)
            columns = (
                places[_table(each.places, targets.size, np.intp)],
                _table(each.parameters, targets.size, np.int32) + np.int32(n + levels.size),
                _table(each.data, targets.size, np.float64),
                numbers[targets],
                np.array(each.coefficients, np.float64),
            )
            batches += [(level, Batch(function, *parts)) for level, parts in _by_level(columns, levels[targets])]
        constants = np.zeros(levels.size)
        constants[numbers[list(self._constants)]] = list(self._constants.values())
        rows, variables, coefficients = np.array(self._linear, np.float64).reshape(-1, 3).T.copy()
        linear = numbers[rows.astype(np.intp)], variables.astype(np.int32), coefficients
        ordered = [batch for _, batch in sorted(batches, key=lambda each: each[0])]
        return Structure(n, sums, m, parameters, constants, linear, ordered)


def _linear_parts(operation: Any, operands: Any) -> list[tuple[Any, float]] | None:
    """The operands of a linear operation, with their weights."""
    if operation is ADD or operation is NAMED:
        return [(each, 1.0) for each in operands]
    if operation is MULTIPLY and type(operands[0]) in NUMBERS:
        return [(operands[1], operands[0])]
    if operation is MULTIPLY and type(operands[1]) in NUMBERS:
        return [(operands[0], operands[1])]
    if operation is DIVIDE and type(operands[1]) in NUMBERS and operands[1]:
        return [(operands[0], 1.0 / operands[1])]
    if operation is SUBTRACT:
        return [(operands[0], 1.0), (operands[1], -1.0)]
    return [(operands[0], -1.0)] if operation is NEGATE else None


def _levels(inputs: dict[int, set[int]], m: int) -> Indices:
    """For each target, how deeply sums are nested in it. The objective and all rows share the last level."""
    levels = [0] * (1 + m + len(inputs))
    for place in TopologicalSorter(inputs).static_order():
        levels[place] = 1 + max((levels[each] for each in inputs[place]), default=0)
    levels[: 1 + m] = [max(levels) + 1] * (1 + m)
    return np.array(levels)


def _table(values: list[Any], instances: int, kind: type) -> Any:
    """With a column for each instance."""
    return np.array(values, kind).reshape(instances, len(values) // instances).T.copy()


def _by_level(columns: tuple[Any, ...], levels: Indices) -> list[tuple[int, Any]]:
    if (levels == levels[0]).all():
        return [(levels[0], columns)]
    order = np.argsort(levels, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(levels[order])) + 1)
    return [(levels[run[0]], [each.take(run, axis=-1) for each in columns]) for run in runs]
