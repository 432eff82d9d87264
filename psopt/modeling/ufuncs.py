"""NumPy's and SciPy's elementwise functions, by name, as nodes."""

import math
from collections.abc import Callable
from functools import partial

from psopt.derivatives.native import Function
from psopt.derivatives.operations import Operation
from psopt.derivatives.special_rules import BINARY, UNARY
from psopt.errors import InputError
from psopt.modeling.nodes import Kind, Node, apply, constant, external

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
    return where(both_zero, ZERO, multiply(a, log(b)))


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
    "exp2": lambda a: exp(_times(math.log(2.0), a)),
    "log2": lambda a: _times(1.0 / math.log(2.0), log(a)),
    "log10": lambda a: _times(1.0 / math.log(10.0), log(a)),
    "deg2rad": partial(_times, math.pi / 180.0),
    "radians": partial(_times, math.pi / 180.0),
    "rad2deg": partial(_times, 180.0 / math.pi),
    "degrees": partial(_times, 180.0 / math.pi),
    "floor_divide": lambda a, b: apply(Operation.FLOOR, divide(a, b)),
    "remainder": lambda a, b: subtract(a, multiply(b, apply(Operation.FLOOR, divide(a, b)))),
    "copysign": lambda a, b: multiply(apply(Operation.ABSOLUTE, a), where(less(b, ZERO), constant(-1.0), ONE)),
    "logaddexp": _logaddexp,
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

ADVICE = {
    "heaviside": "np.where(x > 0, 1.0, 0.0)",
    "sinc": "np.where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x))",
    "entr": "-x * np.log(x)",
    "rel_entr": "x * np.log(x / y)",
    "einsum": "it with broadcasting and sum, such as (a[:, None] * b).sum(axis=0)",
    "tensordot": "it with @, or with broadcasting and sum",
    "max": "a variable t with the rows x <= t; np.maximum(a, b) compares two arrays",
    "min": "a variable t with the rows x >= t; np.minimum(a, b) compares two arrays",
    "solve": "the solution as variables u with the rows A @ u == b",
    "inv": "the solution as variables u with the rows A @ u == b",
    "interp": "it with np.where, one branch for each interval",
    "bincount": "psopt.add_at(rows, terms, size)",
    "add.at": "psopt.add_at(rows, terms, size)",
    "zeros_like": "the parts, and join them with np.concatenate or np.stack",
    "empty_like": "the parts, and join them with np.concatenate or np.stack",
}


def unsupported(name: str) -> InputError:
    advice = ADVICE.get(
        {"amax": "max", "amin": "min"}.get(name, name),
        "it with arithmetic, np.where and functions such as np.exp, np.log, np.sqrt and np.sin, or wrap your "
        "own code in @psopt.opaque_element",
    )
    return InputError(f"psopt cannot differentiate {name}. Instead, write {advice}.")


def called(name: str, *operands: Node) -> Node:
    """A function that `derivatives.special_rules` has the derivatives of."""
    return apply(Operation.CALL if len(operands) == 1 else Operation.CALL_BINARY, external(Function(name)), *operands)


UFUNCS |= {name: partial(called, name) for name in (*UNARY, *BINARY)}
