"""The compiled passes that aim and move the duals."""

from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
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


@compiled
def aim(mu: float, weight: float, dgaps: Vector, dduals: Vector, targets: Vector) -> None:
    """mu, less a share of the predictor's second-order term."""
    for k in range(targets.size):
        targets[k] = mu - weight * dgaps[k] * dduals[k]


def moved_duals(duals: Vector, dduals: Vector, step: float, gaps: Vector, mu: float) -> Vector:
    """As `move_multipliers`, where the rows have none."""
    out, nothing, no_index = np.empty(duals.size), np.zeros(0), np.zeros(0, np.intp)
    move_multipliers(
        (no_index, nothing, no_index, 0), (nothing, nothing, duals, dduals, gaps), (0.0, step), mu, nothing, out
    )
    return out


@compiled
def move_multipliers(
    frame: tuple[Any, ...], old: tuple[Vector, ...], steps: tuple[float, float], mu: float, y: Vector, duals: Vector
) -> None:
    """Step, and keep each product within `DUAL_SPREAD` of mu.

    An inequality's multiplier balances the duals of its slack instead, and so has the right sign.
    """
    (index, sign, slacked, n), (old_y, dy, old_duals, dduals, gaps) = frame, old
    for j in range(y.size):
        y[j] = old_y[j] + steps[0] * dy[j]
    for k in range(slacked.size):
        y[np.uint32(slacked[k])] = 0.0
    for k in range(gaps.size):
        dual = old_duals[k] + steps[1] * dduals[k]
        central = mu / gaps[k]
        if dual < central / DUAL_SPREAD:
            dual = central / DUAL_SPREAD
        elif dual > central * DUAL_SPREAD:
            dual = central * DUAL_SPREAD
        duals[k] = dual
        if slacked.size and index[k] >= n:
            y[np.uint32(slacked[np.uint32(index[k] - n)])] -= sign[k] * dual
