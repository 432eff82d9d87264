"""The `Model` over a user's callables."""

import numbers
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psopt.adapters.callables.box import Box
from psopt.adapters.callables.functions import NEARBY, Function
from psopt.adapters.callables.growing import SMALL, GrowingPattern, Outgrown
from psopt.adapters.callables.hessians import Weights
from psopt.adapters.callables.probing import Probe, pattern_of
from psopt.adapters.callables.sources import Sources
from psopt.adapters.callables.updates import LimitedMemory
from psopt.basics.arrays import Indices, Vector, largest
from psopt.basics.sparse import Curvature, CurvaturePattern, Operator, Pattern, Sparse
from psopt.model import Model
from psopt.names import Extent, Layout

SHORT_STEP = 1e-4
"""Once steps are this short, relative to x, forward differences give way to central ones."""
RECENT = 12
"""How many Jacobians are kept. The verdict and the search for a saddle take up to 10 near a point."""
MOST_SHARPENINGS = 6
"""Where noise decides which step is best, the choice could change for ever."""


@dataclass(frozen=True, eq=False)
class Constraint:
    function: Function
    lower: Vector
    upper: Vector


class _Known(NamedTuple):
    x: Vector
    jacobians: dict[Function, Sparse]
    curvatures: dict[Function, Sparse | None]
    is_central: bool


