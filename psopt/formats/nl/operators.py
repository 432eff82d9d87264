"""The operators of an .nl file, by the numbers of Gay's "Writing .nl Files", and two that AMPL added in 2026."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, NEGATE, SUM, POWER_OF_BASE, SIGNED_POWER = 0, 1, 2, 3, 5, 16, 54, 76, 80
CALL = 99
"""Of an imported function. A file marks it by a letter, and has no operator of this number."""
COUNTED = -1
"""The number of operands follows the operator."""


class Operator(NamedTuple):
    operands: int
    function: Callable[..., Any]
    conditions: int = 0
    """How many of the first operands are true or false, or COUNTED for all."""
    is_condition: bool = False


def _folded(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *operands: functools.reduce(function, operands)


def _round(x: Any, places: Any) -> Any:
    return np.trunc(x * 10.0**places + 0.5 * np.sign(x)) / 10.0**places


def _logistic(x: Any) -> Any:
    """Only a negative exponent is used, so nothing overflows and both tails keep their digits."""
    is_left = np.less(x, 0.0)
    small = np.exp(np.where(is_left, x, -x))
    return np.where(is_left, small, 1.0) / (1.0 + small)


def _signed_power(x: Any, exponent: Any) -> Any:
    """Unlike `sign(x) * abs(x) ** exponent`, this has the right slope at 0 when the exponent is 1."""
    sign = np.where(np.less(x, 0.0), -1.0, 1.0)
    return sign * (sign * x) ** exponent


_UNARY: dict[int, Callable[..., Any]] = {
    **{13: np.floor, 14: np.ceil, 15: np.absolute, NEGATE: np.negative, 37: np.tanh, 38: np.tan, 39: np.sqrt},
    **{40: np.sinh, 41: np.sin, 42: np.log10, 43: np.log, 44: np.exp, 45: np.cosh, 46: np.cos, 47: np.arctanh},
    **{49: np.arctan, 50: np.arcsinh, 51: np.arcsin, 52: np.arccosh, 53: np.arccos, 77: np.square},
    79: _logistic,
}
_BINARY: dict[int, Callable[..., Any]] = {
    **{ADD: np.add, SUBTRACT: np.subtract, MULTIPLY: np.multiply, DIVIDE: np.divide, 4: np.fmod, 48: np.arctan2},
    **dict.fromkeys((POWER, POWER_OF_BASE, 78), np.power),
    6: lambda a, b: np.maximum(a - b, 0.0),
    55: lambda a, b: np.trunc(a / b),
    57: _round,
    SIGNED_POWER: _signed_power,
    58: lambda x, places: np.trunc(x * 10.0**places) / 10.0**places,
}
_COMPARISONS = {22: np.less, 23: np.less_equal, 24: np.equal, 28: np.greater_equal, 29: np.greater, 30: np.not_equal}

OPERATORS = {
    **{code: Operator(1, function) for code, function in _UNARY.items()},
    **{code: Operator(2, function) for code, function in _BINARY.items()},
    **{code: Operator(2, function, 0, True) for code, function in _COMPARISONS.items()},
    11: Operator(COUNTED, _folded(np.minimum)),
    12: Operator(COUNTED, _folded(np.maximum)),
    SUM: Operator(COUNTED, _folded(np.add)),
    35: Operator(3, np.where, 1),
    20: Operator(2, operator.or_, 2, True),
    21: Operator(2, operator.and_, 2, True),
    34: Operator(1, operator.invert, 1, True),
    70: Operator(COUNTED, _folded(operator.and_), COUNTED, True),
    71: Operator(COUNTED, _folded(operator.or_), COUNTED, True),
    72: Operator(3, lambda a, b, c: (a & b) | (~a & c), 3, True),
    73: Operator(2, lambda a, b: (a & b) | ~(a | b), 2, True),
}

UNSUPPORTED = {
    **{56: "precision", 59: "count", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost"},
    **{64: "a piecewise-linear term", 65: "a choice of strings", 66: "exactly", 74: "alldiff"},
    **{67: "not atleast", 68: "not atmost", 69: "not exactly", 75: "not alldiff"},
}
