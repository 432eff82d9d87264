"""The compiled passes over variables, rows and bounds that make a trial point, an iterate and a direction.

They return raw sums and maxima and decide nothing from them, so that each can run on a part of a problem.
The slacks are the last entries of v, and `slacked` holds their rows. Unsigned indices spare a test for negative ones.
"""

import math
from typing import Any

import numpy as np

from psopt.basics.arrays import EPSILON, Indices, Vector
from psopt.basics.jit import compiled, vectorized

KEPT_ROOM = 0.5
"""The share of its distance to a bound that a slack must keep to take its row's value. Tuned."""
RESOLUTION = 16 * EPSILON
"""A gap below this share of its bound has too few digits in the variable to be read from it."""
SMALLEST_GAP = 1e-100
LEAST_PRODUCT, LARGEST_PRODUCT = 1e-150, 1e150
"""A product in this range can take one more gap without overflow or underflow."""


@compiled
def advance(
    v: Vector,
    dv: Vector,
    gaps: Vector,
    dgaps: Vector,
    step: float,
    lower: Vector,
    upper: Vector,
    new_v: Vector,
    new_gaps: Vector,
) -> None:
    """Take a step, and keep rounding from leaving the bounds."""
    for i in range(v.size):
        value = v[i] + step * dv[i]
        value = lower[i] if value < lower[i] else value
        new_v[i] = upper[i] if value > upper[i] else value
    for k in range(gaps.size):
        new_gaps[k] = gaps[k] + step * dgaps[k]


@compiled
def settle(frame: tuple[Any, ...], rows: Vector, v: Vector, gaps: Vector, residual: Vector) -> tuple[float, float]:
    """Complete a trial point from the values of its rows. Return the violation and the barrier term.

    A slack takes its row's value if that keeps enough of its room: step 5 of Algorithm I. Predicted gaps are replaced
    by those of v, unless they are too small to show in it. So mu can fall without limit, while a variable rests on its
    bound.
    """
    sides, slacked, ignored, lower, upper, index, sign, value, damping = frame
    for j in range(residual.size):
        residual[j] = rows[j] - sides[j]
    for k in range(slacked.size):
        row, i = np.uint32(slacked[k]), np.uint32(v.size - slacked.size + k)
        reached, below, above = residual[row], v[i] - lower[i], upper[i] - v[i]
        room = KEPT_ROOM * (below if below < above else above)
        if reached - lower[i] > room and upper[i] - reached > room:
            v[i] = reached
        residual[row] = reached - v[i]
    for k in range(ignored.size):
        residual[np.uint32(ignored[k])] *= 0.0
    violation = 0.0
    for j in range(residual.size):
        violation += abs(residual[j])
    logarithms, product, damped = 0.0, 1.0, 0.0
    for k in range(gaps.size):
        i = np.uint32(index[k])
        gap = sign[k] * (v[i] - value[k])
        resolution = RESOLUTION * abs(value[k]) + SMALLEST_GAP
        if gap < resolution:
            gap = gaps[k] if SMALLEST_GAP < gaps[k] < resolution else resolution
        gaps[k] = gap
        damped += damping[i] * v[i]
        # One logarithm serves a long run of gaps.
        product *= gap
        if not LEAST_PRODUCT < product < LARGEST_PRODUCT:
            logarithms += math.log(product)
            product = 1.0
    return violation, damped - (logarithms + math.log(product))


@compiled
def add_row_forces(
    starts: Indices, columns: Indices, values: Vector, slacked: Indices, y: Vector, gradient: Vector, out: Vector
) -> None:
    """Add `[J, -I]^T y`, and then the gradient, which may be empty."""
    for row in range(y.size):
        weight = y[row]
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            out[np.uint32(columns[entry])] += values[entry] * weight
    for k in range(slacked.size):
        out[np.uint32(out.size - slacked.size + k)] -= y[np.uint32(slacked[k])]
    for i in range(gradient.size):
        out[i] += gradient[i]


@compiled
def measure(
    index: Indices,
    sign: Vector,
    gaps: Vector,
    duals: Vector,
    y: Vector,
    residual: Vector,
    gradient: Vector,
    damping: Vector,
    forces: Vector,
    unbalanced: Vector,
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The sums and the maxima of `Measures`. `unbalanced` gets the dual residual."""
    products = multipliers = priced = undamped = worst_row = steepest = 0.0
    along = against = highest = negated = -math.inf
    for i in range(forces.size):
        unbalanced[i] = forces[i]
    for k in range(gaps.size):
        unbalanced[np.uint32(index[k])] -= sign[k] * duals[k]
        product = gaps[k] * duals[k]
        products += product
        multipliers += duals[k]
        highest = product if product > highest else highest
        negated = -product if -product > negated else negated
    for i in range(forces.size):
        force = unbalanced[i] if damping[i] > 0.0 else -unbalanced[i]
        multipliers += 0.0 * force
        if damping[i]:
            along = force if force > along else along
            against = -force if -force > against else against
        elif abs(force) > undamped:
            undamped = abs(force)
    for j in range(y.size):
        multipliers += abs(y[j])
        priced += y[j] * residual[j]
        worst_row = abs(residual[j]) if abs(residual[j]) > worst_row else worst_row
    for i in range(gradient.size):
        steepest = abs(gradient[i]) if abs(gradient[i]) > steepest else steepest
    return (products, multipliers, priced), (undamped, along, against, highest, negated, worst_row, steepest)


@vectorized
def follow(
    frame: tuple[Any, ...],
    at: tuple[Vector, ...],
    dv: Vector,
    dy: Vector,
    targets: Vector,
    dgaps: Vector,
    dduals: Vector,
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The changes of gaps and duals that go with dv. Return the sums and the maxima of a `Direction`."""
    (index, sign, damping), (gaps, duals, gradient, residual) = frame, at
    objective = barrier = squares = priced = gap_fall = dual_fall = 0.0
    for i in range(gradient.size):
        objective += gradient[i] * dv[i]
        squares += dv[i] * dv[i]
    for i in range(dv.size):
        barrier += damping[i] * dv[i]
    for j in range(dy.size):
        priced += dy[j] * residual[j]
    for k in range(gaps.size):
        dgap = sign[k] * dv[np.uint32(index[k])]
        ddual = (targets[k] - duals[k] * dgap) / gaps[k] - duals[k]
        dgaps[k], dduals[k] = dgap, ddual
        barrier -= dgap / gaps[k]
        if -dgap > gap_fall * gaps[k]:
            gap_fall = -dgap / gaps[k]
        if -ddual > dual_fall * duals[k]:
            dual_fall = -ddual / duals[k]
    return (objective, barrier, squares, priced), (gap_fall, dual_fall)
