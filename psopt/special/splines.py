"""SciPy's splines as functions of terms.

Each becomes a polynomial on every cell of a grid. An instance finds its cell, reads that cell's coefficients from a
table, and applies Horner's rule, so the size of the table does not matter.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from psopt.basics.arrays import Vector
from psopt.derivatives.native import Table
from psopt.errors import InputError
from psopt.modeling.dispatch import np
from psopt.modeling.functions.piecewise import required
from psopt.modeling.functions.tables import entry, rank
from psopt.modeling.terms import Terms, as_terms
from psopt.special.calling import routed

OUTSIDE = "the argument of a spline is outside its grid, where it has no value"


@dataclass
class Axis:
    """Cell k lies between `breaks[k]` and `breaks[k + 1]`, and its polynomial is in powers of `x - origins[k]`."""

    breaks: Vector
    outside: Any = "extrapolate"
    """Or "periodic", "constant", or the two values for below and above, where NaN means that there is none."""
    origins: Vector | None = None
    _tables: tuple[Table, Table] = field(init=False)

    def __post_init__(self) -> None:
        self._tables = (
            Table.of_grid(self.breaks[1:-1]),
            Table(self.breaks[:-1] if self.origins is None else self.origins),
        )

    def located(self, x: Terms) -> tuple[Terms, Terms]:
        """The cell, and the offset in it."""
        low, high = self.breaks[[0, -1]].tolist()
        if self.outside == "periodic":
            x = low + (x - low) % (high - low)
        elif self.outside == "constant":
            x = np.clip(x, low, high)
        cell = rank(self._tables[0], x)
        return cell, x - entry(self._tables[1], cell)

    def bounded(self, x: Terms, value: Terms) -> Terms:
        if isinstance(self.outside, str):
            return value
        for is_inside, fill in zip((x >= self.breaks[0], x <= self.breaks[-1]), self.outside, strict=True):
            value = required(is_inside, OUTSIDE) * value if math.isnan(fill) else np.where(is_inside, value, fill)
        return value


class Piecewise:
    """`coefficients` has an axis of cells for each argument, then one of rising powers for each, then the value's."""

    def __init__(self, axes: list[Axis], coefficients: Vector, place: int | None = None) -> None:
        if np.iscomplexobj(coefficients) or not np.isfinite(coefficients).all():
            raise InputError("The coefficients of a spline must be real and finite. Is there a NaN in its data?")
        count = len(axes)
        self._axes, self._table, self._place = axes, Table(coefficients), place
        self._cells, self._powers = coefficients.shape[:count], coefficients.shape[count : 2 * count]
        self._shape = coefficients.shape[2 * count :]

    def __call__(self, *points: Any) -> Terms:
        if len(points) != len(self._axes):
            raise InputError(f"This spline takes {len(self._axes)} coordinates, but got {len(points)}.")
        points = np.broadcast_arrays(*map(as_terms, points))
        cells, offsets = zip(*(axis.located(x) for axis, x in zip(self._axes, points, strict=True)), strict=True)
        values, first = math.prod(self._shape), cells[0]
        for cell, count in zip(cells[1:], self._cells[1:], strict=True):
            first = first * count + cell
        first = first * (math.prod(self._powers) * values)
        slots = np.arange(math.prod(self._powers) * values).reshape(*self._powers, values)
        results = [self._horner(first, slots[..., k], offsets) for k in range(values)]
        for axis, x in zip(self._axes, points, strict=True):
            results = [axis.bounded(x, result) for result in results]
        result, added = np.stack(results, axis=-1).reshape(first.shape + self._shape), np.arange(first.ndim)
        return np.moveaxis(result, added, added + self._place) if self._place else result

    def _horner(self, first: Terms, slots: Any, offsets: tuple[Terms, ...]) -> Terms:
        if not offsets:
            return entry(self._table, first + float(slots))
        parts = [self._horner(first, each, offsets[1:]) for each in slots[::-1]]
        return functools.reduce(lambda total, part: total * offsets[0] + part, parts)


def spline(fitted: Any) -> Callable[..., Any]:
    """A function of terms that has the values of one of SciPy's interpolants, and its exact derivatives.

    It takes an array for each coordinate. These broadcast, and the result has an entry for each point.
    """
    from scipy import interpolate

    if isinstance(fitted, tuple | list) and len(fitted) == 3:
        fitted = interpolate.BSpline(fitted[0], np.transpose(fitted[1]), fitted[2], axis=0)
    if isinstance(fitted, interpolate.BivariateSpline):
        knots, degrees = fitted.get_knots(), fitted.degrees
        shape = [len(each) - degree - 1 for each, degree in zip(knots, degrees, strict=True)]
        pieces, on_numbers = _tensor(knots, fitted.get_coeffs().reshape(shape), degrees, "constant"), fitted.ev
    elif isinstance(fitted, interpolate.NdBSpline | interpolate.RegularGridInterpolator):
        pieces, on_numbers = _on_a_grid(fitted), functools.partial(_at_points, fitted)
        return functools.partial(_either_way, functools.partial(routed, pieces, on_numbers), len(pieces._axes))
    else:
        pieces, on_numbers = _of_one_argument(fitted), fitted
    return functools.partial(routed, pieces, on_numbers)


