"""What the outer loops share: the schedule of tolerances, and the decision to give up."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from psopt.basics.arrays import largest
from psopt.methods.base import Ending, Method
from psopt.methods.descent import Descent, Details, InnerEnd
from psopt.methods.merit import AugmentedMerit, violations
from psopt.methods.options import require_range
from psopt.methods.trust_region import TrustRegion
from psopt.point import Point
from psopt.status import Status

SMALLEST_PENALTY = 1e-26
"""Absolute, in the scaled model. By then the rows' rounding outweighs f, and a smaller mu changes nothing."""


@dataclass(frozen=True, kw_only=True)
class ScheduledMethod(Method):
    """The constants that Conn, Gould and Toint's papers of 1991 and 1992 have in common.

    The defaults from `reduction` to `beta_eta` are those that the 1991 paper suggests. `penalty`, `omega` and `eta`
    are absolute, in the scaled model.
    """

    inner: TrustRegion = TrustRegion()  # noqa: RUF009
    """The options of the inner iteration."""
    penalty: float | None = None
    """The first mu. By default it follows the sizes of f and c."""
    reduction: float = 0.01
    """tau: the factor by which mu is cut."""
    largest_rate: float = 0.1
    """gamma_1: the tolerances are powers of the smaller of this and mu."""
    omega: float = 1.0
    """omega_0: the scale of the tolerance on the projected gradient."""
    eta: float = 1.0
    """eta_0: the scale of the tolerance on the rows."""
    alpha_omega: float = 1.0
    beta_omega: float = 1.0
    alpha_eta: float = 0.1
    beta_eta: float = 0.9
    leeway: float = 0.5
    """The share by which an inner iteration may rescale a row's penalty, to end sooner. The papers have 0."""

    def __post_init__(self) -> None:
        self.require("inner", isinstance(self.inner, TrustRegion), "a TrustRegion")
        require_range(self, 0, np.inf, "penalty", optional=True)
        require_range(self, 0, 1, "reduction", "largest_rate")
        require_range(self, 0, np.inf, "omega", "eta", "alpha_omega", "beta_omega")
        require_range(self, 0, min(1.0, self.alpha_omega), "alpha_eta")
        require_range(self, 0, min(1.0, self.beta_omega), "beta_eta")
        if self.leeway != 0:
            require_range(self, 0, 1, "leeway")

    def first_schedule(self, descent: Descent) -> "Schedule":
        return Schedule.at(self, self.penalty or first_penalty(descent))


# The first mu. All are tuned, and absolute in the scaled model. With a larger mu the iterates wander from the rows
# and return slowly. With a smaller one they crawl along curved rows.
LARGEST_FIRST_PENALTY = 1e-3
"""Also the mu where f and the squared violation balance. Each counts as 1 at least."""
SMALLEST_FIRST_PENALTY = 1e-5
MANY_ROWS = 100
"""Beyond so many rows, mu falls in proportion."""
WARM_PENALTY = 1e-6
"""With good multipliers a small mu is harmless, and makes each step almost one of Newton's on the KKT system."""
CG_PENALTY = 0.1
WARM_CG_PENALTY = 1e-3
"""CG slows down as mu falls, so it starts at mu_0 of the 1991 paper, or one cut later from an earlier result."""


def first_penalty(descent: Descent) -> float:
    """Small enough that the first minimizer stays near the rows, along which errors add up when they are many."""
    model, run = descent.model, descent.run
    if model.m and not descent.stepper.can_factor:
        return WARM_CG_PENALTY if run.warm else CG_PENALTY
    excess = violations(model, run.start.rows)
    balance = max(1.0, 0.5 * float(excess @ excess)) / max(1.0, abs(run.start.objective))
    penalty = min(max(LARGEST_FIRST_PENALTY * balance, SMALLEST_FIRST_PENALTY), LARGEST_FIRST_PENALTY)
    penalty /= max(1.0, model.m / MANY_ROWS)
    return min(penalty, WARM_PENALTY) if run.warm else penalty


@dataclass(frozen=True)
class Schedule:
    """mu, and the tolerances omega and eta that go with it."""

    constants: ScheduledMethod
    penalty: float
    optimality: float
    feasibility: float

    @classmethod
    def at(cls, constants: ScheduledMethod, penalty: float) -> "Schedule":
        rate = min(penalty, constants.largest_rate)
        omega, eta = constants.omega * rate**constants.alpha_omega, constants.eta * rate**constants.alpha_eta
        return cls(constants, penalty, omega, eta)

    def tightened(self) -> "Schedule":
        rate = min(self.penalty, self.constants.largest_rate)
        return replace(
            self,
            optimality=self.optimality * rate**self.constants.beta_omega,
            feasibility=self.feasibility * rate**self.constants.beta_eta,
        )

    def with_smaller_penalty(self) -> "Schedule":
        return Schedule.at(self.constants, max(self.penalty * self.constants.reduction, SMALLEST_PENALTY))

    def details(self, outer: int) -> Details:
        return {"outer": outer, "mu": self.penalty, "omega": self.optimality, "eta": self.feasibility}


