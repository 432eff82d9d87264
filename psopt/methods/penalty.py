"""The sequential penalty method of Gould (1989)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from numbers import Real
from typing import ClassVar

import numpy as np

from psopt.linalg.preconditioners.approximations import UserPreconditioner
from psopt.methods.base import Iterates, Method, Run
from psopt.methods.descent import Descent
from psopt.methods.merit import AugmentedMerit
from psopt.methods.options import require_flag, require_range, require_steps
from psopt.methods.outer import SMALLEST_PENALTY, Supervisor, first_penalty
from psopt.methods.state import State, Trial
from psopt.methods.trust_region import LARGEST_RADIUS, PLAIN_STEPS
from psopt.model import Model
from psopt.steps.line_search import LineSearch
from psopt.steps.subspace.model import Step, Subproblem
from psopt.steps.subspace.stepper import StepOptions

PAPER_PENALTIES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 1e-14)
"""The values of mu in the paper's experiments."""
LATER_REDUCTION = 0.01
"""The factor by which mu falls after the last of a sequence: tau of Conn, Gould and Toint (1991)."""


@dataclass(frozen=True, kw_only=True)
class SequentialPenalty(Method):
    """Minimize `f + u.c + |c|^2 / (2 mu)` over the bounds, for a falling sequence of mu."""

    name: ClassVar[str] = "penalty"

    penalties: tuple[float, ...] | None = None
    """The values of mu, continued by hundredths. By default the paper's, times a factor that suits f and c."""
    multipliers: str = "updated"
    """`fixed` keeps u at the start's multipliers. `updated` sets it to the last estimate, section 6(iii)."""
    alternative_start: bool = True
    """Whether each minimization may start from the extrapolated point (3.8)."""
    gamma: float = 1.0
    """(3.1): a minimization ends when the projected gradient is within `gamma mu`, in the scaled model."""
    tau: float = 0.1
    """(3.9): an alternative start whose gradient is within this is always taken. Absolute, in the scaled model."""
    armijo: float = 1e-4
    """beta_1 of (3.5)."""
    curvature: float = 0.9
    """beta_2 of (3.6). The paper has 0.1; a looser test takes Newton's step more often, and so saves gradients."""
    primal_dual: bool = True
    """Take Hessians at the carried multipliers, and correct steps for the rows' curvature. The paper does not."""
    subspace: str = "auto"
    """This and the next two are as in `TrustRegion`."""
    preconditioner: str | UserPreconditioner = "auto"
    bandwidth: int = 5

    def __post_init__(self) -> None:
        if self.penalties is not None:
            values = list(self.penalties) if np.iterable(self.penalties) else []
            numbers = bool(values) and all(isinstance(value, Real) for value in values)
            falling = numbers and all(before > after for before, after in pairwise([np.inf, *values, 0.0]))
            self.require("penalties", falling, "a falling sequence of positive numbers, or None")
            object.__setattr__(self, "penalties", tuple(map(float, values)))
        self.require_choice("multipliers", "fixed", "updated")
        require_flag(self, "alternative_start", "primal_dual")
        require_range(self, 0, np.inf, "gamma", "tau")
        require_range(self, 0, 0.5, "armijo")
        require_range(self, self.armijo, 1, "curvature")
        require_steps(self)

    def iterate(self, model: Model, run: Run) -> Iterates:
        descent = SearchDescent(model, run, self)
        supervisor, u = Supervisor(descent), run.start.y
        for outer, penalty in enumerate(self._penalties(descent), start=1):
            merit = AugmentedMerit.of(model, u, penalty)
            if outer == 1:
                yield descent.begin(merit, {"outer": 0, "mu": penalty})
            known = descent.state.guide
            descent.adopt(merit, {"outer": outer, "mu": penalty})
            descent.extrapolating = self.alternative_start and outer > 1  # Step 3
            descent.state.guide = known if descent.extrapolating or outer == 1 else descent.point.y
            descent.details["first_gradient"] = descent.state.stationarity
            if ending := (yield from supervisor.minimize(penalty, self.gamma * penalty)):  # Step 1
                return ending
            if self.multipliers == "updated" and not supervisor.diverged:
                u = descent.point.y
        raise AssertionError

    def _penalties(self, descent: Descent) -> Iterator[float]:
        factor = first_penalty(descent) / PAPER_PENALTIES[0]
        *first, penalty = self.penalties or (factor * value for value in PAPER_PENALTIES)
        yield from first
        while True:
            yield penalty
            penalty = min(max(LATER_REDUCTION * penalty, SMALLEST_PENALTY), penalty)


