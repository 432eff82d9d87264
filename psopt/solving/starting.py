"""The first point of a solve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector, largest
from psopt.basics.team import ALONE
from psopt.errors import IS_SINGULAR, InputError
from psopt.model import Model, checked_vector
from psopt.names import Layout
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.result import Result
from psopt.solving import inside
from psopt.solving.kept import KeptUnits, still_suit
from psopt.solving.units import Scales, Units, first_units


def requested(model: Model, start: Any) -> tuple[Vector, Vector | None]:
    """The user's x, and y too if `start` is a result. Blocks that a result lacks keep their own start."""
    if start is None:
        return model.start, None
    y = None
    if isinstance(start, Result):
        x = _carried(start.x, start._variables, model.start, model.variable_layout)
        if x is None:
            raise InputError("start is the result of another problem: none of its variables' blocks is in this one.")
        y = start.y if largest(start.y) < np.inf else np.nan_to_num(start.y, posinf=0.0, neginf=0.0)
        y = _carried(y, start._rows, np.zeros(model.m), model.row_layout)
        y = np.zeros(model.m) if y is None else y
    else:
        x = checked_vector("start", start, model.n)
    if not largest(x) < np.inf:
        index = int(np.isfinite(x).argmin())
        raise InputError(f"The start of {model.variable_name(index)} is {x[index]}.")
    return x, y


def _carried(values: Vector, source: Layout, defaults: Vector, target: Layout) -> Vector | None:
    if source is target and values.size == defaults.size:
        return values.copy()
    earlier = {extent.name: extent for extent in source}
    shared = [extent for extent in target if extent.name in earlier]
    if not shared:
        return values.copy() if values.size == defaults.size else None
    carried = defaults.copy()
    for extent in shared:
        if earlier[extent.name].shape != extent.shape:
            shapes = f"{earlier[extent.name].shape} in start, but {extent.shape} in the problem"
            raise InputError(f"The block {extent.name!r} has shape {shapes}.")
        carried[extent.span] = values[earlier[extent.name].span]
    return carried


def first_point(
    model: WorkingModel, x: Vector, y: Vector | None, scale: bool | Scales, kept: KeptUnits | None = None
) -> tuple[Units, Point]:
    """The units of a solve, and its start in those, from the user's x and y. It is undefined if all near it are."""
    # A solution says little about sizes, since so much in it is 0. So a warm start has the units of a cold one.
    units = kept.of(model) if kept and scale is True else None
    first = units.model if units else model
    point = Point.at(first, first.working_x(x), np.zeros(model.m) if y is None else first.working_y(y))
    if not (units and still_suit(units, point)):
        units = first_units(model, point if y is None else Point.at(model, model.start, np.zeros(model.m)), scale)
        point = units.model.carried(point, first)
    if _is_defined(model, point):
        return units, point
    return units, next((each for each in _alternatives(units.model, point) if _is_defined(model, each)), point)


def _is_defined(model: WorkingModel, point: Point) -> bool:
    return model.work.team.all(point.is_defined())


def _alternatives(model: WorkingModel, point: Point) -> Iterator[Point]:
    """Points a little way off, in case this one is singular, as 0 is for a norm. Then some further away."""
    if model.work.team is ALONE and IS_SINGULAR in model.explain_undefined(point.x):
        # A singular matrix is a pole that no method crosses, so its side is not left to chance. A bound decides it.
        on_bound = (point.x <= model.lower) | (point.x >= model.upper)
        yield Point.at(model, np.where(on_bound, next(_nudges(model, point.x)), point.x), point.y)
        return
    for x in _nudges(model, point.x):
        yield Point.at(model, x, point.y)
    if model.work.team is ALONE:
        for x in inside.candidates(model, point.x):
            yield Point.at(model, x, point.y)


def _nudges(model: Model, x: Vector) -> Iterator[Vector]:
    # Unequal moves also part variables that coincide. A variable on a bound moves inwards.
    reach = np.minimum(np.maximum(1.0, np.abs(x)), model.upper - model.lower)
    reach *= np.random.default_rng(0).uniform(0.5, 1.0, x.size)
    for size in (1e-2, -1e-2, 1e-6, -1e-6):
        moved = x + size * reach
        inside = (moved > model.lower) & (moved < model.upper)
        yield np.clip(np.where(inside, moved, x - size * reach), model.lower, model.upper)
