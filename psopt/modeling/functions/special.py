"""The ufuncs of `scipy.special`, as nodes. Each is written so that it neither overflows nor cancels."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from psopt.derivatives.native import Function
from psopt.derivatives.opaque import OpaqueFunction
from psopt.derivatives.operations import Operation
from psopt.derivatives.special_rules import BINARY, BY_LAST, UNARY
from psopt.errors import InputError
from psopt.modeling import nodes
from psopt.modeling.dispatch import np
from psopt.modeling.nodes import Kind, Node
from psopt.modeling.terms import Expression, Terms, as_terms, elementwise, node_of
from psopt.modeling.ufuncs import LOG_OF_ZERO, UFUNCS, where

SERIES_RADIUS, SERIES_TERMS = 0.5, 18
"""Within this radius, so many terms of a series with factorials below give two derivatives to the rounding."""


def called(name: str, *operands: Any) -> Terms:
    """A function that `derivatives.special_rules` has the derivatives of."""
    operation = Operation.CALL if len(operands) == 1 else Operation.CALL_BINARY
    return Expression(nodes.apply(operation, nodes.external(Function(name)), *map(node_of, operands)))


def _by_last(name: str, *operands: Terms) -> Terms:
    _check_fixed(name, operands[:-1])
    return called(name, *operands)


def _check_fixed(name: str, operands: tuple[Terms, ...]) -> None:
    if any(each._node.varies for each in operands):
        raise InputError(
            f"psopt cannot differentiate {name} by its order, shape or degrees of freedom, which has no closed form. "
            "Instead, write the call in a function wrapped in @psopt.opaque_element, which takes differences."
        )


def _choice(condition: Terms, chosen: Any, otherwise: Any) -> Terms:
    return Expression(where(*map(node_of, (condition, chosen, otherwise))))


def _series(x: Terms, coefficients: list[float]) -> Any:
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _sinc(x: Terms) -> Terms:
    angle = math.pi * x
    near = _series(angle**2, [(-1) ** k / math.factorial(2 * k + 1) for k in range(SERIES_TERMS // 2)])
    return _choice(abs(angle) < SERIES_RADIUS, near, np.sin(angle) / angle)


def _exprel(x: Terms) -> Terms:
    near = _series(x, [1.0 / math.factorial(k + 1) for k in range(SERIES_TERMS)])
    return _choice(abs(x) < SERIES_RADIUS, near, np.expm1(x) / x)


def _weighted(x: Terms, logarithm: Terms) -> Terms:
    return _choice((x == 0.0) & ~(abs(logarithm) < math.inf), LOG_OF_ZERO * x, x * logarithm)


def _rel_entr(x: Terms, y: Terms) -> Terms:
    close = (x < 2.0 * y) & (y < 2.0 * x)
    value = x * _choice(close, np.log1p((x - y) / y), np.log(x) - np.log(y))
    return _choice((x > 0.0) & (y > 0.0), value, _choice((x == 0.0) & (y >= 0.0), LOG_OF_ZERO * x, _infinite(x, y)))


def _infinite(*operands: Any) -> Any:
    """Infinity, outside a domain, but NaN for a NaN."""
    return sum(abs(np.sign(each)) for each in operands) + math.inf


def _boxcox(logarithm: Terms, power: Terms) -> Terms:
    exponent = power * logarithm
    return _choice(abs(exponent) < SERIES_RADIUS, logarithm * _exprel(exponent), np.expm1(exponent) / power)


def _inverse_boxcox(y: Terms, power: Terms) -> Terms:
    """The logarithm of the inverse. The series is that of `log1p(u) / u`."""
    u = power * y
    return _choice(
        abs(u) < 0.1, y * _series(u, [(-1) ** k / (k + 1) for k in range(SERIES_TERMS)]), np.log1p(u) / power
    )


def _pseudo_huber(delta: Terms, r: Terms) -> Terms:
    """`delta * (hypot(delta, r) - delta)`, which near 0 would cancel, and far from it is the stabler form."""
    length = np.hypot(delta, r)
    value = delta * _choice(abs(r) < delta, r**2 / (length + delta), length - delta)
    return _choice(delta > 0.0, value, _choice(delta < 0.0, math.inf, 0.0))


def _huber(delta: Terms, r: Terms) -> Terms:
    return _choice(delta < 0.0, math.inf, _choice(abs(r) <= delta, 0.5 * r**2, delta * (abs(r) - 0.5 * delta)))


def _orthogonal(family: str, n: Terms, *arguments: Terms) -> Any:
    """By the three-term recurrence, `p[k + 1] = (slope x + shift) p[k] - behind p[k - 1]` (DLMF 18.9)."""
    node, x = n._node, arguments[-1]
    if node.kind is not Kind.CONSTANT or (node.payload < 0).any() or (node.payload % 1).any():
        raise InputError(f"The degree of eval_{family} must be data, and whole numbers from 0.")
    degrees, values = np.broadcast_to(node.payload, node.shape), [as_terms(0.0), np.ones_like(x)]
    for k in range(int(degrees.max(initial=0))):
        slope, shift, behind = RECURRENCES[family](k, *arguments[:-1])
        values.append((slope * x + shift) * values[-1] - behind * values[-2])
    wanted = np.unique(degrees).astype(int)
    return np.select([degrees == k for k in wanted], [values[k + 1] for k in wanted], values[0])


def _jacobi(k: int, a: Terms, b: Terms) -> tuple[Any, Any, Any]:
    if not k:
        return 0.5 * (a + b) + 1.0, 0.5 * (a - b), 0.0
    s, below = 2 * k + a + b, 2 * (k + 1) * (k + a + b + 1) * (2 * k + a + b)
    return (s + 1) * (s + 2) * s / below, (s + 1) * (a * a - b * b) / below, 2 * (k + a) * (k + b) * (s + 2) / below


RECURRENCES: dict[str, Callable[..., tuple[Any, Any, Any]]] = {
    "legendre": lambda k: ((2 * k + 1) / (k + 1), 0.0, k / (k + 1)),
    "chebyt": lambda k: (2.0 if k else 1.0, 0.0, 1.0),
    "chebyu": lambda k: (2.0, 0.0, 1.0),
    "hermite": lambda k: (2.0, 0.0, 2.0 * k),
    "hermitenorm": lambda k: (1.0, 0.0, k),
    "laguerre": lambda k: (-1.0 / (k + 1), (2 * k + 1) / (k + 1), k / (k + 1)),
    "genlaguerre": lambda k, a: (-1.0 / (k + 1), (2 * k + a + 1) / (k + 1), (k + a) / (k + 1)),
    "gegenbauer": lambda k, a: (2 * (k + a) / (k + 1), 0.0, (k + 2 * a - 1) / (k + 1)),
    "jacobi": _jacobi,
}


def _many_arguments(name: str, order: int, x: Any, *fixed: Any) -> Any:
    """A derivative by x of a function with more arguments than an instruction has room for (DLMF 8.17, 13.3, 15.5)."""
    from scipy import special

    if not order:
        return getattr(special, name)(*fixed, x)
    if name == "betainc":
        a, b = fixed
        density = np.exp(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b))
        return density if order == 1 else density * ((a - 1) / x - (b - 1) / (1 - x))
    *above, below = (special.poch(each, order) for each in fixed)
    factor = math.prod(above) * ((-1) ** order if name == "hyperu" else 1.0 / below)
    return factor * getattr(special, name)(*(each + order for each in fixed), x)


def _declared(name: str) -> OpaqueFunction:
    value, gradient, hessian = (partial(_many_arguments, name, order) for order in range(3))
    value.__name__ = name  # type: ignore[attr-defined]
    return OpaqueFunction(value, gradient, hessian, None, True)


def _opaque(declared: OpaqueFunction, *operands: Terms) -> Terms:
    _check_fixed(declared.name, operands[:-1])
    parts = np.broadcast_arrays(operands[-1] if operands[-1]._node.varies else operands[-1] + 0.0, *operands[:-1])
    return Expression(Node(Kind.OPAQUE, parts[0].shape, (declared, 1), [part._node for part in parts]))


def _lambertw(x: Terms, branch: Terms, tolerance: Terms) -> Terms:
    if branch._node.kind is not Kind.CONSTANT or not np.isin(branch._node.payload, (0, -1)).all():
        raise InputError("Terms are real, so lambertw takes only the branches k=0 and k=-1.")
    return called("lambertw", branch, x)


def _betainc(a: Any, b: Any, x: Any) -> Terms:
    return elementwise("betainc", a, b, x)


FORMULAS: dict[str, Callable[..., Any]] = {
    **{name: partial(called, name) for name in (*UNARY, *BINARY)},
    **{name: partial(_by_last, name) for name in BY_LAST},
    **{name: partial(_opaque, _declared(name)) for name in ("betainc", "hyp0f1", "hyp1f1", "hyp2f1", "hyperu")},
    **{f"eval_{family}": partial(_orthogonal, family) for family in RECURRENCES},
    "sinc": _sinc,
    "exprel": _exprel,
    "round": np.rint,
    "exp10": lambda x: 10.0**x,
    "cosm1": lambda x: -2.0 * np.sin(0.5 * x) ** 2,
    "powm1": lambda x, y: _choice(x > 0.0, np.expm1(y * np.log(x)), x**y - 1.0),
    "sindg": lambda x: np.sin(np.radians(x)),
    "cosdg": lambda x: np.cos(np.radians(x)),
    "tandg": lambda x: np.tan(np.radians(x)),
    "cotdg": lambda x: 1.0 / np.tan(np.radians(x)),
    "xlog1py": lambda x, y: _weighted(x, np.log1p(y)),
    "entr": lambda x: _choice(x < 0.0, -math.inf, -_weighted(x, np.log(x))),
    "rel_entr": _rel_entr,
    "kl_div": lambda x, y: _rel_entr(x, y) + (y - x),
    "huber": _huber,
    "pseudo_huber": _pseudo_huber,
    "boxcox": lambda x, power: _boxcox(np.log(x), power),
    "boxcox1p": lambda x, power: _boxcox(np.log1p(x), power),
    "inv_boxcox": lambda y, power: np.exp(_inverse_boxcox(y, power)),
    "inv_boxcox1p": lambda y, power: np.expm1(_inverse_boxcox(y, power)),
    "loggamma": lambda x: called("gammaln", x) + 0.0 * np.sign(np.log(x)),
    "rgamma": lambda x: 1.0 / called("gamma", x),
    "gammasgn": lambda x: _choice((x < 0.0) & (np.floor(x) % 2.0 == 1.0), -1.0, 1.0),
    "_lambertw": _lambertw,
    "_zeta": partial(_by_last, "zeta"),
    "yn": partial(_by_last, "yv"),
    "kn": partial(_by_last, "kv"),
    "ellipkm1": lambda p: called("ellipk", 1.0 - p),
    "chdtr": lambda v, x: _by_last("gammainc", 0.5 * v, 0.5 * x),
    "chdtrc": lambda v, x: _by_last("gammaincc", 0.5 * v, 0.5 * x),
    "chdtri": lambda v, p: 2.0 * _by_last("gammainccinv", 0.5 * v, p),
    "pdtr": lambda k, m: _by_last("gammaincc", np.floor(k) + 1.0, m),
    "pdtrc": lambda k, m: _by_last("gammainc", np.floor(k) + 1.0, m),
    "gdtr": lambda a, b, x: _by_last("gammainc", b, a * x),
    "gdtrc": lambda a, b, x: _by_last("gammaincc", b, a * x),
    "betaincc": lambda a, b, x: _betainc(b, a, 1.0 - x),
    "bdtr": lambda k, n, p: _choice(k < n, _betainc(n - np.floor(k), np.floor(k) + 1.0, 1.0 - p), 1.0),
    "bdtrc": lambda k, n, p: _choice(k < n, _betainc(np.floor(k) + 1.0, n - np.floor(k), p), 0.0),
    "nbdtr": lambda k, n, p: _betainc(n, k + 1.0, p),
    "nbdtrc": lambda k, n, p: _betainc(k + 1.0, n, 1.0 - p),
    "fdtr": lambda m, n, x: _betainc(0.5 * m, 0.5 * n, m * x / (m * x + n)),
    "fdtrc": lambda m, n, x: _betainc(0.5 * n, 0.5 * m, n / (m * x + n)),
}


def _on_nodes(formula: Callable[..., Any], *operands: Node) -> Node:
    return node_of(formula(*map(Expression, operands)))


UFUNCS |= {name: partial(_on_nodes, formula) for name, formula in FORMULAS.items()}
