"""Where each function's curvature is to come from."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import BFGS, SR1, HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from psopt.adapters.callables.box import Box
from psopt.adapters.callables.functions import Function
from psopt.adapters.callables.growing import SMALL
from psopt.adapters.callables.hessians import (
    Differenced,
    Given,
    Multiplied,
    Probed,
    Source,
    Strategy,
    Weights,
    given_hessian,
)
from psopt.basics.arrays import Vector

DENSE_STRATEGY = 500
"""Up to this many variables, an update strategy may keep its dense matrix."""


class Sources:
    """Without `differencing`, a function that has no Hessian of its own is left to updates."""

    def __init__(self, functions: list[Function], box: Box, x: Vector, weights: Weights, differencing: bool) -> None:
        self.assembled: list[Source] = []
        self.products: list[Multiplied] = []
        """Too dense to assemble. They are among the `estimated` too, for methods that factorize."""
        self.estimated: list[Function] = []
        self._box, self._finds = box, lambda source: source.finds_pattern(x, weights)
        bare = [each for each in functions if not (each.is_linear or self._takes(each, x, weights, functions[0]))]
        for group in ([each for each in bare if (each is functions[0]) == first] for first in (True, False)):
            cheap = [each for each in group if differencing and (each.is_cheap or x.size <= SMALL)]
            differenced = cheap if cheap and self._assembles(Differenced(cheap, box)) else []
            self.estimated += [each for each in group if each not in differenced]

    def _assembles(self, source: Probed) -> bool:
        if found := self._finds(source):
            self.assembled.append(source)
        return found

    def _takes(self, function: Function, x: Vector, weights: Weights, objective: Function) -> bool:
        """Whether its own `hess` settles the matter."""
        hess: Callable[..., Any] | Any = function.hess
        if isinstance(hess, HessianUpdateStrategy):
            # A plain BFGS() is what SciPy puts in for a missing Hessian.
            if type(hess) is BFGS or (type(hess) is SR1 and x.size > DENSE_STRATEGY):
                return False
            self.assembled.append(Strategy(function, x.size, function is objective))
        elif isinstance(hess, str):
            return x.size <= SMALL and self._assembles(Differenced([function], self._box))
        elif hess is None:
            return False
        elif not isinstance(given_hessian(function, x, weights), LinearOperator):
            self.assembled.append(Given(function))
        elif not self._assembles(source := Multiplied([function], self._box)):
            self.products.append(source)
            self.estimated.append(function)
        return True
