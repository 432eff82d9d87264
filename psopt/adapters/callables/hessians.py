"""Second derivatives of some of the functions, weighted by their multipliers, from whatever the user gave."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from psopt.adapters.callables.box import Box
from psopt.adapters.callables.differences import Differences
from psopt.adapters.callables.functions import Function
from psopt.adapters.callables.growing import SMALL, GrowingPattern, Outgrown, entries_of
from psopt.adapters.callables.parabolas import Site
from psopt.adapters.callables.probing import Probe, Probing, detect, keys_of
from psopt.adapters.carrying import carrying
from psopt.basics.arrays import Indices, Vector, largest
from psopt.basics.sparse import Pattern, Sparse
from psopt.errors import InputError

Weights = dict[Function, Vector]
Entries = tuple[Indices, Vector]
"""Keys and values, in both triangles."""

WIDEST = 50
"""A Hessian with longer rows than this takes too many probes."""
SHORT_STEP, LONG_STEP = 1e-7, 1e-4
"""As shares of the sizes: near the square roots of the errors in an exact gradient and in a differenced one."""
SHORTENED = 1e-2
"""Central differences are accurate enough for this share of the long step."""
FINDING, CHECKING = 1, 2
"""The seeds of the steps that find a pattern and that check it."""


class Source(ABC):
    is_exact = True
    dense_at: tuple[Vector, Weights] | None = None
    """Where a Hessian that seemed sparse turned out not to be."""

    @abstractmethod
    def entries(self, x: Vector, weights: Weights) -> Entries: ...


def given_hessian(function: Function, x: Vector, weights: Weights) -> Any:
    function.nhev += 1
    matrix = carrying(function.hess, x.copy(), weights[function].copy())
    if not (scipy.sparse.issparse(matrix) or isinstance(matrix, LinearOperator)):
        matrix = np.array(matrix, np.float64, ndmin=2)
    if matrix.shape != (x.size, x.size):
        raise InputError(f"The hess of {function.name} has shape {matrix.shape}, but it must be {x.size, x.size}.")
    return matrix


class Given(Source):
    def __init__(self, function: Function) -> None:
        self.function = function

    def entries(self, x: Vector, weights: Weights) -> Entries:
        return entries_of(given_hessian(self.function, x, weights))


class Probed(Source):
    """A Hessian put together from a few probes, which is possible if it is sparse or small."""

    def __init__(self, functions: list[Function], box: Box) -> None:
        self.functions, self.box = functions, box
        self._seen = GrowingPattern((box.lower.size, box.lower.size))
        self._rest = self._pause = 0

    @abstractmethod
    def probe(self, x: Vector, weights: Weights, seed: int | None = None) -> tuple[Probe, Vector, Vector]:
        """A function whose Jacobian is the Hessian, a point for it, and steps, which a seed makes uneven."""

    def finds_pattern(self, x: Vector, weights: Weights) -> bool:
        if x.size <= SMALL:
            self._seen.fill()
        elif found := _sparse_pattern(*self.probe(x, weights, FINDING)):
            self._seen.include(np.append(keys_of(found), found.columns.astype(np.int64) * x.size + found.rows))
        else:
            return False
        self._probing = Probing(self._seen.pattern, x.size)
        return True

    def entries(self, x: Vector, weights: Weights) -> Entries:
        matrix = self._gathered(x, weights)
        self._rest -= 1
        if self._rest < 0 and not self._seen.is_full and not self._predicts(matrix, x, weights):
            if not self.finds_pattern(x, weights):
                self.dense_at = x.copy(), weights
                raise Outgrown
            if self._seen.pattern is matrix.pattern:
                self._rest = self._pause = 2 * self._pause + 1  # A false alarm.
            else:
                matrix = self._gathered(x, weights)
        return self._seen.keys, matrix.values

    def _gathered(self, x: Vector, weights: Weights) -> Sparse:
        probe, base, moved = self.probe(x, weights)
        pattern, self._here = self._probing.pattern, probe(base.copy())
        change = self._probing.gather(probe, base, self._here, moved)
        change[np.abs(change) <= self._noise(x, weights)[pattern.rows]] = 0.0
        steps = (moved - base)[pattern.columns]
        return Sparse(pattern, np.divide(change, steps, out=np.zeros(change.size), where=steps != 0.0))

    def _noise(self, x: Vector, weights: Weights) -> Vector:
        """In the latest probes. Over a short step it would pass for curvature, and the verdict would lean on that."""
        return np.zeros(x.size)

    def _predicts(self, matrix: Sparse, x: Vector, weights: Weights) -> bool:
        """A function with branches can gain entries as x moves, which one more probe shows."""
        probe, base, moved = self.probe(x, weights, CHECKING)
        error, steps = np.abs(probe(moved.copy()) - self._here - matrix.dot(moved - base)), np.abs(moved - base)
        sizes = matrix.magnitudes().dot(steps)
        # An error is negligible only beside the largest change in the gradient, and beside the largest in f.
        floors = np.fmin(largest(sizes), largest(steps * sizes) / steps)
        return not (error > 0.05 * sizes + 1e-3 * floors).any()


def _sparse_pattern(probe: Probe, base: Vector, moved: Vector) -> Pattern | None:
    """A column is a row too. So one probe shows most dense Hessians, where the search would take a hundred."""
    here, nudged = probe(base.copy()), np.where(np.arange(base.size) == base.size // 2, moved, base)
    return None if np.count_nonzero(probe(nudged) != here) > WIDEST else detect(probe, base, moved, WIDEST)


class Multiplied(Probed):
    """From `hessp`, or from a `hess` that gives a `LinearOperator`."""

    def product(self, x: Vector, weights: Weights) -> Probe:
        operator = given_hessian(self.functions[0], x, weights)
        return lambda vector: np.array(operator @ vector, np.float64).reshape(-1)

    def probe(self, x: Vector, weights: Weights, seed: int | None = None) -> tuple[Probe, Vector, Vector]:
        steps = np.ones(x.size) if seed is None else np.random.default_rng(seed).uniform(1.0, 2.0, x.size)
        return self.product(x, weights), np.zeros(x.size), steps


class Differenced(Probed):
    """From differences of first derivatives. If those are differences themselves, the step must be long."""

    def __init__(self, functions: list[Function], box: Box) -> None:
        super().__init__(functions, box)
        self._own = Differences(box) if all(each.jac for each in functions) else None
        """It finds the sizes, unless the first differences do."""
        self._calls = 0
        self._jacobians: dict[Function, Sparse] = {}
        self._latest: tuple[Vector, Vector] | None = None

    def entries(self, x: Vector, weights: Weights) -> Entries:
        """The verdict and the method ask for the same matrix, so the latest is kept, for weights in its proportions."""
        joined = np.concatenate([weights[each] for each in self.functions])
        size = largest(joined)
        if not size:
            return self._seen.keys, np.zeros(self._seen.keys.size)
        key = np.append(x, joined / size)
        if self._latest is None or not np.array_equal(key, self._latest[0]):
            self._latest = key, self._fresh(x, weights) / size
        return self._seen.keys, size * self._latest[1]

    def _noise(self, x: Vector, weights: Weights) -> Vector:
        parts = [key.rounding(x, each).transposed_dot(np.abs(weights[key])) for key, each in self._jacobians.items()]
        return np.sum(parts, axis=0)

    def _fresh(self, x: Vector, weights: Weights) -> Vector:
        self._calls += 1
        if self._own and self._calls.bit_count() == 1:
            gradient = self.probe(x, weights)[0]
            self._own.fitted(Site(self._probing, gradient, x, gradient(x.copy())))
        return super().entries(x, weights)[1]

    def probe(self, x: Vector, weights: Weights, seed: int | None = None) -> tuple[Probe, Vector, Vector]:
        def gradient(point: Vector) -> Vector:
            self._jacobians = {each: each.jacobian(point) for each in self.functions}
            return np.sum([each.transposed_dot(weights[key]) for key, each in self._jacobians.items()], axis=0)

        box = self.box
        inner = [self._own] if self._own else [each.differences for each in self.functions if not each.jac]
        sizes = box.generous_sizes(x) if seed == FINDING else np.min([each.sizes(x) for each in inner], axis=0)
        if seed is not None:
            return gradient, x, box.shaken(x, LONG_STEP * sizes, seed)
        if self._own or not box.central:
            return gradient, x, box.moved(x, (SHORT_STEP if self._own else LONG_STEP) * sizes)
        # A step far beyond |x| would overstate a curvature that vanishes at 0, and Newton's method would crawl.
        return (
            gradient,
            x,
            box.moved(x, np.clip(SHORTENED * np.abs(x), SHORTENED * LONG_STEP * sizes, LONG_STEP * sizes)),
        )


class Strategy(Source):
    """The user's own `HessianUpdateStrategy`, driven as `trust-constr` drives it."""

    is_exact = False

    def __init__(self, function: Function, n: int, is_objective: bool) -> None:
        self.function, self._is_objective = function, is_objective
        self._latest: tuple[Vector, Any] | None = None
        function.hess.initialize(n, "hess")

    def entries(self, x: Vector, weights: Weights) -> Entries:
        weight, jacobian = weights[self.function], self.function.jacobian(x)
        inner, outer = (np.ones(1), weight[0]) if self._is_objective else (weight, 1.0)
        if self._latest is not None:
            change = jacobian.transposed_dot(inner) - self._latest[1].transposed_dot(inner)
            if change.any():
                self.function.hess.update(x - self._latest[0], change)
        self._latest = x.copy(), jacobian
        return entries_of(outer * np.asarray(self.function.hess.get_matrix()))
