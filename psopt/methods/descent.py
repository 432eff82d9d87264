"""The inner iteration: minimize a merit function over the bounds.

This is Algorithm 3.2 of Conn, Gould and Toint (1992) but for the rule that accepts a step, which a subclass
gives. One `Descent` lasts for a whole solve, and keeps its point and radius from one merit to the next.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import count

import numpy as np

from psopt.basics.arrays import EPSILON, Mask, Vector, largest
from psopt.basics.sparse import Curvature, Operator, Sparse
from psopt.methods.base import Run
from psopt.methods.merit import Merit, violations
from psopt.model import Model
from psopt.point import Point
from psopt.steps.subspace.model import Springs, Step, Subproblem
from psopt.steps.subspace.stepper import StepOptions, Stepper

CORRECTIONS = 3
Details = dict[str, float | str]


class InnerEnd(Enum):
    CONVERGED = auto()
    STALLED = auto()
    DIVERGED = auto()
    """The merit fell while the rows ran away. The point is back where the inner iteration began."""
    TIRED = auto()


@dataclass(slots=True, eq=False)
class Trial:
    """A point where only the values are known."""

    x: Vector
    objective: float
    rows: Vector
    value: float
    guide: Vector | None


@dataclass(slots=True, eq=False)
class State:
    """A point, as the present merit function sees it."""

    point: Point
    guide: Vector
    """Multipliers carried through the augmented system. The next Hessian is taken at these."""
    value: float
    gradient: Vector
    stationarity: float
    """The size of the projected gradient, in the scaled variables: (8.6) of the 1991 paper."""
    noise: float
    """The rounding error in `value`."""


class Descent(ABC):
    forcing: tuple[float, float] = (0.1, 0.5)
    """nu and xi of (3.30)."""
    ball = False
    leeway = 0.0
    """By what fraction of its residual a row may differ from the value that the carried multiplier implies."""
    carried = True
    second_order = True
    plain_steps = np.inf
    """After how many steps the region is scaled by the Hessian's diagonal."""
    patience = 10
    """After how many iterations in a row with no progress to give up."""

    def __init__(self, model: Model, run: Run, options: StepOptions, radius: float | None) -> None:
        self.model, self.run, self.stepper = model, run, Stepper(model, options, run.work, run.warm)
        self.state = State(run.start, run.start.y, np.nan, run.start.gradient, np.inf, 0.0)
        self.scale = np.ones(model.n)
        self.radius = radius or max(1.0, largest(run.start.x)) * (100.0 if model.quadratic else 1.0)
        self.merit: Merit
        self.details: Details = {}
        self._last_length = 0.0
        self._bounded = bool(np.isfinite(model.lower).any() or np.isfinite(model.upper).any())
        self._no_springs = Springs.none()
        self._steps, self._diagonal = 0, np.zeros(model.n)
        self._signs = np.where(model.row_lower > -np.inf, -np.inf, 0.0), np.where(model.row_upper < np.inf, np.inf, 0.0)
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
            if self.model.m and self.merit.weight and self._ran_away(start):
                self.state, self.radius = start, min(self.radius, max(1.0, largest(start.point.x)))
                return InnerEnd.DIVERGED
            yield self.report(iteration)
            if state.stationarity <= tolerance():
                return InnerEnd.CONVERGED
            moved = state.value < lowest - 10 * state.noise or state.stationarity < 0.9 * flattest
            idle = 0 if moved else idle + 1
            lowest, flattest = min(lowest, state.value), min(flattest, state.stationarity)
            if idle >= self.patience or iteration >= limit:
                break
        return InnerEnd.STALLED if idle >= self.patience else InnerEnd.TIRED

    def _ran_away(self, start: State) -> bool:
        """Whether the objective is winning over the rows, as it can for ever when mu is too large."""
        point, fall = self.point, start.point.objective - self.point.objective
        violation = largest(violations(self.model, point.rows))
        if fall <= 0.5 * max(start.value - self.state.value, 0.0) or violation < 1e-3 + 1e-10 * largest(point.x):
            return False
        plunged = fall > 1e5 * max(1.0, abs(start.point.objective))
        return plunged or violation > 1e3 * max(largest(violations(self.model, start.point.rows)), 1.0)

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
        point = replace(state.point, details=details)
        if self.model.m and not point.gradient.any() and largest(violations(self.model, point.rows)) <= 1e-6:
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
        return Trial(moved, objective, rows, value if defined else np.nan, guide)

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
        hidden = 1e6 * max(self.state.noise, 1e-3 * EPSILON)
        if not (predicted <= hidden and trial.value <= self.state.value + hidden):
            return None
        state = self.arrive(trial)
        return state if state and state.stationarity <= 0.5 * self.state.stationarity else None

    def _judge(self, point: Point, guide: Vector | None) -> State:
        merit, x, rows, y = self.merit, point.x, point.rows, point.y
        gradient = point.gradient if merit.weight else np.zeros(x.size)
        size = merit.weight * (abs(point.objective) + float(np.abs(point.gradient) @ np.abs(x)))
        if rows.size:
            sizes, y = point.jacobian.magnitudes().dot(np.abs(x)) + np.abs(rows), merit.multipliers(rows)
            size += float(np.abs(y) @ sizes)
            if guide is not None:
                guide = np.minimum(np.maximum(guide, self._signs[0]), self._signs[1])
                # Any multiplier will do that a slightly different row would give.
                doubt = 10 * EPSILON * (sizes + 1) + self.leeway * np.abs(merit.residuals(rows))
                y = np.minimum(np.maximum(guide, merit.multipliers(rows - doubt)), merit.multipliers(rows + doubt))
            gradient = gradient + point.jacobian.transposed_dot(y)
        projected = np.minimum(np.maximum(gradient * self.scale**2, x - self.model.upper), x - self.model.lower)
        return State(
            Point(x, y, point.objective, rows, point.gradient, point.jacobian),
            guide if guide is not None and self.carried else y,
            merit.value(point.objective, rows),
            gradient,
            largest(projected / self.scale),
            4 * EPSILON * size,
        )

    def _subproblem(self) -> Subproblem:
        model, state, point, merit = self.model, self.state, self.point, self.merit
        hessian: Operator
        if self.stepper.options.subspace == "products":
            hessian = model.curvature_operator(point.x, state.guide, merit.weight)
        else:
            hessian = _finite(model.curvature(point.x, state.guide, merit.weight))
        most, power = self.forcing
        # With no rows the verdict's measures fall in step with the gradient, and need fall only so far.
        needed = 0.0 if model.m else 0.1 * self.run.tolerance / max(self.run.residuals.worst, self.run.tolerance)
        return Subproblem(
            point.gradient if merit.weight else np.zeros(model.n),
            hessian,
            point.jacobian,
            merit.springs(point.rows) if model.m else self._no_springs,
            model.lower - point.x,
            model.upper - point.x,
            state.guide,
            self._region_scale(hessian),
            self.ball,
            self.radius,
            min(most, max(state.stationarity**power, needed)) * state.stationarity,
            state.noise + 1e-3 * EPSILON,
            self._bounded,
        )

    def _region_scale(self, hessian: Operator) -> Vector:
        """Stretch the region along the variables in which the function has lately curved little."""
        self._steps += 1
        if self._steps <= self.plain_steps:
            return self.scale
        self._diagonal = sizes = np.maximum(np.abs(hessian.diagonal()), 0.5 * self._diagonal)
        curved = (sizes > 0) & (sizes < np.inf)
        if not curved.any():
            return self.scale
        typical = np.exp(np.mean(np.log(sizes[curved])))
        return np.where(curved, np.clip(np.sqrt(typical / sizes), 1e-6, 1e6), self.scale)

    def _advance(self) -> bool:
        """Shrink the region until a step is taken. False if none can be."""
        problem, x = self._subproblem(), self.point.x
        for _ in range(40):
            problem.radius = self.radius
            step = self.stepper.step(problem)
            if not math.isfinite(step.value):
                self.radius *= 0.1
            elif self._move(problem, step):
                change = largest(self.state.guide - problem.y)
                self._same_hessian = change <= 0.1 * largest(problem.y)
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
        threshold = 100 * self.run.tolerance * max(1.0, largest(state.point.gradient))
        if state.stationarity > threshold:
            return False
        self._convex = self._same_hessian and self.stepper.convex
        if self._convex:
            return False
        state.guide, radius = state.point.y, self.radius
        problem = self._subproblem()
        problem.radius = max(radius, 0.1)
        step = self.stepper.escape(problem, threshold)
        self._convex = step is None and self.stepper.multilevel is not None
        for t in (1.0, 0.25, 0.03, 1e-3) if step else ():
            assert step is not None
            trial = self.along(step, 0.0, t)
            gain = state.value - trial.value
            if gain > max(-0.1 * t * t * step.value, 1e3 * state.noise) and (found := self.arrive(trial)):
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
