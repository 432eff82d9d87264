"""Second derivatives for a model that has only first ones."""

import numpy as np

from psopt.adapters.callables.box import Box
from psopt.adapters.callables.differences import Differences
from psopt.adapters.callables.functions import Call, Function
from psopt.adapters.callables.model import CallableModel, Constraint
from psopt.adapters.callables.probing import keys_of
from psopt.basics.arrays import Vector
from psopt.basics.sparse import Sparse
from psopt.model import Model


class _Rows(Function):
    def __init__(self, model: Model, x: Vector, differences: Differences) -> None:
        super().__init__(Call("rows", lambda x: model.values(x)[1]), x, differences, lambda x: model.derivatives(x)[1])
        self.seen.include(keys_of(model.jacobian_pattern))
        self.is_linear = model.linear_rows

    def jacobian(self, x: Vector, verify: bool = False) -> Sparse:
        return self.jac(x)


def estimated(model: Model, updates_only: bool) -> CallableModel:
    """`updates_only` rules out differences of the gradient in each iteration."""
    x = np.clip(model.start, model.lower, model.upper)
    steps = Differences(Box(model.lower, model.upper, x))
    objective = Function(
        Call("the objective", lambda x: model.values(x)[0]), x, steps, lambda x: model.derivatives(x)[0]
    )
    objective.seen.fill()
    rows = [Constraint(_Rows(model, x, steps), model.row_lower, model.row_upper)] if model.m else []
    return CallableModel(objective, rows, steps.box, x, updates_only)
