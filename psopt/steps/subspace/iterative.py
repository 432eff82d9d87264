"""Algorithm 3.3 of Conn, Gould and Toint (1992), with CG on each face and projected searches between."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.sparse import Curvature
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem
from psopt.linalg.preconditioners import approximations
from psopt.linalg.preconditioners.approximations import Inverse, UserPreconditioner
from psopt.steps.subspace.model import AT_EDGE, SLACKEST, Step, Subproblem, scattered
from psopt.steps.subspace.projected_search import projected_search
from psopt.steps.subspace.truncated_cg import Truncated, truncated_cg

PASSES = 10
"""The most faces that one step visits. Tuned: a better face against a fresh model."""
EXPECTED_ITERATIONS = 20
"""What a run of CG is taken to need until one needs more. Tuned: it decides when an incomplete factor pays."""
CORRECTION_ACCURACY = 0.01
"""The share of its residual that a second-order correction leaves. Tuned: the error it mends is only an estimate."""
PROBE_SIZE = 1e-20
PROBE_TOLERANCE = 1e-26
"""Absolute. So small a right side reaches the region's edge only where the model is flat or bends down, and it is
solved to six digits."""


@dataclass(eq=False)
class IterativeSolver:
    """Improves on the Cauchy point with products alone."""

    preconditioner: str | UserPreconditioner
    bandwidth: int
    system: Callable[[], AugmentedSystem]
    """Only the modified Cholesky preconditioner asks for it."""
    work: Work
    exhausted: bool = False
    """Whether the last call ran out of iterations."""
    spent: int = 0
    """How many it took."""
    is_definite: bool = False
    """Whether the last search for negative curvature solved its system, which CG cannot do if there is any."""
    _most_iterations: int = EXPECTED_ITERATIONS
    _last: tuple[Subproblem, Vector, Mask, Inverse] | None = None
    """The last face: its subproblem, the rows' stiffness, the free variables and the preconditioner."""

    def improve(self, problem: Subproblem, step: Step, limit: int) -> Step:
        """Take at most `limit` CG iterations from the Cauchy point `step`."""
        self.exhausted, self.spent, self._last = False, 0, None
        for _ in range(PASSES):
            gradient, stiffness = problem.derivatives(step.p)
            free = problem.inside(step.p)
            if step.y is not None and largest(gradient[free]) <= problem.tolerance:  # (3.30)
                break
            if not free.any():
                break
            found = self._run(problem, step.p, -gradient, stiffness, free, problem.tolerance, limit)
            step, t = projected_search(problem, step, gradient, found.p - step.p)
            step.y = problem.springs.derivatives(problem.jacobian.dot(step.p))[0]
            limit, self.spent = limit - found.iterations, self.spent + found.iterations
            step.confined, self.exhausted = found.reason in ("boundary", "curvature"), limit <= 0
            if not t or self.exhausted or (step.confined and problem.length(step.p) > AT_EDGE * problem.radius):
                break
        return step

    def correction(self, error: Vector, limit: int) -> tuple[Vector, Vector] | None:
        """The change to the last step, and to its multipliers, that makes up for `error` in the rows."""
        if self._last is None:
            return None
        problem, stiffness, free, inverse = self._last
        side = -problem.jacobian.transposed_dot(stiffness * error) * free
        product, origin = partial(_product_on_face, problem, stiffness, free.astype(float)), np.zeros(free.size)
        tolerance = CORRECTION_ACCURACY * largest(side)
        move = truncated_cg(problem, origin, side, product, inverse, tolerance, limit, self.work).p
        return move, stiffness * (problem.jacobian.dot(move) + error)

    def negative_curvature(self, problem: Subproblem, free: Mask, limit: int) -> Vector | None:
        """A direction on the face that CG meets when it solves for an arbitrary right side."""
        origin, side = np.zeros(free.size), PROBE_SIZE * scattered(free.size)
        found = self._run(problem, origin, side, problem.at_origin[1], free, PROBE_TOLERANCE, limit)
        self.is_definite = found.reason == "converged"
        return found.p if found.reason in ("boundary", "curvature") else None

    def _run(
        self,
        problem: Subproblem,
        start: Vector,
        residual: Vector,
        stiffness: Vector,
        free: Mask,
        tolerance: float,
        limit: int,
    ) -> Truncated:
        product = partial(_product_on_face, problem, stiffness, free.astype(float))
        inverse = self._inverse(problem, stiffness, free)
        self._last = (problem, stiffness, free, inverse)
        found = truncated_cg(problem, start, residual * free, product, inverse, tolerance, limit, self.work)
        self._most_iterations = max(self._most_iterations, found.iterations)
        return found

    def _inverse(self, problem: Subproblem, stiffness: Vector, free: Mask) -> Inverse:
        choice, hessian, jacobian = self.preconditioner, problem.hessian, problem.jacobian
        if choice == "none":
            return lambda residual: residual
        if choice == "diagonal" or not isinstance(hessian, Curvature):
            return approximations.diagonal(hessian, jacobian, stiffness, free)
        # An incomplete factor costs about as many products as a row of the triangle has entries.
        if choice == "auto" and hessian.triangle.pattern.size > self._most_iterations * free.size:
            return approximations.diagonal(hessian, jacobian, stiffness, free)
        parts = (hessian, jacobian, stiffness, free, self.bandwidth)
        if callable(choice):
            return approximations.from_user(choice, *parts)
        if choice == "modified-cholesky" and self.system().cost.fits:
            active = stiffness > SLACKEST
            self.system().factor_convexified(hessian, jacobian, 0.0, 1 / np.where(active, stiffness, 1.0), free, active)
            return lambda residual: self.system().solve(residual, np.zeros(active.size))[0]
        return approximations.band(*parts) if choice == "band" else approximations.incomplete(*parts)


def _product_on_face(problem: Subproblem, stiffness: Vector, mask: Vector, vector: Vector) -> Vector:
    return problem.product(vector, stiffness) * mask
