"""Polynomials by their coefficients, highest first. Those of `numpy.polynomial` need nothing but arithmetic."""

import functools
from typing import Any

from numpy.polynomial import polynomial

from psopt.modeling.dispatch import implements, np
from psopt.modeling.functions.differences import convolve
from psopt.modeling.terms import Terms, as_terms, terms_or_data


def _coefficients(p: Any) -> Any:
    return np.atleast_1d(terms_or_data(p.coeffs if isinstance(p, np.poly1d) else p))


@implements(np.polyval)
def polyval(p: Any, x: Any) -> Terms:
    x = terms_or_data(x)
    return as_terms(
        functools.reduce(lambda total, coefficient: total * x + coefficient, _coefficients(p), np.zeros(x.shape))
    )


@implements(polynomial.polyval2d)
def _polyval2d(x: Any, y: Any, c: Any) -> Terms:
    x = terms_or_data(x)
    return functools.reduce(lambda total, row: total * x + polyval(row[::-1], y), terms_or_data(c)[::-1], as_terms(0.0))


@implements(polynomial.polygrid2d)
def _polygrid2d(x: Any, y: Any, c: Any) -> Terms:
    x = terms_or_data(x)
    return _polyval2d(x.reshape(x.shape + (1,) * terms_or_data(y).ndim), y, c)


@implements(np.vander)
def _vander(x: Any, N: int | None = None, increasing: bool = False) -> Terms:
    x = as_terms(x)
    powers = [x**k if k else np.ones_like(x) for k in range(len(x) if N is None else N)]
    return np.stack(powers if increasing else powers[::-1], axis=1)


def _aligned(combine: Any, a1: Any, a2: Any) -> Terms:
    both = _coefficients(a1), _coefficients(a2)
    return combine(*(np.pad(each, (max(map(len, both)) - len(each), 0)) for each in both))


implements(np.polyadd)(functools.partial(_aligned, np.add))
implements(np.polysub)(functools.partial(_aligned, np.subtract))
implements(np.polymul)(lambda a1, a2: convolve(_coefficients(a1), _coefficients(a2)))


@implements(np.polydiv)
def _polydiv(u: Any, v: Any) -> tuple[Terms, Terms]:
    """The remainder keeps its leading coefficients, even at a point where they are 0."""
    rest, v, quotient = as_terms(_coefficients(u)), _coefficients(v), []
    while len(rest) >= len(v):
        quotient.append(rest[0] / v[0])
        rest = np.concatenate([rest[1 : len(v)] - quotient[-1] * v[1:], rest[len(v) :]])
    return as_terms(quotient or [0.0]), rest if len(rest) else as_terms([0.0])


@implements(np.polyder)
def _polyder(p: Any, m: int = 1) -> Terms:
    p = as_terms(p)
    for _ in range(m):
        p = p[:-1] * np.arange(len(p) - 1, 0, -1)
    return p


@implements(np.polyint)
def _polyint(p: Any, m: int = 1, k: Any = None) -> Terms:
    p = as_terms(p)
    for constant in np.broadcast_to(terms_or_data(0.0 if k is None else k), m):
        p = np.append(p / np.arange(len(p), 0, -1), constant)
    return p


@implements(np.poly)
def _poly(seq_of_zeros: Any) -> Terms:
    given = as_terms(seq_of_zeros)
    if given.ndim < 2:
        return functools.reduce(lambda p, root: convolve(p, [1.0, -root]), np.atleast_1d(given), as_terms([1.0]))
    # The characteristic polynomial, by the recurrence of Faddeev and LeVerrier.
    coefficients, power = [as_terms(1.0)], given
    for k in range(1, len(given) + 1):
        coefficients.append(-np.trace(power) / k)
        power = given @ power + coefficients[-1] * given
    return np.stack(coefficients)


@implements(np.polyfit)
def _polyfit(x: Any, y: Any, deg: int, *, w: Any = None) -> Terms:
    matrix, y = np.vander(terms_or_data(x), deg + 1), as_terms(y)
    if w is not None:
        matrix, y = (matrix.T * terms_or_data(w)).T, (y.T * w).T
    scales = 1.0 if isinstance(matrix, Terms) else np.linalg.norm(matrix, axis=0)
    return (np.linalg.lstsq(matrix / scales, y)[0].T / scales).T
