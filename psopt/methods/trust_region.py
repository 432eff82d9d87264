"""The trust-region method for bounds: Algorithms 3.2 and 3.3 of Conn, Gould and Toint (1992)."""

from collections import deque
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from psopt.errors import InputError
from psopt.linalg.preconditioners.approximations import UserPreconditioner
from psopt.methods.base import Ending, Iterates, Method, Run
from psopt.methods.descent import Descent, Details
from psopt.methods.merit import AugmentedMerit, Merit
from psopt.methods.options import require_count, require_flag, require_range, require_steps
from psopt.methods.state import State, Trial
from psopt.model import Model
from psopt.status import Status
from psopt.steps.subspace.model import Step, Subproblem
from psopt.steps.subspace.projected_search import backtracking_factor
from psopt.steps.subspace.stepper import StepOptions


@dataclass(frozen=True, kw_only=True)
class TrustRegion(Method):
    """Newton steps in a trust region, for problems with bounds alone.

    It is also the `inner` solver of `AugmentedLagrangian` and `LagrangianBarrier`. The paper gives only
    ranges for its constants, and the defaults are tuned within them.
    """

    name: ClassVar[str] = "trust-region"

    region: str = "box"
    """`box` or `ball`: the norm in which steps are measured."""
    scaling: str = "auto"
    """`curvature` shapes the region by the Hessian's diagonal; `auto` does so once a run proves slow; or `none`."""
    cauchy: str = "approximate"
    """How the generalized Cauchy point is found: `approximate` or `exact`."""
    subspace: str = "auto"
    """`direct`, `cg`, `products` (CG with no assembled Hessian), or `auto` to choose by cost."""
    preconditioner: str | UserPreconditioner = "auto"
    """`none`, `diagonal`, `band`, `incomplete-cholesky`, `modified-cholesky`, `auto`, or a function."""
    bandwidth: int = 5
    """How many subdiagonals the band preconditioner keeps. The default is LANCELOT's."""
    memory: int = 0
    """How many earlier values a step may be compared with. With 0 the function falls at every step."""
    radius: float | None = None
    """The first radius. By default it follows the size of the start."""
    accept_ratio: float = 0.01
    """A step is taken when it gains this share of what the model predicts: mu of (3.15)."""
    expand_ratio: float = 0.75
    """The region grows when a step gains this share: eta of (3.16)."""
    shrink: float = 0.5
    """A failed step is cut to at most this fraction: gamma_2 of (3.16)."""
    expand: float = 3.0
    """The factor by which the region grows: gamma_3 of (3.16)."""
    backtracks: int = 2
    """How often a failed step is cut back before another is computed."""
    forcing: float = 0.1
    """nu of (3.30): a step leaves at most this share of the projected gradient in its model."""
    forcing_power: float = 0.5
    """xi of (3.30). The order of convergence is at least `1 + forcing_power`."""
    second_order: bool = True
    """Whether to look for negative curvature at a stationary point, and follow it."""

    def __post_init__(self) -> None:
        self.require_choice("region", "box", "ball")
        self.require_choice("scaling", "auto", "curvature", "none")
        self.require_choice("cauchy", "approximate", "exact")
        require_steps(self)
        self.require("cauchy", (self.cauchy, self.subspace) != ("exact", "products"), "'approximate' with products")
        require_count(self, "memory", "backtracks")
        require_range(self, 0, 1, "accept_ratio", "shrink", "forcing")
        require_range(self, 0, 1, "forcing_power", closed=True)
        require_range(self, self.accept_ratio, 1, "expand_ratio")
        require_range(self, 1, np.inf, "expand")
        require_range(self, 0, np.inf, "radius", optional=True)
        require_flag(self, "second_order")

    def check(self, model: Model) -> None:
        if model.m:
            raise InputError(
                f"trust-region takes bounds alone, and this problem has rows, such as {model.row_name(0)}. "
                "Use method='augmented-lagrangian', which is built on it, or 'auto'."
            )

    def iterate(self, model: Model, run: Run) -> Iterates:
        descent = RegionDescent(model, run, self)
        yield descent.begin(AugmentedMerit.of(model, run.start.y, 1.0), {})
        yield from descent.minimize(lambda: 0.0)
        return Ending(Status.STALLED, "no step within the trust region lowers the objective")


LARGEST_RADIUS = 1e40
"""Absolute. It only keeps the squares of lengths finite on an unbounded problem."""
PLAIN_STEPS = 25
"""After so many steps `scaling="auto"` shapes the region. Tuned: badly scaled fits crawl in a round one."""
PATIENCE_PER_MEMORY = 5
"""Further idle steps for each value remembered, as f may then rise. Tuned: recovery against wasted steps."""
SMALLEST_SLACK = 1e-300
"""It only keeps the ratio from being 0 / 0."""

