"""Better directions from factors that are already paid for."""

import numpy as np

from psopt.linalg.augmented import Cost
from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.duals import aim, recentre
from psopt.methods.interior_point.iterate import Iterate
from psopt.methods.interior_point.newton import NewtonSystem

# All of these are tuned, on the pattern of Gondzio (1996).
TINY_FLOPS = 1e4
"""Under this, a solve costs as much as a factorization, since both are all overhead."""
HEAVY_INTENSITY = 100.0
"""Flops per entry of the factor from which a second corrector pays."""
TRUSTED_STEP = 0.1
"""After a shorter predictor, its second-order term counts only as far as the step went."""
LONG_STEP = 0.9
"""A step that no corrector could lengthen by much."""
LEAST_GAIN = 1.02
"""The factor by which a corrector must extend the reach."""
LEAST_REACH = 0.5
"""The share of the predictor's reach that the corrected direction must keep."""
AIM_FACTOR, AIM_INCREMENT = 1.5, 0.2
"""How much longer a step each corrector aims for."""


def affordable_correctors(cost: Cost) -> int:
    """How many of Gondzio's correctors pay, from the work of a factorization against that of a solve."""
    return 0 if cost.flops < TINY_FLOPS else 1 if cost.flops < HEAVY_INTENSITY * cost.entries else 2


def corrected(newton: NewtonSystem, at: Iterate, affine: Direction, mu: float, correctors: int) -> Direction | None:
    """Mehrotra's (1992) corrector, then Gondzio's (1996) for as long as they lengthen the step.

    None when the result gets much less far than the predictor, a sign that it extrapolates too much.
    """
    step, dual_step = affine.steps()
    weight = 1.0 if min(step, dual_step) > TRUSTED_STEP else step * dual_step
    aim(mu, weight, affine.dgaps, affine.dduals, targets := np.empty(at.gaps.size))
    direction = newton.direction(at, targets, mu)
    for _ in range(correctors):
        if min(direction.steps()) > LONG_STEP:
            break
        candidate = _recentred(newton, at, direction, mu)
        if not _reach(candidate) > LEAST_GAIN * _reach(direction):
            break
        direction = candidate
    return direction if direction.is_finite and _reach(direction) >= LEAST_REACH * _reach(affine) else None


def _recentred(newton: NewtonSystem, at: Iterate, direction: Direction, mu: float) -> Direction:
    """Aim for longer steps, and correct the products that would then stray from mu."""
    targets = direction.targets.copy()
    step, dual_step = (min(1.0, AIM_FACTOR * each + AIM_INCREMENT) for each in direction.steps())
    recentre(at.gaps, direction.dgaps, step, at.duals, direction.dduals, dual_step, mu, targets)
    return newton.direction(at, targets, mu)


def _reach(direction: Direction) -> float:
    step, dual_step = direction.steps()
    return step * dual_step
