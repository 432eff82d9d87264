"""The Lagrangian barrier method: Algorithm 3.1 of Conn, Gould and Toint (1992)."""

from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from psopt.basics.arrays import Vector, largest
from psopt.methods.barrier_merit import SMALLEST_MULTIPLIER, BarrierMerit, Sides
from psopt.methods.base import Iterates, Run
from psopt.methods.descent import Descent
from psopt.methods.merit import AugmentedMerit
from psopt.methods.options import require_range
from psopt.methods.outer import ScheduledMethod, Supervisor
from psopt.methods.trust_region import RegionDescent
from psopt.model import Model


@dataclass(frozen=True, kw_only=True)
class LagrangianBarrier(ScheduledMethod):
    """Minimize `f - sum(lambda s log(c + s))` over the bounds, then update lambda or cut mu."""

    name: ClassVar[str] = "lagrangian-barrier"

    alpha_eta: float = 0.6
    """(3.2) asks for more than 1/2 when `alpha_lambda` is 1."""
    alpha_lambda: float = 1.0
    """The shifts are `mu lambda^alpha_lambda`."""
    multiplier: float = 1.0
    """The first lambda of each inequality, unless the solve starts from a result. Absolute, in the scaled model."""
    reach: float = 0.5
    """t: the logarithm holds while `c + t s >= 0`, and a parabola leads back there from beyond."""
    theta: float = 0.1
    """(3.17): a variable within `theta` times its gradient of a bound starts the inner iteration on it."""
    kappa: float = 1.0
    """(3.19): an inner iteration starts with a radius of at least `kappa |P|^zeta`."""
    zeta: float = 0.9
    """The power in (3.19). Below 1, the radius shrinks more slowly than Newton's step, and so comes to admit it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range(self, 0, 1, "alpha_lambda", closed=True)
        require_range(self, 1 - 1 / (1 + self.alpha_lambda), 1, "alpha_eta")  # (3.2)
        require_range(self, 0, np.inf, "multiplier", "kappa")
        require_range(self, 0, 1, "reach", "theta", "zeta")

    def iterate(self, model: Model, run: Run) -> Iterates:
        descent = RegionDescent(model, run, self.inner, self.leeway)
        supervisor, schedule, sides = Supervisor(descent), self.first_schedule(descent), Sides.of(model)
        y, weights = run.start.y, np.full(sides.rows.size, float(self.multiplier))
        if run.warm:
            weights = np.maximum(-sides.signs * y[sides.rows], SMALLEST_MULTIPLIER)
        yield descent.begin(self._merit(model, sides, y, weights, schedule.penalty), schedule.details(0))
        for outer in count(1):
            merit = self._merit(model, sides, y, weights, schedule.penalty)
            start = self._shifted_start(descent) if outer > 1 else None
            descent.adopt(merit, schedule.details(outer))
            if start is not None:
                _move_if_inside(descent, merit, start)
            descent.radius = max(descent.radius, self.kappa * descent.state.stationarity**self.zeta)  # (3.19)
            if ending := (yield from supervisor.minimize(schedule.penalty, schedule.optimality)):  # (3.5)
                return ending
            point = descent.point
            if largest(merit.residuals(point.rows)) <= schedule.feasibility and not supervisor.diverged:  # (3.8)
                y, weights, schedule = (
                    point.y,
                    merit.updated(point.rows, point.y),
                    schedule.tightened(),
                )  # (3.9)
            else:
                schedule = schedule.with_smaller_penalty()  # (3.10)
        raise AssertionError

    def _merit(self, model: Model, sides: Sides, y: Vector, weights: Vector, penalty: float) -> BarrierMerit:
        equal = model.row_lower == model.row_upper
        lower, upper = np.where(equal, model.row_lower, -np.inf), np.where(equal, model.row_upper, np.inf)
        equalities = AugmentedMerit(lower, upper, y * equal, np.full(model.m, penalty))
        shifts = penalty * weights**self.alpha_lambda  # (3.4)
        return BarrierMerit(sides, weights, shifts, penalty, self.reach, equalities)

    def _shifted_start(self, descent: Descent) -> Vector | None:
        """(3.17): the step that takes the clearly dominated variables to their bounds, if there are any."""
        x, push = descent.point.x, -self.theta * descent.state.gradient
        down, up = descent.model.lower - x, descent.model.upper - x
        step = np.where(push < down, down, np.where(push > up, up, 0.0))
        return step if step.any() else None


def _move_if_inside(descent: Descent, merit: BarrierMerit, step: Vector) -> None:
    """(3.18). The move must also lower the merit, since the equalities have no barrier to stop it."""
    trial = descent.evaluate(step, descent.state.guide)
    if merit.margin(trial.rows) > 0 and trial.value <= descent.state.value:
        descent.state = descent.arrive(trial) or descent.state
