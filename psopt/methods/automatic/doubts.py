"""Signs that a model has a better solution than the one in hand."""

import numpy as np

from psopt.basics.sparse import Sparse
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem
from psopt.methods.starts import reaches
from psopt.model import Model
from psopt.point import Point
from psopt.reformulations.presolve.definitions import Definitions

NEGLIGIBLE = 1e-6
"""A fall in f of this share of its size, over a variable's whole reach, is no reason to doubt."""
SOFTEST = 1e20
"""Stands in for the infinite softness of a row with no multiplier."""


class Hollow:
    """How far around a solution the multipliers outweigh the negative curvature.

    A move d off a bound with multiplier z raises the Lagrangian by `z d`, which is at least `z d^2 / reach` for as
    long as d is within the reach. So if the Hessian with `2 z / reach` added is convex along the equations, its
    quadratic model has no lower point there. Inequalities count as bounds do.
    """

    def __init__(self, model: Model, point: Point, work: Work) -> None:
        self._jacobian = point.jacobian
        self._system = AugmentedSystem(model.curvature_pattern, model.jacobian_pattern, work)
        self._curvature = model.curvature(point.x, point.y)
        reach = reaches(model, point.x)
        terms = Sparse(point.jacobian.pattern, point.jacobian.values * reach[point.jacobian.pattern.columns])
        row_reach = np.minimum(model.row_upper - model.row_lower, terms.row_maxima())
        self._stiffness = 2.0 * np.abs(point.gradient + point.jacobian.transposed_dot(point.y)) / reach
        self._softness = row_reach / np.maximum(2.0 * np.abs(point.y), 1.0 / SOFTEST)
        self._margin = NEGLIGIBLE * max(abs(point.objective), model.objective_scale) / reach**2

    def ends_within(self, share: float) -> bool:
        """Of each variable's size, or of its interval if that is less. It takes one factorization."""
        diagonals = self._margin + self._stiffness / share, share * self._softness
        return self._system.factor(self._curvature, self._jacobian, *diagonals).excess > 0


VANISHED = 1e-7
PRESENT = 3e-3
"""In the scaled model: a row's terms beside one of its variables, and the least size of that variable."""


def has_an_empty_balance(model: Model, point: Point) -> bool:
    """Whether all the terms of an equation have vanished, though a variable in it has not.

    That is a concentration at zero flow. Any value of it then meets the equation, and most values make every way
    out of zero flow infeasible.
    """
    pattern, values = point.jacobian.pattern, np.abs(point.x)
    terms = np.where(model.row_lower == model.row_upper, point.jacobian.magnitudes().dot(values), np.inf)
    sizes = values[pattern.columns]
    # An entry that is exactly 0 has a coefficient of 0, and never had a part in the equation.
    is_adrift = (terms[pattern.rows] < VANISHED * sizes) & (sizes > PRESENT) & (point.jacobian.values != 0.0)
    if not is_adrift.any():
        return False
    # A row that defines the objective is as flat at any minimum of 0.
    definitions = Definitions.of(model, point)
    return definitions is None or not definitions.multipliers[pattern.rows[is_adrift]].all()
