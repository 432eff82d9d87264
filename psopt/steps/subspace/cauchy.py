"""Generalized Cauchy points: the model's first minimizer on the projected steepest-descent path.

Equation numbers are those of Conn, Gould and Toint (1992).
"""

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature
from psopt.steps.subspace.model import Step, Subproblem
from psopt.steps.subspace.projected_search import projected_search

EXTRAPOLATION = 4
"""The factor by which the search goes further along a bent path. Tuned: fewer products against a coarser point."""
FURTHEST_EXTRAPOLATION = 1e12
"""As a multiple of the t at which the unbent path leaves the region. It only ensures that the search ends."""


def approximate_cauchy_point(problem: Subproblem) -> Step:
    """Moré's search, (3.22) to (3.25), from the minimizer along the path's first segment."""
    gradient, stiffness = problem.at_origin
    origin, direction = Step(np.zeros(gradient.size), 0.0), _steepest(problem)
    slope = float(gradient @ direction)
    if not slope < 0:
        return origin
    curvature = float(direction @ problem.product(direction, stiffness))
    furthest = problem.radius / problem.length(direction)
    t = min(-slope / curvature, furthest) if curvature > 0 else furthest
    step, fraction = projected_search(problem, origin, gradient, t * direction)
    # Where a bound bent the path early, the rest of it may go on falling.
    while fraction == 1 and (step.p != t * direction).any() and t < FURTHEST_EXTRAPOLATION * furthest:
        t *= EXTRAPOLATION
        trial = problem.step(t * direction)
        if not trial.value < step.value or problem.length(trial.p) > problem.radius:
            break
        step = trial
    return step


def exact_cauchy_point(problem: Subproblem) -> Step:
    """March from breakpoint to breakpoint of the path (3.20), in time linear in the nonzeros."""
    gradient, stiffness = problem.at_origin
    origin, direction = Step(np.zeros(gradient.size), 0.0), _steepest(problem)
    if not direction.any():
        return origin
    ends = np.where(direction < 0, problem.lower, problem.upper)
    if not problem.ball:  # The path bends along the box as it does along the bounds.
        ends = np.clip(ends, -problem.radius * problem.scale, problem.radius * problem.scale)
    times = np.where(direction != 0, ends / direction, np.inf)
    order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()].astype(np.int32)
    hessian = problem.hessian
    assert isinstance(hessian, Curvature)
    triangle = hessian.triangle.to_scipy()
    square = scipy.sparse.csr_array(triangle + scipy.sparse.tril(triangle, -1).T)
    rows = scipy.sparse.vstack([problem.jacobian.to_scipy(), hessian.factor.to_scipy()], format="csc")
    t = _march(
        order,
        times,
        direction.copy(),
        gradient,
        problem.scale,
        problem.radius if problem.ball else np.inf,
        float(direction @ problem.product(direction, stiffness)),
        *_parts(square),
        *_parts(rows),
        np.concatenate([stiffness, hessian.weights]),
        rows @ direction,
        np.zeros(direction.size),
        np.zeros(rows.shape[0]),
    )
    point = np.where(times <= t, ends, t * direction)
    # The march knows only the walls that the rows press on now. The search backs off from the others.
    return projected_search(problem, origin, gradient, point)[0]


def _steepest(problem: Subproblem) -> Vector:
    """The path's first direction."""
    direction = -problem.at_origin[0] * problem.scale**2
    return np.where(np.where(direction < 0, problem.lower, problem.upper) == 0, 0.0, direction)


def _parts(matrix: scipy.sparse.sparray) -> tuple[Indices, Indices, Vector]:
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data


@compiled
def _march(
    order: Indices,
    times: Vector,
    direction: Vector,
    gradient: Vector,
    scale: Vector,
    radius: float,
    curvature: float,
    starts: Indices,
    columns: Indices,
    values: Vector,
    column_starts: Indices,
    rows: Indices,
    entries: Vector,
    weights: Vector,
    row_speed: Vector,
    stopped: Vector,
    row_stopped: Vector,
) -> float:
    """The first minimizer t. The model's Hessian is `S + A^T diag(weights) A`, with A by columns.

    On each segment the step is `stopped + t direction`, and A times it `row_stopped + t row_speed`.
    """
    slope, speed, room, t = 0.0, 0.0, radius * radius, 0.0
    for j in range(direction.size):
        slope += gradient[j] * direction[j]
        speed += (direction[j] / scale[j]) ** 2
    for passed in range(order.size + 1):
        if slope >= 0 or speed <= 0:
            return t
        best = np.sqrt(max(room, 0.0) / speed)
        if curvature > 0:
            best = min(best, t - slope / curvature)
        if passed == order.size or best < times[order[passed]]:
            return max(best, t) if best < np.inf else t
        j = order[passed]
        slope += (times[j] - t) * curvature
        t, move = times[j], direction[j]
        moving, still, diagonal = 0.0, 0.0, 0.0
        for entry in range(starts[j], starts[j + 1]):
            moving += values[entry] * direction[columns[entry]]
            still += values[entry] * stopped[columns[entry]]
            if columns[entry] == j:
                diagonal += values[entry]
        for entry in range(column_starts[j], column_starts[j + 1]):
            row, value = rows[entry], entries[entry]
            moving += value * weights[row] * row_speed[row]
            still += value * weights[row] * row_stopped[row]
            diagonal += value * weights[row] * value
            row_speed[row] -= value * move
            row_stopped[row] += value * move * t
        slope -= move * (gradient[j] + still + t * moving)
        curvature += move * (move * diagonal - 2 * moving)
        speed -= (move / scale[j]) ** 2
        room -= (t * move / scale[j]) ** 2
        direction[j], stopped[j] = 0.0, t * move
    return t
