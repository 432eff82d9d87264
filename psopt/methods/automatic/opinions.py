"""A second run, where there is a reason to doubt that the first one's solution is the one wanted."""

import itertools
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from psopt.basics.arrays import largest
from psopt.basics.work import Interrupted, OutOfTime
from psopt.methods.augmented_lagrangian import AugmentedLagrangian
from psopt.methods.automatic.choice import elastic_choice, first_choice, pull
from psopt.methods.automatic.running import Stage, run_stage
from psopt.methods.automatic.stages import Plan
from psopt.methods.base import Iterates, Run, Wrapping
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
LARGEST_FLOWSHEET = 5000
"""With more variables, a block triangular start can cost many times the solve that it is to check."""
SMALL = 30_000
"""Variables and Jacobian entries, up to which a second run takes a moment."""
RANDOM_RUNS = 2
"""Further runs from random starts, for as long as each run has ended at another value of f."""
SAME_PLACE = 0.03
SAME_VALUE = 1e-4
"""A run is dropped this near to a known solution, relative to `max(1, |x|)`, or this near to its value and to rest."""


def second_opinion(plan: Plan, outcome: Outcome, iterations: float) -> Outcome:
    """The best solution. A limit or an interrupt takes nothing from those in hand."""
    driver, found = plan.driver, [outcome]
    with suppress(OutOfTime, Interrupted):
        for stage in _doubts(plan, found) if driver.model.m and not driver.limit_reached() else ():
            with suppress(_Familiar):
                other = run_stage(driver, replace(stage, method=_Rival(stage.method, driver.model, found)), iterations)
                if other.status is Status.OPTIMAL and not any(
                    _is_level(driver.model, other.point, each) for each in found
                ):
                    found.append(other)
                if other.status is Status.INTERRUPTED:
                    break
            if driver.limit_reached():
                break
    return min(found, key=lambda each: each.point.objective)


def _is_level(model: Model, point: Point, known: Outcome, margin: float = OPINION_GAIN) -> bool:
    return abs(point.objective - known.point.objective) <= margin * max(abs(point.objective), model.objective_scale)


def _doubts(plan: Plan, found: list[Outcome]) -> Iterator[Stage]:
    """`found` grows whenever a stage ends at a new value of f."""
    model, history, point = plan.driver.model, plan.driver.history, found[0].point
    budget = 2 * max(OPINION_ITERATIONS, len(history))
    is_degenerate = not (model.linear_rows or model.product_rows().size) and (
        plan.start.gradient.any() or point.gradient.any()
    )
    is_lost = bool(is_degenerate) and _has_lost_a_variable(model, point)
    if plan.is_blind and model.n + model.jacobian_pattern.size <= SMALL and _has_inequalities(model):
        if is_lost or any(each.details.get("shift") for each in history):
            yield from _for_no_start(plan, found, budget, is_lost)
    elif is_degenerate and _may_be_zero_flow(model, point, is_lost) and plan.sequential:
        yield Stage(plan.first, plan.sequential, False, budget, OPINION_SHARE)
    if is_degenerate and len(found) == 1 and pull(model, point) >= ENORMOUS_FORCE:
        # Such multipliers can pass off a point where a row only touches a bound as a solution.
        yield Stage(AugmentedLagrangian(), plan.start, False, OPINION_ITERATIONS, OPINION_SHARE)


def _for_no_start(plan: Plan, found: list[Outcome], budget: int, is_lost: bool) -> Iterator[Stage]:
    """The model is not convex, and no start chooses among its solutions. The slow central path is another way in."""
    barrier = InteriorPoint(mu_strategy="monotone")
    slow = elastic_choice(barrier) if is_lost else first_choice(plan.driver.model, plan.start, barrier)
    yield Stage(plan.prepared(slow), plan.start, False, budget, OPINION_SHARE)
    for runs in range(2, 2 + RANDOM_RUNS):
        if len(found) < runs or not (start := plan.draws.fresh()):
            return
        yield Stage(plan.first, start, False, budget, OPINION_SHARE)


class _Familiar(Exception):
    """The run is closing in on a solution that is already known."""


@dataclass(frozen=True)
class _Rival(Wrapping):
    model: Model
    """The one whose units `known` is in."""
    known: list[Outcome]

    def iterate(self, model: Model, run: Run) -> Iterates:
        with closing(self.method.iterate(model, run)) as points:
            for count in itertools.count():
                try:
                    point = next(points)
                except StopIteration as stop:
                    return stop.value
                yield point if count else replace(point, details=point.details | {"note": "second opinion"})
                if count and model is self.model and any(self._nears(point, run, each) for each in self.known):
                    break
        raise _Familiar

    def _nears(self, point: Point, run: Run, known: Outcome) -> bool:
        if run.residuals.worst < SAME_VALUE**0.5 and _is_level(self.model, point, known, SAME_VALUE):
            return True
        return largest((point.x - known.point.x) / np.maximum(np.abs(known.point.x), 1.0)) < SAME_PLACE


def _has_inequalities(model: Model) -> bool:
    return bool(
        (model.row_lower < model.row_upper).any() or (np.isfinite(model.lower) | np.isfinite(model.upper)).any()
    )


def _may_be_zero_flow(model: Model, point: Point, is_lost: bool) -> bool:
    return model.n <= LARGEST_FLOWSHEET and (is_lost or _has_an_empty_balance(model, point))


def _has_an_empty_balance(model: Model, point: Point) -> bool:
    """Whether all the terms of an equation have vanished, though a variable in it has not.

    That is zero flow too, where a copy or a sum of the concentrations keeps them in some other equation.
    """
    pattern, values = point.jacobian.pattern, np.abs(point.x)
    is_empty = (model.row_lower == model.row_upper) & (point.jacobian.magnitudes().dot(values) < VANISHED**2)
    # An entry that is exactly 0 has a coefficient of 0, and never had a part in the equation.
    inside = is_empty[pattern.rows] & (point.jacobian.values != 0.0)
    return bool((values[pattern.columns[inside]] > VANISHED**0.5).any())


def _has_lost_a_variable(model: Model, point: Point) -> bool:
    """Whether one has dropped out of its equations, as a concentration does at zero flow.

    Any value of it then meets them, and most values make every way out of zero flow infeasible.
    """
    pattern, entries = point.jacobian.pattern, point.jacobian.magnitudes()
    equations = (model.row_lower == model.row_upper).astype(float)
    lost = (entries.transposed_dot(equations) * np.maximum(np.abs(point.x), 1.0) < VANISHED) & (point.gradient == 0.0)
    return bool(lost.any() and lost[pattern.columns[equations[pattern.rows] > 0.0]].any())
