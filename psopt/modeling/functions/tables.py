"""Lookup tables: one search and a few reads an instance, however long the table."""

import functools
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.derivatives.native import Function, Table
from psopt.derivatives.operations import Operation
from psopt.errors import InputError
from psopt.modeling.dispatch import implements
from psopt.modeling.functions.pairs import paired
from psopt.modeling.nodes import apply, external
from psopt.modeling.terms import Expression, Terms, as_terms, node_of, terms_or_data


def rank(grid: Table, x: Any) -> Terms:
    """How many points of a `Table.of_grid` are at most x."""
    return Expression(apply(Operation.READ, external(Function("rank")), external(grid), node_of(x)))


def entry(table: Table, index: Any) -> Terms:
    return Expression(apply(Operation.READ, external(Function("entry")), external(table), node_of(index)))


def _check_grid(name: str, grid: Any) -> None:
    if grid.ndim != 1 or not grid.size:
        raise InputError(f"The points of {name} must be a vector that is not empty, but their shape is {grid.shape}.")
    if not isinstance(grid, Terms):
        for position in np.flatnonzero(np.isnan(grid) | np.append(False, grid[1:] < grid[:-1]))[:1]:
            raise InputError(f"The points of {name} must increase, but point {position} is {grid[position]}.")


@implements(np.searchsorted)
def _searchsorted(a: Any, v: Any, side: str = "left") -> Terms:
    a, v = terms_or_data(a), as_terms(v)
    _check_grid("np.searchsorted", a)
    if isinstance(a, Terms):
        return (a < v[..., None] if side == "left" else a <= v[..., None]).sum(axis=-1)
    return rank(Table.of_grid(np.nextafter(a, np.inf, dtype=float) if side == "left" else a.astype(float)), v)


@implements(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Terms:
    bins, side = terms_or_data(bins), "left" if right else "right"
    if not isinstance(bins, Terms) and bins.size and bins[0] > bins[-1]:
        return bins.size - _searchsorted(bins[::-1], x, side)
    return _searchsorted(bins, x, side)


@implements(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: float | None = None) -> Terms:
    x, xp, fp = terms_or_data(x), terms_or_data(xp), terms_or_data(fp)
    if xp.shape != fp.shape:
        raise InputError(f"np.interp has points of shape {xp.shape}, but values of shape {fp.shape}.")
    if period is not None:
        if isinstance(xp, Terms):
            raise InputError("np.interp with a period needs points that are data. Instead, write x % period.")
        x, xp, left, right = x % abs(period), xp % abs(period), None, None
        order = np.argsort(xp)[np.arange(-1, xp.size + 1) % xp.size]
        xp, fp = xp[order] + abs(period) * np.repeat([-1, 0, 1], [1, xp.size, 1]), fp[order]
    _check_grid("np.interp", xp)
    if xp.size == 1:
        result = as_terms(fp[0]) + np.zeros(x.shape)
    elif not isinstance(x, Terms) and not isinstance(xp, Terms):
        result = _at_fixed_points(x, xp, fp)
    elif isinstance(xp, Terms) or isinstance(fp, Terms):
        shares = np.clip((as_terms(x)[..., None] - xp[:-1]) / np.diff(xp), 0.0, 1.0)
        result = fp[0] + (shares * np.diff(fp)).sum(axis=-1)
    else:
        result = _looked_up(x, xp.astype(float), fp.astype(float))
    result = result if left is None else np.where(x < xp[0], left, result)
    return result if right is None else np.where(x > xp[-1], right, result)


def _at_fixed_points(x: Vector, grid: Vector, values: Any) -> Terms:
    place = np.interp(x, grid, np.arange(grid.size))
    before = np.clip(np.searchsorted(grid, x, "right") - 1, 0, grid.size - 2)
    width = grid[before + 1] - grid[before]
    share = np.where(width > 0, np.clip((x - grid[before]) / np.where(width > 0, width, 1.0), 0.0, 1.0), place - before)
    weights, rows = np.stack([1.0 - share, share], axis=-1), np.arange(x.size).reshape(*x.shape, 1)
    return paired(weights, as_terms(values), 2 * rows + [0, 1], before[..., None] + [0, 1], rows, x.shape)


def _looked_up(x: Terms, grid: Vector, values: Vector) -> Terms:
    pieces, *tables = _tables_of(grid.tobytes(), values.tobytes())
    piece = rank(pieces, x)
    start, value, slope = (entry(table, piece) for table in tables)
    return value + slope * (x - start)


@functools.lru_cache(maxsize=16)
def _tables_of(points: bytes, heights: bytes) -> tuple[Table, ...]:
    """Where the pieces begin, and their origins, values and slopes. The calls in a loop share them.

    The slope at a point of the grid is that to its right, and at the last point that to its left.
    """
    grid, values = np.frombuffer(points), np.frombuffer(heights)
    for position in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"Value {position} of the table of np.interp is {values[position]}.")
    widths = np.diff(grid)
    slopes = np.divide(np.diff(values), widths, out=np.zeros(widths.size), where=widths > 0.0)
    # The last point has a piece to itself, so that it gives its value exactly and still has a slope.
    pieces = Table.of_grid(np.append(grid, np.nextafter(grid[-1], np.inf)))
    origins = (Table(np.pad(each, 1, "edge")) for each in (grid, values))
    return pieces, *origins, Table(np.concatenate([[0.0], slopes, slopes[-1:], [0.0]]))
