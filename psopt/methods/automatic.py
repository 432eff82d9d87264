"""`auto`: choose a method from the structure, check its answer to second order, and go on if it fails."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from psopt.basics.arrays import largest
from psopt.basics.work import Interrupted, OutOfTime, Work
from psopt.methods.augmented_lagrangian import AugmentedLagrangian
from psopt.methods.base import Method
from psopt.methods.escape import off_saddle, off_violation_saddle
from psopt.methods.interior_point import InteriorPoint
from psopt.methods.penalty import SequentialPenalty
from psopt.methods.trust_region import TrustRegion
from psopt.model import Model
from psopt.point import CLOSE, VIOLATED, Outcome, Point
from psopt.reformulations.working import WorkingModel
from psopt.status import Status

FINAL = (Status.OPTIMAL, Status.UNBOUNDED, Status.INTERRUPTED)
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


class Attempts(Protocol):
    """The part of the driver that `auto` steers."""

    model: WorkingModel
    work: Work
    may_rescale: bool

    def attempt(
        self, method: Method, start: Point, warm: bool, iterations: float, share: float, in_other_units: bool = False
    ) -> Outcome: ...

    def limit_reached(self) -> Status | None: ...


@dataclass(frozen=True)
class Stage:
    method: Method
    start: Point
    warm: bool = False
    iterations: float = np.inf
    share: float = 0.5
    """Of the time that is left, if there is a limit. By default as much is kept for the stages to come."""
    in_other_units: bool = False
    """The user's if the solve has replaced them, and new ones if it has kept them."""


def first_choice(model: Model) -> Method:
    return InteriorPoint() if model.m else TrustRegion()


def solve(driver: Attempts, start: Point, warm: bool, iterations: float) -> Outcome:
    """`iterations` is the most that any one method may take."""
    outcomes: list[Outcome] = []
    for stage in _stages(driver, start, warm, outcomes):
        outcome = _run(driver, stage, iterations)
        if outcome.status is Status.OPTIMAL:
            return _second_opinion(driver, outcome, start, iterations) if not (outcomes or warm) else outcome
        if outcome.status is Status.UNBOUNDED:
            return outcome
        outcomes.append(outcome)
        if outcome.status is Status.INFEASIBLE and (driver.model.linear_rows or not driver.model.n):
            return outcome  # The violation is convex, so no other start could do better.
        if outcome.status is Status.INTERRUPTED or driver.limit_reached():
            break
    return _best(driver, outcomes)


# The stages' budgets are tuned. A larger one lets a slow run finish, and keeps the next method waiting on a lost one.
FIRST_ITERATIONS_WITH_ROWS = 3000
FIRST_ITERATIONS_WITHOUT_ROWS = 500
SECOND_ITERATIONS = 1000
MAIN_SHARE = 0.6
"""Of the time left, for each of the two methods that are likeliest to succeed."""
FINISHING_ITERATIONS = 200
FINISHING_SHARE = 0.3
"""For the second method from a point that is nearly a solution, where it succeeds soon or not at all."""
SCATTERED_ITERATIONS = 300
SCATTERED_PENALTY = 1e-6
"""So small a mu puts feasibility first, or the objective would lead straight back. Absolute, in the scaled model."""
LAST_RESORT_ITERATIONS = 500
LAST_RESORT_SHARE = 0.4
LAST_RESORT_PENALTY = 0.1
"""mu_0 of Conn, Gould and Toint (1991), far above our default and so on another path. Absolute, in the scaled model."""


def _stages(driver: Attempts, start: Point, warm: bool, outcomes: list[Outcome]) -> Iterator[Stage]:
    """What to try next. `outcomes` grows between one stage and the next."""
    model = driver.model
    first = first_choice(model)
    second = AugmentedLagrangian() if model.m else InteriorPoint()

    def best() -> Outcome:
        return min(outcomes, key=lambda outcome: outcome.rank)

    yield Stage(
        first, start, warm, FIRST_ITERATIONS_WITH_ROWS if model.m else FIRST_ITERATIONS_WITHOUT_ROWS, MAIN_SHARE
    )
    if best().rank[0] == CLOSE:
        yield Stage(second, best().point, True, FINISHING_ITERATIONS, FINISHING_SHARE)
    yield Stage(second, start, False, SECOND_ITERATIONS, MAIN_SHARE)
    if driver.may_rescale:
        yield Stage(first, start, False, SECOND_ITERATIONS, MAIN_SHARE, in_other_units=True)
    if not any(outcome.status in LIMITS for outcome in outcomes):
        if best().rank[0] == VIOLATED and (scattered := _scattered(model, best().point)):
            yield Stage(AugmentedLagrangian(penalty=SCATTERED_PENALTY), scattered, False, SCATTERED_ITERATIONS)
        if sum(outcome.status is Status.INFEASIBLE for outcome in outcomes) > 1 and best().rank[0] == VIOLATED:
            return
    if not any(outcome.status is Status.TIME_LIMIT for outcome in outcomes):
        for method in _last_resorts(model):
            yield Stage(method, start, False, LAST_RESORT_ITERATIONS, LAST_RESORT_SHARE)
    # A run that was cut short goes on. One that stalled gets a fresh radius, filter and barrier.
    yield Stage(second if best().method == second.name else first, best().point, True, share=1.0)


def _last_resorts(model: Model) -> list[Method]:
    """Those whose paths differ most from the first two methods'."""
    if model.m:
        return [AugmentedLagrangian(penalty=LAST_RESORT_PENALTY, row_scaling="dynamic"), SequentialPenalty()]
    return [TrustRegion(scaling="curvature")]


