"""The normal distribution, with the methods of `scipy.stats.norm`."""

import math
from typing import Any

import numpy as np


def _special(name: str, x: Any) -> Any:
    import scipy.special

    return getattr(scipy.special, name)(x)


class Normal:
    """Call it, as in `norm(loc, scale).logpdf(x)`, or give `loc` and `scale` to a method."""

    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._loc, self._scale = loc, scale

    def __call__(self, loc: Any = 0.0, scale: Any = 1.0) -> "Normal":
        return Normal(loc, scale)

    def _chosen(self, loc: Any, scale: Any) -> tuple[Any, Any]:
        return self._loc if loc is None else loc, self._scale if scale is None else scale

    def _standard(self, x: Any, loc: Any, scale: Any) -> Any:
        loc, scale = self._chosen(loc, scale)
        return np.divide(np.subtract(x, loc), scale)

    def _restored(self, z: Any, loc: Any, scale: Any) -> Any:
        loc, scale = self._chosen(loc, scale)
        return np.add(loc, np.multiply(scale, z))

    def logpdf(self, x: Any, loc: Any = None, scale: Any = None) -> Any:
        logarithm = np.log(self._chosen(loc, scale)[1]) + 0.5 * math.log(2.0 * math.pi)
        return np.subtract(-0.5 * self._standard(x, loc, scale) ** 2, logarithm)

    def pdf(self, x: Any, loc: Any = None, scale: Any = None) -> Any:
        return np.exp(self.logpdf(x, loc, scale))

    def cdf(self, x: Any, loc: Any = None, scale: Any = None) -> Any:
        return _special("ndtr", self._standard(x, loc, scale))

    def logcdf(self, x: Any, loc: Any = None, scale: Any = None) -> Any:
        return _special("log_ndtr", self._standard(x, loc, scale))

    def sf(self, x: Any, loc: Any = None, scale: Any = None) -> Any:
        return _special("ndtr", -self._standard(x, loc, scale))

    def logsf(self, x: Any, loc: Any = None, scale: Any = None) -> Any:
        return _special("log_ndtr", -self._standard(x, loc, scale))

    def ppf(self, q: Any, loc: Any = None, scale: Any = None) -> Any:
        return self._restored(_special("ndtri", q), loc, scale)

    def isf(self, q: Any, loc: Any = None, scale: Any = None) -> Any:
        return self._restored(-_special("ndtri", q), loc, scale)


norm = Normal()
