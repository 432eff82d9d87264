"""What the models on grids, in space or in time, share."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

import psopt


def checked_size(size: Any, least: int = 1, name: str = "size") -> int:
    if not (isinstance(size, numbers.Real) and float(size).is_integer() and float(size) >= least):
        raise psopt.InputError(f"The setting {name} must be a whole number of at least {least}, not {size!r}.")
    return int(float(size))


def unit_square(size: int) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """For `size` inner nodes a side: the spacing, both coordinates, and a mask of the boundary nodes."""
    line = np.linspace(0.0, 1.0, checked_size(size) + 2)
    s, t = np.meshgrid(line, line, indexing="ij")
    return float(line[1]), s, t, (s == 0) | (s == 1) | (t == 0) | (t == 1)


def midpoints(terms: psopt.Terms) -> psopt.Terms:
    """The mean of each two neighbours: a step of the trapezoid rule."""
    return (terms[1:] + terms[:-1]) / 2


def fix(block: Any, index: Any, value: Any) -> None:
    block.lower[index] = block.upper[index] = value


def runge_kutta(rates: Callable[[Any, Any], Any], state: Any, control: Any, step: float) -> Any:
    """One step of the classical method of order 4, under a constant control."""
    first = rates(state, control)
    second = rates(state + step / 2 * first, control)
    third = rates(state + step / 2 * second, control)
    fourth = rates(state + step * third, control)
    return state + step / 6 * (first + 2 * (second + third) + fourth)