class CallableModel(Model):
    """A pattern is fixed for one solve. When one grows, `Outgrown` ends the solve and `renew` allows another."""

    sources: Sources
    memory: LimitedMemory | None

    def __init__(
        self, objective: Function, constraints: list[Constraint], box: Box, start: Vector, updates_only: bool = False
    ) -> None:
        self.box, self.blocks, self.start = box, constraints, start
        # On a small problem, updates cost no evaluations and soon know the whole matrix.
        self._differencing = start.size > SMALL and not updates_only
        self.functions = [objective, *(each.function for each in constraints)]
        self.lower, self.upper = box.lower, box.upper
        self.row_lower = np.concatenate([np.zeros(0), *(each.lower for each in constraints)])
        self.row_upper = np.concatenate([np.zeros(0), *(each.upper for each in constraints)])
        self._offsets = np.cumsum([0, *(each.size for each in self.functions[1:])]).tolist()
        named = zip(self.functions[1:], self._offsets, strict=False)
        self.row_layout = Layout(tuple(Extent(each.name, (each.size,), offset) for each, offset in named))
        self.linear_rows = all(each.is_linear for each in self.functions[1:])
        self._recent: deque[_Known] = deque(maxlen=RECENT)
        self._triangle = GrowingPattern((self.n, self.n))
        for block in constraints:
            sides = np.nan_to_num([block.lower, block.upper, block.function.values(start)], posinf=0.0, neginf=0.0)
            block.function.differences.level = np.abs(sides).max(axis=0)
        self._missing: list[Indices] = []
        self._patience, self._sharpenings = 1, 0
        self._generic = self.weights(np.random.default_rng(0).uniform(0.5, 1.0, self.m), 1.0)
        self._sample: tuple[Vector, Weights] | None = box.shaken(start, NEARBY * box.sizes(start)), self._generic
        """Where to look at the Hessians, until that has been done."""

    def renew(self) -> None:
        """Take up the patterns as they are now."""
        self._recent.clear()
        if sample := self._sample or next(filter(None, (each.dense_at for each in self.sources.assembled)), None):
            self._choose_sources(*sample)
        for each in self.functions:  # The solver reads the variables' sizes off the first derivatives that it gets.
            each.differences.is_due = True
        sources, memory = self.sources, self.memory
        self._triangle.include(np.concatenate([self._triangle.keys, *self._missing]))
        self._missing = []
        self.exact_curvature = memory is None and all(each.is_exact for each in sources.assembled)
        rank = memory.rank if memory and self.n > SMALL else 0
        factor = pattern_of(np.arange(rank * self.n), (rank, self.n))
        keys = [
            each.seen.keys + self.n * offset for each, offset in zip(self.functions[1:], self._offsets, strict=False)
        ]
        self._patterns = (
            pattern_of(np.concatenate([np.zeros(0, np.int64), *keys]), (self.m, self.n)),
            CurvaturePattern(self._triangle.pattern, factor),
        )

    def notes_step(self, before: Vector, after: Vector) -> None:
        self.box.central |= largest((after - before) / self.box.sizes(after)) < SHORT_STEP

    def sharpens(self, x: Vector, tolerance: float) -> bool:
        """Whether the derivatives at x could be better than they were. If so, they now will be."""
        coarse = self.is_differenced and not self._known(x).is_central
        self.box.central = True
        self._sharpenings += 1
        refines = self._sharpenings <= MOST_SHARPENINGS
        changes = [each.looks_again(x) or (refines and each.refines_steps(x, tolerance)) for each in self.functions]
        return coarse or any(changes)

    def gives_up_updates(self, x: Vector) -> bool:
        """Whether a small model can turn to differences for its Hessian, which no units mislead. If so, it does."""
        if self.n > SMALL or self.memory is None:
            return False
        self._differencing, self._sample = True, (x, self._generic)
        return True

    def attainable(self, tolerance: Any) -> Any:
        """The default for None. Users write 0 or 1e-15 for "as far as it goes", which differences cannot show."""
        default, least = (1e-6, 1e-8) if self.is_differenced else (1e-8, 1e-14)
        if isinstance(tolerance, numbers.Real) and not tolerance < 0:
            return max(tolerance, least)  # type: ignore[type-var]
        return default if tolerance is None else tolerance

    @property
    def is_differenced(self) -> bool:
        return any(each.jac is None and not each.is_linear for each in self.functions)

    def _choose_sources(self, x: Vector, weights: Weights) -> None:
        n, sources = self.n, Sources(self.functions, self.box, x, weights, self._differencing)
        positive = self.functions[0] in sources.estimated and (n > SMALL or not sources.assembled)
        self.sources, self.memory = (
            sources,
            LimitedMemory(sources.estimated, self.box, positive) if sources.estimated else None,
        )
        if n <= SMALL or not all(each.is_exact for each in sources.assembled):
            self._missing.append(np.flatnonzero(np.tri(n)))
        else:
            self._missing += [np.arange(n) * (n + 1), self._assembled(x, weights)[0]]
        self._sample = None

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._patterns[0]

    @property
    def curvature_pattern(self) -> CurvaturePattern:
        return self._patterns[1]

    def weights(self, y: Vector, weight: float) -> Weights:
        return dict(zip(self.functions, [np.array([weight]), *np.split(y, self._offsets[1:-1])], strict=False))

    def values(self, x: Vector) -> tuple[float, Vector]:
        joined = np.concatenate([each.values(x) for each in self.functions])
        return float(joined[0]), joined[1:]

    def jacobians(self, x: Vector) -> dict[Function, Sparse]:
        return self._known(x).jacobians

    def _known(self, x: Vector) -> _Known:
        for known in reversed(self._recent):
            if np.array_equal(known.x, x):
                return known
        jacobians = {each: each.jacobian(x, verify=True) for each in self.functions}
        curvatures = {each: each.differences.curvatures for each in jacobians}
        self._recent.append(_Known(x.copy(), jacobians, curvatures, self.box.central))
        return self._recent[-1]

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        joined = np.concatenate([each.values for each in self.jacobians(x).values()])
        return joined[: self.n], Sparse(self.jacobian_pattern, joined[self.n :])

    def gradient_error(self, x: Vector, y: Vector) -> Vector | None:
        if not self.is_differenced:
            return None
        weights, jacobians = self.weights(np.abs(y), 1.0), self.jacobians(x)
        return np.sum([each.error(x, jacobians[each]).transposed_dot(weights[each]) for each in weights], axis=0)

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        pattern, weights = self.curvature_pattern, self.weights(y, weight)
        values, missing = self._triangle.placed(*self._assembled(x, weights))
        if missing.size:
            # Going on without a few entries for a while costs less than a new start at every iteration.
            self._missing.append(missing)
            if len(self._missing) >= self._patience:
                self._patience = min(self._patience + 1, 4)
                raise Outgrown
        factor, signs = np.zeros((0, self.n)), np.zeros(0)
        if self.memory:
            self.memory.remember(x.copy(), self._known(x).is_central + self._sharpenings, self.jacobians(x))
            diagonal, factor, signs = self.memory.estimate(weights)
            if self.memory.has_odd_units and self.gives_up_updates(x):
                raise Outgrown
            rows = pattern.triangle.rows
            values = values + diagonal[rows] * (rows == pattern.triangle.columns)
            if self.n <= SMALL:
                values += ((factor.T * signs) @ factor)[pattern.triangle.rows, pattern.triangle.columns]
                factor, signs = factor[:0], signs[:0]
        return Curvature(Sparse(pattern.triangle, values), Sparse(pattern.factor, factor.reshape(-1)), signs)

    def rough_curvature(self, x: Vector, y: Vector, weight: float) -> Curvature | None:
        """Central differences show the diagonal at no cost. The entries left out can only make the verdict stricter."""
        if not (self.memory and self.is_differenced and all(each.is_exact for each in self.sources.assembled)):
            return None
        weights, curvatures, diagonal = self.weights(y, weight), self._known(x).curvatures, np.zeros(self.n)
        for each in self.sources.estimated:
            if (sizes := curvatures[each]) is None:
                return None
            diagonal += sizes.transposed_dot(np.abs(weights[each]))
        triangle, factor = self.curvature_pattern.triangle, self.curvature_pattern.factor
        values = np.abs(self._triangle.placed(*self._assembled(x, weights))[0])
        values += diagonal[triangle.rows] * (triangle.rows == triangle.columns)
        return Curvature(Sparse(triangle, values), Sparse(factor, np.zeros(factor.size)), np.zeros(factor.shape[0]))

    @property
    def prefers_products(self) -> bool:
        """Whether all that is estimated in `curvature` is exact in `curvature_operator`."""
        return 0 < len(self.sources.products) == len(self.sources.estimated)

    def curvature_operator(self, x: Vector, y: Vector, weight: float = 1.0) -> Operator:
        if not self.prefers_products:
            return self.curvature(x, y, weight)
        weights = self.weights(y, weight)
        rest = Sparse(self._triangle.pattern, self._triangle.placed(*self._assembled(x, weights))[0])
        return _Products(Curvature.of(rest), [each.product(x, weights) for each in self.sources.products])

    def _assembled(self, x: Vector, weights: Weights) -> tuple[Indices, Vector]:
        """The lower triangle of the symmetric part, with repeats."""
        parts = [(np.zeros(0, np.int64), np.zeros(0)), *(each.entries(x, weights) for each in self.sources.assembled)]
        keys, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        rows, columns = np.divmod(keys, self.n)
        return np.maximum(keys, columns * self.n + rows), np.where(rows == columns, values, values / 2.0)


@dataclass(frozen=True, eq=False)
class _Products:
    assembled: Curvature
    products: list[Probe]

    def dot(self, vector: Vector) -> Vector:
        return sum((product(vector.copy()) for product in self.products), self.assembled.dot(vector))

    def diagonal(self) -> Vector:
        """Products do not show the diagonal, so its mean stands in, by Hutchinson's estimate."""
        known = self.assembled.diagonal()
        signs = np.random.default_rng(0).choice([-1.0, 1.0], known.size)
        return known + sum(signs @ product(signs.copy()) for product in self.products) / known.size