INNER_LIMIT = 200
"""Tuned: more steps may finish a hard minimization, but new multipliers often help sooner."""
SMALLEST_FIRST_RADIUS = 1e-2
"""A new merit reopens the region to this, or to its gradient if that is less. Tuned; absolute, in the scaled model."""
FLOOR_SHARE = 0.1
"""Minimizations aim at this share of the tolerance, and as much lower after each feasible round. Tuned."""
FEASIBLE = 1e-7
"""In the verdict's measure. A violation below this is not worth restoring, however tight the tolerance."""

# Giving up. All tuned: patience solves slow problems, and delays the verdict on hopeless ones.
IDLE_ROUNDS = 8
ERROR_FALL = 0.7
OBJECTIVE_FALL = 1e-3
"""A round is idle unless it cuts an error to the first share, or runs out of steps while f falls by the second."""
VIOLATION_FALL = 0.5
FUTILE_PENALTY_FALL = 2e-4
"""Restore feasibility if mu falls to the second share, as two default cuts do, and the violation not to the first."""
RESTORATION_LIMIT = 3 * INNER_LIMIT
RESTORATION_RADIUS = 1.0
"""The least first radius: a variable's typical size in the scaled model."""
STATIONARY_VIOLATION = 1e-11
"""The rows' pulls must cancel to this share of their size before `infeasible` is claimed: nearly to rounding."""


class Supervisor:
    """Runs the inner iterations of an outer loop, and notices when that loop is getting nowhere."""

    def __init__(self, descent: Descent) -> None:
        self.descent, self.model, self.run = descent, descent.model, descent.run
        self.diverged = False
        """Whether the last merit function was unbounded below, so that mu must be cut."""
        self._floor = FLOOR_SHARE * self.run.tolerance * self.model.objective_scale
        self._best = np.full(2, np.inf)
        self._lowest = np.inf
        self._idle = 0
        self._revived = False
        self._mark = (np.inf, np.inf)
        """The violation when it last halved, and mu then."""

    def minimize(self, penalty: float, tolerance: float) -> Generator[Point, None, Ending | None]:
        """Minimize the present merit function. Return an ending if the outer loop should stop."""
        descent = self.descent
        descent.radius = max(descent.radius, min(descent.state.stationarity, SMALLEST_FIRST_RADIUS))
        outcome = yield from descent.minimize(lambda: self._attainable(tolerance), INNER_LIMIT)
        self.diverged = outcome is InnerEnd.DIVERGED
        violation = largest(violations(self.model, descent.point.rows))
        if violation < VIOLATION_FALL * self._mark[0] or self._feasible() or self.diverged:
            self._mark = (violation, penalty)
        stuck = self._stuck(outcome) and not (self.diverged and penalty > SMALLEST_PENALTY)
        if not self._feasible() and (stuck or penalty < FUTILE_PENALTY_FALL * self._mark[1]):
            self._mark = (violation, penalty)
            if ending := (yield from self._restore()):
                return ending
            if stuck and not self._revived:  # Feasible at last, which deserves one more try.
                stuck, self._idle, self._revived = False, 0, True
        if stuck:
            return Ending(Status.STALLED, f"{IDLE_ROUNDS} outer iterations in a row made no progress")
        return None

    def _attainable(self, tolerance: float) -> float:
        """The schedule's tolerances tend to 0. Ask no more than the verdict will."""
        return max(tolerance, self._floor * max(1.0, largest(self.descent.point.gradient)))

    def _feasible(self) -> bool:
        return self.run.residuals.violation <= max(self.run.tolerance, FEASIBLE)

    def _stuck(self, outcome: InnerEnd) -> bool:
        residuals = self.run.residuals
        if residuals.violation <= self.run.tolerance:
            self._floor *= FLOOR_SHARE
        errors = np.array([residuals.violation, max(residuals.violation, residuals.optimality, residuals.gap)])
        better = errors < ERROR_FALL * self._best
        self._best = np.where(better, errors, self._best)
        objective = self.descent.point.objective
        lower = objective < self._lowest - OBJECTIVE_FALL * abs(objective)
        falling = outcome is InnerEnd.TIRED and self._feasible() and lower
        self._lowest = min(self._lowest, objective) if self._feasible() else self._lowest
        self._idle = 0 if better.any() or falling else self._idle + 1
        return self._idle >= IDLE_ROUNDS

    def _restore(self) -> Generator[Point, None, Ending | None]:
        """Minimize the sum of the squared violations of the user's own rows."""
        descent, model = self.descent, self.model
        merit, details, guide = descent.merit, descent.details, descent.state.guide
        scale, zeros = model.row_scale, np.zeros(model.m)
        descent.state.guide, descent.radius = zeros, max(descent.radius, RESTORATION_RADIUS)
        descent.adopt(AugmentedMerit.of(model, zeros, scale**2, weight=0.0), {**details, "note": "feasibility"})

        def tolerance() -> float:
            if self._feasible():
                return np.inf
            point = descent.point
            return STATIONARY_VIOLATION * largest(point.jacobian.magnitudes().transposed_dot(np.abs(point.y)))

        outcome = yield from descent.minimize(tolerance, RESTORATION_LIMIT)
        if not self._feasible():
            yield descent.report(0)
            if outcome is InnerEnd.TIRED:
                return Ending(Status.STALLED, "the violation falls too slowly")
            return Ending(Status.INFEASIBLE, "no step lowers the sum of the squared violations")
        descent.state.guide = 0 * guide
        descent.adopt(merit, details)
        return None
