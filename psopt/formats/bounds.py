"""Bounds as files state them."""

from collections.abc import Callable

import numpy as np

from psopt.basics.arrays import Vector
from psopt.formats.text import FilePath, fault

INFINITE = 1e20


def are_crossed(lower: Vector, upper: Vector) -> np.ndarray:
    return ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)


def checked_bounds(
    lower: Vector, upper: Vector, path: FilePath, name_of: Callable[[int], str], place_of: Callable[[int], int | str]
) -> tuple[Vector, Vector]:
    """Huge bounds become infinite. Bounds that admit no value are refused, at their place in the file."""
    lower, upper = np.where(lower <= -INFINITE, -np.inf, lower), np.where(upper >= INFINITE, np.inf, upper)
    for k in np.flatnonzero(are_crossed(lower, upper))[:1].tolist():
        cause = f"no value of {name_of(k)[:60]!r} lies between its bounds {lower[k]:g} and {upper[k]:g}."
        raise fault(path, place_of(k), cause)
    return lower, upper
