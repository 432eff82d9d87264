"""Presolve: a smaller model with the same solutions, and the way back to the full x and y."""

import numpy as np

from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve.definitions import Definitions
from psopt.reformulations.presolve.folded import Folded
from psopt.reformulations.presolve.model import Reduced
from psopt.reformulations.presolve.reduction import Contradiction, Reduction


def folded(model: Model, point: Point, only_curved: bool = False) -> Folded | None:
    """Without the variables that a row defines. None if there are none."""
    if only_curved and not point.gradient.any():
        return None
    definitions = Definitions.of(model, point)
    if definitions is None or (only_curved and not definitions.curve_the_objective(model)):
        return None
    return Folded(model, point, definitions)


def reduced(model: Model, point: Point) -> Reduced | None:
    """Without what the linear rows allow. None if that is nothing, or if they contradict one another."""
    reduction = Reduction(model, point)
    try:
        reduction.run()
    except Contradiction:
        return None
    return None if np.all(reduction.alive) else Reduced(model, point, reduction)
