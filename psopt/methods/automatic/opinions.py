"""A second run, where there is a reason to doubt that the first one's solution is the one wanted."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from psopt.basics.arrays import largest
from psopt.basics.work import Interrupted, OutOfTime
from psopt.methods.augmented_lagrangian import AugmentedLagrangian
from psopt.methods.automatic.choice import first_choice
from psopt.methods.automatic.running import Stage, run_stage
from psopt.methods.automatic.stages import Plan
from psopt.methods.interior_point import InteriorPoint
from psopt.model import Model
from psopt.point import Outcome, Point
from psopt.status import Status

ENORMOUS_FORCE = 1e6
"""A row that pulls this many times harder than f is suspect. Tuned: less would solve sound problems twice."""
OPINION_ITERATIONS = 100
OPINION_SHARE = 0.3
"""Tuned, and small, since an answer is already in hand."""
OPINION_GAIN = 1e-5
"""The share of max(1, |f|), in the user's units, by which another answer must win. Well above the tolerance."""
VANISHED = 1e-5
"""A column of the scaled Jacobian this small no longer determines its variable."""
SMALL = 5000
"""Variables and Jacobian entries, up to which a second run takes a moment."""


def second_opinion(plan: Plan, outcome: Outcome, iterations: float) -> Outcome:
    """The better solution. A limit or an interrupt takes nothing from the one in hand."""
    driver, point = plan.driver, outcome.point
    with suppress(OutOfTime, Interrupted):
        for stage in _doubts(plan, point) if driver.model.m and not driver.limit_reached() else ():
            other = run_stage(driver, stage, iterations)
            margin = OPINION_GAIN * max(abs(point.objective), abs(other.point.objective), driver.model.objective_scale)
            if other.status is Status.OPTIMAL and other.point.objective < outcome.point.objective - margin:
                outcome = other
            if other.status is Status.INTERRUPTED or driver.limit_reached():
                break
    return outcome


def _doubts(plan: Plan, point: Point) -> Iterator[Stage]:
    model, history = plan.driver.model, plan.driver.history
    budget = max(OPINION_ITERATIONS, len(history))
    is_small = model.n + model.jacobian_pattern.size <= SMALL
    if plan.is_blind and is_small and _has_inequalities(model) and any(each.details.get("shift") for each in history):
        # Among many local solutions and with no start to choose by, the slow central path often finds a better one.
        slow = first_choice(model, plan.start, InteriorPoint(mu_strategy="monotone"))
        yield Stage(plan.prepared(slow), plan.start, False, budget, OPINION_SHARE)
    if model.linear_rows or not plan.start.gradient.any() or model.product_rows().size:
        return
    if _has_lost_a_variable(model, point) and plan.sequential:
        yield Stage(plan.first, plan.sequential, False, budget, OPINION_SHARE)
    elif _force(point) >= ENORMOUS_FORCE * max(model.objective_scale, largest(point.gradient)):
        # Such multipliers can pass off a point where a row only touches a bound as a solution.
        yield Stage(AugmentedLagrangian(), plan.start, False, OPINION_ITERATIONS, OPINION_SHARE)


def _has_inequalities(model: Model) -> bool:
    return bool(
        (model.row_lower < model.row_upper).any() or (np.isfinite(model.lower) | np.isfinite(model.upper)).any()
    )


def _force(point: Point) -> float:
    return largest(point.y * point.jacobian.row_maxima())


def _has_lost_a_variable(model: Model, point: Point) -> bool:
    """Whether one has dropped out of its equations, as a concentration does at zero flow.

    Any value of it then meets them, and most values make every way out of zero flow infeasible.
    """
    pattern, entries = point.jacobian.pattern, point.jacobian.magnitudes()
    equations = (model.row_lower == model.row_upper).astype(float)
    lost = (entries.transposed_dot(equations) * np.maximum(np.abs(point.x), 1.0) < VANISHED) & (point.gradient == 0.0)
    return bool(lost.any() and lost[pattern.columns[equations[pattern.rows] > 0.0]].any())
