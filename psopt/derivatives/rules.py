"""First and second partial derivatives of each smooth operation, as nodes of a graph."""

import math

from psopt.derivatives.graph import Graph
from psopt.derivatives.operations import Operation
from psopt.derivatives.special_rules import call_partials

Partials = tuple[tuple[int, ...], dict[tuple[int, int], int]]
"""The derivative by each operand, and the nonzero second derivatives by pairs `(i, j)` with `i >= j`."""


def partials(graph: Graph, operation: Operation, operands: tuple[int, ...], value: int) -> Partials:
    """The derivatives of `value = operation(*operands)`."""
    if operation in (Operation.CALL, Operation.CALL_BINARY):
        return call_partials(graph, operands, value)
    if len(operands) == 1:
        first, second = _unary(graph, operation, operands[0], value)
        return (first,), {(0, 0): second}
    return _binary(graph, operation, operands[0], operands[1], value)


def _unary(graph: Graph, operation: Operation, u: int, value: int) -> tuple[int, int]:
    one, multiply, scale, square = graph.one, graph.multiply, graph.scale, graph.square
    match operation:
        case Operation.NEGATE:
            return graph.constant(-1.0), graph.zero
        case Operation.ABSOLUTE:
            # The derivative from the right at 0, so that abs(u)**2 keeps its curvature there.
            negative = graph.node(Operation.LESS, u, graph.zero)
            return graph.where(negative, graph.constant(-1.0), one), graph.zero
        case Operation.SQRT:
            inverse = graph.reciprocal(value)
            return scale(0.5, inverse), scale(-0.25, multiply(square(inverse), inverse))
        case Operation.CBRT:
            first = scale(1.0 / 3.0, graph.reciprocal(square(value)))
            return first, scale(-2.0 / 3.0, multiply(first, graph.reciprocal(u)))
        case Operation.EXP | Operation.EXPM1:
            first = graph.node(Operation.EXP, u)
            return first, first
        case Operation.LOG | Operation.LOG1P:
            first = graph.reciprocal(u if operation is Operation.LOG else graph.add(one, u))
            return first, graph.negate(square(first))
        case Operation.SIN:
            return graph.node(Operation.COS, u), graph.negate(value)
        case Operation.COS:
            return graph.negate(graph.node(Operation.SIN, u)), graph.negate(value)
        case Operation.TAN:
            first = graph.add(one, square(value))
            return first, scale(2.0, multiply(value, first))
        case Operation.SINH:
            return graph.node(Operation.COSH, u), value
        case Operation.COSH:
            return graph.node(Operation.SINH, u), value
        case Operation.TANH:
            # 1 - tanh^2 would round to 0 on the plateau, where a small slope still guides a method.
            first = square(graph.reciprocal(graph.node(Operation.COSH, u)))
            return first, scale(-2.0, multiply(value, first))
        case Operation.ERF | Operation.ERFC:
            factor = (2.0 if operation is Operation.ERF else -2.0) / math.sqrt(math.pi)
            first = scale(factor, graph.node(Operation.EXP, graph.negate(square(u))))
            return first, scale(-2.0, multiply(u, first))
    return _inverse(graph, operation, u)


def _inverse(graph: Graph, operation: Operation, u: int) -> tuple[int, int]:
    """The inverse trigonometric and hyperbolic functions. Each has a derivative `(+-1 +- u^2)^-p`."""
    if operation in (Operation.ARCTAN, Operation.ARCSINH):
        sign, base = 1.0, graph.add(graph.one, graph.square(u))
    else:
        sign, base = -1.0, graph.multiply(graph.subtract(graph.one, u), graph.add(graph.one, u))
    if operation is Operation.ARCCOSH:
        sign, base = 1.0, graph.negate(base)
    exponent = -1.0 if operation in (Operation.ARCTAN, Operation.ARCTANH) else -0.5
    first = graph.power(base, graph.constant(exponent))
    if operation is Operation.ARCCOS:
        first = graph.negate(first)
    ratio = graph.multiply(u, graph.reciprocal(base))
    return first, graph.scale(2.0 * sign * exponent, graph.multiply(ratio, first))


def _binary(graph: Graph, operation: Operation, a: int, b: int, value: int) -> Partials:
    one, multiply, scale, square = graph.one, graph.multiply, graph.scale, graph.square
    match operation:
        case Operation.ADD:
            return (one, one), {}
        case Operation.SUBTRACT:
            return (one, graph.constant(-1.0)), {}
        case Operation.MULTIPLY:
            return (b, a), {(1, 0): one}
        case Operation.DIVIDE:
            inverse = graph.reciprocal(b)
            by_b = graph.negate(multiply(value, inverse))
            second = {(1, 0): graph.negate(square(inverse)), (1, 1): scale(-2.0, multiply(by_b, inverse))}
            return (inverse, by_b), second
        case Operation.FMOD:
            quotient = graph.node(Operation.DIVIDE, graph.subtract(a, value), b)
            return (one, graph.negate(graph.node(Operation.RINT, quotient))), {}
        case Operation.HYPOT:
            inverse = graph.reciprocal(value)
            by_a, by_b = multiply(a, inverse), multiply(b, inverse)
            cross = graph.negate(multiply(multiply(by_a, by_b), inverse))
            twice_a, twice_b = multiply(square(by_b), inverse), multiply(square(by_a), inverse)
            return (by_a, by_b), {(0, 0): twice_a, (1, 0): cross, (1, 1): twice_b}
        case Operation.ARCTAN2:
            inverse = graph.reciprocal(graph.add(square(a), square(b)))
            by_a, by_b = multiply(b, inverse), graph.negate(multiply(a, inverse))
            twice_a = scale(2.0, multiply(by_a, by_b))
            cross = graph.subtract(square(by_b), square(by_a))
            return (by_a, by_b), {(0, 0): twice_a, (1, 0): cross, (1, 1): graph.negate(twice_a)}
        case Operation.POWER:
            return _power(graph, a, b, value)
    raise NotImplementedError(f"{operation.name} has no derivative rule.")


def _power(graph: Graph, base: int, exponent: int, value: int) -> Partials:
    """The guards give the right limits at a base of 0, where `0 * 0**-1` would be NaN."""
    guarded = graph.guarded_multiply
    less_one = graph.subtract(exponent, graph.one)
    less_two = graph.subtract(exponent, graph.constant(2.0))
    lowered = graph.power(base, less_one)
    logarithm = graph.node(Operation.LOG, base)
    by_exponent = guarded(value, logarithm)
    second = {
        (0, 0): guarded(graph.multiply(exponent, less_one), graph.power(base, less_two)),
        (1, 0): guarded(lowered, graph.add(graph.one, graph.multiply(exponent, logarithm))),
        (1, 1): guarded(by_exponent, logarithm),
    }
    return (guarded(exponent, lowered), by_exponent), second
