"""From a member's result to those of its cases, and from the members' messages to one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from psopt.basics.arrays import Vector, largest
from psopt.point import Outcome
from psopt.result import Result
from psopt.solving.driver import Driver
from psopt.status import Status
from psopt.together.link import Link
from psopt.together.messages import Assignment
from psopt.together.model import CasesModel, Seat
from psopt.together.parts import Part, Stored, write_part

FIGURES = ("status", "method", "objective", "violation", "optimality", "relative_residual")
NAMED = 10
"""The most cases that a message lists."""


class Ending(NamedTuple):
    figures: dict[str, Any]
    """Those of the whole."""
    shared: Vector
    part: Part
    counts: dict[str, int]
    timings: dict[str, float]
    message: str
    """It names this member's worst row or variable."""
    blame: tuple[float, ...]
    """The member with the most has the message to show."""
    violated: list[tuple[float, int]]
    """Its worst cases, with their violations."""
    undefined: int | None


def ending(assignment: Assignment, link: Link, driver: Driver, outcome: Outcome, result: Result) -> Ending:
    model, x = driver.model.original, result.x
    assert isinstance(model, CasesModel)
    x[: model.shared] = link.combine_vectors(maxima=x[: model.shared])[1]  # The copies may differ in the last bit.
    cases = (_completed(seat, each) for seat, each in zip(model.seats, stored_cases(model, x, result.y), strict=True))
    part = write_part(link, assignment.results, f"{assignment.label}-{assignment.first}.part", assignment.first, cases)
    violations = [(_violation(seat, result.constraints[seat.rows]), seat.case.number) for seat in model.seats]
    loosest = max(assignment.settings.tol, 1e-3 * result.violation)
    return Ending(
        figures={name: getattr(result, name) for name in FIGURES},
        shared=x[: model.shared].copy(),
        part=part,
        counts=result.counts,
        timings=result.timings | {"waiting": link.waited},
        message=result.message,
        blame=_blame(model, driver, outcome, result),
        violated=sorted((each for each in violations if each[0] > loosest), reverse=True)[: NAMED + 1],
        undefined=model.undefined if model.undefined is not None else getattr(driver.model.user, "undefined", None),
    )


def stored_cases(model: CasesModel, x: Vector, y: Vector) -> Iterator[Stored]:
    """The multipliers are for each case's own objective, without its weight."""
    for seat in model.seats:
        vectors = {"x": seat.x(x), "y": y[seat.rows] / (seat.case.weight or 1.0)}
        yield Stored({}, seat.case.model.variable_layout, seat.case.model.row_layout, vectors)


def _completed(seat: Seat, stored: Stored) -> Stored:
    model, x, y = seat.case.model, stored.vectors["x"], stored.vectors["y"]
    objective, rows = model.values(x)
    z = 0.0 - model.lagrangian_gradient(x, y, float(seat.case.weight > 0.0))
    figures = {"objective": objective, "violation": _violation(seat, rows)}
    return Stored(figures, stored.variables, stored.rows, stored.vectors | {"z": z, "constraints": rows})


def _violation(seat: Seat, rows: Vector) -> float:
    nearest = np.clip(rows, seat.case.model.row_lower, seat.case.model.row_upper)
    return largest(np.nan_to_num((rows - nearest) / np.maximum(1.0, np.abs(nearest)), nan=np.inf, posinf=np.inf))


def _blame(model: CasesModel, driver: Driver, outcome: Outcome, result: Result) -> tuple[float, ...]:
    """It follows what the message of each status names."""
    if result.status is Status.EVALUATION_ERROR:
        return (model.first_undefined(result.x) is not None,)
    if result.status is Status.UNBOUNDED:
        return (largest(outcome.point.x / driver.judge.units.sizes.variables),)
    if not driver.judge.is_feasible(outcome.residuals) or result.status is Status.INFEASIBLE:
        return (largest(result.constraints - np.clip(result.constraints, model.row_lower, model.row_upper)),)
    return driver.latest(outcome.point).worst.is_here, len(result.message)


def message(endings: list[Ending]) -> str:
    sentences, status = [max(endings, key=lambda each: each.blame).message], endings[0].figures["status"]
    violated = sorted((pair for each in endings for pair in each.violated), reverse=True)
    if status in (Status.INFEASIBLE, Status.STALLED) and len(violated) > 1:
        listed = ", ".join(f"case {number}" for _, number in violated[:NAMED])
        sentences.append(f"Violated, the worst first: {listed}{' and others' * (len(violated) > NAMED)}.")
    undefined = [each.undefined for each in endings if each.undefined is not None]
    is_named = status is Status.EVALUATION_ERROR and any(each.blame[0] for each in endings)
    if undefined and status is not Status.OPTIMAL and not is_named:
        sentences.append(f"At a point that was tried, case {undefined[0]} gave NaN or infinity.")
    return " ".join(sentences)