# Within the freedom that (3.16) leaves. All tuned: a bold radius saves steps, and a failed step wastes factors.
POOR_RATIO = 0.1
"""Below it the region shrinks although the step is taken, and a shortened step is refused."""
EXACT_MODEL = 0.01
"""With a ratio this near to 1 the region grows by the square of `expand`. Just after a failure it grows by the root."""
CONFINED_REACH = 4
"""A step that the region shortened counts as up to this many times as long, since a shift may leave it well inside."""
BEST_CREDITED_RATIO = 0.5
"""The most that earlier values can make of a ratio: enough to take the step, and by default too little to expand."""
UNDERRATED, CLEAR_GAIN = 1.19, 1e3
"""A step goes on if its ratio is that of `x**4`, 1.204, or more, and its gain is so many times the noise."""
FURTHER = (2.0, 2.9)
"""The multiples that are then tried. 3 would land on the minimum of `x**4`, where the Hessian is singular."""
SHORT_OF_BOUND = 0.9
"""The share of a step that is tried first when the function is undefined on the bound that it reached."""


class RegionDescent(Descent):
    """Accepts a step by the ratio of actual to predicted decrease, (3.14) to (3.16)."""

    def __init__(self, model: Model, run: Run, options: TrustRegion, leeway: float = 0.0) -> None:
        steps = StepOptions(options.cauchy, options.subspace, options.preconditioner, options.bandwidth)
        super().__init__(model, run, steps, options.radius)
        self.options, self.leeway = options, leeway
        self.ball, self.second_order = options.region == "ball", options.second_order
        self.forcing = (options.forcing, options.forcing_power)
        self._earlier: deque[float] = deque(maxlen=options.memory)
        self._failed = False
        if options.scaling == "curvature" or (options.scaling == "auto" and not model.m):
            self.plain_steps = 0 if options.scaling == "curvature" else PLAIN_STEPS
        self.patience += PATIENCE_PER_MEMORY * options.memory

    def adopt(self, merit: Merit, details: Details) -> None:
        super().adopt(merit, details)
        self._earlier.clear()

    def take(self, problem: Subproblem, step: Step) -> State | None:
        options, value, length = self.options, self.state.value, problem.length(step.p)
        straight = self.evaluate(step.p, step.y)
        trial = self.corrected(problem, step, straight, value + options.expand_ratio * step.value + self.state.noise)
        ratio = self._ratio(trial, -step.value)
        if ratio > options.accept_ratio:
            state = (self._beyond(step, trial) if ratio > UNDERRATED else None) or self.arrive(trial)
        else:
            state = self.arrive_by_gradient(trial, -step.value)
        if state is None:
            self._failed = True
            return self._backtrack(problem, step, straight, trial)
        if ratio >= options.expand_ratio:
            growth = options.expand ** (0.5 if self._failed else 2 if abs(ratio - 1) < EXACT_MODEL else 1)
            held = min(self.radius, CONFINED_REACH * length) if step.confined else 0.0
            self.radius = min(max(self.radius, growth * max(length, held)), LARGEST_RADIUS)
        elif length:
            self.radius = min(self.radius, length * (options.shrink if ratio < POOR_RATIO else options.expand))
        self._earlier.append(value)
        self._failed = False
        return state

    def _beyond(self, step: Step, trial: Trial) -> State | None:
        """Where f grows as a higher power, Newton's step goes only part of the way: a third for `x**4`."""
        if step.confined or self.model.m or -step.value < CLEAR_GAIN * self.state.noise:
            return None
        best = trial
        for t in FURTHER:
            further = self.along(step, 0.0, t)
            if not further.value < best.value:
                break
            best = further
        return None if best is trial else self.arrive(best)

    def _ratio(self, trial: Trial, predicted: float) -> float:
        """(3.14), or Toint's (1997) ratio against the highest recent value if that is larger."""
        state = self.state
        slack = state.noise + SMALLEST_SLACK
        credit = max(max(self._earlier, default=state.value) - state.value, 0.0)
        actual, predicted = state.value - trial.value + slack, max(predicted, 0.0) + slack
        return max(actual / predicted, min((actual + credit) / (predicted + credit), BEST_CREDITED_RATIO))

    def _backtrack(self, problem: Subproblem, step: Step, straight: Trial, trial: Trial) -> State | None:
        """Search along a failed step, which costs no factorization, and shrink the region to match."""
        options, length, bend = self.options, problem.length(step.p), trial.x - straight.x
        slope, t = float(problem.at_origin[0] @ step.p), 1.0
        # A function is often undefined on a bound alone, as x log x is.
        short = not trial.value > self.state.value and (problem.inside(0 * step.p) & ~problem.inside(step.p)).any()
        for attempt in range(options.backtracks + 1):
            factor = min(backtracking_factor(t * slope, trial.value - self.state.value), options.shrink)
            t *= SHORT_OF_BOUND if short and not attempt and options.backtracks else factor
            self.radius = t * min(length, problem.radius)
            if attempt == options.backtracks:
                break
            trial = self.along(step, bend, t)
            if self._ratio(trial, -problem.value(t * step.p)) > POOR_RATIO and (state := self.arrive(trial)):
                self._earlier.append(self.state.value)
                return state
        return None
