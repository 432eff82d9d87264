"""The second-order check: a better point near a saddle or maximum of the problem, or of the violation."""

from collections.abc import Callable

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem
from psopt.methods.merit import violations
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.steps.saddle import Quadratic, negative_direction

NEGLIGIBLE = 1e-7
"""A multiplier or a gain below this share of its scale counts as 0. For f that scale is one of the user's units at
least. Tuned: less mistakes what the tolerance leaves for a saddle, and more overlooks shallow ones."""
LENGTHS = (0.5, 0.1, 1e-2, 1e-3)
"""The moves that are tried, as shares of max(1, |x|) in the scaled model. Tuned: a long one gets clear of the saddle,
and a short one stays where the curvature holds."""
ROUNDING = 1e-9
"""A fall below this share of the merit may be rounding in a long sum."""


def off_saddle(model: WorkingModel, point: Point, work: Work) -> Vector | None:
    """From a first-order point, a point where the Lagrangian is lower, along the active rows and bounds."""
    if model.m and not (point.gradient.any() or model.curves_objective):
        return None
    z = -(point.gradient + point.jacobian.transposed_dot(point.y))
    floor = NEGLIGIBLE * max(model.objective_scale, largest(point.gradient))
    free = ~_binding(point.x, model.lower, model.upper, z, floor)
    active = _binding(point.rows, model.row_lower, model.row_upper, point.y, floor)
    if not free.any():
        return None
    quadratic = Quadratic(model.curvature(point.x, point.y), point.jacobian, np.zeros(model.m), free, active)

    def merit(objective: float, rows: Vector) -> float:
        """The last term picks the side that keeps the other rows satisfied."""
        others = np.abs(violations(model, rows))[~active].sum()
        return objective + float(point.y[active] @ (rows - point.rows)[active]) + floor / NEGLIGIBLE * others

    return _descended(model, point, quadratic, merit, NEGLIGIBLE * model.objective_scale, work)


def off_violation_saddle(model: WorkingModel, point: Point, work: Work) -> Vector | None:
    """From a stationary point of the squared violation of the user's rows, a point where it is lower."""
    softness = model.row_scale**2
    y = violations(model, point.rows) / softness
    z = -point.jacobian.transposed_dot(y)
    free = ~_binding(point.x, model.lower, model.upper, z, NEGLIGIBLE * largest(y * model.row_scale))
    active = (y != 0.0) | (model.row_lower == model.row_upper)
    quadratic = Quadratic(model.curvature(point.x, y, 0.0), point.jacobian, softness, free, active)

    def merit(objective: float, rows: Vector) -> float:
        return 0.5 * float(np.sum(violations(model, rows) ** 2 / softness))

    return _descended(model, point, quadratic, merit, NEGLIGIBLE * merit(0.0, point.rows), work)


def _binding(values: Vector, lower: Vector, upper: Vector, multipliers: Vector, floor: float) -> Mask:
    """Equalities, and bounds that are held by a real multiplier. One with none may be left."""
    distance = np.abs(np.where(multipliers > 0.0, upper, lower) - values)
    return (lower == upper) | (np.abs(multipliers) > np.maximum(floor, distance))


def _descended(
    model: WorkingModel,
    point: Point,
    quadratic: Quadratic,
    merit: Callable[[float, Vector], float],
    floor: float,
    work: Work,
) -> Vector | None:
    """Trust a direction only if the functions themselves fall along it."""
    system = AugmentedSystem(model.curvature_pattern, model.jacobian_pattern, work)
    direction = negative_direction(quadratic, system, floor / max(1.0, largest(point.x)) ** 2, work)
    if direction is None:
        return None
    here = merit(point.objective, point.rows)
    reach = max(1.0, largest(point.x * direction))
    for length in LENGTHS:
        trials = [np.clip(point.x + sign * length * reach * direction, model.lower, model.upper) for sign in (1, -1)]
        merits = np.nan_to_num([merit(*model.values(x)) for x in trials], nan=np.inf)
        if merits.min() < here - max(floor, ROUNDING * abs(here)):
            return trials[int(merits.argmin())]
    return None
