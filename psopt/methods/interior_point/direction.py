"""A step of all unknowns, with every sum and extreme that is asked of it later."""

import math
from dataclasses import dataclass

from psopt.basics.arrays import Vector


@dataclass(slots=True, eq=False)
class Direction:
    """A change of every unknown, aimed at `gaps * duals = targets`."""

    dv: Vector
    dy: Vector
    dgaps: Vector
    dduals: Vector
    targets: Vector
    objective_slope: float
    barrier_slope: float
    """Of the term that mu multiplies."""
    squared_length: float
    """dx.dx."""
    priced_residual: float
    """dy.(c - s)."""
    gap_fall: float
    dual_fall: float
    """The largest relative fall of a gap, and of a dual."""

    def slope(self, mu: float) -> float:
        """The derivative of the barrier function."""
        return self.objective_slope + mu * self.barrier_slope

    def steps(self, fraction: float = 1.0) -> tuple[float, float]:
        """The primal and the dual step, at most 1, that go at most this fraction of the way to a bound."""
        primal, dual = self.gap_fall, self.dual_fall
        return fraction / primal if primal > fraction else 1.0, fraction / dual if dual > fraction else 1.0

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.objective_slope + self.barrier_slope)
