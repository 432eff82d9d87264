"""One stage of `auto`: a method from a start, run again for as long as it ends at a saddle."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from psopt.basics.work import Interrupted, OutOfTime, Work
from psopt.methods.base import Method
from psopt.methods.escape import off_saddle, off_violation_saddle
from psopt.methods.merit import violations
from psopt.point import Outcome, Point
from psopt.reformulations.working import WorkingModel
from psopt.status import Status

FINAL = (Status.OPTIMAL, Status.UNBOUNDED, Status.INTERRUPTED)
LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


class Attempts(Protocol):
    """The part of the driver that `auto` steers."""

    model: WorkingModel
    work: Work
    may_rescale: bool
    history: list[Any]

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


ESCAPES = 5
"""How many saddles one stage may leave. Tuned: each costs another run of the method."""


def run_stage(driver: Attempts, stage: Stage, iterations: float) -> Outcome:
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
    wanted = (1.0 - ESCAPE_GAIN) * squared_violation(model, old)
    return new.status in FINAL or squared_violation(model, new) < wanted


def squared_violation(model: WorkingModel, outcome: Outcome) -> float:
    return float(np.sum((violations(model, outcome.point.rows) / model.row_scale) ** 2))
