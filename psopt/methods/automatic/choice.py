"""The method that suits a model's structure."""

from contextlib import closing
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from psopt.methods.base import Ending, Iterates, Method, Run
from psopt.methods.interior_point import InteriorPoint
from psopt.methods.relaxing import Relaxing
from psopt.methods.trust_region import TrustRegion
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve.rows import linear_mask
from psopt.status import Status

ELASTIC_PRICE = 100.0
"""For all rows. It is high, so that the first iterates stay near the feasible set. Tuned on pooling problems."""
PRESOLVE_ROWS = 500
PRESOLVE_SHARE = 0.15
"""Presolve pays once it removes this many rows, and this share of them. Measured by `perf/presolve.py`."""


def first_choice(model: Model, start: Point | None = None, barrier: Method | None = None) -> Method:
    if not model.m:
        return TrustRegion()
    barrier = barrier or InteriorPoint()
    if model.linear_rows:
        return barrier
    # Equations that outnumber the variables are dependent, if there is anything left to optimize.
    is_redundant = model.m > model.n and np.count_nonzero(model.row_lower == model.row_upper) > model.n
    if model.product_rows().size:
        return Relaxing(barrier)
    return elastic_choice(barrier) if is_redundant and start and start.gradient.any() else barrier


def elastic_choice(barrier: Method | None = None) -> Method:
    return Relaxing(barrier or InteriorPoint(), all_rows=True, price=ELASTIC_PRICE)


def presolve_pays(model: Model) -> bool:
    """By the count of linear rows of one variable, and of linear equations of two."""
    needed = max(PRESOLVE_ROWS, PRESOLVE_SHARE * model.m)
    if model.m < needed:
        return False
    lengths = np.diff(model.jacobian_pattern.starts)
    short = lengths <= 1 + (model.row_lower == model.row_upper)
    return bool(np.count_nonzero(short) >= needed and np.count_nonzero(short & linear_mask(model)) >= needed)


DIVERGED = 1e5
PATIENCE = 40
"""A run whose optimality measure stays above `DIVERGED` for this many iterations seldom recovers. Both are tuned."""


@dataclass(frozen=True)
class Guarded(Method):
    """Gives up when the multipliers diverge, as they do where the feasible set has no interior."""

    method: Method
    REASON: ClassVar[str] = "the multipliers grew without limit"

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.method.name

    def iterate(self, model: Model, run: Run) -> Iterates:
        count = 0
        with closing(self.method.iterate(model, run)) as points:
            while count < PATIENCE:
                try:
                    point = next(points)
                except StopIteration as stop:
                    return stop.value
                yield point
                count = count + 1 if run.residuals.optimality > DIVERGED else 0
        return Ending(Status.STALLED, self.REASON)
