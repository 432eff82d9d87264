"""psopt as a method of `scipy.optimize.minimize`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Pass this as `method` to `scipy.optimize.minimize`, with whatever `trust-constr` or SLSQP would take.

    `options` may also hold `method`, `time_limit`, `scale` and `threads`, as for `psopt.solve`. The result has
    multipliers in both of SciPy's conventions, as `v` and as `multipliers`.
    """
    from psopt.adapters.scipy.minimizing import minimize  # It imports scipy.optimize, which is slow to load.

    return minimize(fun, x0, args, (jac, hess, hessp), bounds, constraints, callback, options)


# `shgo` takes its local method for a name. Under this one, it hands on the bounds, constraints and derivatives.
scipy_method.lower = lambda: "_custom"  # type: ignore[attr-defined]
