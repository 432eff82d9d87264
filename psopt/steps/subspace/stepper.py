"""A step for the subproblem: the Cauchy point, then a direct or an iterative improvement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.sparse import Operator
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
CG_FIRST, CG_FIRST_WITH_ROWS = 15, 300
"""CG is tried first when assembling or factoring costs as much as this many of its iterations. Tuned, as a lost bet
doubles the first step's cost. Penalties on rows spoil the conditioning, so there it is lost more often."""
FACTORIZATIONS_PER_STEP = 2
"""What a direct step takes on average, to fit its shift to the region."""
MOST_SAVED = 4
"""CG may draw on what earlier steps saved, up to the cost of this many direct steps, since late steps ask for more."""
LARGEST_COUNTED = 25_000
"""On a larger mesh multigrid is tried at once, since counting takes an ordering that it would not need."""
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
        self.budget, self._share = 0, 0
        """How many CG iterations the next step may take, and how many cost as much as a direct one. 0: no CG."""
        self.has_no_descent = False
        """Whether the last `escape` showed that the model bends down nowhere on its face."""
        self._by_products, self._is_outworn = options.subspace == "products", False
        automatic = options.subspace == options.preconditioner == "auto"
        if automatic and options.cauchy != "exact" and not model.m and model.products_per_assembly() >= CG_FIRST:
            self._by_products = True
            self.budget = self._share = min(int(model.products_per_assembly()), self._most)
        elif automatic and not model.m and is_mesh_like(model.curvature_pattern) and not self._factors_cheaply():
            self.multilevel, self.budget = MultilevelSolver(model.curvature_pattern.triangle, work, warm), CYCLES
        else:
            self._choose()

    def operator(self, x: Vector, y: Vector, weight: float) -> Operator | None:
        """The next subproblem's Hessian, or None if it is to be assembled."""
        if not self._by_products:
            return None
        if not self._is_outworn:
            hessian = self.model.curvature_operator(x, y, weight)
            # Only an assembled Hessian can have its infinite entries left out.
            if self.options.subspace == "products" or np.isfinite(hessian.dot(np.ones(x.size))).all():
                return hessian
        self._by_products = False
        self._choose()
        return None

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

    @property
    def _most(self) -> int:
        return min(max(CG_PER_VARIABLE * self.model.n, FEWEST_CG), MOST_CG)

    @property
    def _worth(self) -> float:
        """How many CG iterations cost as much as a factorization."""
        pattern = self.model.curvature_pattern
        entries = pattern.triangle.size + pattern.factor.size + self.model.jacobian_pattern.size
        return self.system.cost.flops / (FLOPS_PER_ENTRY * (entries + 2 * self.model.n))

    def _factors_cheaply(self) -> bool:
        """Whether multigrid could gain nothing. With bounds it does, since each face takes a factorization."""
        model = self.model
        if model.n > LARGEST_COUNTED or np.isfinite(model.lower).any() or np.isfinite(model.upper).any():
            return False
        return self.can_factor and self._worth < CG_FIRST

    def _choose(self) -> None:
        """Between CG and factorizations, by their counted costs."""
        self.budget = self._share = 0 if self.can_factor else self._most
        least, factorizations = (CG_FIRST_WITH_ROWS, 1) if self.model.m else (CG_FIRST, FACTORIZATIONS_PER_STEP)
        if self.can_factor and self.options.subspace != "direct" and self._worth >= least:
            self.budget = self._share = int(factorizations * self._worth)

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
            self.multilevel = None
            self._choose()
        if self.budget:
            with self.work.timing("solves"):
                step = self.iterative.improve(problem, step, self.budget)
            if not self.iterative.exhausted:
                if self.options.subspace == "auto" and not self.model.m:
                    self.budget = min(self.budget - self.iterative.spent + self._share, MOST_SAVED * self._share)
                return step
            self._is_outworn = self._by_products and self.options.subspace == "auto"
            if self._by_products or not self.can_factor:
                return step
            self.budget = 0  # CG has cost as much as factorizations would have, and has not finished.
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
        self.has_no_descent = self.multilevel is not None
        if not free.any() or (self.multilevel and self.multilevel.solves_anything(problem, free)):
            return None
        if self.budget:
            limit = min(max(self.budget, MOST_SAVED * self._share), MOST_CG_FOR_CURVATURE)
            direction = self.iterative.negative_curvature(problem, free, limit)
            self.has_no_descent |= self.iterative.is_definite and not self.model.m
        else:
            direction = negative_curvature(problem, free, self.system)
        if direction is None:
            return None
        step = along_either_way(problem, Step(origin, 0.0), direction)
        return step if step.value < 0 else None
