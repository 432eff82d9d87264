"""First and second derivatives of the functions that an element calls.

The formulas are those of the NIST Digital Library of Mathematical Functions (DLMF). A rule gets the arguments and
the value. It gives `(first, second)` by the last argument, or `(by a, by b, by a a, by a b, by b b)`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from psopt.derivatives.graph import Graph
from psopt.derivatives.native import Function
from psopt.derivatives.operations import Operation

ROOT_PI, ROOT_TWO = math.sqrt(math.pi), math.sqrt(2.0)
FAR, FRACTION_DEPTH = 8.0, 14
"""From this argument on, so many terms of erfc's continued fraction reach the rounding."""


@dataclass(frozen=True)
class Symbol:
    """A node of a graph, with Python's operators."""

    graph: Graph
    node: int

    def _of(self, other: Any) -> int:
        return other.node if isinstance(other, Symbol) else self.graph.constant(other)

    def apply(self, operation: Operation, *others: Any) -> "Symbol":
        return Symbol(self.graph, self.graph.node(operation, self.node, *map(self._of, others)))

    def called(self, name: str, *before: Any) -> "Symbol":
        """`name(*before, self)`."""
        function = Symbol(self.graph, self.graph.node(Operation.EXTERNAL, Function(name)))
        return function.apply(Operation.CALL_BINARY if before else Operation.CALL, *before, self)

    def __add__(self, other: Any) -> "Symbol":
        return Symbol(self.graph, self.graph.add(self.node, self._of(other)))

    def __mul__(self, other: Any) -> "Symbol":
        return Symbol(self.graph, self.graph.multiply(self.node, self._of(other)))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Symbol":
        return self * -1.0

    def __sub__(self, other: Any) -> "Symbol":
        return self + -other

    def __rsub__(self, other: Any) -> "Symbol":
        return -self + other

    def __truediv__(self, other: Any) -> "Symbol":
        return self.apply(Operation.DIVIDE, other)

    def __rtruediv__(self, other: Any) -> "Symbol":
        return Symbol(self.graph, self._of(other)) / self

    def __pow__(self, other: Any) -> "Symbol":
        return Symbol(self.graph, self.graph.power(self.node, self._of(other)))


def exp(u: Symbol) -> Symbol:
    return u.apply(Operation.EXP)


def _psi(u: Symbol) -> Symbol:
    return u.called("psi")


def _trigamma(u: Symbol) -> Symbol:
    return u.called("zeta", 2.0)


def _erfcx_ratios(u: Symbol) -> tuple[Symbol, Symbol]:
    """K and L with `erfcx' = -2 K erfcx` and `erfcx'' = 4 K L erfcx`, for u beyond FAR: the tails of DLMF 7.9.1."""
    second = 0.5 * FRACTION_DEPTH / u
    for k in range(FRACTION_DEPTH - 1, 1, -1):
        second = 0.5 * k / (u + second)
    return 0.5 / (u + second), second


def _if_far(u: Symbol, far: Symbol, near: Symbol) -> Symbol:
    return u.apply(Operation.LESS, FAR).apply(Operation.WHERE, near, far)


