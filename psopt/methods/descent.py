"""The inner iteration: minimize a merit function over the bounds.

This is Algorithm 3.2 of Conn, Gould and Toint (1992) but for the rule that accepts a step, which a subclass
gives. One `Descent` lasts for a whole solve, and keeps its point and radius from one merit to the next.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import replace
from enum import Enum, auto
from itertools import count

import numpy as np

from psopt.basics.arrays import EPSILON, Mask, Vector, largest
from psopt.basics.sparse import Curvature, Sparse
from psopt.methods.base import Run
from psopt.methods.merit import Merit, violations
from psopt.methods.region_shape import RegionShape
from psopt.methods.state import MeritView, State, Trial, ran_away
from psopt.model import Model
from psopt.point import Point
from psopt.steps.subspace.model import Springs, Step, Subproblem
from psopt.steps.subspace.stepper import StepOptions, Stepper

Details = dict[str, float | str]


class InnerEnd(Enum):
    CONVERGED = auto()
    STALLED = auto()
    DIVERGED = auto()
    """The merit fell while the rows ran away. The point is back where the inner iteration began."""
    TIRED = auto()


QUADRATIC_RADIUS = 100.0
"""A quadratic's model is exact, so its first radius is this many times the usual max(1, |x|) in the scaled model."""
STEP_TRIALS = 40
"""Each failure cuts the radius, by default to half or less, so the last step is below 1e-12 of the first."""
OVERFLOW_SHRINK = 0.1
"""The cut when the model's own value is not finite. No value guides it, so it is as deep as backtracking goes."""
PLUNGE = 1e6
"""A fall this far beyond both f and its slope is refused: the step may have leapt past a minimum, onto a `-exp(x)`."""
CORRECTIONS = 3
"""Second-order corrections to one step. Tuned: each costs a solve and the values, and may save a factorization."""
TOLERANCE_SHARE = 0.1
"""The last step aims at this share of the solve's tolerance. Tuned: CG iterations against one more step."""
EXACT_MULTIPLIERS_WITHIN = 1e-6
"""Where f is flat and the violation within this, the multipliers are 0. Absolute, in the scaled model."""

# Progress near the limit of rounding. All tuned: the last digits against steps that only follow noise.
NOISE_FLOOR = 1e-3 * EPSILON
"""Absolute, in the scaled model: terms that cancel leave an error even where f and its gradient are 0."""
PROGRESS_IN_NOISE = 10
PROGRESS_IN_GRADIENT = 0.9
"""A step makes progress if the merit falls by so many times its noise, or the projected gradient to this share."""
HIDDEN_IN_NOISE = 1e6
"""Cancellation that the noise does not count may hide a change this many times as large."""
CONVINCING_GRADIENT = 0.5
"""A step whose gain may be hidden is taken if it cuts the projected gradient to this share."""

# Leaving a saddle. All tuned: a missed saddle against factorizations and evaluations at every true minimum.
NEARLY_STATIONARY = 100
"""The test is made within so many tolerances, relative to max(1, |grad f|) in the scaled model."""
SAME_MULTIPLIERS = 0.1
"""If they changed by less than this share, the last step's factors vouch for convexity."""
ESCAPE_RADIUS = 0.1
"""The least radius, since the region may have shrunk on the way in. Absolute, in the scaled model."""
ESCAPE_LENGTHS = (1.0, 0.25, 0.03, 1e-3)
ESCAPE_SHARE = 0.1
ESCAPE_IN_NOISE = 1e3
"""One of these fractions of the step must gain this share of its prediction, and so many times the noise."""


