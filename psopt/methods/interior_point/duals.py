"""The compiled passes that aim and move the duals."""

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled

DUAL_SPREAD = 1e10
"""How far a gap times its dual may stray from mu, as a factor: kappa_Sigma of Wächter and Biegler (2006), (16)."""
LOW_PRODUCT, HIGH_PRODUCT = 0.1, 10.0
"""The multiples of mu between which a product counts as central: beta_min and beta_max of Gondzio (1996)."""


@compiled
def sum_products(gaps: Vector, dgaps: Vector, step: float, duals: Vector, dduals: Vector, dual_step: float) -> float:
    """The sum of gap times dual after the given steps."""
    total = 0.0
    for k in range(gaps.size):
        total += (gaps[k] + step * dgaps[k]) * (duals[k] + dual_step * dduals[k])
    return total


@compiled
def recentre(
    gaps: Vector,
    dgaps: Vector,
    step: float,
    duals: Vector,
    dduals: Vector,
    dual_step: float,
    mu: float,
    targets: Vector,
) -> None:
    """Change `targets` so that the products after the given steps are central."""
    low, high = LOW_PRODUCT * mu, HIGH_PRODUCT * mu
    for k in range(gaps.size):
        product = (gaps[k] + step * dgaps[k]) * (duals[k] + dual_step * dduals[k])
        if product < low:
            targets[k] += low - product
        elif product > high:
            targets[k] -= product - high if product < 2.0 * high else high


def moved_duals(duals: Vector, dduals: Vector, step: float, gaps: Vector, mu: float) -> Vector:
    """Step, and keep each product within `DUAL_SPREAD` of mu."""
    out = np.empty(duals.size)
    _move_duals(duals, dduals, step, gaps, mu, out)
    return out


@compiled
def _move_duals(duals: Vector, dduals: Vector, step: float, gaps: Vector, mu: float, out: Vector) -> None:
    for k in range(gaps.size):
        dual = duals[k] + step * dduals[k]
        central = mu / gaps[k]
        if dual < central / DUAL_SPREAD:
            dual = central / DUAL_SPREAD
        elif dual > central * DUAL_SPREAD:
            dual = central * DUAL_SPREAD
        out[k] = dual


@compiled
def move_multipliers(
    y: Vector,
    dy: Vector,
    step: float,
    slacked: Indices,
    index: Indices,
    sign: Vector,
    duals: Vector,
    n: int,
    out: Vector,
) -> None:
    """Step. An inequality's multiplier balances the duals of its slack instead, and so has the right sign."""
    for j in range(y.size):
        out[j] = y[j] + step * dy[j]
    for k in range(slacked.size):
        out[np.uint32(slacked[k])] = 0.0
    for k in range(duals.size if slacked.size else 0):
        if index[k] >= n:
            out[np.uint32(slacked[np.uint32(index[k] - n)])] -= sign[k] * duals[k]
