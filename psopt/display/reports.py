"""What to look at in a problem or a solution, by the user's own names."""

import numbers

import numpy as np

from psopt.basics.arrays import Indices, Vector, largest
from psopt.basics.tables import Cell, Page, Table
from psopt.errors import InputError
from psopt.model import Model, checked_vector
from psopt.modeling.problem import Problem
from psopt.result import Result

BADLY_SCALED = 1e4
NEGLIGIBLE = 1e-7


def report(problem: Problem | Model, result: Result | None = None, *, count: int = 5) -> Page:
    """The worst rows, the largest multipliers and the bad scaling, at a result or else at the start.

    Each table has at most `count` lines. Print the report, or end a notebook cell with it.
    """
    if not (isinstance(count, numbers.Integral) and count > 0):
        raise InputError(f"count must be a whole number from 1, not {count!r}.")
    model = model_of(problem)
    if result is not None and not (isinstance(result, Result) and result.y.size == model.m):
        raise InputError(f"{result!r:.80} is not a result of this problem.")
    x = (
        np.clip(model.start, model.lower, model.upper)
        if result is None
        else checked_vector("result.x", result.x, model.n)
    )
    with np.errstate(all="ignore"):
        tables = [_worst_rows(model, x, count)] if model.m else []
        if result is not None:
            tables.append(_multipliers(model, result, count))
        return Page([*tables, _scaling(model, x, count)])


def model_of(problem: Problem | Model) -> Model:
    if not isinstance(problem, Problem | Model):
        raise InputError(f"This takes a psopt.Problem, not {problem!r:.80}.")
    return problem.compile() if isinstance(problem, Problem) else problem


def _top(scores: Vector, count: int, floor: float = 0.0) -> Indices:
    """What is undefined comes first."""
    scores = np.nan_to_num(scores, nan=np.inf)
    above = np.flatnonzero(scores > floor)
    return above[np.argsort(-scores[above], kind="stable")[:count]]


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _worst_rows(model: Model, x: Vector, count: int) -> Table:
    rows = model.constraints(x)
    nearest = np.clip(rows, model.row_lower, model.row_upper)
    excess = np.abs(rows - nearest)
    worst = _top(excess, model.m, 1e-14)
    lines: list[list[Cell]] = [
        [model.row_name(k), rows[k], model.row_lower[k], model.row_upper[k], _rounded(excess[k])]
        for k in worst[:count].tolist()
    ]
    off = np.count_nonzero(~(excess <= 1e-6 * np.maximum(1.0, np.abs(nearest))))
    note = f"{off:,} of {model.m:,} rows are off by more than 1e-6." if off else "Every row holds to 1e-6."
    return Table("Worst rows", ("row", "value", "lower", "upper", "off by"), lines, note, count)


def _multipliers(model: Model, result: Result, count: int) -> Table:
    multipliers, values = np.append(result.y, result.z), np.append(result.constraints, result.x)
    lower, upper = np.append(model.row_lower, model.lower), np.append(model.row_upper, model.upper)
    at_upper = model.sense * multipliers > 0.0
    bounds = np.where(at_upper, upper, lower)
    # Away from its bound, an entry of z is what is left of the gradient, not a price.
    sizes = np.where((lower == upper) | (np.abs(bounds - values) < np.abs(multipliers)), np.abs(multipliers), 0.0)
    lines: list[list[Cell]] = []
    for k in _top(sizes, count, NEGLIGIBLE * largest(sizes[np.isfinite(sizes)])).tolist():
        name, kind = (model.row_name(k), "row") if k < model.m else (model.variable_name(k - model.m), "variable")
        relation = "==" if lower[k] == upper[k] else "<=" if at_upper[k] else ">="
        lines.append([name, kind, f"{relation} {bounds[k]:.6g}", multipliers[k]])
    note = "Raising a bound by d changes the objective by about -multiplier * d."
    if not result.success:
        note = "The run did not end as optimal, so these are estimates."
    header = ("name", "kind", "bound", "multiplier")
    return Table("Largest multipliers", header, lines, note if lines else "No row or bound is active.", count)


def _scaling(model: Model, x: Vector, count: int) -> Table:
    gradient, jacobian = model.derivatives(x)
    free = model.lower < model.upper
    sizes = np.where(free[jacobian.pattern.columns], np.abs(jacobian.values), 0.0)
    slopes = np.zeros(model.m)
    np.maximum.at(slopes, jacobian.pattern.rows, sizes)
    widths = model.upper - model.lower
    extents = np.where(free, np.maximum(np.abs(x), np.minimum(widths, 1.0)), 1.0)
    # A gradient is rightly small at a minimum, so only a large one counts.
    figures = np.concatenate([[max(largest(gradient[free]), 1.0)], slopes, extents])
    badness = np.abs(np.log(np.where(figures == 0.0, 1.0, figures)))
    found = _top(badness, figures.size, np.log(BADLY_SCALED))
    lines: list[list[Cell]] = []
    for k in found[:count].tolist():
        if k <= model.m:
            name, what, advice = model.row_name(k - 1) if k else "objective", "largest derivative", "multiply it by"
            factor = 1.0 / figures[k]
        else:
            name, what = model.variable_name(k - 1 - model.m), "value" if figures[k] > 1.0 else "size of range"
            advice, factor = "measure it in units of", figures[k]
        remedy = (
            f"{advice} {10.0 ** np.round(np.log10(factor)):.0e}" if np.isfinite(figures[k]) else "it is undefined here"
        )
        lines.append([name, what, _rounded(figures[k]), remedy])
    note = f"In all, {found.size:,}" if found.size else "No derivative of a row, and no variable,"
    note += f" {'are' if found.size > 1 else 'is'} further than a factor of {BADLY_SCALED:,.0f} from 1."
    return Table("Bad scaling", ("name", "measure", "size", "advice"), lines, note, count)
