"""Limited-memory quasi-Newton estimates, as `diag(d) + U^T diag(weights) U`."""

from collections import deque
from itertools import pairwise

import numpy as np

from psopt.adapters.callables.box import Box
from psopt.adapters.callables.functions import Function
from psopt.adapters.callables.growing import SMALL
from psopt.adapters.callables.hessians import Weights
from psopt.basics.arrays import Vector, largest
from psopt.basics.sparse import Sparse

Estimate = tuple[Vector, Vector, Vector]
Pairs = list[tuple[Vector, Vector]]

PAIRS, PAIRS_IF_SMALL = 8, 40
DAMPING = 0.2
FLATTEST = 1e-20
"""The least curvature, as a share of the first guess. It keeps the estimate for a linear f positive."""
SPREAD = 1e4
"""Variables whose sizes or slopes differ by this factor may be in different units."""
LEEWAY = 10.0
"""By how much a variable's size may overstate what its slope says of its unit."""


class LimitedMemory:
    """Keeps the Jacobians at the last few points, so that every secant pair has the present multipliers.

    BFGS serves if the matrix can be expected to be positive, and SR1 if it is only a part of the Hessian.
    """

    def __init__(self, functions: list[Function], box: Box, positive: bool) -> None:
        self.functions, self.positive, self._box, n = functions, positive, box, box.lower.size
        self._steepest = np.zeros(n)
        self.has_odd_units = False
        pairs = PAIRS if n > SMALL else min(PAIRS_IF_SMALL, 2 * n + 2 if positive else n)
        self.rank = 2 * pairs if positive else pairs
        self._points: deque[tuple[Vector, int, list[Sparse]]] = deque(maxlen=pairs + 1)

    def remember(self, x: Vector, scheme: int, jacobians: dict[Function, Sparse]) -> None:
        """A step at the level of the derivatives' own error would teach nothing but that error.

        Nor would a short one across a change of the difference `scheme`.
        """
        floor = 1e-13 if all(each.jac for each in self.functions) else 1e-9
        if not self._points or largest((x - self._points[-1][0]) / self._box.sizes(x)) > floor:
            self._points.append((x, scheme, [jacobians[each] for each in self.functions]))

    def estimate(self, weights: Weights) -> Estimate:
        gradients = [
            sum(jacobian.transposed_dot(weights[each]) for each, jacobian in zip(self.functions, known, strict=True))
            for _, _, known in self._points
        ]
        x, latest = self._points[-1][0], np.nan_to_num(np.abs(gradients[-1]), posinf=0.0)
        self._steepest, sizes = np.maximum(self._steepest, latest), self._box.sizes(x)
        spreads = _spread(sizes, self._steepest), _spread(self._steepest, self._steepest)
        self.has_odd_units = max(spreads) > SPREAD
        units = _units(sizes, self._steepest) if min(spreads) > SPREAD else np.ones(x.size)
        pairs = [
            ((new[0] - old[0]) / units, (after - before) * units)
            for (old, before), (new, after) in pairwise(zip(self._points, gradients, strict=True))
            if (old[1] == new[1] or largest((new[0] - old[0]) / sizes) > 1e-5) and np.isfinite(after - before).all()
        ]
        factor, signs = np.zeros((self.rank, x.size)), np.zeros(self.rank)
        # With no pair yet, the first step is as long as the variables are large.
        first = largest(self._steepest * units) / largest(sizes / units) or 1.0
        sigma = _bfgs(pairs, factor, signs, first) if self.positive else _sr1(pairs, factor, signs)
        return sigma / units**2, factor / units, signs


def _spread(values: Vector, slopes: Vector) -> float:
    """Among the variables that have a slope."""
    known = values[slopes > 0.0]
    return float(known.max() / known.min()) if known.size else 1.0


def _units(sizes: Vector, slopes: Vector) -> Vector:
    """The sizes, as far as the slopes bear them out. A start of 1e-12 may stand for 0, and a slope be a penalty's."""
    known = slopes > 0.0
    by_size, by_slope = np.log(sizes), -np.log(slopes[known])
    by_size, by_slope = by_size - np.median(by_size[known]), by_slope - np.median(by_slope)
    low, high = np.minimum(by_slope - np.log(LEEWAY), 0.0), np.maximum(by_slope + np.log(LEEWAY), 0.0)
    by_size[known] = np.clip(by_size[known], low, high)
    return np.exp(by_size)


def _bfgs(pairs: Pairs, factor: Vector, signs: Vector, first: float) -> float:
    """The unrolled formula (Nocedal and Wright, procedure 7.6) with Powell's damping (their 18.2)."""
    sigma = max(_scale(*pairs[-1]), FLATTEST * first) if pairs else first
    for k, (step, change) in enumerate(pairs):
        product = sigma * step + (signs * (factor @ step)) @ factor
        expected, found = step @ product, step @ change
        if not expected > 1e-12 * sigma * (step @ step):
            continue
        if found < DAMPING * expected and found < 1e-4 * np.linalg.norm(step) * np.linalg.norm(change) + 1e-300:
            share = (1.0 - DAMPING) * expected / (expected - found)
            change, found = share * change + (1.0 - share) * product, DAMPING * expected
        factor[2 * k], factor[2 * k + 1] = change / np.sqrt(found), product / np.sqrt(expected)
        signs[2 * k : 2 * k + 2] = 1.0, -1.0
    return sigma


def _scale(step: Vector, change: Vector) -> float:
    """The usual `y.y / s.y`, kept within reach of `|y| / |s|` for when the curvature is not clearly positive."""
    length, found = float(np.linalg.norm(step)), float(step @ change)
    size = float(np.linalg.norm(change)) / length
    return min(float(change @ change) / found, 10.0 * size) if found > 0.0 else size


def _sr1(pairs: Pairs, factor: Vector, signs: Vector) -> float:
    """From a zero matrix, which is right for linear functions, and with the usual rule for skipping."""
    for k, (step, change) in enumerate(pairs):
        error = change - (signs * (factor @ step)) @ factor
        along, size = error @ step, np.linalg.norm(error)
        if abs(along) > 1e-3 * size * np.linalg.norm(step) and size > 1e-8 * np.linalg.norm(change):
            factor[k], signs[k] = error / np.sqrt(abs(along)), np.sign(along)
    return 0.0
