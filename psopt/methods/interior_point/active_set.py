"""From a warm start: Newton's method on the bounds and rows that were active, before any barrier.

Each step solves a quadratic program by the primal-dual active-set method (Hintermüller, Ito and Kunisch 2002): hold the
active bounds and rows as equalities, solve, let go of those that pull the wrong way, take in those that are passed,
and repeat. Nothing makes this converge from afar, so it gives up at the first sign that the start was not near.
"""

import math
from collections.abc import Generator

import numpy as np

from psopt.basics.arrays import Indices, Mask, Vector, largest
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature
from psopt.linalg.augmented import AugmentedSystem
from psopt.methods.base import Run
from psopt.model import Model
from psopt.point import Point

# The numbers of this file are tuned on the built-in models and on CUTEst, each solved again after a small change.
ROW_STIFFNESS = 100.0
"""A row is first held if its multiplier, times this, exceeds its distance. The distance may have just changed."""
FURTHEST_DRAW = 0.05
"""A variable's multiplier holds the change in the gradient too, so it draws in no bound beyond this share of x."""
ROUNDS, FEW_CHANGES = 8, 4
"""The most factorizations for one step. Each must change fewer bounds than the last, unless they are this few."""
FIRST_CHANGES, FIRST_SHARE = 20, 0.01
"""If the first changes more than this many, and this share of the variables, the barrier will be quicker."""
LONGEST_STEP, CONTRACTION = 100.0, 0.7
"""The first step may be this many times as long as x, and each later one this share of the last."""
NOISE = 1e-12
"""A bound that is passed by less, or a multiplier of the wrong sign that is smaller, is rounding error."""
WEAK = 1e-7
"""A multiplier under this share of the gradient may hide a way down, so the inertia vouches for nothing."""
NEARLY_OPTIMAL = 1e-3
"""With residuals under this, the Hessian changes little in one step."""
SAFETY = 10.0
"""The old factors take the last step if the rate so far promises the tolerance with this much to spare."""
ACCURACY, LARGEST_ERROR = 1e-10, 1e-6
"""What a solve aims for, and what shows that the rows that are held contradict each other."""


