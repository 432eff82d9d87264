"""A member's model in the form that is solved, and the way back to its cases as they were declared."""

import math

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.work import Work
from psopt.reformulations.working import WorkingModel
from psopt.together.model import Case, CasesModel, Shared


class MergedModel(CasesModel):
    """Evaluates the merged cases, and leaves it to the separate ones to say where something is."""

    def __init__(self, cases: list[Case], shared: Shared, separate: CasesModel) -> None:
        super().__init__(cases, shared, separate.team)
        self._separate = separate

    def own_values(self, x: Vector) -> tuple[float, Vector]:
        objective, rows = super().own_values(x)
        if not math.isfinite(objective + rows.sum()):
            self._separate.own_values(x)
        self.undefined = self._separate.undefined
        return objective, rows

    def variable_name(self, index: int) -> str:
        return self._separate.variable_name(index)

    def row_name(self, index: int) -> str:
        return self._separate.row_name(index)

    def explain_undefined(self, x: Vector) -> str:
        return self._separate.explain_undefined(x)


class WorkingCases(WorkingModel):
    """The variables and rows that a sparse form adds come last in each case, and so not last in all."""

    def __init__(self, solved: CasesModel, work: Work, declared: CasesModel, sparse: CasesModel) -> None:
        super().__init__(solved, work, declared)
        self._is_declared = np.ones(sparse.n, bool), np.ones(sparse.m, bool)
        for seat, own in zip(sparse.seats, declared.seats, strict=True):
            self._is_declared[0][seat.variables][own.placement.own.size :] = False
            self._is_declared[1][seat.rows][own.case.model.m :] = False

    def original_point(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        return self.user_x(x)[self._is_declared[0]], self.user_y(y)[self._is_declared[1]] + 0.0