def _erfcx(u: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    near, (first, second) = 2.0 * u * value - 2.0 / ROOT_PI, _erfcx_ratios(u)
    return _if_far(u, -2.0 * first * value, near), _if_far(u, 4.0 * first * second * value, 2.0 * (value + u * near))


def _log_ndtr(u: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    """The slope is the normal hazard h at -u, and `h' = -h (u + h)`. Far to the left `u + h` would cancel."""
    scaled = u * (-1.0 / ROOT_TWO)
    hazard = (ROOT_TWO / ROOT_PI) / scaled.called("erfcx")
    return hazard, -hazard * _if_far(scaled, ROOT_TWO * _erfcx_ratios(scaled)[0], u + hazard)


def _error_function(factor: float, rate: float, u: Symbol, value: Any = None) -> tuple[Symbol, ...]:
    first = factor * exp(rate * u * u)
    return first, 2.0 * rate * u * first


def _inverse(rule: Callable[..., tuple[Symbol, ...]], *arguments: Symbol) -> tuple[Symbol, ...]:
    *others, u, value = arguments
    first, second = rule(*others, value, u)
    return 1.0 / first, -second / first / first / first


def _bessel(name: str, signs: tuple[int, int], scaling: int, order: Any, u: Symbol, value: Symbol) -> Any:
    """DLMF 10.6.1 and 10.29.1: `2 C' = s C(order - 1) + t C(order + 1)`. Some have the factor `exp(scaling |u|)`."""
    lowest, lower, higher, highest = (u.called(name, order + shift) for shift in (-2.0, -1.0, 1.0, 2.0))
    first = 0.5 * (signs[0] * lower + signs[1] * higher)
    second = 0.25 * (lowest + highest) + 0.5 * signs[0] * signs[1] * value
    if not scaling:
        return first, second
    rate = u.apply(Operation.LESS, 0.0).apply(Operation.WHERE, -scaling, scaling)
    return first + rate * value, second + 2.0 * rate * first + value


def _gamma_density(sign: float, a: Symbol, u: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    def falling(power: Symbol) -> Symbol:
        return exp(power.apply(Operation.GUARDED_MULTIPLY, u.apply(Operation.LOG)) - u - a.called("gammaln"))

    first = falling(a - 1.0)
    return sign * first, sign * ((a - 1.0).apply(Operation.GUARDED_MULTIPLY, falling(a - 2.0)) - first)


def _student_density(freedom: Symbol, u: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    logarithm = -0.5 * (freedom + 1.0) * (u * u / freedom).apply(Operation.LOG1P)
    first = exp(logarithm - (0.5 * freedom).called("betaln", 0.5)) / freedom**0.5
    return first, -first * (freedom + 1.0) * u / (freedom + u * u)


def _betaln(a: Symbol, b: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    slope, bend = _psi(a + b), _trigamma(a + b)
    return _psi(a) - slope, _psi(b) - slope, _trigamma(a) - bend, -bend, _trigamma(b) - bend


def _log_poch(a: Symbol, b: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    slope, bend = _psi(a + b), _trigamma(a + b)
    return slope - _psi(a), slope, bend - _trigamma(a), bend, bend


def _log_binom(a: Symbol, b: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    slope, bend = _psi(a - b + 1.0), _trigamma(a - b + 1.0)
    return _psi(a + 1.0) - slope, slope - _psi(b + 1.0), _trigamma(a + 1.0) - bend, bend, -_trigamma(b + 1.0) - bend


def _exponential(logarithm: Callable[..., tuple[Symbol, ...]], a: Symbol, b: Symbol, value: Symbol) -> Any:
    by_a, by_b, twice_a, cross, twice_b = logarithm(a, b, value)
    return [value * each for each in (by_a, by_b, twice_a + by_a * by_a, cross + by_a * by_b, twice_b + by_b * by_b)]


def _owens_t(h: Symbol, a: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    spread = 1.0 + a * a
    peak = exp(-0.5 * h * h * spread) * (0.5 / math.pi)
    by_h = exp(-0.5 * h * h) * (a * h * (1.0 / ROOT_TWO)).apply(Operation.ERF) * (-0.5 / (ROOT_TWO * ROOT_PI))
    return by_h, peak / spread, -h * by_h - a * peak, -h * peak, -a * peak / spread * (h * h + 2.0 / spread)


def _exponential_integral(sign: float, u: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    first = sign * exp(sign * u) / u
    return first, first * (sign - 1.0 / u)


def _lambertw(branch: Symbol, u: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    first = exp(-value) / (1.0 + value)
    return first, -first * first * (2.0 + value) / (1.0 + value)


def _elliptic(second_kind: bool, m: Symbol, value: Symbol) -> tuple[Symbol, ...]:
    """DLMF 19.4.1 and 19.4.2, which are 0 / 0 at m = 0. Near it the power series 19.5.1 and 19.5.2 take over."""
    k, e, rest = m.called("ellipk"), m.called("ellipe"), 1.0 - m
    if second_kind:
        first, second = (e - k) / (2.0 * m), (2.0 * rest * k - (2.0 - m) * e) / (4.0 * m * m * rest)
    else:
        first = (e - rest * k) / (2.0 * m * rest)
        second = (0.25 * k - (1.0 - 2.0 * m) * first) / (m * rest)
    slope = bend = 0.0 * m
    for n in range(17, 0, -1):
        term = 0.5 * math.pi * (math.comb(2 * n, n) / 4**n) ** 2 / (1 - 2 * n if second_kind else 1)
        slope, bend = slope * m + n * term, bend * m + slope
    near = (m * m).apply(Operation.LESS, 0.01)
    return near.apply(Operation.WHERE, slope, first), near.apply(Operation.WHERE, bend, second)


_erf, _ndtr = partial(_error_function, 2.0 / ROOT_PI, -1.0), partial(_error_function, 1 / (ROOT_TWO * ROOT_PI), -0.5)

BESSEL = {"jv": ((1, -1), 0), "yv": ((1, -1), 0), "iv": ((1, 1), 0), "kv": ((-1, -1), 0)}
BESSEL |= {"ive": ((1, 1), -1), "kve": ((-1, -1), 1)}

UNARY: dict[str, Callable[..., Any]] = {
    "gammaln": lambda u, value: (_psi(u), _trigamma(u)),
    "gamma": lambda u, value: (value * _psi(u), value * (_psi(u) ** 2.0 + _trigamma(u))),
    "psi": lambda u, value: (_trigamma(u), -2.0 * u.called("zeta", 3.0)),
    "erfcx": _erfcx,
    "erfi": partial(_error_function, 2.0 / ROOT_PI, 1.0),
    "dawsn": lambda u, value: (1.0 - 2.0 * u * value, (4.0 * u * u - 2.0) * value - 2.0 * u),
    "log_ndtr": _log_ndtr,
    "erfinv": partial(_inverse, _erf),
    "erfcinv": partial(_inverse, partial(_error_function, -2.0 / ROOT_PI, -1.0)),
    "ndtri": partial(_inverse, _ndtr),
    "ndtri_exp": partial(_inverse, _log_ndtr),
    "expi": partial(_exponential_integral, 1.0),
    "exp1": partial(_exponential_integral, -1.0),
    "wrightomega": lambda u, value: (value / (1.0 + value), value / (1.0 + value) ** 3.0),
    "ellipk": partial(_elliptic, False),
    "ellipe": partial(_elliptic, True),
}
for _name, _form in BESSEL.items():
    UNARY |= {_name.replace("v", str(order)): partial(_bessel, _name, *_form, float(order)) for order in (0, 1)}

BY_LAST: dict[str, Callable[..., Any]] = {
    "zeta": lambda s, u, value: (-s * u.called("zeta", s + 1.0), s * (s + 1.0) * u.called("zeta", s + 2.0)),
    "lambertw": _lambertw,
    "gammainc": partial(_gamma_density, 1.0),
    "gammaincc": partial(_gamma_density, -1.0),
    "gammaincinv": partial(_inverse, partial(_gamma_density, 1.0)),
    "gammainccinv": partial(_inverse, partial(_gamma_density, -1.0)),
    "stdtr": _student_density,
    "stdtrit": partial(_inverse, _student_density),
    **{name: partial(_bessel, name, *form) for name, form in BESSEL.items()},
}
"""These have no derivative in closed form by their first argument."""

BINARY: dict[str, Callable[..., Any]] = {
    "betaln": _betaln,
    "beta": partial(_exponential, _betaln),
    "poch": partial(_exponential, _log_poch),
    "binom": partial(_exponential, _log_binom),
    "owens_t": _owens_t,
}


def call_partials(graph: Graph, operands: tuple[int, ...], value: int) -> tuple[tuple[int, ...], dict[Any, int]]:
    """As `rules.partials`, for a CALL or CALL_BINARY. Operand 0 is the function."""
    name = graph.nodes[operands[0]][1].name
    rule = UNARY.get(name) or BY_LAST.get(name) or BINARY[name]
    results = [each.node for each in rule(*(Symbol(graph, node) for node in (*operands[1:], value)))]
    if name in UNARY:
        return (graph.zero, results[0]), {(1, 1): results[1]}
    if name in BY_LAST:  # Only a sensitivity to a parameter can ask for the others.
        unknown = graph.constant(math.nan)
        results = [unknown, results[0], unknown, unknown, results[1]]
    return (graph.zero, *results[:2]), dict(zip([(1, 1), (2, 1), (2, 2)], results[2:], strict=True))
