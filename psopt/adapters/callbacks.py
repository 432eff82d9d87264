"""The `Model` over another tool's evaluations, whose matrices come as lists of entries, as Ipopt takes them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from psopt.adapters.carrying import carrying, delivering
from psopt.adapters.ipopt import Answer, Options, run
from psopt.assembly.patterns import locate
from psopt.basics.arrays import Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse
from psopt.model import Model
from psopt.modeling.blocks import check_bounds
from psopt.names import Extent
from psopt.result import Iterate


class Entries:
    """The places of a matrix's entries, which must lie within it. They may come in any order, and repeats add up."""

    def __init__(self, shape: tuple[int, int], rows: ArrayLike, columns: ArrayLike) -> None:
        self.pattern, slots = locate(shape, np.array(rows, np.int32), np.array(columns, np.int32))
        self.count = slots.size
        self._slots = None if np.array_equal(slots, np.arange(slots.size)) else slots.astype(np.intp)

    def matrix(self, values: Vector) -> Sparse:
        if self._slots is None:
            return Sparse(self.pattern, values)
        return Sparse(self.pattern, np.asarray(np.bincount(self._slots, values, self.pattern.size), np.float64))


@dataclass(frozen=True)
class Callbacks:
    """Each returns new arrays, and may count on the ones above it having been called last at the same x."""

    values: Callable[[Vector], tuple[float, Vector]]
    derivatives: Callable[[Vector], tuple[Vector, Vector]]
    """The gradient, and the entries of the Jacobian."""
    jacobian: Entries
    hessian: Callable[[Vector, Vector, float], Vector] | None = None
    """Of x, y and the objective's weight: the entries of the Lagrangian's Hessian."""
    triangle: Entries | None = None
    """The lower one."""
    linear_rows: bool = False


class Bounds(NamedTuple):
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector

    def checked(self, options: Options, rows: str = "g") -> "Bounds":
        """With infinity in place of the large numbers that stand for it."""
        sides = options.bounds(*self[:2]), options.bounds(*self[2:])
        for name, (low, high) in zip(("x", rows), sides, strict=True):
            check_bounds(Extent(name, low.shape, 0), low, high)
        return Bounds(*sides[0], *sides[1])


class CallbackModel(Model):
    """It calls nothing twice in a row at one point."""

    def __init__(self, callbacks: Callbacks, start: Vector, bounds: Bounds) -> None:
        self.callbacks, self.start, self.linear_rows = callbacks, start, callbacks.linear_rows
        self.lower, self.upper, self.row_lower, self.row_upper = bounds
        self._x: Vector | None = None
        self._values: tuple[float, Vector] = 0.0, np.zeros(0)
        self._derivatives: tuple[Vector, Sparse] | None = None
        self._no_factor = Sparse.empty(0, self.n)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self.callbacks.jacobian.pattern

    @property
    def curvature_pattern(self) -> CurvaturePattern:
        assert self.callbacks.triangle is not None
        return CurvaturePattern(self.callbacks.triangle.pattern, self._no_factor.pattern)

    def values(self, x: Vector) -> tuple[float, Vector]:
        if self._x is None or (x != self._x).any():
            self._values = carrying(self.callbacks.values, x)
            self._x, self._derivatives = x.copy(), None
        return self._values

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        self.values(x)
        if self._derivatives is None:
            gradient, entries = carrying(self.callbacks.derivatives, x)
            self._derivatives = gradient, self.callbacks.jacobian.matrix(entries)
        return self._derivatives

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        assert self.callbacks.hessian is not None and self.callbacks.triangle is not None
        self.derivatives(x)
        entries = carrying(self.callbacks.hessian, x, y, weight)
        return Curvature(self.callbacks.triangle.matrix(entries), self._no_factor, np.zeros(0))


@delivering
def solved(model: Model, options: Options, callback: Callable[[Iterate], Any] | None = None, **given: Any) -> Answer:
    """`run`, with a Hessian estimated if there is none or the options ask for that. Exceptions pass unchanged."""
    observer = callback and (lambda iterate: carrying(callback, iterate))
    if isinstance(model, CallbackModel) and (model.callbacks.hessian is None or options.hessian != "exact"):
        # These import scipy.optimize, which is slow to load.
        from psopt.adapters.callables.estimating import estimated
        from psopt.adapters.callables.rounds import solve_in_rounds

        model, given["solver"] = estimated(model, updates_only=options.hessian != "exact"), solve_in_rounds
    return run(model, options, callback=observer, **given)
