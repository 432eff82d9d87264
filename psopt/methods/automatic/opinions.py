"""A second run, where there is a reason to doubt that the first one's solution is the one wanted."""

import itertools
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from psopt.basics.arrays import largest
from psopt.basics.work import Interrupted, OutOfTime
from psopt.methods.augmented_lagrangian import AugmentedLagrangian
from psopt.methods.automatic.choice import first_choice, pull
from psopt.methods.automatic.doubts import Hollow, has_an_empty_balance
from psopt.methods.automatic.running import Stage, run_stage
from psopt.methods.automatic.stages import Plan
from psopt.methods.base import Iterates, Method, Run, Wrapping
from psopt.methods.interior_point import InteriorPoint
from psopt.methods.starts import near, reaches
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
LARGEST_FLOWSHEET = 5000
"""With more variables, a block triangular start can cost many times the solve that it is to check."""
SMALL = 30_000
"""Variables and Jacobian entries, up to which a second run takes a moment."""

# The rest are tuned on MINLPLib, for the most better solutions per iteration.
FROM_THE_MIDDLE, FROM_ELSEWHERE = (
    InteriorPoint(bound_push=0.25, initial_mu=3.0),
    InteriorPoint(bound_push=0.1, initial_mu=1.0),
)
NARROW, VERY_NARROW = 3.0, 1.0 / 3.0
"""A solution whose hollow ends within these multiples of the variables' sizes gets one further run, or two."""
SCATTER = 2.0
"""The reach of the random start, as a multiple of those sizes."""
SAME_PLACE = 0.03
"""A run is dropped this near to the best solution, relative to `max(1, |x|)`."""
SETTLED_VIOLATION, SETTLED_OPTIMALITY, NO_LEAD = 1e-2, 5e-2, 1e-3
"""So is one in a convex region with residuals this small, unless it leads by the last figure's share of f."""


def second_opinion(plan: Plan, outcome: Outcome, iterations: float) -> Outcome:
    """The best solution. A limit or an interrupt takes nothing from the one in hand."""
    driver, best = plan.driver, outcome
    with suppress(OutOfTime, Interrupted):
        for stage in _further_runs(plan, outcome.point) if driver.model.m and not driver.limit_reached() else ():
            with suppress(_Beaten):
                rival = _Rival(stage.method, driver.model, best.point)
                other = run_stage(driver, replace(stage, method=rival), iterations)
                if other.status is Status.OPTIMAL and _leads(driver.model, other.point, best.point, OPINION_GAIN):
                    best = other
                if other.status is Status.INTERRUPTED:
                    break
            if driver.limit_reached():
                break
    return best


def _leads(model: Model, point: Point, known: Point, margin: float) -> bool:
    return point.objective < known.objective - margin * max(abs(known.objective), model.objective_scale)


def _further_runs(plan: Plan, point: Point) -> Iterator[Stage]:
    model, start = plan.driver.model, plan.start
    if not (start.gradient.any() or point.gradient.any()):
        return
    budget = OPINION_ITERATIONS + len(plan.driver.history)
    may_be_degenerate = not (model.linear_rows or model.product_rows().size)
    is_dry = may_be_degenerate and model.n <= LARGEST_FLOWSHEET and has_an_empty_balance(model, point)
    if plan.is_blind and model.n + model.jacobian_pattern.size <= SMALL:
        for barrier, other in _for_no_start(plan, point, is_dry):
            yield Stage(plan.prepared(first_choice(model, start, barrier)), other, False, budget, OPINION_SHARE)
        return
    if is_dry and plan.sequential:
        yield Stage(plan.first, plan.sequential, False, budget, OPINION_SHARE)
    if may_be_degenerate and pull(model, point) >= ENORMOUS_FORCE:
        # Such multipliers can pass off a point where a row only touches a bound as a solution.
        yield Stage(AugmentedLagrangian(), start, False, OPINION_ITERATIONS, OPINION_SHARE)


def _for_no_start(plan: Plan, point: Point, is_dry: bool) -> Iterator[tuple[Method, Point]]:
    """No start chooses among the solutions, so other ways in are as good as the first."""
    model, start = plan.driver.model, plan.start
    if not (model.exact_curvature and _has_inequalities(model)):
        return
    hollow = Hollow(model, point, plan.driver.work)
    if not (is_dry or hollow.ends_within(NARROW)):
        return
    if hollow.ends_within(VERY_NARROW):
        yield FROM_THE_MIDDLE, start
    # Like variables have like defaults, and a run from those may never tell them apart.
    x = near(model, start.x, SCATTER * reaches(model, start.x), np.random.default_rng(0))
    if (scattered := Point.at(model, x, start.y)).is_defined():
        yield FROM_ELSEWHERE, scattered


class _Beaten(Exception):
    """The run is closing in on the best solution so far, or on a worse one."""


@dataclass(frozen=True)
class _Rival(Wrapping):
    model: Model
    """The one whose units `best` is in."""
    best: Point

    def iterate(self, model: Model, run: Run) -> Iterates:
        radii, has_been_away = SAME_PLACE * np.maximum(np.abs(self.best.x), 1.0), False
        with closing(self.method.iterate(model, run)) as points:
            for count in itertools.count():
                try:
                    point = next(points)
                except StopIteration as stop:
                    return stop.value
                yield point if count else replace(point, details=point.details | {"note": "second opinion"})
                if not count or model is not self.model or _leads(model, point, self.best, NO_LEAD):
                    continue
                is_away = largest((point.x - self.best.x) / radii) > 1.0
                if _has_settled(point, run) or (has_been_away and not is_away):
                    break
                has_been_away |= is_away
        raise _Beaten


def _has_settled(point: Point, run: Run) -> bool:
    residuals = run.residuals
    is_near = residuals.violation < SETTLED_VIOLATION and residuals.optimality < SETTLED_OPTIMALITY
    return is_near and not point.details.get("shift")


def _has_inequalities(model: Model) -> bool:
    return bool(
        (model.row_lower < model.row_upper).any() or (np.isfinite(model.lower) | np.isfinite(model.upper)).any()
    )
