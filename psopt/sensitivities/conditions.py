"""The optimality conditions at a solution, as equations on its active set, and whether they are regular.

A solver's point is only near the solution, and an interior one is on no bound at all. A few Newton steps on the
active set bring it to rounding level, where a small multiplier can be told from one that is zero.
"""

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.sparse import Curvature, Sparse
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem
from psopt.model import Model
from psopt.point import Point

ZERO = 1e-11
"""A distance or a multiplier that is this small beside its own terms is zero."""
STEPS = 20
HALVINGS = 5
"""So many steps that only about halve show a singular root, even if they then reach the rounding level."""
DEPENDENT = "the gradients of the active rows and bounds are dependent, so the multipliers are not unique"
FLAT = (
    "the Hessian is singular or indefinite along the active rows and bounds, so the solution is not a strict one, "
    "unless a smaller tol shows more of them to be active"
)
UNSETTLED = (
    "Newton's method does not settle on the active set: either the Hessian is singular at the solution, "
    "or the result is too far from it and needs a smaller tol"
)


class Conditions:
    """Arrays over `[variables | rows]` of a minimization with no fixed variables."""

    def __init__(self, model: Model, x: Vector, y: Vector, work: Work) -> None:
        self.model, self.n = model, model.n
        self.lower, self.upper = np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)
        self.equal = self.lower == self.upper
        self.system = AugmentedSystem(model.curvature_pattern, model.jacobian_pattern, work)
        self._move(x, y)
        self.at_upper = np.where(
            self.equal, self.multipliers > 0.0, self.upper - self.values < self.values - self.lower
        )
        self.active = self.equal | (self._strength() > np.maximum(self._slack(), ZERO))
        self.obstacle: str | None = None
        """Why not even the objective has a derivative."""
        self.kink: str | None = None
        """Why the solution has none, though the objective does."""
        if not model.exact_curvature:
            self.kink = "the model has no exact Hessian; give each opaque element its hessian"
            self.obstacle = None if self._independent(self.active) else DEPENDENT
        elif model.n:
            self.obstacle = self._settle() or self._check_weak()

    def _move(self, x: Vector, y: Vector) -> None:
        model = self.model
        self.point = point = Point.at(model, x, y)
        self.curvature: Curvature = model.curvature(x, y)
        self.values = np.append(x, point.rows)
        self.multipliers = np.append(-(point.gradient + point.jacobian.transposed_dot(y)), y)
        sizes, magnitudes = (
            np.maximum(np.abs(x), np.minimum(1.0, model.upper - model.lower)),
            point.jacobian.magnitudes(),
        )
        terms = np.abs(point.gradient) + magnitudes.transposed_dot(np.abs(y)) + self.curvature.magnitudes().dot(sizes)
        terms = np.maximum(terms, 1e-6 * largest(terms) or 1.0)
        shares = Sparse(magnitudes.pattern, magnitudes.values / terms[magnitudes.pattern.columns]).row_maxima()
        self._value_scale = np.maximum(np.append(sizes, magnitudes.dot(sizes)), 1e-300)
        self._inverse_multiplier_scale = np.append(1.0 / terms, shares)

    def _slack(self) -> Vector:
        """The relative distance from the nearer bound; negative beyond it."""
        return np.minimum(self.upper - self.values, self.values - self.lower) / self._value_scale

    def _strength(self) -> Vector:
        """The relative size of each multiplier; negative if it pulls away from its bound."""
        return np.where(self.at_upper, self.multipliers, -self.multipliers) * self._inverse_multiplier_scale

    def _factor(self, active: Mask) -> str | None:
        n, system = self.n, self.system
        if not (self.point.is_defined() and self.curvature.is_finite()):
            return "a derivative of the model is undefined at the solution"
        inertia = system.factor(self.curvature, self.point.jacobian, 0.0, 0.0, ~active[:n], active[n:])
        if inertia.correct and not system.regularized and self._solves_anything(active):
            return None
        return FLAT if self._independent(active) else DEPENDENT

    def _independent(self, active: Mask) -> bool:
        n, system = self.n, self.system
        inertia = system.factor(None, self.point.jacobian, 1.0, 0.0, ~active[:n], active[n:])
        return inertia.correct and not system.regularized and self._solves_anything(active)

    def _solves_anything(self, active: Mask) -> bool:
        """Rounding can hide a zero pivot, but then no solution fits a random right side."""
        side = np.random.default_rng(0).normal(size=active.size)
        self.system.solve(side[: self.n], side[self.n :])
        return self.system.error < 1e-6 and not self.system.regularized

    def _settle(self) -> str | None:
        """The primal-dual active-set iteration. It leaves the factors at the settled point."""
        n, origin, size = self.n, self.point.x, np.inf
        halvings = 0
        for _ in range(STEPS):
            if obstacle := self._factor(self.active):
                return obstacle
            point, active, previous = self.point, self.active, size
            bounds = np.where(self.at_upper, self.upper, self.lower)
            gaps = np.where(active, bounds - self.values, 0.0)
            side = -point.gradient - self.curvature.dot(gaps[:n]), gaps[n:] - point.jacobian.dot(gaps[:n])
            step, y = self.system.solve(*side, 1e-14)
            x = np.where(active[:n], bounds[:n], point.x + step)
            size = largest((x - point.x) / self._value_scale[:n])
            self._move(np.clip(x, self.model.lower, self.model.upper), y)
            self.values[:n] = x
            # Halving steps mean a singular root. Steps that stop shrinking when tiny have met rounding.
            has_converged = size < 1e-15 or (size < 1e-10 and size < 0.1 * previous < np.inf)
            halvings += 0.4 * previous < size < 0.9 * previous
            if not self._revises() and (has_converged or 0.9 * previous < size < 1e-7):
                is_near = largest((x - origin) / self._value_scale[:n]) < 0.5
                return None if is_near and halvings < HALVINGS else UNSETTLED
        return UNSETTLED

    def _revises(self) -> bool:
        entering = ~self.active & (self._slack() < -ZERO)
        leaving = self.active & ~self.equal & (self._strength() < -ZERO)
        self.at_upper = np.where(entering, self.values > self.upper, self.at_upper)
        self.active = (self.active | entering) & ~leaving
        return bool(entering.any() or leaving.any())

    def _check_weak(self) -> str | None:
        weak = ~self.equal & (np.where(self.active, self._strength(), self._slack()) <= ZERO)
        if not weak.any():
            return None
        first = int(weak.argmax())
        name = self.model.variable_name(first) if first < self.n else self.model.row_name(first - self.n)
        others = f" (and so are {weak.sum() - 1:,} more)" if weak.sum() > 1 else ""
        self.kink = f"{name} is on its bound with a zero multiplier{others}, so the two sides may differ"
        # The objective is still smooth if the problem is regular whichever way those go.
        return self._factor(self.active & ~weak) or (None if self._independent(self.active | weak) else DEPENDENT)
