"""Elements that are given as code to call, not as an expression to differentiate."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from psopt.basics.arrays import EPSILON, Vector
from psopt.errors import InputError

STEP = EPSILON ** (1 / 3)
"""Balances truncation against rounding in a second-order difference."""


@dataclass(frozen=True, eq=False)
class OpaqueFunction:
    """What the user declared."""

    function: Callable[..., Any]
    gradient: Callable[..., Any] | None
    hessian: Callable[..., Any] | None
    internal: Vector | None
    vectorized: bool

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", repr(self.function))


@dataclass(frozen=True)
class OpaqueType:
    """An opaque function as one call used it. Its inputs have a row per argument, a column per instance."""

    declared: OpaqueFunction
    variables: int
    """How many of the leading arguments are differentiated."""
    parameters: int
    order: tuple[int, ...]
    """The row of each argument among the variables, parameters and data."""
    degree = 3

    @property
    def gradient_entries(self) -> list[int]:
        return list(range(self.variables))

    @property
    def hessian_entries(self) -> list[tuple[int, int]]:
        return [(i, j) for i in range(self.variables) for j in range(i + 1)]

    @property
    def internal(self) -> Vector:
        return np.eye(self.variables) if self.declared.internal is None else self.declared.internal

    def values(self, inputs: Vector) -> Vector:
        return self._call(self.declared.function, "value", inputs, ())

    def gradients(self, inputs: Vector, lower: Vector, upper: Vector) -> Vector:
        if self.declared.gradient is None:
            return differences(self.values, inputs, lower, upper)
        return self._call(self.declared.gradient, "gradient", inputs, (self.variables,))

    def hessians(self, inputs: Vector) -> Vector:
        assert self.declared.hessian is not None
        return self._call(self.declared.hessian, "Hessian", inputs, (self.variables, self.variables))

    def _call(self, function: Callable[..., Any], role: str, inputs: Vector, shape: tuple[int, ...]) -> Vector:
        """The results, with the instance as their last index."""
        arguments = inputs[list(self.order)]
        size = arguments.shape[1]
        if self.declared.vectorized:
            return self._spread(function(*arguments), role, shape, size)
        if not _is_jitted(function):
            results = list(map(function, *arguments.tolist()))
            return np.moveaxis(self._checked(results, role, shape), 0, -1)
        # The compiled loop does not check lengths, so one instance is tried from here first.
        first = function(*arguments[:, 0])
        self._checked([first], role, shape)
        out = np.empty((*shape, size))
        _loop(function, len(arguments), shape, np.ndim(first))(arguments, out)
        return out

    def _checked(self, results: list[Any], role: str, shape: tuple[int, ...]) -> Vector:
        try:
            array = np.array(results, np.float64)
            if results[0] is not None and (array.shape[1:] == shape or array[0].size == np.prod(shape) == 1):
                return array.reshape(len(results), *shape)
        except (TypeError, ValueError):
            pass
        raise self._wrong_shape(role, shape, results[0])

    def _spread(self, result: Any, role: str, shape: tuple[int, ...], size: int) -> Vector:
        """Any entry of a vectorized result may be one number for all instances."""
        try:
            if shape and (shape[0] > 1 or isinstance(result, tuple | list)):
                if len(result) != shape[0]:
                    raise ValueError
                return np.array([self._spread(part, role, shape[1:], size) for part in result])
            return np.broadcast_to(np.asarray(result, np.float64), (*shape, size))
        except (TypeError, ValueError):
            raise self._wrong_shape(role, shape, result) from None

    def _wrong_shape(self, role: str, shape: tuple[int, ...], result: Any) -> InputError:
        expected = " by ".join(map(str, shape)) + " numbers" if shape else "one number"
        return InputError(
            f"The {role} of the element {self.declared.name!r} must be {expected} per instance, since its "
            f"first {self.variables} arguments are variables, but it returned {result!r:.80}."
        )


def differences(function: Callable[[Vector], Vector], inputs: Vector, lower: Vector, upper: Vector) -> Vector:
    """Second-order differences by each of the first `len(lower)` inputs, never outside their bounds.

    An input whose bounds are equal cannot move, and gets the derivative 0.
    """
    centre = function(inputs)
    out = np.empty((len(lower), *centre.shape))
    for argument, here in enumerate(inputs[: len(lower)]):
        low, high = lower[argument], upper[argument]
        below, above = here - low, high - here
        step = np.minimum(STEP * np.maximum(1.0, np.abs(here)), 0.5 * np.maximum(below, above))
        near = np.where(above >= below, step, -step)
        far = np.where(np.minimum(below, above) >= step, -near, 2.0 * near)
        slopes, offsets = [], []
        with np.errstate(divide="ignore", invalid="ignore"):
            for offset in (near, far):
                moved = inputs.copy()
                moved[argument] = np.clip(here + offset, low, high)
                offsets.append(moved[argument] - here)
                slopes.append((function(moved) - centre) / offsets[-1])
            # The slope at the centre of the parabola through the three points.
            slope = (slopes[0] * offsets[1] - slopes[1] * offsets[0]) / (offsets[1] - offsets[0])
        out[argument] = np.where((offsets[0] == 0.0) | (offsets[0] == offsets[1]), 0.0, slope)
    return out


def _is_jitted(function: Any) -> bool:
    """Numba is slow to import, and whoever has used it has imported it already."""
    return "numba" in sys.modules and bool(sys.modules["numba"].extending.is_jitted(function))


@lru_cache(maxsize=64)
def _loop(function: Any, arguments: int, shape: tuple[int, ...], dimensions: int) -> Any:
    """A compiled loop around a compiled function. Fixed subscripts suit tuples of mixed types too."""
    lines = [
        "def loop(arguments, out):",
        "    for i in range(arguments.shape[1]):",
        f"        result = function({', '.join(f'arguments[{k}, i]' for k in range(arguments))})",
    ]
    for entry in np.ndindex(*shape):
        place = "".join(f"[{k}]" for k in (*entry, 0, 0)[:dimensions])
        lines.append(f"        out[{''.join(f'{k}, ' for k in entry)}i] = result{place}")
    namespace = {"function": function}
    exec("\n".join(lines), namespace)
    return sys.modules["numba"].njit(nogil=True, error_model="numpy")(namespace["loop"])
