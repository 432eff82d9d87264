"""Another method, run with some rows elastic, at a price that rises until they hold.

For complementarity this is the interior-penalty method of Leyffer, López-Calva and Nocedal (2006).
"""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from psopt.basics.arrays import Indices, largest
from psopt.methods.base import Ending, Iterates, Run, Wrapping
from psopt.methods.merit import violations
from psopt.methods.starts import near
from psopt.model import Model
from psopt.point import Point, Residuals
from psopt.reformulations.elastic import Elastic
from psopt.status import Status

RAISES = (10.0,) * 4 + (100.0,) * 6
"""A low price keeps the multipliers small. Where none exist, the violation falls only as the price grows."""
IDLE_RAISES = 6
"""After this many that leave the violation as it was, the point is a local minimum of it."""
NEARLY_SOLVED = 1e-3
SETTLING = 3
"""Iterations at a new price before the next is considered."""
OVERRUN = 100.0
"""At a sufficient price, a row's violation costs about as much as the barrier's mu. This many times that is not."""
LEAST_COST = 1e-14
"""Stands in for mu where there is none: the rounding level of the scaled objective."""
RUNAWAY = 1e9
"""A fall in the objective of this many times its first gradient, bought with violation, shows too low a price."""


@dataclass(frozen=True)
class Relaxing(Wrapping):
    all_rows: bool = False
    """Or else the products alone."""
    price: float = 1.0
    """The first, as a multiple of the objective's gradient."""

    def iterate(self, model: Model, run: Run) -> Iterates:
        products = model.product_rows()
        rows = np.arange(model.m) if self.all_rows else products
        if not rows.size:
            return (yield from self.method.iterate(model, run))
        priced = _never_negative(model, run.start, products)
        elastic = Elastic(model, np.setdiff1d(rows, priced), priced, self._first_price(run, rows))
        start, warm, least, idle = run.start, run.warm, np.inf, 0
        for factor in RAISES:
            last, ending = yield from self._at_one_price(elastic, start, warm, run)
            if ending:
                return ending
            violation = largest(violations(model, (last or start).rows)[rows])
            least, idle = (violation, 0) if violation < 0.5 * least else (least, idle + 1)
            if idle >= IDLE_RAISES and last:
                break
            start, warm = last or run.start, last is not None
            elastic.price *= factor
        return Ending(Status.INFEASIBLE, "no price on the violation removes it")

    def _first_price(self, run: Run, rows: Indices) -> float:
        price = self.price * (largest(run.start.gradient) or 1.0)
        return max(price, largest(run.start.y[rows])) if run.warm else price

    def _at_one_price(
        self, elastic: Elastic, start: Point, warm: bool, run: Run
    ) -> Generator[Point, None, tuple[Point | None, Ending | None]]:
        """Gives the point to go on from at a higher price, or None to begin again, or else an ending."""
        first, last, count, cost, mu = elastic.inward(start), start, 0, 0.0, 0.0
        inner = replace(run, start=first, warm=warm, residuals=_residuals(elastic, first))
        lowest = first.objective - RUNAWAY * (abs(first.objective) + largest(first.gradient))
        with closing(self.method.iterate(elastic, inner)) as points:
            while True:
                try:
                    point, count = next(points), count + 1
                except StopIteration as stop:
                    is_too_cheap = inner.residuals.violation < NEARLY_SOLVED and cost > OVERRUN * max(mu, LEAST_COST)
                    return last, None if is_too_cheap else stop.value
                yield (last := elastic.outward(point))
                inner.residuals = _residuals(elastic, point)
                cost = elastic.price * elastic.bought(point, last)
                mu = float(point.details.get("mu", 0.0))
                if point.objective < lowest and cost > NEARLY_SOLVED * (lowest - point.objective):
                    return None, None
                if (
                    count > SETTLING
                    and inner.residuals.worst < NEARLY_SOLVED
                    and cost > _expected_cost(point, mu, inner)
                ):
                    return last, None


def _expected_cost(point: Point, mu: float, run: Run) -> float:
    """What the barrier and the error that is left can account for."""
    error = 0.1 * run.residuals.optimality * largest(point.gradient)
    return OVERRUN * max(mu, error, LEAST_COST)


def _residuals(model: Elastic, point: Point) -> Residuals:
    """Those of the elastic model, for the method to steer by. The driver measures only the full one."""
    values, multipliers = np.concatenate([point.x, point.rows]), np.concatenate([-point.gradient, point.y])
    multipliers[: model.n] -= point.jacobian.transposed_dot(point.y)
    lower, upper = model.all_bounds
    distances = np.minimum(np.abs(np.where(multipliers > 0.0, upper, lower) - values), 1.0)
    optimality = largest(multipliers * distances) / max(model.objective_scale, largest(point.gradient))
    return Residuals(largest(violations(model, point.rows)), optimality, 0.0)


def _never_negative(model: Model, start: Point, products: Indices) -> Indices:
    """The rows `product <= 0` whose factors are positive combinations of variables that cannot be negative.

    At a random point, these are the products that rise with every variable and obey Euler's identity for degree 2.
    """
    pattern = model.jacobian_pattern
    signed = np.bincount(pattern.rows, model.lower[pattern.columns] < 0.0, model.m) > 0
    products = products[~signed[products] & np.isfinite(model.row_upper[products])]
    if not products.size:
        return products
    probe = Point.at(model, near(model, start.x, np.maximum(np.abs(start.x), 1.0), np.random.default_rng(0)), start.y)
    rises = np.bincount(pattern.rows, ~(probe.jacobian.values > 0.0), model.m) == 0
    is_quadratic = np.isclose(probe.jacobian.dot(probe.x), 2.0 * (probe.rows - model.row_upper), rtol=1e-10, atol=0.0)
    return products[(rises & is_quadratic)[products]]