LEEWAY = 0.5
"""With `primal_dual`: the augmented Lagrangian's default `leeway`."""
CORRECT_BELOW = 0.75
"""A step that gains less of its prediction is corrected for the rows' curvature. It is the default `expand_ratio`."""
LONGEST_SEARCH = 100.0
"""In lengths of the step. Tuned: beyond it a new direction is worth more than further trials."""
CLEAR_OF_NOISE = 1e3
"""The search goes beyond the step only if the predicted gain is so many times the noise that slopes have meaning."""

# The bound on the next direction. All tuned: too tight a bound spoils Newton's step, too loose a one costs trials.
ROOM_AFTER_CUT = 2
DEEPEST_SHRINK = 0.01
"""After a step was cut, the radius is twice what was taken, but at least this share of what was tried."""
GOOD_GAIN = 0.25
GROWTH = 4
"""A full step that gains the first share of its prediction widens the region by the second factor."""


class SearchDescent(Descent):
    """Accepts a step by a line search. The radius only bounds the direction where the model is not convex."""

    def __init__(self, model: Model, run: Run, options: SequentialPenalty) -> None:
        steps = StepOptions("approximate", options.subspace, options.preconditioner, options.bandwidth)
        super().__init__(model, run, steps, None)
        self.search, self.tau = LineSearch(options.armijo, options.curvature), options.tau
        self.carried, self.leeway = options.primal_dual, LEEWAY * options.primal_dual
        self.plain_steps = np.inf if model.m else PLAIN_STEPS
        self.extrapolating = False
        """Whether the next step is (3.7), from the last minimizer and its multipliers."""

    def take(self, problem: Subproblem, step: Step) -> State | None:
        here, length = self.state, problem.length(step.p)
        full = straight = self.evaluate(step.p, step.y)
        if self.carried:
            full = self.corrected(problem, step, straight, here.value + CORRECT_BELOW * step.value + here.noise)

        @cache
        def trial(t: float) -> Trial:
            return full if t == 1 else self.along(step, full.x - straight.x, t)

        @cache
        def state(t: float) -> State | None:
            return None if np.isnan(trial(t).value) else self.arrive(trial(t))

        def slope_at(t: float) -> float:
            if (there := state(t)) is None:
                return np.nan
            x = there.point.x
            return float(there.gradient @ (step.p * ((x > self.model.lower) & (x < self.model.upper))))

        extrapolating, self.extrapolating = self.extrapolating and not step.confined, False
        self.details.pop("note", None) if self.merit.weight else None
        if extrapolating and (there := state(1.0)) and there.stationarity <= max(self.tau, here.stationarity):
            self.details["note"] = "alternative start"  # (3.9)
            return there
        if not full.value <= here.value + here.noise and (there := self.arrive_by_gradient(full, -step.value)):
            return there
        slope = min(float(problem.at_origin[0] @ step.p), step.value, 0.0)
        longest = LONGEST_SEARCH if -step.value > CLEAR_OF_NOISE * here.noise else 1.0
        t = self.search.search(lambda t: trial(t).value - here.value - here.noise, slope_at, slope, longest)
        if t < 1:
            self.radius = max(ROOM_AFTER_CUT * t, DEEPEST_SHRINK) * min(length, self.radius)
        elif trial(t).value <= here.value + GOOD_GAIN * step.value + here.noise:
            self.radius = min(max(self.radius * (GROWTH if step.confined else 1), GROWTH * t * length), LARGEST_RADIUS)
        return state(t) if t else None
