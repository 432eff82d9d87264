"""The first point of a solve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.model import Model, checked_vector
from psopt.names import Layout
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.result import Result
from psopt.solving.sizes import Sizes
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
        y = _carried(np.nan_to_num(start.y, posinf=0.0, neginf=0.0), start._rows, np.zeros(model.m), model.row_layout)
        y = np.zeros(model.m) if y is None else y
    else:
        x = checked_vector("start", start, model.n)
    for index in np.flatnonzero(~np.isfinite(x))[:1]:
        raise InputError(f"The start of {model.variable_name(int(index))} is {x[index]}.")
    return x, y


def _carried(values: Vector, source: Layout, defaults: Vector, target: Layout) -> Vector | None:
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


def first_point(model: WorkingModel, x: Vector, y: Vector | None, scale: bool | Scales) -> tuple[Units, Point]:
    """The units of a solve, and its start in those, from the user's x and y. It is undefined if all near it are."""
    x, zeros = model.working_x(x), np.zeros(model.m)
    # A solution says little about sizes, since so much in it is 0. So a warm start has the units of a cold one.
    declared = None if y is None else defined_point(model, model.start, zeros)
    point = defined_point(model, x, zeros if y is None else model.working_y(y))
    if point is None:
        ones = np.ones(model.n)
        return Units(model, Sizes(ones, ones, zeros, ones, ones < 0.0, ones < 0.0)), Point.at(model, x, zeros)
    units = first_units(model, declared or point, scale)
    return units, units.model.carried(point, model)


def defined_point(model: Model, x: Vector, y: Vector) -> Point | None:
    """The point at x, or a little way off if x is singular, as 0 is for a norm or a logarithm."""
    return next(filter(Point.is_defined, (Point.at(model, near, y) for near in _nudges(model, x))), None)


def _nudges(model: Model, x: Vector) -> Iterator[Vector]:
    yield x
    # Unequal moves also part variables that coincide. A variable on a bound moves inwards.
    reach = np.minimum(np.maximum(1.0, np.abs(x)), model.upper - model.lower)
    reach *= np.random.default_rng(0).uniform(0.5, 1.0, x.size)
    for size in (1e-2, -1e-2, 1e-6, -1e-6):
        moved = x + size * reach
        inside = (moved > model.lower) & (moved < model.upper)
        yield np.clip(np.where(inside, moved, x - size * reach), model.lower, model.upper)
