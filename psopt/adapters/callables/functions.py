"""The objective and the constraints, each as a vector function with a Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from psopt.adapters.callables.differences import Differences
from psopt.adapters.callables.growing import SMALL, GrowingPattern, Outgrown, entries_of
from psopt.adapters.callables.parabolas import ULPS, Site
from psopt.adapters.callables.probing import Probing, detect, keys_of
from psopt.adapters.carrying import carrying
from psopt.basics.arrays import EPSILON, Vector
from psopt.basics.sparse import Sparse
from psopt.errors import InputError

CHEAP = 40
"""A Jacobian that takes at most this many calls may itself be differenced."""
NEARBY, DETECTING, CHECKING = 1e-3, 1e-5, 1e-7
"""As shares of the variables' sizes: how far off a pattern is sought, and the steps that find and check it."""


@dataclass(frozen=True)
class Call:
    """`function(x, *args)` as a flat array. It pickles if the function does, for SciPy's option `workers`."""

    name: str
    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    size: int | None = None

    def __call__(self, x: Vector) -> Vector:
        returned = carrying(self.function, x, *self.args)
        if returned is None or (np.iscomplexobj(returned) and x.dtype.kind != "c"):
            raise InputError(f"{self.name} must return real numbers, not {returned!r:.80}.")
        values = np.array(returned, x.dtype).reshape(-1)
        if self.size is not None and values.size != self.size:
            expected = "a scalar" if self.size == 1 else f"{self.size} values, as it did at x0"
            raise InputError(f"{self.name} must return {expected}, not {values.size} values.")
        return values


