"""Special functions for models. Each takes terms, an element's arguments, or numbers.

SciPy's ufuncs, such as `gammaln`, take terms as they are, and any name that is not defined here is SciPy's. So this
module can be imported in place of `scipy.special`.
"""

from typing import Any

from psopt.special.likelihoods import comb, factorial, log_softmax, logsumexp, multigammaln, polygamma, softmax
from psopt.special.normal import norm
from psopt.special.splines import spline

__all__ = ["comb", "factorial", "log_softmax", "logsumexp", "multigammaln", "norm", "polygamma", "softmax", "spline"]


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import scipy.special

    return getattr(scipy.special, name)
