"""The units of a solve, kept with its result, so that solving again need not find them anew."""

import weakref

import numpy as np

from psopt.basics.arrays import largest
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.result import Result
from psopt.solving.units import MOVED, Units


class KeptUnits:
    """They hold no model."""

    def __init__(self, units: Units) -> None:
        model = units.model
        self._pattern, self._scaling = weakref.ref(model.jacobian_pattern), model.scaling
        self._sizes, self._flags = units.sizes, (units.replaced, units.is_guessed)

    def of(self, model: WorkingModel) -> Units | None:
        """For an unscaled model of the same structure."""
        if self._pattern() is not model.jacobian_pattern:
            return None
        return Units(model.scaled(self._scaling), self._sizes, *self._flags)


def still_suit(units: Units, start: Point) -> bool:
    """Unless the numbers have grown out of all proportion."""
    sizes = units.sizes
    has_run_off = np.count_nonzero(np.abs(start.x) > MOVED * sizes.limits)
    return largest(start.gradient * sizes.variables) <= MOVED * sizes.change and not has_run_off


KEPT: "weakref.WeakKeyDictionary[Result, KeptUnits]" = weakref.WeakKeyDictionary()
"""Beside each optimal result and not in it, since they are no part of what is saved or sent."""
