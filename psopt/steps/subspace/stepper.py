"""A step for the subproblem: the Cauchy point, then a direct or an iterative improvement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem
from psopt.linalg.preconditioners.approximations import UserPreconditioner
from psopt.model import Model
from psopt.steps.subspace.bending import along_either_way, negative_curvature
from psopt.steps.subspace.cauchy import approximate_cauchy_point, exact_cauchy_point
from psopt.steps.subspace.direct import DirectSolver
from psopt.steps.subspace.iterative import IterativeSolver
from psopt.steps.subspace.model import Step, Subproblem
from psopt.steps.subspace.multilevel import CYCLES, MultilevelSolver, is_mesh_like

FLOPS_PER_ENTRY = 60.0
"""One CG iteration takes as long for each nonzero as a heavy factorization does for this many flops."""
CG_FIRST = 300
"""CG is tried first when a factorization costs as much as this many of its iterations. Tuned, as a lost bet
doubles the first step's cost."""
CG_PER_VARIABLE = 2
FEWEST_CG = 50
MOST_CG = 5000
"""A step's CG iterations where nothing can be factored. Exact arithmetic needs n; the rest is tuned for rounding
and against spending long on a model that the next step replaces."""
MOST_CG_FOR_CURVATURE = 200
"""Tuned: more finds weaker negative curvature, and every true minimum pays for all of them."""


@dataclass(frozen=True)
class StepOptions:
    """See `TrustRegion`."""

    cauchy: str = "approximate"
    subspace: str = "auto"
    preconditioner: str | UserPreconditioner = "auto"
    bandwidth: int = 5


class Stepper:
    """Finds the steps of one solve."""

    def __init__(self, model: Model, options: StepOptions, work: Work, warm: bool) -> None:
        self.model, self.options, self.work = model, options, work
        self.multilevel: MultilevelSolver | None = None
        automatic = options.subspace == options.preconditioner == "auto"
        if automatic and not model.m and is_mesh_like(model.curvature_pattern):
            self.multilevel = MultilevelSolver(model.curvature_pattern.triangle, work, warm)
        self.budget = CYCLES if self.multilevel else self._budget()
        """How many CG iterations a step may take. With 0, steps are direct."""

    @cached_property
    def system(self) -> AugmentedSystem:
        return AugmentedSystem(self.model.curvature_pattern, self.model.jacobian_pattern, self.work)

    @cached_property
    def direct(self) -> DirectSolver:
        return DirectSolver(self.system)

    @cached_property
    def iterative(self) -> IterativeSolver:
        return IterativeSolver(self.options.preconditioner, self.options.bandwidth, lambda: self.system, self.work)

    @property
    def convex(self) -> bool:
        """Whether the last step showed the model to be strictly convex on its face."""
        return self.multilevel.convex if self.multilevel else not self.budget and self.direct.convex

    @property
    def can_factor(self) -> bool:
        return self.options.subspace not in ("cg", "products") and self.system.cost.fits

    def _budget(self) -> int:
        most = min(max(CG_PER_VARIABLE * self.model.n, FEWEST_CG), MOST_CG)
        if not self.can_factor:
            return most
        if self.options.subspace == "direct":
            return 0
        pattern = self.model.curvature_pattern
        entries = pattern.triangle.size + pattern.factor.size + self.model.jacobian_pattern.size
        worth = self.system.cost.flops / (FLOPS_PER_ENTRY * (entries + 2 * self.model.n))
        return int(worth) if worth >= CG_FIRST else 0

    def step(self, problem: Subproblem) -> Step:
        if not (self.budget or problem.bounded or problem.y.size):
            # With one face, the shifted Newton step gains its share of what the Cauchy point would.
            return self.direct.improve(problem, Step(np.zeros(self.model.n), 0.0))
        exact = self.options.cauchy == "exact"
        step = exact_cauchy_point(problem) if exact else approximate_cauchy_point(problem)
        if self.multilevel:
            with self.work.timing("solves"):
                if improved := self.multilevel.improve(problem, step):
                    return improved
            self.multilevel, self.budget = None, self._budget()
        if self.budget:
            with self.work.timing("solves"):
                step = self.iterative.improve(problem, step, self.budget)
            if not (self.iterative.exhausted and self.can_factor):
                return step
            self.budget = 0  # CG has cost as much as a factorization, and has not finished.
        return self.direct.improve(problem, step)

    def correction(self, error: Vector) -> tuple[Vector, Vector] | None:
        """A second-order correction to the last step, on its last face."""
        if self.budget:
            return self.iterative.correction(error, self.budget)
        return self.direct.correction(error) if self.system.inertia.correct else None

    def escape(self, problem: Subproblem, threshold: float) -> Step | None:
        """A step down negative curvature, among the variables that no force above `threshold` holds."""
        pull, origin = problem.with_rows(problem.gradient, problem.y), np.zeros(problem.gradient.size)
        free = (pull <= np.maximum(-problem.lower, threshold)) & (-pull <= np.maximum(problem.upper, threshold))
        if not free.any() or (self.multilevel and self.multilevel.solves_anything(problem, free)):
            return None
        if self.budget:
            direction = self.iterative.negative_curvature(problem, free, min(self.budget, MOST_CG_FOR_CURVATURE))
        else:
            direction = negative_curvature(problem, free, self.system)
        if direction is None:
            return None
        step = along_either_way(problem, Step(origin, 0.0), direction)
        return step if step.value < 0 else None
