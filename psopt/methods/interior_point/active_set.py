"""From a warm start: Newton's method on the bounds and rows that were active, before any barrier.

Each step solves a quadratic program by the primal-dual active-set method (Hintermüller, Ito and Kunisch 2002): hold the
active bounds and rows as equalities, solve, let go of those that pull the wrong way, take in those that are passed,
and repeat. Nothing makes this converge from afar, so it gives up at the first sign that the start was not near.
"""

from collections.abc import Generator

import numpy as np

from psopt.basics.arrays import Vector, largest
from psopt.basics.sparse import Curvature
from psopt.linalg.augmented import AugmentedSystem
from psopt.methods.base import Run
from psopt.methods.interior_point.limits import Limits
from psopt.model import Model
from psopt.point import Point

# The numbers of this file are tuned on the built-in models and on CUTEst, each solved again after a small change.
ROW_STIFFNESS = 100.0
"""A row is first held if its multiplier, times this, exceeds its distance. The distance may have just changed."""
FURTHEST_DRAW = 0.05
"""A variable's multiplier holds the change in the gradient too, so it draws in no bound beyond this share of x."""
MOST_HELD, CHEAP_FLOPS = 200, 1e6
"""More inequalities than this seldom settle, so they are tried only where a factorization is that cheap."""
ROUNDS, FEW_CHANGES = 8, 4
"""The most factorizations for one step. Each must change fewer bounds than the last, unless they are this few."""
FIRST_CHANGES, FIRST_SHARE = 20, 0.01
"""If the first changes more than this many, and this share of the variables, the barrier will be quicker."""
LONGEST_STEP, CONTRACTION = 100.0, 0.7
"""The first step may be this many times as long as x, and each later one this share of the last."""
WEAK = 1e-7
"""A multiplier under this share of the gradient may hide a way down, so the inertia vouches for nothing."""
NEARLY_OPTIMAL = 1e-3
"""With residuals under this, the Hessian changes little in one step."""
SAFETY = 10.0
"""The old factors take the last step if the rate so far promises the tolerance with this much to spare."""
ACCURACY, LARGEST_ERROR = 1e-10, 1e-6
"""What a solve aims for, and what shows that the rows that are held contradict each other."""


class ActiveSetNewton:
    def __init__(self, model: Model, system: AugmentedSystem, run: Run) -> None:
        self.model, self.system, self.run = model, system, run
        self.variables, self.rows = Limits(model.lower, model.upper), Limits(model.row_lower, model.row_upper)
        self._curvature: Curvature | None = None
        self._is_factorized = False
        """Whether the factors are those of that curvature and the present active set."""

    def iterate(self, start: Point) -> Generator[Point, None, Point]:
        """If the driver does not end it, return the point from which the barrier should begin."""
        at = best = start
        if not self._guess(start):
            return start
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

    def _guess(self, at: Point) -> bool:
        """Hold what the start's multipliers press against a bound. False if that set is not worth a try.

        A barrier stops short of a bound by mu over its multiplier, which on a fine mesh is small. So where the
        change has left the multipliers much as they were, a variable is held if its own Newton step reaches the bound.
        """
        variables, rows = self.variables, self.rows
        step = -(at.gradient + at.jacobian.transposed_dot(at.y))
        if self.run.residuals.worst < NEARLY_OPTIMAL:
            self._curvature = self.model.curvature(at.x, at.y)
            stiffness = np.abs(self._curvature.diagonal())
            step /= np.where(stiffness > 0.0, stiffness, 1.0)
        held = variables.revise(at.x, step, 1.0, FURTHEST_DRAW) + rows.revise(at.rows, at.y, ROW_STIFFNESS)
        if variables.inequalities + rows.inequalities > MOST_HELD and self.system.cost.flops > CHEAP_FLOPS:
            return False
        return held <= at.x.size  # More are dependent, and so their multipliers cannot tell which to let go.

    def _point(self, x: Vector, y: Vector, error: float) -> Point:
        point = Point.at(self.model, x, y)
        is_firm = min(self.variables.weakest, self.rows.weakest) > WEAK * largest(point.gradient)
        convex = is_firm and (self.model.quadratic or error < NEARLY_OPTIMAL)
        point.details = {"mu": 0.0, "step": 1.0, "shift": 0.0, "convex": float(convex), "note": "active set"}
        return point

    def _step(self, at: Point) -> tuple[Vector, Vector] | None:
        """x and y that solve the quadratic model. None if its active set does not settle at a minimizer."""
        variables, rows, system = self.variables, self.rows, self.system
        curvature = self._curvature = self._curvature or self.model.curvature(at.x, at.y)
        most_changes = max(FIRST_CHANGES, FIRST_SHARE * at.x.size)
        for _ in range(ROUNDS):
            self.run.work.check()
            if not self._is_factorized:
                free = ~variables.held if variables.inequalities else None
                if not system.factor(curvature, at.jacobian, 0.0, 0.0, free, rows.mask).correct:
                    return None
            dx, y = self._solve(at, curvature)
            if not (system.error <= LARGEST_ERROR and system.inertia.correct):
                return None
            x = at.x + dx
            changes = self._revise(at, curvature, dx, x, y)
            self._is_factorized = not changes
            if not changes:
                return variables.onto(x), y
            if changes > max(most_changes, FEW_CHANGES):
                break
            most_changes = changes - 1
        return None

    def _solve(self, at: Point, curvature: Curvature) -> tuple[Vector, Vector]:
        """The unknowns are changes, so that factors from an earlier point will also do."""
        variables, rows = self.variables, self.rows
        y = at.y if rows.mask is None else at.y * rows.mask
        side, row_side = -(at.gradient + at.jacobian.transposed_dot(y)), rows.targets - at.rows
        onto = (variables.targets - at.x) * variables.held if variables.inequalities else None
        if onto is not None and largest(onto):
            side -= curvature.dot(onto)
            row_side -= at.jacobian.dot(onto)
        dx, dy = self.system.solve(side, row_side, ACCURACY)
        return dx if onto is None else dx + onto, y + dy

    def _revise(self, at: Point, curvature: Curvature, dx: Vector, x: Vector, y: Vector) -> int:
        """By the model's multipliers and rows at the end of the step. Return how many have changed."""
        if self.variables.inequalities:
            z = -(at.gradient + curvature.dot(dx) + at.jacobian.transposed_dot(y))
        else:
            z = np.zeros(x.size)
        changes = self.variables.revise(x, z)
        if self.rows.inequalities or self.rows.mask is not None:
            changes += self.rows.revise(at.rows + at.jacobian.dot(dx), y)
        return changes
