"""The first tier: one compiled interpreter that runs any program, so a new model compiles nothing.

Each operation here must round exactly as its line in `kernels.SOURCES` does.
"""

import math

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.derivatives.elementary import LARGEST_ANGLE, exp, near_sine, sine
from psopt.derivatives.native import call, call_binary
from psopt.derivatives.operations import Operation


@compiled
def run_tape(instructions: Indices, first: int, last: int, registers: Vector, stride: int, count: int) -> None:
    """Run instructions `first` to `last` on `count` instances. Register r starts at `r * stride`."""
    size = np.uint64(count)
    for line in range(first, last):
        operation = instructions[line, 0]
        out = np.uint64(instructions[line, 1] * stride)
        a = np.uint64(instructions[line, 2] * stride)
        b = np.uint64(instructions[line, 3] * stride)
        if operation == Operation.MULTIPLY.value:
            for i in range(size):
                registers[out + i] = registers[a + i] * registers[b + i]
        elif operation == Operation.ADD.value:
            for i in range(size):
                registers[out + i] = registers[a + i] + registers[b + i]
        elif operation == Operation.SUBTRACT.value:
            for i in range(size):
                registers[out + i] = registers[a + i] - registers[b + i]
        elif operation == Operation.DIVIDE.value:
            for i in range(size):
                registers[out + i] = registers[a + i] / registers[b + i]
        elif operation == Operation.NEGATE.value:
            for i in range(size):
                registers[out + i] = -registers[a + i]
        elif operation == Operation.SQRT.value:
            for i in range(size):
                registers[out + i] = math.sqrt(registers[a + i])
        elif operation == Operation.EXP.value:
            for i in range(size):
                registers[out + i] = exp(registers[a + i])
        elif operation == Operation.SIN.value or operation == Operation.COS.value:
            quarters, far = operation - Operation.SIN.value, 0
            for i in range(size):
                far += abs(registers[a + i]) >= LARGEST_ANGLE
                registers[out + i] = near_sine(registers[a + i], quarters)
            for i in range(size if far else np.uint64(0)):
                registers[out + i] = sine(registers[a + i], quarters)
        else:
            c = np.uint64(instructions[line, 4] * stride)
            for i in range(size):
                registers[out + i] = _scalar(operation, registers[a + i], registers[b + i], registers[c + i])


@compiled
def _scalar(operation: int, a: float, b: float, c: float) -> float:
    """The operations that gain little from a vector loop of their own."""
    if operation == Operation.LOG.value:
        return math.log(a)
    if operation == Operation.POWER.value:
        return math.pow(a, b)
    if operation == Operation.WHERE.value:
        return b if a != 0.0 else c
    if operation == Operation.GUARDED_MULTIPLY.value:
        return a * b if a != 0.0 else 0.0
    if operation == Operation.CALL.value:
        return call(a, b)  # type: ignore[call-arg]
    if operation == Operation.CALL_BINARY.value or operation == Operation.READ.value:
        return call_binary(a, b, c)  # type: ignore[call-arg]
    if operation >= Operation.ABSOLUTE.value:
        return _piecewise(operation, a, b)
    return _special(operation, a, b)


@compiled
def _piecewise(operation: int, a: float, b: float) -> float:
    if operation == Operation.LESS.value:
        return 1.0 if a < b else 0.0
    if operation == Operation.LESS_EQUAL.value:
        return 1.0 if a <= b else 0.0
    if operation == Operation.EQUAL.value:
        return 1.0 if a == b else 0.0
    if operation == Operation.NOT_EQUAL.value:
        return 1.0 if a != b else 0.0
    if operation == Operation.ABSOLUTE.value:
        return abs(a)
    if operation == Operation.MINIMUM.value:
        return a if a <= b or a != a else b
    if operation == Operation.MAXIMUM.value:
        return a if a >= b or a != a else b
    if operation == Operation.FMOD.value:
        return np.fmod(a, b)
    if operation == Operation.SIGN.value:
        return np.sign(a)
    if operation == Operation.FLOOR.value:
        return np.floor(a)
    if operation == Operation.CEIL.value:
        return np.ceil(a)
    if operation == Operation.TRUNC.value:
        return np.trunc(a)
    return np.rint(a)


@compiled
def _special(operation: int, a: float, b: float) -> float:
    if operation == Operation.TAN.value:
        return math.tan(a)
    if operation == Operation.EXPM1.value:
        return math.expm1(a)
    if operation == Operation.LOG1P.value:
        return math.log1p(a)
    if operation == Operation.CBRT.value:
        return math.copysign(math.pow(abs(a), 1.0 / 3.0), a)
    if operation == Operation.ARCSIN.value:
        return math.asin(a)
    if operation == Operation.ARCCOS.value:
        return math.acos(a)
    if operation == Operation.ARCTAN.value:
        return math.atan(a)
    if operation == Operation.SINH.value:
        return math.sinh(a)
    if operation == Operation.COSH.value:
        return math.cosh(a)
    if operation == Operation.TANH.value:
        return math.tanh(a)
    if operation == Operation.ARCSINH.value:
        return math.asinh(a)
    if operation == Operation.ARCCOSH.value:
        return math.acosh(a)
    if operation == Operation.ARCTANH.value:
        return math.atanh(a)
    if operation == Operation.ARCTAN2.value:
        return math.atan2(a, b)
    if operation == Operation.HYPOT.value:
        return math.hypot(a, b)
    if operation == Operation.ERF.value:
        return math.erf(a)
    return math.erfc(a)