class _Limits:
    """The variables or the rows, and the bound at which each is held."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        self.sides = np.zeros(lower.size, np.int8)
        """-1 for the lower bound, 1 for the upper, and 0 for none."""
        self.held, self.targets = np.zeros(lower.size, np.bool_), np.zeros(lower.size)
        self.weakest = math.inf

    def revise(self, values: Vector, multipliers: Vector, stiffness: float = 0.0) -> int:
        """Return how many have changed."""
        state = (self.lower, self.upper, self.sides, self.held, self.targets)
        changes, self.weakest = _revise(values, multipliers, stiffness, *state)
        return changes


class ActiveSetNewton:
    def __init__(self, model: Model, system: AugmentedSystem, run: Run) -> None:
        self.model, self.system, self.run = model, system, run
        self.variables, self.rows = _Limits(model.lower, model.upper), _Limits(model.row_lower, model.row_upper)
        self._curvature: Curvature | None = None
        self._is_factorized = False
        """Whether the factors are those of that curvature and the present active set."""

    def iterate(self, start: Point) -> Generator[Point, None, Point]:
        """If the driver does not end it, return the point from which the barrier should begin."""
        at = best = start
        if self._guess(start) > self.model.n:
            return start  # They are dependent, and so their multipliers cannot tell which to let go.
        longest, error = LONGEST_STEP * max(1.0, largest(at.x)), self.run.residuals.worst
        least_error, is_first = NEARLY_OPTIMAL * error, True
        while step := self._step(at):
            x, y = step
            if not (length := largest(x - at.x)) < longest:
                break
            at, longest = self._point(x, y, error), CONTRACTION * length
            if not at.is_defined():
                break
            if is_first:  # Only now, so that a try that comes to nothing counts as no iteration.
                yield start
            yield at
            previous, error, is_first = error, self.run.residuals.worst, False
            if error < least_error:
                best, least_error = at, error
            if not (self.model.quadratic or SAFETY * error**2 < self.run.tolerance * previous):
                self._curvature, self._is_factorized = None, False
        return best

    def _guess(self, at: Point) -> int:
        """Hold what the start's multipliers press against a bound, and return how many that is.

        A barrier stops short of a bound by mu over its multiplier, which on a fine mesh is small. So where the
        change has left the multipliers much as they were, a variable is held if its own Newton step reaches the bound.
        """
        step = -(at.gradient + at.jacobian.transposed_dot(at.y))
        if self.run.residuals.worst < NEARLY_OPTIMAL:
            self._curvature = self.model.curvature(at.x, at.y)
            stiffness = np.abs(self._curvature.diagonal())
            step /= np.where(stiffness > 0.0, stiffness, 1.0)
        reach = FURTHEST_DRAW * np.abs(at.x) + FURTHEST_DRAW**2
        held = self.variables.revise(at.x, np.minimum(np.maximum(step, -reach), reach), 1.0)
        return held + self.rows.revise(at.rows, at.y, ROW_STIFFNESS)

    def _point(self, x: Vector, y: Vector, error: float) -> Point:
        point = Point.at(self.model, x, y)
        is_firm = min(self.variables.weakest, self.rows.weakest) > WEAK * largest(point.gradient)
        convex = is_firm and (self.model.quadratic or error < NEARLY_OPTIMAL)
        point.details.update(mu=0.0, step=1.0, shift=0.0, convex=float(convex), note="active set")
        return point

    def _step(self, at: Point) -> tuple[Vector, Vector] | None:
        """x and y that solve the quadratic model. None if its active set does not settle at a minimizer."""
        curvature = self._curvature = self._curvature or self.model.curvature(at.x, at.y)
        most_changes = max(FIRST_CHANGES, FIRST_SHARE * self.model.n)
        for _ in range(ROUNDS):
            self.run.work.check()
            if not self._is_factorized:
                inertia = self.system.factor(curvature, at.jacobian, 0.0, 0.0, ~self.variables.held, self.rows.held)
                if not inertia.correct:
                    return None
            dx, y = self._solve(at, curvature)
            if not (self.system.error <= LARGEST_ERROR and self.system.inertia.correct):
                return None
            x = np.where(self.variables.held, self.variables.targets, at.x + dx)
            z = -(at.gradient + curvature.dot(dx) + at.jacobian.transposed_dot(y))
            changes = self.variables.revise(x, z) + self.rows.revise(at.rows + at.jacobian.dot(dx), y)
            self._is_factorized = not changes
            if not changes:
                return np.minimum(np.maximum(x, self.model.lower), self.model.upper), y
            if changes > max(most_changes, FEW_CHANGES):
                break
            most_changes = changes - 1
        return None

    def _solve(self, at: Point, curvature: Curvature) -> tuple[Vector, Vector]:
        """The unknowns are changes, so that factors from an earlier point will also do."""
        y, onto = at.y * self.rows.held, (self.variables.targets - at.x) * self.variables.held
        side, row_side = -(at.gradient + at.jacobian.transposed_dot(y)), self.rows.targets - at.rows
        if largest(onto):
            side -= curvature.dot(onto)
            row_side -= at.jacobian.dot(onto)
        dx, dy = self.system.solve(side, row_side, ACCURACY)
        return dx + onto, y + dy


@compiled
def _revise(
    values: Vector,
    multipliers: Vector,
    stiffness: float,
    lower: Vector,
    upper: Vector,
    sides: Indices,
    held: Mask,
    targets: Vector,
) -> tuple[int, float]:
    """Return the number of changes, and the least multiplier of an inequality that is held.

    With `stiffness`, a multiplier also draws in a bound that is near enough.
    """
    changes, weakest = 0, math.inf
    for i in range(values.size):
        side, pushed = int(np.int64(sides[i])), values[i] + stiffness * multipliers[i]
        if lower[i] == upper[i]:
            side = 1
        elif side == 0:
            margin = NOISE * (1.0 + abs(values[i]))
            side = 1 if pushed > upper[i] + margin else -1 if pushed < lower[i] - margin else 0
        elif side * multipliers[i] < -NOISE:
            side = 0
        elif abs(multipliers[i]) < weakest:
            weakest = abs(multipliers[i])
        changes += side != sides[i]
        sides[i], held[i], targets[i] = side, side != 0, upper[i] if side > 0 else lower[i] if side < 0 else 0.0
    return changes, weakest