class Descent(ABC):
    forcing: tuple[float, float] = (0.1, 0.5)
    """nu and xi of (3.30), as `TrustRegion` has them by default."""
    ball = False
    leeway = 0.0
    """By what fraction of its residual a row may differ from the value that the carried multiplier implies."""
    carried = True
    second_order = True
    plain_steps = np.inf
    """After how many steps the region is scaled by the Hessian's diagonal."""
    patience = 10
    """After how many iterations in a row with no progress to give up. Tuned: a late recovery against wasted steps."""

    def __init__(self, model: Model, run: Run, options: StepOptions, radius: float | None) -> None:
        self.model, self.run, self.stepper = model, run, Stepper(model, options, run.work, run.warm)
        self.state = State(run.start, run.start.y, np.nan, run.start.gradient, np.inf, 0.0)
        self.scale = np.ones(model.n)
        self.radius = radius or max(1.0, largest(run.start.x)) * (QUADRATIC_RADIUS if model.quadratic else 1.0)
        self.merit: Merit
        self.details: Details = {}
        self._last_length = 0.0
        self._bounded = bool(np.isfinite(model.lower).any() or np.isfinite(model.upper).any())
        self._no_springs = Springs.none()
        self._steps, self._shape, self._view = 0, RegionShape(model.n), MeritView(model)
        self._convex = False
        """Whether the point is known to have no negative curvature on its face."""
        self._same_hessian = False
        """Whether the last step's Hessian is about that of the point where it led."""

    @property
    def point(self) -> Point:
        return self.state.point

    @abstractmethod
    def take(self, problem: Subproblem, step: Step) -> State | None:
        """Try the step and update the radius. Return where it led, or None to ask for a shorter one."""

    def begin(self, merit: Merit, details: Details) -> Point:
        """The run's first point: the start, unless that is a saddle."""
        self.adopt(merit, details)
        if self.run.warm or not self._leave_saddle():
            return replace(self.run.start, details=dict(details))
        return self.report(0)

    def adopt(self, merit: Merit, details: Details) -> None:
        """Turn to another merit function."""
        self.merit, self.details, self._same_hessian = merit, details, False
        self.state = self._judge(self.point, self.state.guide)

    def minimize(self, tolerance: Callable[[], float], limit: float = np.inf) -> Generator[Point, None, InnerEnd]:
        """Take steps, one at least, until the projected gradient is within the tolerance."""
        start, lowest, flattest, idle = self.state, self.state.value, self.state.stationarity, 0
        for iteration in count(1):
            if not self._advance() and not self._leave_saddle():
                return InnerEnd.CONVERGED if self.state.stationarity <= tolerance() else InnerEnd.STALLED
            self._leave_saddle()
            state = self.state
            if self.model.m and self.merit.weight and ran_away(self.model, start, state):
                self.state, self.radius = start, min(self.radius, max(1.0, largest(start.point.x)))
                return InnerEnd.DIVERGED
            yield self.report(iteration)
            if state.stationarity <= tolerance():
                return InnerEnd.CONVERGED
            fell = state.value < lowest - PROGRESS_IN_NOISE * state.noise
            idle = 0 if fell or state.stationarity < PROGRESS_IN_GRADIENT * flattest else idle + 1
            lowest, flattest = min(lowest, state.value), min(flattest, state.stationarity)
            if idle >= self.patience or iteration >= limit:
                break
        return InnerEnd.STALLED if idle >= self.patience else InnerEnd.TIRED

    def report(self, iteration: int) -> Point:
        state = self.state
        details: Details = {
            **self.details,
            "inner": iteration,
            "merit": state.value,
            "projected_gradient": state.stationarity,
            "floating": int(np.count_nonzero(self.floating())),
            "radius": self.radius,
            "step": self._last_length,
            **self.merit.details(state.point.rows),
        }
        if self._convex and self.merit.weight:
            details["convex"] = 1.0
        here = state.point
        point = Point(here.x, here.y, here.objective, here.rows, here.gradient, here.jacobian, details)
        flat = self.model.m and not point.gradient.any()
        if flat and largest(violations(self.model, point.rows)) <= EXACT_MULTIPLIERS_WITHIN:
            point.y = np.zeros(self.model.m)  # Exact, where the estimates would only tend to it.
        return point

    def floating(self) -> Mask:
        target = self.point.x - self.state.gradient
        return (target > self.model.lower) & (target < self.model.upper)

    def evaluate(self, p: Vector, guide: Vector | None = None) -> Trial:
        """The values at `x + p`. A step that reaches a bound lands on it exactly."""
        self.run.work.check()
        x, lower, upper = self.point.x, self.model.lower, self.model.upper
        moved = x + p
        if self._bounded:
            moved = np.minimum(np.maximum(moved, lower), upper)
            moved = np.where(p <= lower - x, lower, np.where(p >= upper - x, upper, moved))
        objective, rows = self.model.values(moved)
        value = self.merit.value(objective, rows)
        defined = math.isfinite(value + objective) and (not rows.size or np.isfinite(rows).all())
        return Trial(moved, objective, rows, value if defined and not self._plunges(objective, p) else np.nan, guide)

    def _plunges(self, objective: float, p: Vector) -> bool:
        fall = -objective / PLUNGE - abs(self.point.objective) - self.model.objective_scale
        return fall > 0.0 and fall > abs(float(self.point.gradient @ p))

    def corrected(self, problem: Subproblem, step: Step, trial: Trial, wanted: float) -> Trial:
        """Bend the step back onto the rows' linearization, until the merit is down to `wanted`."""
        if step.y is None or not self.model.m or self.model.linear_rows or np.isnan(trial.value):
            return trial
        expected, p, y = self.point.rows + problem.jacobian.dot(step.p), step.p, step.y
        error = trial.rows - expected
        for _ in range(CORRECTIONS):
            if trial.value <= wanted or not (correction := self.stepper.correction(error)):
                break
            p, y = step.p + correction[0], step.y + correction[1]
            if not problem.length(correction[0]) <= problem.length(step.p):
                break
            better = self.evaluate(p, y)
            if not better.value < trial.value:
                break
            trial = better
            error = trial.rows - self.point.rows - problem.jacobian.dot(trial.x - self.point.x)
        return trial

    def along(self, step: Step, bend: Vector | float, t: float) -> Trial:
        """The values a fraction t of the way along the arc `t p + t^2 bend`."""
        guide = None if step.y is None else self.state.guide + min(t, 1.0) * (step.y - self.state.guide)
        return self.evaluate(t * step.p + t * t * bend, guide)

    def arrive(self, trial: Trial) -> State | None:
        """The trial point with its derivatives, or None where they are not finite."""
        gradient, jacobian = self.model.derivatives(trial.x)
        point = Point(trial.x, self.point.y, trial.objective, trial.rows, gradient, jacobian)
        state = self._judge(point, trial.guide)
        return state if math.isfinite(state.noise + state.stationarity + state.gradient.sum()) else None

    def arrive_by_gradient(self, trial: Trial, predicted: float) -> State | None:
        """Where cancellation may hide the change in the values, judge a step by the gradient instead."""
        hidden = HIDDEN_IN_NOISE * max(self.state.noise, NOISE_FLOOR)
        if not (predicted <= hidden and trial.value <= self.state.value + hidden):
            return None
        state = self.arrive(trial)
        return state if state and state.stationarity <= CONVINCING_GRADIENT * self.state.stationarity else None

    def _judge(self, point: Point, guide: Vector | None) -> State:
        state = self._view.state(self.merit, point, guide, self.scale, self.leeway)
        if not self.carried:
            state.guide = state.point.y
        return state

    def _subproblem(self) -> Subproblem:
        model, state, point, merit = self.model, self.state, self.point, self.merit
        hessian = self.stepper.operator(point.x, state.guide, merit.weight)
        if hessian is None:
            hessian = _finite(model.curvature(point.x, state.guide, merit.weight))
        most, power = self.forcing
        # With no rows the verdict's measures fall in step with the gradient, and need fall only so far.
        tolerance = self.run.tolerance
        needed = 0.0 if model.m else TOLERANCE_SHARE * tolerance / max(self.run.residuals.worst, tolerance)
        self._steps += 1
        return Subproblem(
            point.gradient if merit.weight else np.zeros(model.n),
            hessian,
            point.jacobian,
            merit.springs(point.rows) if model.m else self._no_springs,
            model.lower - point.x,
            model.upper - point.x,
            state.guide,
            self.scale if self._steps <= self.plain_steps else self._shape.scale(hessian, self.scale),
            self.ball,
            self.radius,
            min(most, max(state.stationarity**power, needed)) * state.stationarity,
            state.noise + NOISE_FLOOR,
            self._bounded,
        )

    def _advance(self) -> bool:
        """Shrink the region until a step is taken. False if none can be."""
        problem, x = self._subproblem(), self.point.x
        for _ in range(STEP_TRIALS):
            problem.radius = self.radius
            step = self.stepper.step(problem)
            if not math.isfinite(step.value):
                self.radius *= OVERFLOW_SHRINK
            elif self._move(problem, step):
                change = largest(self.state.guide - problem.y)
                self._same_hessian = change <= SAME_MULTIPLIERS * largest(problem.y)
                return True
            elif (np.abs(step.p) <= EPSILON * np.abs(x)).all():
                break
        return False

    def _move(self, problem: Subproblem, step: Step) -> bool:
        state = self.take(problem, step)
        if state is None:
            return False
        length = largest(state.point.x - self.point.x)
        if not length and (state.point.y == self.point.y).all():
            return False
        self._last_length, self.state = length, state
        return True

    def _leave_saddle(self) -> bool:
        """The test (AS7) of the 1991 paper, made once the gradient is small enough to end the run."""
        self._convex = False
        if not self.second_order or not self.model.exact_curvature:
            return False
        state = self.state
        threshold = NEARLY_STATIONARY * self.run.tolerance * max(1.0, largest(state.point.gradient))
        if state.stationarity > threshold:
            return False
        self._convex = self._same_hessian and self.stepper.convex
        if self._convex:
            return False
        state.guide, radius = state.point.y, self.radius
        problem = self._subproblem()
        problem.radius = max(radius, ESCAPE_RADIUS)
        step = self.stepper.escape(problem, threshold)
        self._convex = step is None and self.stepper.has_no_descent
        for t in ESCAPE_LENGTHS if step else ():
            assert step is not None
            trial = self.along(step, 0.0, t)
            wanted = max(-ESCAPE_SHARE * t * t * step.value, ESCAPE_IN_NOISE * state.noise)
            if state.value - trial.value > wanted and (found := self.arrive(trial)):
                self._last_length, self.radius = t * largest(step.p), t * problem.radius
                self.state = found
                return True
        return False


def _finite(curvature: Curvature) -> Curvature:
    """A second derivative may be infinite where the first is not, as for x^1.5 at 0. Leave it out."""
    if curvature.is_finite():
        return curvature
    triangle, factor, weights = (
        np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)
        for values in (curvature.triangle.values, curvature.factor.values, curvature.weights)
    )
    return Curvature(Sparse(curvature.triangle.pattern, triangle), Sparse(curvature.factor.pattern, factor), weights)
