"""Lookup tables and splines: one search and a few reads an instance, however long the table."""

from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.derivatives.native import Function, Table
from psopt.derivatives.operations import Operation
from psopt.errors import InputError
from psopt.modeling.nodes import Node, apply, constant, external
from psopt.modeling.ufuncs import add, multiply, subtract


def rank(grid: Vector, x: Node) -> Node:
    """How many points of a sorted grid are at most x."""
    return apply(Operation.READ, external(Function("rank")), external(Table.of_grid(grid)), x)


def entry(values: Vector, index: Node) -> Node:
    return apply(Operation.READ, external(Function("entry")), external(Table(values)), index)


def checked_grid(name: str, grid: Any) -> Vector:
    grid = constant(grid).payload
    if grid.ndim != 1 or not grid.size:
        raise InputError(f"The points of {name} must be a vector that is not empty, but their shape is {grid.shape}.")
    for position in np.flatnonzero(np.isnan(grid) | np.append(False, grid[1:] < grid[:-1]))[:1]:
        raise InputError(f"The points of {name} must increase, but point {position} is {grid[position]}.")
    return grid


def interpolated(x: Node, grid: Vector, values: Vector, left: float, right: float) -> Node:
    """`np.interp`. The slope at a point of the grid is that to its right, and at the last point that to its left."""
    widths = np.diff(grid)
    slopes = np.divide(np.diff(values), widths, out=np.zeros(widths.size), where=widths > 0.0)
    # The last point has a piece to itself, so that it gives its value exactly and still has a slope.
    piece = rank(np.append(grid, np.nextafter(grid[-1], np.inf)), x)
    slopes = np.concatenate([[0.0], slopes, slopes[-1:] if slopes.size else [0.0], [0.0]])
    offset = subtract(x, entry(np.concatenate([grid[:1], grid, grid[-1:]]), piece))
    return add(entry(np.concatenate([[left], values, [right]]), piece), multiply(entry(slopes, piece), offset))
