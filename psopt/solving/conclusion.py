"""From a run's outcome to its result, worked out afresh on the user's own model."""

import numpy as np

from psopt.basics.arrays import EPSILON, Vector, largest
from psopt.basics.team import Team
from psopt.model import Model
from psopt.point import Outcome, Residuals
from psopt.result import Result
from psopt.solving.driver import Driver
from psopt.solving.measures import measured
from psopt.solving.relative import Worst
from psopt.status import Status

DEPENDENT = 1e3
"""Multipliers whose terms exceed the gradient by this much can only be cancelling one another."""

AGAIN = 10.0
"""By how much a residual at the rounding level may grow when it is summed in another order."""

CHANGED = "the model gave other values when it was evaluated again"
AMPLIFIED = (
    "rounding in x grows too much along a long sum or recurrence; declare its running values as variables, "
    "with rows of their own"
)

ACTIVITIES = ("building", "evaluation", "factorization", "solves")


def conclude(driver: Driver, outcome: Outcome, seconds: float) -> Result:
    user, team = driver.model.original, driver.work.team
    x, y = driver.model.original_point(outcome.point.x, outcome.point.y)
    z, residuals = measured(user, x, y, team)
    if outcome.status is Status.OPTIMAL and residuals.worst > driver.judge.tolerance:
        x, z, residuals = min((x, z, residuals), _on_bounds(user, x, y, z, team), key=lambda each: each[2].worst)
    objective, rows = user.values(x)
    seen = driver.latest(outcome.point)
    worst = seen.worst if team.all(outcome.point.is_defined()) else Worst(np.inf)
    if outcome.status is Status.OPTIMAL and not (
        driver.judge.is_close(residuals) or residuals.worst <= AGAIN * seen.user.worst
    ):
        outcome = outcome.ended(Status.STALLED, CHANGED if user is driver.model.user else AMPLIFIED)
    timings = {activity: driver.work.seconds[activity] for activity in ACTIVITIES}
    return Result(
        status=outcome.status,
        message=" ".join(filter(None, (_message(driver, outcome, residuals, worst, rows), _remarks(driver, outcome)))),
        method=outcome.method,
        x=x,
        y=y,
        z=z,
        objective=objective,
        constraints=rows.copy(),
        violation=residuals.violation,
        optimality=residuals.optimality,
        relative_residual=worst.size,
        iterations=driver.iterations,
        counts=driver.counts(),
        timings=timings | {"other": max(seconds - sum(timings.values()), 0.0), "total": seconds},
        history=driver.history,
        _variables=user.variable_layout,
        _rows=user.row_layout,
    )


def _on_bounds(user: Model, x: Vector, y: Vector, z: Vector, team: Team) -> tuple[Vector, Vector, Residuals]:
    """An interior method stops a few ulps short of a bound, which for a large one is far in the user's units."""
    bounds = np.where(user.sense * z > 0.0, user.upper, user.lower)
    moved = np.where(np.abs(bounds - x) <= 4.0 * EPSILON * np.abs(x), bounds, x)
    return moved, *measured(user, moved, y, team)


def _message(driver: Driver, outcome: Outcome, residuals: Residuals, worst: Worst, rows: Vector) -> str:
    user, tolerance = driver.model.original, driver.judge.tolerance
    match outcome.status:
        case Status.OPTIMAL if residuals.worst <= tolerance and worst.over(tolerance) <= 1.0:
            return f"The first-order conditions hold to {tolerance:g}."
        case Status.OPTIMAL if residuals.worst <= tolerance:
            return (
                f"The first-order conditions hold to {tolerance:g}. The relative residual stays at {worst.size:.0e} "
                f"for {_name(driver, worst)}, whose terms vanish or are lost in rounding."
            )
        case Status.OPTIMAL:
            return f"The first-order conditions hold to {residuals.worst:.0e}, the rounding level of their terms."
        case Status.INFEASIBLE:
            certain = user.linear_rows or not driver.model.n
            advice = "no feasible point exists" if certain else "if a feasible point exists, another start may find it"
            return (
                f"No nearby point violates the rows less, in the least-squares sense; {advice}. "
                f"{_worst_row(user, rows)} Check that row, and the rows and bounds that it shares variables with."
            )
        case Status.UNBOUNDED:
            name = driver.model.variable_name(
                int(np.abs(outcome.point.x / driver.judge.units.sizes.variables).argmax())
            )
            return (
                f"The objective improves without limit at feasible points, and {name} has grown the most. "
                "Check the objective's sign, and look for a missing bound or row."
            )
        case Status.EVALUATION_ERROR:
            return f"{_sentence(outcome.reason)} Start where the model is defined, or add bounds that keep it so."
    return _short_of_the_end(driver, outcome, residuals, worst, rows)


