"""Merit functions `weight f(x) + terms(c(x))`, with terms that are convex and separate by rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector, beyond, largest
from psopt.model import Model
from psopt.steps.subspace.model import Springs


class Merit(ABC):
    """What an inner iteration minimizes over the bounds."""

    weight: float = 1.0

    @abstractmethod
    def terms(self, rows: Vector) -> float: ...

    @abstractmethod
    def multipliers(self, rows: Vector) -> Vector:
        """The terms' derivatives, which are the first-order multiplier estimates. Each rises with its row."""

    @abstractmethod
    def residuals(self, rows: Vector) -> Vector:
        """How far each row is from being feasible and complementary, in its own units."""

    @abstractmethod
    def springs(self, rows: Vector) -> Springs:
        """A model of the terms, for changes to the rows."""

    def details(self, rows: Vector) -> dict[str, float]:
        """Figures for the history."""
        return {"residual": largest(self.residuals(rows))} if rows.size else {}

    def value(self, objective: float, rows: Vector) -> float:
        return self.weight * objective + (self.terms(rows) if rows.size else 0.0)


@dataclass(eq=False)
class AugmentedMerit(Merit):
    """`f + y.c + sum(c^2 / (2 compliance))`, where each inequality's slack has its best value.

    That is (1.4) of Conn, Gould and Toint (1991) with `compliance = mu / s`, and (6.2) of Gould (1989).
    """

    lower: Vector
    upper: Vector
    y: Vector
    compliance: Vector
    weight: float = 1.0

    @classmethod
    def of(cls, model: Model, y: Vector, compliance: Vector | float, weight: float = 1.0) -> "AugmentedMerit":
        return cls(model.row_lower, model.row_upper, y, np.zeros(model.m) + compliance, weight)

    def residuals(self, rows: Vector) -> Vector:
        """Each row less its slack."""
        return np.minimum(np.maximum(-self.compliance * self.y, rows - self.upper), rows - self.lower)

    def terms(self, rows: Vector) -> float:
        residuals = self.residuals(rows)
        return float(residuals @ (self.y + 0.5 * residuals / self.compliance))

    def multipliers(self, rows: Vector) -> Vector:
        below = np.minimum(self.y + (rows - self.lower) / self.compliance, 0.0)
        return below + np.maximum(self.y + (rows - self.upper) / self.compliance, 0.0)

    def springs(self, rows: Vector) -> Springs:
        equal, stiffness, shift = self.lower == self.upper, 1 / self.compliance, self.compliance * self.y
        return Springs(
            slope=self.multipliers(rows) * equal,
            stiffness=stiffness * equal,
            low=np.where(equal, -np.inf, self.lower - rows - shift),
            high=np.where(equal, np.inf, self.upper - rows - shift),
            low_stiffness=stiffness * (~equal & (self.lower > -np.inf)),
            high_stiffness=stiffness * (~equal & (self.upper < np.inf)),
        )


def violations(model: Model, rows: Vector) -> Vector:
    """Each row less its nearest feasible value."""
    return beyond(rows, model.row_lower, model.row_upper)