ENORMOUS_FORCE = 1e6
"""A row that pulls this many times harder than f is suspect. Tuned: less would solve sound problems twice."""
OPINION_ITERATIONS = 100
OPINION_SHARE = 0.3
"""Tuned, and small, since an answer is already in hand."""
OPINION_GAIN = 1e-3
"""The share of max(1, |f|), in the user's units, by which another answer must win. It is well above the tolerance."""


def _second_opinion(driver: Attempts, outcome: Outcome, start: Point, iterations: float) -> Outcome:
    """Enormous multipliers can pass off a point where a row only touches a bound as a solution."""
    model, point = driver.model, outcome.point
    if not model.m or model.linear_rows or driver.limit_reached():
        return outcome
    force = largest(point.y * point.jacobian.row_maxima())
    if force < ENORMOUS_FORCE * max(model.objective_scale, largest(point.gradient)):
        return outcome
    other = _run(driver, Stage(AugmentedLagrangian(), start, False, OPINION_ITERATIONS, OPINION_SHARE), iterations)
    margin = OPINION_GAIN * max(model.objective_scale, abs(point.objective))
    return other if other.status is Status.OPTIMAL and other.point.objective < point.objective - margin else outcome


SCATTER = 0.5
"""The longest random move, as a share of max(1, |x|) in the scaled model. Tuned: off a plateau, but still nearby."""


def _scattered(model: Model, point: Point) -> Point | None:
    """A random point nearby. Where the violation is flat to second order, no derivative shows a way on."""
    shift = np.random.default_rng(0).uniform(0.0, SCATTER, model.n) * np.maximum(1.0, np.abs(point.x))
    x = np.clip(np.where(point.x + shift < model.upper, point.x + shift, point.x - shift), model.lower, model.upper)
    moved = Point.at(model, x, np.zeros(model.m))
    return moved if moved.is_defined() else None


ESCAPES = 5
"""How many saddles one stage may leave. Tuned: each costs another run of the method."""


def _run(driver: Attempts, stage: Stage, iterations: float) -> Outcome:
    """One method, started again for as long as it ends at a saddle that it can be moved off."""
    iterations = min(iterations, stage.iterations)
    outcome = driver.attempt(stage.method, stage.start, stage.warm, iterations, stage.share, stage.in_other_units)
    for _ in range(ESCAPES):
        try:
            moved = _moved(driver, outcome)
        except OutOfTime:
            return outcome.ended(Status.TIME_LIMIT)
        except (Interrupted, KeyboardInterrupt):
            return outcome.ended(Status.INTERRUPTED, "Ctrl-C")
        if moved is None:
            break
        if limit := driver.limit_reached():
            return outcome.ended(limit)
        again = driver.attempt(stage.method, moved, False, iterations, stage.share, stage.in_other_units)
        if again.status is Status.INTERRUPTED or (again.status in LIMITS and driver.limit_reached()):
            return again
        if not _improves(driver.model, again, outcome):
            break
        outcome = again
    return outcome


def _moved(driver: Attempts, outcome: Outcome) -> Point | None:
    model, point = driver.model, outcome.point
    if not (model.exact_curvature and model.n):
        return None
    if outcome.status is Status.OPTIMAL and not point.details.get("convex"):
        x = off_saddle(model, point, driver.work)
    elif outcome.status is Status.INFEASIBLE and not model.linear_rows:
        x = off_violation_saddle(model, point, driver.work)
    else:
        return None
    moved = None if x is None else Point.at(model, x, np.zeros(model.m))
    return moved if moved and moved.is_defined() else None


ESCAPE_GAIN = 1e-8
"""A relative gain below this may be the same point found again. For f, it is of one of the user's units at least."""


def _improves(model: WorkingModel, new: Outcome, old: Outcome) -> bool:
    if old.status is Status.OPTIMAL:
        margin = ESCAPE_GAIN * max(model.objective_scale, abs(old.point.objective))
        return new.status in FINAL and new.point.objective < old.point.objective - margin
    wanted = (1.0 - ESCAPE_GAIN) * _squared_violation(model, old)
    return new.status in FINAL or _squared_violation(model, new) < wanted


def _squared_violation(model: WorkingModel, outcome: Outcome) -> float:
    rows = outcome.point.rows
    return float(np.sum(((rows - np.clip(rows, model.row_lower, model.row_upper)) / model.row_scale) ** 2))


CLEARLY_NEARER = 2.0
"""The factor in the squared violation that refutes `infeasible`. Tuned: runs that end at one minimum differ by less."""


def _best(driver: Attempts, outcomes: list[Outcome]) -> Outcome:
    """Of runs that all failed. `infeasible` stands unless some run came clearly nearer to feasibility."""
    model, last = driver.model, outcomes[-1]
    best = min(outcomes, key=lambda outcome: outcome.rank)
    if last.status is Status.INTERRUPTED:
        return best.ended(last.status, last.reason)
    claims = [outcome for outcome in outcomes if outcome.status is Status.INFEASIBLE]
    if claims and best.rank[0] == VIOLATED:
        claim = min(claims, key=lambda outcome: _squared_violation(model, outcome))
        least = min(_squared_violation(model, each) for each in outcomes)
        if _squared_violation(model, claim) <= CLEARLY_NEARER * least:
            return claim
    if limit := driver.limit_reached():
        return best.ended(limit)
    if best.status in (Status.INFEASIBLE, Status.TIME_LIMIT):
        return best.ended(Status.STALLED, "no method came any further")
    return best