def _short_of_the_end(driver: Driver, outcome: Outcome, residuals: Residuals, worst: Worst, rows: Vector) -> str:
    reached = (
        f"The best point has violation {residuals.violation:.1e}, optimality {residuals.optimality:.1e} "
        f"and relative residual {worst.size:.1e}. {_obstacle(driver, residuals, worst, rows)}"
    ).rstrip()
    resume = "Pass start=result to go on from it."
    match outcome.status:
        case Status.ITERATION_LIMIT:
            return f"Stopped after {driver.iterations:,} iterations. {reached} {resume} Or raise max_iterations."
        case Status.TIME_LIMIT:
            return f"Stopped at the time limit. {reached} {resume} Or raise time_limit."
        case Status.INTERRUPTED:
            return f"Stopped by {outcome.reason or 'request'}. {reached} {resume}"
    close = driver.judge.is_close(residuals) and worst.size <= np.sqrt(driver.judge.tolerance)
    advice = (
        "a looser tol" if close else "another start, another method, or bounds that say how large the variables are"
    )
    return f"No more progress: {outcome.reason}. {reached} Try {advice}, and check that the model is smooth there."


def _name(driver: Driver, worst: Worst) -> str:
    if not worst.is_here:
        return "another case"
    return (driver.model.row_name if worst.is_row else driver.model.variable_name)(worst.place)


def _obstacle(driver: Driver, residuals: Residuals, worst: Worst, rows: Vector) -> str:
    """What keeps the point from being optimal."""
    judge = driver.judge
    if not judge.is_feasible(residuals):
        return _worst_row(driver.model.original, rows)
    if residuals.excess > judge.tolerances.excess:
        return f"A row is off by {residuals.excess:.1e}, over max_violation. {_worst_row(driver.model.original, rows)}"
    if not 0.0 < worst.size < np.inf:
        return ""
    if worst.is_violation:
        return f"What holds it up is {_name(driver, worst)}, which is violated by that share of its terms."
    if worst.is_row:
        return f"What holds it up is {_name(driver, worst)}, which has a multiplier but is not at its bound."
    return f"What holds it up is {_name(driver, worst)}, along which the objective can still improve."


def _sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."


def _worst_row(user: Model, rows: Vector) -> str:
    nearest = np.clip(rows, user.row_lower, user.row_upper)
    excess = np.nan_to_num(np.abs(rows - nearest), nan=np.inf)
    if not excess.any():
        return ""
    row = int(excess.argmax())
    return f"The worst row is {user.row_name(row)}: it is {rows[row]:.6g}, and its bound is {nearest[row]:.6g}."


def _remarks(driver: Driver, outcome: Outcome) -> str:
    remarks = []
    if outcome.status is not Status.UNBOUNDED and driver.judge.is_feasible(outcome.residuals):
        row = _dependent_row(outcome, driver.model.objective_scale)
        if row is not None:
            remarks.append(
                "The gradients of the active rows and bounds are dependent, or nearly so: the multipliers are "
                f"very large, above all that of {driver.model.row_name(row)}, and may not exist at the solution."
            )
    if outcome.loose is not None:
        remarks.append(
            f"Here the objective does not determine {driver.model.variable_name(outcome.loose)}. "
            "If it should, this is a plateau: give a start of the right order of magnitude."
        )
    methods = list(dict.fromkeys([record.method for record in driver.history]))
    if len(methods) > 1:
        remarks.append(f"Methods run: {', '.join(methods)}.")
    return " ".join(remarks)


def _dependent_row(outcome: Outcome, objective_scale: float) -> int | None:
    """A run that succeeded needs ten times the evidence, since the remark then explains no failure."""
    point, factor = outcome.point, DEPENDENT * (10.0 if outcome.status is Status.OPTIMAL else 1.0)
    limit = factor * max(objective_scale, largest(point.gradient))
    if largest(point.y) * largest(point.jacobian.values) <= limit:
        return None
    terms = np.abs(point.y) * point.jacobian.row_maxima()
    return int(terms.argmax()) if largest(terms) > limit else None
