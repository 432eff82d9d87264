"""Steps along negative curvature on a face, found by inverse iteration with its factors."""

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.linalg.augmented import AugmentedSystem
from psopt.steps.subspace.face import Face, FaceSystem, hessian_size
from psopt.steps.subspace.model import Step, Subproblem, scattered

FLAT = 1e-9
"""Negative curvature below this share of the Hessian's largest entry may be rounding, and is not sought."""
FIRST_BRACKET = 1e10
BRACKET_GROWTH = 1e3
WIDEST_BRACKET = 1e30
"""The search for a shift that makes the face convex starts at ten times the largest entry, which nearly always does."""
SADDLE_ITERATIONS = 30
"""Of inverse iteration. The shift is within twice the lowest eigenvalue, so each halves the convex parts or better."""


def negative_curvature(problem: Subproblem, free: Mask, system: AugmentedSystem) -> Vector | None:
    """A direction along which the model bends down on the face, by inverse iteration."""
    face = Face.of(problem, np.zeros(free.size))
    face.bounds = np.where(free, 0.0, np.where(-problem.lower < problem.upper, -1.0, 1.0))
    equations = FaceSystem(problem, face, system)
    low = FLAT * hessian_size(problem)
    if not low or equations.factor(low):
        return None
    high = FIRST_BRACKET * low
    while not equations.factor(high) and high < WIDEST_BRACKET * low:
        low, high = high, BRACKET_GROWTH * high
    while high > 2 * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if equations.factor(middle) else (middle, high)
    return _lowest_mode(equations, high, SADDLE_ITERATIONS) if equations.factor(high) else None


SHORT_STEP = 0.3
"""In radii. Tuned: a longer step has little to gain from the solves that bending costs."""
NO_STEP = 1e-4
"""In radii. So short a step says nothing of the way down, and a scattered vector starts the iteration instead."""
BENDING_ITERATIONS = 3
"""Tuned, and few, since this is paid at every short step and a miss costs only that step's gain."""


def bent(equations: FaceSystem, step: Step, shift: float) -> Step:
    """The hard case: a short step on a nonconvex face goes on along negative curvature."""
    problem = equations.problem
    if problem.length(step.p) > SHORT_STEP * problem.radius:
        return step
    # Starting from the step keeps like parts of a problem in step, which one shift then suits.
    stuck = problem.length(step.p) <= NO_STEP * problem.radius
    direction = _lowest_mode(equations, shift, BENDING_ITERATIONS, None if stuck else step.p / problem.scale)
    return step if direction is None else along_either_way(problem, step, direction)


WORTHWHILE_GAIN = 2
"""Tuned: the model is least sure at the region's edge, so a step there must promise this many times as much."""


def along_either_way(problem: Subproblem, step: Step, direction: Vector) -> Step:
    """Go to the edge of the region, forwards or backwards, if that gains enough."""
    trials = (problem.step(step.p + problem.reach(step.p, way) * way) for way in (direction, -direction))
    best = min(trials, key=lambda trial: trial.value)
    best.y, best.confined = step.y, True
    return best if best.value < WORTHWHILE_GAIN * step.value else step


WARMING_ITERATIONS = 2
"""Tuned: an earlier vector may bend down, but far less than the lowest mode does."""
SHARE_OF_SHIFT = 0.01
SHARE_OF_HESSIAN = 1e-10
"""Curvature must pass both. It is found by subtracting the shift from the result of rough solves."""


def _lowest_mode(equations: FaceSystem, shift: float, iterations: int, start: Vector | None = None) -> Vector | None:
    """A direction of negative curvature, if inverse iteration with the present factors finds one."""
    vector = (scattered(equations.free.size) if start is None else start) * equations.free
    for iteration in range(iterations):
        image = equations.inverse(vector)
        curvature = float(vector @ image / (image @ image)) - shift
        vector = image / largest(image)
        if iteration < WARMING_ITERATIONS:
            continue
        if curvature < -max(SHARE_OF_SHIFT * shift, SHARE_OF_HESSIAN * hessian_size(equations.problem)):
            return vector * equations.problem.scale
    return None
