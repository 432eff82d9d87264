"""The scalar operations that an element is made of."""

from enum import IntEnum, auto
from typing import Any


class Operation(IntEnum):
    # Leaves. Only a variable is differentiated.
    VARIABLE = auto()
    PARAMETER = auto()
    DATUM = auto()
    EXTERNAL = auto()
    """A function, table or fault of `native`."""
    CONSTANT = auto()

    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    NEGATE = auto()
    SQRT = auto()
    WHERE = auto()
    GUARDED_MULTIPLY = auto()
    """A product that is 0 when its first factor is, even if the second is infinite or NaN."""
    POWER = auto()
    CBRT = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ARCSIN = auto()
    ARCCOS = auto()
    ARCTAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ARCSINH = auto()
    ARCCOSH = auto()
    ARCTANH = auto()
    ARCTAN2 = auto()
    HYPOT = auto()
    ERF = auto()
    ERFC = auto()
    CALL = auto()
    """An external function, then its argument."""
    CALL_BINARY = auto()
    ABSOLUTE = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    FMOD = auto()

    # Piecewise constant: their derivatives are 0. A comparison gives 0 or 1.
    SIGN = auto()
    FLOOR = auto()
    CEIL = auto()
    TRUNC = auto()
    RINT = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    NOT_EQUAL = auto()
    READ = auto()
    """As CALL_BINARY, for a function that looks a number up in a table."""


Instruction = tuple[Any, ...]
"""An operation and the places of its operands among the earlier instructions.

A leaf has its number instead, a constant its value, and an external its object.
"""

Code = tuple[Instruction, ...]
"""An element's expression. The last instruction is its value."""


_LAST_LEAF, _FIRST_PIECEWISE_CONSTANT = int(Operation.CONSTANT), int(Operation.SIGN)


def is_leaf(operation: Operation) -> bool:
    return operation <= _LAST_LEAF


def is_piecewise_constant(operation: Operation) -> bool:
    return operation >= _FIRST_PIECEWISE_CONSTANT
