"""The functions of `scipy.special` that begin by turning their argument into an array."""

import math
from typing import Any

import numpy as np

from psopt.errors import InputError
from psopt.modeling import sums
from psopt.modeling.functions.pairs import held
from psopt.modeling.functions.running import reduced
from psopt.modeling.terms import Terms, as_terms, elementwise, terms_or_data
from psopt.special.calling import like_scipy

LONGEST_SHIFTED = 64
"""A longer sum may become a variable in `solve`, and then it must not jump."""


def _shift(x: Terms, axis: Any) -> Terms:
    """A whole number just above the largest entry. It has no derivative, so it adds nothing to any pattern."""
    shift = reduced(np.maximum, np.ceil(x), axis, keepdims=True)
    return shift if x.size <= sums.SHORT * shift.size else held(shift)


def _centred(x: Terms, axis: Any) -> Terms:
    """x less a number that keeps the sum of its exponentials of moderate size."""
    shift = _shift(x, axis)
    return x - (shift if x.size <= LONGEST_SHIFTED * shift.size else held(logsumexp(x, axis, keepdims=True)))


@like_scipy("special")
def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False) -> Any:
    """`log(sum(b * exp(a)))`, without overflow."""
    a = as_terms(a)
    if b is not None:
        a, b = np.broadcast_arrays(a, terms_or_data(b))
        a = a if isinstance(b, Terms) else np.where(b == 0.0, -np.inf, a)
    shift = _shift(a, axis)
    powers = np.exp(a - shift)
    total = (powers if b is None else b * powers).sum(axis, keepdims=keepdims)
    value = np.log(abs(total) if return_sign else total) + shift.reshape(total.shape)
    return (value, np.sign(total)) if return_sign else value


@like_scipy("special")
def softmax(x: Any, axis: Any = None) -> Any:
    """`exp(x) / sum(exp(x))`, without overflow."""
    powers = np.exp(_centred(as_terms(x), axis))
    return powers / powers.sum(axis, keepdims=True)


@like_scipy("special")
def log_softmax(x: Any, axis: Any = None) -> Any:
    """`log(softmax(x))`, which stays finite where the softmax underflows."""
    centred = _centred(as_terms(x), axis)
    return centred - np.log(np.exp(centred).sum(axis, keepdims=True))


@like_scipy("special")
def polygamma(n: Any, x: Any) -> Any:
    """The n-th derivative of the digamma function. The orders are data."""
    n = terms_or_data(n)
    if isinstance(n, Terms) or (n < 0).any() or (n % 1).any():
        raise InputError("The order of polygamma must be data, and whole numbers from 0.")
    factor = (-1.0) ** (n + 1) * np.vectorize(math.gamma, otypes=[float])(n + 1.0)
    return np.where(n == 0, elementwise("psi", x), factor * elementwise("zeta", n + 1.0, x))


@like_scipy("special")
def multigammaln(a: Any, d: int) -> Any:
    """The logarithm of the gamma function of dimension d."""
    return sum(elementwise("gammaln", as_terms(a) - 0.5 * j) for j in range(d)) + 0.25 * d * (d - 1) * math.log(math.pi)


@like_scipy("special")
def factorial(n: Any) -> Any:
    """`gamma(n + 1)`, and 0 for negative n."""
    n = as_terms(n)
    return np.where(n < 0.0, 0.0, elementwise("gamma", n + 1.0))


@like_scipy("special")
def comb(N: Any, k: Any) -> Any:
    """The binomial coefficient, and 0 unless `0 <= k <= N`."""
    N, k = as_terms(N), as_terms(k)
    return np.where((k >= 0.0) & (k <= N), elementwise("binom", N, k), 0.0)