def _at_points(fitted: Any, *coordinates: Any) -> Any:
    points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
    values = fitted(points.reshape(-1, len(coordinates)))
    return values.reshape(points.shape[:-1] + values.shape[1:])[()]


def _either_way(function: Callable[..., Any], count: int, *coordinates: Any) -> Any:
    """SciPy's own form is one argument: a tuple of coordinates, or an array with them along its last axis."""
    if len(coordinates) == 1 and isinstance(coordinates[0], tuple):
        coordinates = coordinates[0]
    elif len(coordinates) == 1 and count > 1:
        coordinates = tuple(np.moveaxis(np.stack(coordinates)[0], -1, 0))
    return function(*coordinates)


def _beyond(extrapolate: Any) -> Any:
    return "periodic" if extrapolate == "periodic" else "extrapolate" if extrapolate else (math.nan, math.nan)


def _of_one_argument(fitted: Any) -> Piecewise:
    from scipy import interpolate

    if isinstance(fitted, interpolate.BPoly):
        fitted = interpolate.PPoly.from_bernstein_basis(fitted)
    if isinstance(fitted, interpolate.PPoly):
        way = slice(None, None, 1 if fitted.x[0] <= fitted.x[-1] else -1)
        axis = Axis(fitted.x[way], _beyond(fitted.extrapolate), fitted.x[:-1][way])
        return Piecewise([axis], np.swapaxes(fitted.c[::-1, way], 0, 1), fitted.axis)
    if isinstance(fitted, interpolate.BSpline):
        return _tensor([fitted.t], fitted.c, [fitted.k], _beyond(fitted.extrapolate), fitted.axis)
    if isinstance(fitted, interpolate.UnivariateSpline):
        knots, coefficients = fitted.get_knots(), fitted.get_coeffs()
        degree = len(coefficients) - len(knots) + 1
        outside = ("extrapolate", (0.0, 0.0), _beyond(False), "constant")[fitted.ext]
        return _tensor([np.pad(knots, degree, "edge")], coefficients, [degree], outside)
    if isinstance(fitted, interpolate.interp1d) and fitted._kind in ("linear", "spline"):
        degree = fitted._spline.k if fitted._kind == "spline" else 1
        made = interpolate.make_interp_spline(fitted.x, fitted.y, degree, axis=fitted.axis)
        fill = math.nan if fitted.bounds_error else fitted.fill_value
        outside = fill if isinstance(fill, str) else tuple(np.broadcast_to(fill, 2).astype(float))
        return _tensor([made.t], made.c, [degree], outside, made.axis)
    raise InputError(
        "psopt.special.spline takes a CubicSpline or other PPoly, a BPoly, BSpline, UnivariateSpline, `tck`, interp1d, "
        f"BivariateSpline, NdBSpline or RegularGridInterpolator, of degree 1 or more, not {fitted!r:.80}. Other "
        "code can be wrapped in @psopt.opaque_element."
    )


def _on_a_grid(fitted: Any) -> Piecewise:
    from scipy import interpolate

    if isinstance(fitted, interpolate.NdBSpline):
        return _tensor(fitted.t, fitted.c, fitted.k, _beyond(fitted.extrapolate))
    fill = math.nan if fitted.bounds_error else fitted.fill_value
    outside = "extrapolate" if fill is None else (float(fill), float(fill))
    if fitted.method == "linear":
        knots = [np.pad(np.asarray(grid, float), 1, "edge") for grid in fitted.grid]
        return _tensor(knots, fitted.values, [1] * len(knots), outside)
    if fitted.method not in ("slinear", "cubic", "quintic"):
        raise InputError(
            f"psopt.special.spline cannot take the method {fitted.method!r}. Instead, write 'linear' or 'cubic'."
        )
    return _tensor(fitted._spline.t, fitted._spline.c, fitted._spline.k, outside)


def _tensor(knots: Any, coefficients: Any, degrees: Any, outside: Any, place: int | None = None) -> Piecewise:
    """A tensor product of B-splines. Along each axis in turn, the powers are the derivatives at the breaks."""
    from scipy import interpolate

    axes, count = [], len(knots)
    for k, (own, degree) in enumerate(zip(knots, map(int, degrees), strict=True)):
        breaks = np.unique(own[degree : len(own) - degree]).astype(float)
        along = interpolate.BSpline(own, coefficients, degree, axis=k)
        coefficients = np.stack([along(breaks[:-1], nu) / math.factorial(nu) for nu in range(degree + 1)], count + k)
        axes.append(Axis(breaks, outside))
    return Piecewise(axes, coefficients, place)
