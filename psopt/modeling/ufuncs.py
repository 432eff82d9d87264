"""NumPy's elementwise functions, and the commonest of SciPy's, by name, as nodes. `functions.special` adds the rest."""

import math
from collections.abc import Callable
from functools import partial

from psopt.derivatives.operations import Operation
from psopt.modeling.nodes import Kind, Node, apply, constant

DIRECT = (
    "add subtract multiply divide sqrt power cbrt exp expm1 log log1p sin cos tan arcsin arccos arctan sinh "
    "cosh tanh arcsinh arccosh arctanh arctan2 hypot erf erfc absolute minimum maximum fmod sign floor ceil "
    "trunc rint less less_equal equal not_equal"
)

UFUNCS: dict[str, Callable[..., Node]] = {name: partial(apply, Operation[name.upper()]) for name in DIRECT.split()}

add, subtract, multiply, divide = (UFUNCS[name] for name in ("add", "subtract", "multiply", "divide"))
exp, log, log1p, less = (UFUNCS[name] for name in ("exp", "log", "log1p", "less"))
negate, where = partial(apply, Operation.NEGATE), partial(apply, Operation.WHERE)
ZERO, ONE = constant(0.0), constant(1.0)
LOG_TWO = math.log(2.0)
LOG_OF_ZERO = math.log(math.ulp(0.0))
"""The slope of `x log x` at 0, as at the next number. With a slope of 0, that point could pass for a minimum."""


def _times(factor: float, node: Node) -> Node:
    return multiply(constant(factor), node)


def _power(base: Node, exponent: Node) -> Node:
    if exponent.kind is Kind.CONSTANT and not exponent.shape and exponent.payload == 1.0:
        return base
    return apply(Operation.POWER, base, exponent)


def _truth(node: Node) -> Node:
    return apply(Operation.NOT_EQUAL, node, ZERO)


def _logaddexp(a: Node, b: Node) -> Node:
    """Each branch is the whole smooth function, written so that it cannot overflow on its own side."""
    return where(less(a, b), add(b, log1p(exp(subtract(a, b)))), add(a, log1p(exp(subtract(b, a)))))


def _expit(node: Node) -> Node:
    growing = exp(node)
    return where(less(node, ZERO), divide(growing, add(ONE, growing)), divide(ONE, add(ONE, exp(negate(node)))))


def _xlogy(a: Node, b: Node) -> Node:
    both_zero = multiply(apply(Operation.EQUAL, a, ZERO), apply(Operation.LESS_EQUAL, b, ZERO))
    return where(both_zero, _times(LOG_OF_ZERO, a), multiply(a, log(b)))


UFUNCS |= {
    "power": _power,
    "float_power": _power,
    "negative": negate,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "fabs": UFUNCS["absolute"],
    "fmin": UFUNCS["minimum"],
    "fmax": UFUNCS["maximum"],
    "square": lambda a: _power(a, constant(2.0)),
    "reciprocal": lambda a: divide(ONE, a),
    "exp2": lambda a: exp(_times(LOG_TWO, a)),
    "log2": lambda a: _times(1.0 / LOG_TWO, log(a)),
    "log10": lambda a: _times(1.0 / math.log(10.0), log(a)),
    "deg2rad": partial(_times, math.pi / 180.0),
    "radians": partial(_times, math.pi / 180.0),
    "rad2deg": partial(_times, 180.0 / math.pi),
    "degrees": partial(_times, 180.0 / math.pi),
    "floor_divide": lambda a, b: apply(Operation.FLOOR, divide(a, b)),
    "remainder": lambda a, b: subtract(a, multiply(b, apply(Operation.FLOOR, divide(a, b)))),
    "copysign": lambda a, b: multiply(apply(Operation.ABSOLUTE, a), where(less(b, ZERO), constant(-1.0), ONE)),
    "logaddexp": _logaddexp,
    "logaddexp2": lambda a, b: _times(1.0 / LOG_TWO, _logaddexp(_times(LOG_TWO, a), _times(LOG_TWO, b))),
    "ldexp": lambda a, b: multiply(a, apply(Operation.POWER, constant(2.0), b)),
    "heaviside": lambda a, b: where(_truth(a), apply(Operation.MAXIMUM, apply(Operation.SIGN, a), ZERO), b),
    "signbit": lambda a: less(a, ZERO),
    "isnan": lambda a: apply(Operation.NOT_EQUAL, a, a),
    "isinf": lambda a: apply(Operation.EQUAL, apply(Operation.ABSOLUTE, a), constant(math.inf)),
    "isfinite": lambda a: less(apply(Operation.ABSOLUTE, a), constant(math.inf)),
    "expit": _expit,
    "log_expit": lambda a: negate(_logaddexp(ZERO, negate(a))),
    "logit": lambda a: log(divide(a, subtract(ONE, a))),
    "xlogy": _xlogy,
    "ndtr": lambda a: _times(0.5, apply(Operation.ERFC, _times(-math.sqrt(0.5), a))),
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: apply(Operation.LESS_EQUAL, b, a),
    "logical_and": lambda a, b: apply(Operation.MINIMUM, _truth(a), _truth(b)),
    "logical_or": lambda a, b: apply(Operation.MAXIMUM, _truth(a), _truth(b)),
    "logical_xor": lambda a, b: apply(Operation.NOT_EQUAL, _truth(a), _truth(b)),
    "logical_not": lambda a: apply(Operation.EQUAL, a, ZERO),
}
UFUNCS |= {f"bitwise_{name}": UFUNCS[f"logical_{name}"] for name in ("and", "or", "xor")}
UFUNCS["invert"] = UFUNCS["logical_not"]