class Function:
    """`jac` and `hess` are as in `NonlinearConstraint`, with `args` bound. Without `jac` it is differenced."""

    is_linear = False

    def __init__(self, call: Call, x: Vector, differences: Differences, jac: Any = None, hess: Any = None) -> None:
        self.name, self.differences, self.jac, self.hess = call.name, differences, jac, hess
        self.nfev, self.njev, self.nhev = 1, 0, 0
        self._latest = x, call(x.copy())
        self.size = self._latest[1].size
        self._call = Call(call.name, call.function, call.args, self.size)
        self.seen = GrowingPattern((self.size, x.size))
        self._probing: Probing | None = None
        self._is_guess = False

    @property
    def is_cheap(self) -> bool:
        return self._probing is None or self._probing.count <= CHEAP

    def find_pattern(self, x: Vector, sparsity: Any = None) -> None:
        """Near x as well as at it, since starts tend to be special points."""
        near = self.differences.box.shaken(x, NEARBY * self.differences.box.sizes(x))
        if sparsity is not None and self.jac is None and x.size > SMALL:
            self.seen.include(entries_of(self._shaped(sparsity, "finite_diff_jac_sparsity"))[0])
        elif x.size <= SMALL:
            self.seen.fill()
        elif self.jac is not None:
            self._widen(np.concatenate([entries_of(self._given(point))[0] for point in (near, x)]))
        elif not self.seen.is_full:
            self._is_guess = True
            self.looks_again(near)
        if self.jac is None:
            self._probing = Probing(self.seen.pattern, x.size)

    def looks_again(self, x: Vector) -> bool:
        """Whether a pattern that was found by probing turns out to have more entries at x."""
        if not self._is_guess or self.seen.is_full:
            return False
        box = self.differences.box
        found = detect(self._call, x, box.shaken(x, DETECTING * box.generous_sizes(x), seed=1), mapper=self._counting)
        if found is None or not self._widen(keys_of(found)):
            return False
        self._probing = Probing(self.seen.pattern, x.size)
        return True

    def refines_steps(self, x: Vector, tolerance: float) -> bool:
        return self._probing is not None and self.differences.refines(self._site(x), tolerance)

    def rounding(self, x: Vector, jacobian: Sparse) -> Sparse:
        """The error that rounding leaves in each entry of the Jacobian at x."""
        entries, pattern = jacobian.magnitudes(), jacobian.pattern
        if self._probing is None or self.differences.scheme == "cs":
            return Sparse(pattern, ULPS * EPSILON * entries.values)
        terms, steps = np.abs(self._latest[1]) + entries.dot(np.abs(x)), self.differences.steps(x)
        return Sparse(pattern, ULPS * EPSILON * terms[pattern.rows] / steps[pattern.columns])

    def error(self, x: Vector, jacobian: Sparse) -> Sparse:
        """That, or what was measured near x if it is more."""
        least, measured = self.rounding(x, jacobian), self.differences.measured
        if measured is None or measured[1].pattern is not jacobian.pattern:
            return least
        is_near = (np.abs(x - measured[0]) <= NEARBY * self.differences.box.sizes(x)).all()
        return Sparse(least.pattern, np.maximum(least.values, measured[1].values)) if is_near else least

    def _site(self, x: Vector) -> Site:
        assert self._probing is not None
        return Site(self._probing, self._call, x, self.values(x), self._counting)

    def values(self, x: Vector) -> Vector:
        if not np.array_equal(x, self._latest[0]):
            self.nfev += 1
            self._latest = x.copy(), self._call(x.copy())
        return self._latest[1]

    def jacobian(self, x: Vector, verify: bool = False) -> Sparse:
        """Raises `Outgrown` if it has entries that the pattern lacks."""
        if self._probing is None:
            return self._placed(self._given(x))
        self.njev += 1
        site = self._site(x)
        jacobian = Sparse(self.seen.pattern, self.differences.entries(site))
        if verify and self._is_guess and not self._predicts(jacobian, x, site.here) and self.looks_again(x):
            raise Outgrown
        return jacobian

    def _counting(self, call: Any, points: Any) -> list[Any]:
        values = list(self.differences.box.mapper(call, points))
        self.nfev += len(values)
        return values

    def _predicts(self, jacobian: Sparse, x: Vector, here: Vector) -> bool:
        """A function with branches can come to depend on other variables, which one more call shows."""
        near = self.differences.box.shaken(x, CHECKING * self.differences.sizes(x), seed=2)
        error = np.abs(self._counting(self._call, [near])[0] - here - jacobian.dot(near - x))
        allowed = jacobian.magnitudes().dot(1e-3 * np.abs(near - x) + 1e-11 * np.abs(x)) + 1e-11 * np.abs(here)
        return not (error > allowed).any()

    def _given(self, x: Vector) -> Any:
        self.njev += 1
        return self._shaped(carrying(self.jac, x.copy()), "jac")

    def _shaped(self, matrix: Any, role: str) -> Any:
        shape = self.seen.shape
        if isinstance(matrix, LinearOperator):
            matrix = matrix @ np.eye(shape[1]) if shape[1] <= shape[0] else (matrix.T @ np.eye(shape[0])).T
        if not scipy.sparse.issparse(matrix):
            matrix = np.array(matrix, np.float64)
        if min(shape) == 1 and np.prod(matrix.shape) == max(shape):
            matrix = matrix.reshape(shape)
        if matrix.shape != shape:
            raise InputError(f"The {role} of {self.name} has shape {matrix.shape}, but it must be {shape}.")
        return matrix

    def _placed(self, matrix: Any) -> Sparse:
        if self.seen.is_full and isinstance(matrix, np.ndarray):
            return Sparse(self.seen.pattern, matrix.reshape(-1))
        values, missing = self.seen.placed(*entries_of(matrix))
        if missing.size:
            self._widen(missing)
            raise Outgrown
        return Sparse(self.seen.pattern, values)

    def _widen(self, keys: Any) -> bool:
        grown = self.seen.include(keys)
        if grown and 3 * self.seen.keys.size > np.prod(self.seen.shape):
            self.seen.fill()
        return grown


class Linear(Function):
    is_linear = True

    def __init__(self, name: str, matrix: Any, x: Vector, differences: Differences) -> None:
        self._matrix = Sparse.of(matrix if scipy.sparse.issparse(matrix) else np.atleast_2d(matrix))
        if self._matrix.pattern.shape[1] != x.size:
            raise InputError(f"{name} has {self._matrix.pattern.shape[1]} columns, but x0 has {x.size} entries.")
        if not np.isfinite(self._matrix.values).all():
            raise InputError(f"The matrix of {name} holds NaN or infinity.")
        super().__init__(Call(name, self._matrix.dot), x, differences)
        self.seen.include(keys_of(self._matrix.pattern))

    def jacobian(self, x: Vector, verify: bool = False) -> Sparse:
        return self._matrix
