"""A scalar expression graph in which equal subexpressions are one node."""

import math
from typing import Any

from psopt.derivatives.operations import Instruction, Operation

LARGEST_EXPANDED_POWER = 32

# Differentiating is most of the time that a small model takes to build, and looking members up would be a third of it.
CONSTANT, NEGATE, MULTIPLY = Operation.CONSTANT, Operation.NEGATE, Operation.MULTIPLY
ADD, SUBTRACT = Operation.ADD, Operation.SUBTRACT


class Graph:
    """Nodes are numbered in the order of their creation, so operands come before their uses. Node 0 is zero.

    `node` records an operation as it stands. The arithmetic methods simplify: they drop zeros and
    ones, and move signs outwards so that derivatives by `a` and `b` of a function of `a - b` share
    all their work.
    """

    def __init__(self) -> None:
        self.nodes: list[Instruction] = []
        self._numbers: dict[Instruction, int] = {}
        self._factors: list[tuple[float, int]] = []
        self.zero, self.one = 0, 1
        self.constant(0.0)
        self.constant(1.0)

    def node(self, *instruction: Any) -> int:
        number = self._numbers.get(instruction)
        if number is not None:
            return number
        number = self._numbers[instruction] = len(self.nodes)
        self.nodes.append(instruction)
        operation, factor, rest = instruction[0], 1.0, number
        if operation is CONSTANT:
            factor, rest = instruction[1], self.one
        elif operation is NEGATE:
            factor, rest = self._factors[instruction[1]]
            factor = -factor
        elif operation is MULTIPLY and (first := self.nodes[instruction[1]])[0] is CONSTANT:
            factor, rest = self._factors[instruction[2]]
            factor *= first[1]
        self._factors.append((factor, rest))
        return number

    def constant(self, value: float) -> int:
        return self.node(CONSTANT, float(value))

    def value(self, node: int) -> float | None:
        """The number that a node stands for, if it is a constant."""
        instruction = self.nodes[node]
        return instruction[1] if instruction[0] is CONSTANT else None

    def factored(self, node: int) -> tuple[float, int]:
        """The node as a constant times another node."""
        return self._factors[node]

    def scale(self, factor: float, node: int) -> int:
        inner, node = self._factors[node]
        factor *= inner
        if factor == 0.0 or node == self.one:
            return self.node(CONSTANT, factor)
        if factor != 1.0 and factor != -1.0:
            node = self.node(MULTIPLY, self.node(CONSTANT, abs(factor)), node)
        return self.node(NEGATE, node) if factor < 0.0 else node

    def negate(self, node: int) -> int:
        return self.scale(-1.0, node)

    def multiply(self, left: int, right: int) -> int:
        if not (left and right):
            return self.zero
        (left_factor, first), (right_factor, second) = self._factors[left], self._factors[right]
        factor = left_factor * right_factor
        if not 1e-100 < abs(factor) < 1e100:  # Moving such constants about could overflow.
            return self.node(MULTIPLY, min(left, right), max(left, right))
        if first > second:
            first, second = second, first
        product = second if first == self.one else self.node(MULTIPLY, first, second)
        return product if factor == 1.0 else self.scale(factor, product)

    def guarded_multiply(self, guard: int, other: int) -> int:
        if self.value(guard) is not None or self.value(other) is not None:
            return self.multiply(guard, other)
        return self.node(Operation.GUARDED_MULTIPLY, guard, other)

    def add(self, left: int, right: int) -> int:
        if not (left and right):
            return left or right
        (left_factor, left_rest), (right_factor, right_rest) = self._factors[left], self._factors[right]
        if left_rest == right_rest:
            return self.scale(left_factor + right_factor, left_rest)
        if left_rest > right_rest:
            return self.add(right, left)
        if left_factor == 1.0 and abs(right_factor) == 1.0 and left_rest != self.one:
            return self.node(ADD if right_factor > 0.0 else SUBTRACT, left_rest, right_rest)
        # The first term's sign goes outside, and the factor too where both terms have it.
        common = left_factor if abs(left_factor) == abs(right_factor) else math.copysign(1.0, left_factor)
        if common == 0.0 or not math.isfinite(common):
            return self.node(ADD, left, right)
        first = self.scale(left_factor / common, left_rest)
        second = self.scale(abs(right_factor / common), right_rest)
        operation = ADD if right_factor / common > 0.0 else SUBTRACT
        return self.scale(common, self.node(operation, first, second))

    def subtract(self, left: int, right: int) -> int:
        return self.add(left, self.negate(right))

    def square(self, node: int) -> int:
        return self.multiply(node, node)

    def reciprocal(self, node: int) -> int:
        if value := self.value(node):
            return self.constant(1.0 / value)
        return self.node(Operation.DIVIDE, self.one, node)

    def where(self, condition: int, chosen: int, otherwise: int) -> int:
        if chosen == otherwise:
            return chosen
        if (value := self.value(condition)) is not None:
            return chosen if value else otherwise
        return self.node(Operation.WHERE, condition, chosen, otherwise)

    def power(self, base: int, exponent: int) -> int:
        """Small whole and half powers become products and a root, which are far cheaper than `pow`."""
        value = self.value(exponent)
        if value is None or abs(value) > LARGEST_EXPANDED_POWER or not (2.0 * value).is_integer():
            return self.node(Operation.POWER, base, exponent)
        result = self._whole_power(base, int(abs(value)))
        if not value.is_integer():
            result = self._product(result, self.node(Operation.SQRT, base))
        return self.reciprocal(result) if value < 0.0 else result

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent == 0:
            return self.one
        root = self._whole_power(base, exponent // 2)
        square = self._product(root, root)
        return self._product(square, base) if exponent % 2 else square

    def _product(self, left: int, right: int) -> int:
        if left == self.one:
            return right
        return self.node(Operation.MULTIPLY, min(left, right), max(left, right))
