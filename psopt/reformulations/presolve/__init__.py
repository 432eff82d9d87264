"""Presolve: a smaller model with the same solutions, and the way back to the full x and y."""

import numpy as np

from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve.definitions import Definitions
from psopt.reformulations.presolve.model import Presolved
from psopt.reformulations.presolve.reduction import Contradiction, Reduction


def presolved(model: Model, point: Point) -> Presolved | None:
    """None if nothing can be removed, or if the linear rows contradict one another."""
    definitions = Definitions.of(model, point)
    reduction = Reduction(model, point, definitions)
    try:
        reduction.run()
    except Contradiction:
        return None
    return None if np.all(reduction.alive) else Presolved(model, point, definitions, reduction)
