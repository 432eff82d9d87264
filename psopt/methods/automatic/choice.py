"""The method that suits a model's structure."""

import itertools
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from psopt.basics.arrays import Mask, largest
from psopt.methods.base import Iterates, Method, Run, Wrapping
from psopt.methods.interior_point import InteriorPoint
from psopt.methods.relaxing import Relaxing
from psopt.methods.trust_region import TrustRegion
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve.rows import linear_mask

INTERIOR_POINT, TRUST_REGION = InteriorPoint(), TrustRegion()
"""Made once, since checking their options takes a noticeable share of a small solve."""
ELASTIC_PRICE = 100.0
"""For all rows. It is high, so that the first iterates stay near the feasible set. Tuned on pooling problems."""
PRESOLVE_SHARE = 0.15
PRESOLVE_ROWS, PRESOLVE_ROWS_AGAIN = 3000, 20_000
"""Presolve pays once it removes this share of the rows, and this many, cold or warm. See `perf/presolve.py`."""
PRESOLVE_LIMITS = 400
"""From a cold start, this many inequalities that become bounds are enough, since they also save iterations."""


def first_choice(model: Model, start: Point | None = None, barrier: Method | None = None) -> Method:
    if not model.m:
        return TRUST_REGION
    barrier = barrier or INTERIOR_POINT
    if model.linear_rows:
        return barrier
    # Equations that outnumber the variables are dependent, if there is anything left to optimize.
    is_redundant = model.m > model.n and np.count_nonzero(model.row_lower == model.row_upper) > model.n
    if model.product_rows().size:
        return Relaxing(barrier)
    return elastic_choice(barrier) if is_redundant and start and start.gradient.any() else barrier


def elastic_choice(barrier: Method | None = None) -> Method:
    return Relaxing(barrier or InteriorPoint(), all_rows=True, price=ELASTIC_PRICE)


def presolve_pays(model: Model, warm: bool) -> bool:
    """By the count of linear rows of one variable, and of linear equations of two."""
    if model.m < (PRESOLVE_ROWS_AGAIN if warm else PRESOLVE_LIMITS):
        return False
    lengths, is_equation = np.diff(model.jacobian_pattern.starts), model.row_lower == model.row_upper

    def suffice(rows: Mask) -> bool:
        count, limits = np.count_nonzero(rows), np.count_nonzero(rows & ~is_equation)
        is_many = count >= PRESOLVE_ROWS_AGAIN if warm else count >= PRESOLVE_ROWS or limits >= PRESOLVE_LIMITS
        return bool(is_many and count >= PRESOLVE_SHARE * model.m)

    short = lengths <= 1 + is_equation
    return suffice(short) and suffice(short & linear_mask(model))


DIVERGED = 1e6
"""A row that pulls this many times harder than f is being cancelled by others."""
LOOKS, INTERVAL = 4, 5
"""The multipliers have diverged when that holds at this many looks in a row, this many iterations apart. Tuned."""
NEARLY_FEASIBLE = 1e-4


def pull(model: Model, point: Point) -> float:
    """The largest term of `J^T y`, as a multiple of the objective's gradient."""
    return largest(point.y * point.jacobian.row_maxima()) / max(model.objective_scale, largest(point.gradient))


@dataclass(frozen=True)
class Guarded(Wrapping):
    """Makes all rows elastic once the multipliers diverge, as they do where the feasible set has no interior."""

    def iterate(self, model: Model, run: Run) -> Iterates:
        looks = 0
        with closing(self.method.iterate(model, run)) as points:
            for count in itertools.count(1):
                try:
                    point = next(points)
                except StopIteration as stop:
                    return stop.value
                yield point
                if count % INTERVAL == 0:
                    looks = looks + 1 if pull(model, point) > DIVERGED else 0
                if looks == LOOKS:
                    break
        is_near = run.residuals.violation <= NEARLY_FEASIBLE
        run.start, run.warm = replace(point if is_near else run.start, y=np.zeros(model.m)), is_near
        return (yield from elastic_choice().iterate(model, run))
