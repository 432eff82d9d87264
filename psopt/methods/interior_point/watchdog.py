"""The watchdog of Chamberlain, Powell, Lemaréchal and Pedersen (1982): full steps on probation."""

import copy
from collections.abc import Generator

from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.iterate import Iterate
from psopt.methods.interior_point.search import FilterSearch, Move
from psopt.point import Point

PATIENCE, PATIENCE_GROWTH = 3, 3
"""Shortened steps before the first try, and the factor on that after each failure. Tuned on CUTEst."""
LEAPS = 5
"""Full steps in one try. Tuned on CUTEst."""


class Watchdog:
    """In a curved valley, a few full steps that first go uphill get further than many short ones."""

    def __init__(self) -> None:
        self._patience, self._shortened = PATIENCE, 0

    def is_due(self, move: Move) -> bool:
        """Count a shortened step."""
        self._shortened += move.cuts > 0
        return move.cuts > 0 and self._shortened >= self._patience

    def improve(
        self, search: FilterSearch, at: Iterate, direction: Direction, move: Move
    ) -> Generator[Point, None, Move]:
        """Follow full steps from `at`, and give the first point that beats `move`, or else `move`."""
        newton, mu = search.newton, search.mu
        remembered = copy.copy(newton.shifts), newton.shift
        reached = search.leap(at, direction)
        for _ in range(LEAPS):
            if reached is None:
                break
            yield reached.point(mu=mu, note="watchdog")
            onward = newton.factor(reached, mu)
            reached = search.leap(reached, onward) if onward else None
            if onward and reached and search.surpasses(reached, move.to):
                self._patience = PATIENCE
                return Move(reached, onward.steps(search.fraction)[0], "watchdog")
        self._patience, self._shortened = PATIENCE_GROWTH * self._patience, 0
        newton.shifts, newton.shift = remembered
        return move
