"""Runs from other starts, before a problem with nonlinear rows is given up."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from psopt.methods.automatic.running import Attempts, Stage, squared_violation
from psopt.methods.base import Method
from psopt.methods.starts import Draws
from psopt.point import CLOSE, VIOLATED, Outcome
from psopt.status import Status

FEWEST_TIMES, MOST_TIMES = 2.0, 40.0
"""All the restarts together take between these multiples of the first run's iterations."""
EFFORT = 5e4
"""Between those, the multiple is this over the count of variables and Jacobian entries: small models get more."""
USUAL_RUN = range(25, 201)
"""A first run counts as no shorter and no longer than this, since one that failed may have done so at once or late."""
ITERATIONS = 300
AGREEING = 4
"""When this many fresh starts, and half of them all, end at the same least violation, it counts as the global one."""
ALIKE = 1e-4
FRESH = 4
"""After this many fresh starts, two in three runs begin at the best point, with a violated row's variables new."""


class Restarts:
    def __init__(self, driver: Attempts, draws: Draws, outcomes: list[Outcome]) -> None:
        model = driver.model
        self._driver, self._draws, self._outcomes = driver, draws, outcomes
        times = min(max(EFFORT / (model.n + model.jacobian_pattern.size), FEWEST_TIMES), MOST_TIMES)
        self._left = times * min(max(len(driver.history), USUAL_RUN[0]), USUAL_RUN[-1])
        self._turns = itertools.count()
        self._fresh: list[float] = []
        """The squared violation at which each fresh start ended, or NaN if it came to no rest."""

    def stages(self, method: Method, most: int | None = None) -> Iterator[Stage]:
        """Each stage's outcome must be among the outcomes before the next is asked for."""
        driver, model = self._driver, self._driver.model
        for turn in itertools.islice(self._turns, most):
            if not self._is_worthwhile():
                return
            best = min(self._outcomes, key=lambda each: squared_violation(model, each))
            hops = turn >= FRESH and turn % 3 != 0 and best.rank[0] == VIOLATED
            start = self._draws.mended(best.point) if hops else self._draws.fresh()
            if start is None:
                return
            before = len(driver.history)
            yield Stage(method, start, False, ITERATIONS)
            self._left -= max(len(driver.history) - before, USUAL_RUN[0])
            if not hops:
                last = self._outcomes[-1]
                self._fresh.append(squared_violation(model, last) if last.status is Status.INFEASIBLE else math.nan)

    def _is_worthwhile(self) -> bool:
        if self._left <= 0 or any(each.rank[0] == CLOSE for each in self._outcomes):
            return False
        least = min(squared_violation(self._driver.model, each) for each in self._outcomes)
        agreeing = np.count_nonzero(np.array(self._fresh) <= (1.0 + ALIKE) * least)
        return bool(agreeing < max(AGREEING, 0.5 * len(self._fresh)))
