"""What the structure of a model says about a run's end: a proof of infeasibility, or equations that do not add up."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from psopt.basics.arrays import largest
from psopt.model import Model
from psopt.point import Outcome, Point
from psopt.reformulations.presolve.conflicts import MARGIN, tightened
from psopt.result import Result
from psopt.solving.driver import Driver
from psopt.status import Status

LISTED = 6
"""How many names a message gives before it counts the rest."""


def with_findings(result: Result, driver: Driver, outcome: Outcome, start: Point, may_prove: bool) -> Result:
    """A proof settles the status, however the run ended. The rest only adds to the message."""
    model, judge = driver.model, driver.judge
    if not model.m or result.status in (Status.INTERRUPTED, Status.EVALUATION_ERROR, Status.UNBOUNDED):
        return result
    is_feasible = result.success or judge.is_feasible(outcome.residuals)
    status, message = result.status, result.message
    if may_prove and not is_feasible and (proof := _proof(model, start, judge.tolerance)):
        status, message = Status.INFEASIBLE, f"{proof} {_about_the_point(result)}"
    if remarks := _imbalance(model, outcome, is_feasible):
        message = f"{message} {remarks}"
    return result if message is result.message else replace(result, status=status, message=message)


def _about_the_point(result: Result) -> str:
    """The run's own message, less any hope of another start."""
    if result.status is Status.INFEASIBLE:
        return re.sub(r"; [^.]*\.", ".", result.message, count=1)
    return f"The best point has violation {result.violation:.1e}."


def _proof(model: Model, start: Point, tolerance: float) -> str:
    """A sentence that names linear rows and bounds which contradict one another, or nothing."""
    conflict = tightened(model, start, max(MARGIN, tolerance)).conflict if model.m else None
    if conflict is None:
        return ""
    rows = _listed(model.row_name, conflict.rows)
    subject = f"the linear rows {rows} cannot all" if len(conflict.rows) > 1 else f"the linear row {rows} cannot"
    within = f" within the bounds of {_listed(model.variable_name, conflict.variables)}" if conflict.variables else ""
    return f"Presolve shows that no feasible point exists: {subject} hold{within}."


def _imbalance(model: Model, outcome: Outcome, is_feasible: bool) -> str:
    """Sentences on the over- and under-determined parts of the equations, where they may be the user's mistake."""
    equations = np.count_nonzero(model.row_lower == model.row_upper)
    has_failed = outcome.status in (Status.INFEASIBLE, Status.STALLED, Status.ITERATION_LIMIT) and not is_feasible
    # With no objective and nothing but equations, the solution was meant to be the only one.
    is_simulation = equations == model.m and not (
        largest(outcome.point.gradient) or model.varying_derivatives()[0].any()
    )
    if not (equations and model.n and (has_failed or (is_simulation and 2 * equations > model.n > equations))):
        return ""
    from psopt.reformulations.triangular import Equations  # SciPy's graph algorithms are slow to load.

    system, found = Equations(model), []
    if has_failed and (part := system.overdetermined()).rows.size:
        held = _listed(model.variable_name, part.variables)
        found.append(
            f"Over-determined: {_counted(part.rows.size, 'equation')} ({_listed(model.row_name, part.rows)}) in "
            f"{_counted(part.variables.size, 'free variable')}{f' ({held})' if held else ''}."
        )
    if is_simulation and (part := system.underdetermined()).variables.size:
        holding = _listed(model.row_name, part.rows)
        found.append(
            f"Under-determined: {_counted(part.variables.size, 'variable')} "
            f"({_listed(model.variable_name, part.variables)}) in {_counted(part.rows.size, 'equation')}"
            f"{f' ({holding})' if holding else ''}, so a solution is not the only one."
        )
    return " ".join(found)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _listed(name_of: Callable[[int], str], indices: Sequence[int] | np.ndarray) -> str:
    names = [name_of(int(index)) for index in indices[:LISTED]]
    if len(indices) > LISTED:
        names.append(f"{len(indices) - LISTED:,} more")
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
