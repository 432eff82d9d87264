"""Limited-memory quasi-Newton estimates, as `sigma I + U^T diag(weights) U`."""

from collections import deque
from itertools import pairwise

import numpy as np

from psopt.adapters.scipy.functions import Function
from psopt.adapters.scipy.growing import SMALL
from psopt.adapters.scipy.hessians import Weights
from psopt.basics.arrays import Vector, largest
from psopt.basics.sparse import Sparse

Estimate = tuple[float, Vector, Vector]
Pairs = list[tuple[Vector, Vector]]

PAIRS, PAIRS_IF_SMALL = 8, 40
DAMPING = 0.2


class LimitedMemory:
    """Keeps the Jacobians at the last few points, so that every secant pair has the present multipliers.

    BFGS serves if the matrix can be expected to be positive, and SR1 if it is only a part of the Hessian.
    """

    def __init__(self, functions: list[Function], n: int, positive: bool) -> None:
        self.functions, self.positive, self._n = functions, positive, n
        pairs = PAIRS if n > SMALL else min(PAIRS_IF_SMALL, 2 * n + 2 if positive else n)
        self.rank = 2 * pairs if positive else pairs
        self._points: deque[tuple[Vector, int, list[Sparse]]] = deque(maxlen=pairs + 1)

    def remember(self, x: Vector, scheme: int, jacobians: dict[Function, Sparse]) -> None:
        """A step at the level of the derivatives' own error would teach nothing but that error.

        Nor would a short one across a change of the difference `scheme`.
        """
        floor = 1e-13 if all(each.jac for each in self.functions) else 1e-9
        if not self._points or largest(x - self._points[-1][0]) > floor * largest(x):
            self._points.append((x, scheme, [jacobians[each] for each in self.functions]))

    def estimate(self, weights: Weights) -> Estimate:
        gradients = [
            sum(jacobian.transposed_dot(weights[each]) for each, jacobian in zip(self.functions, known, strict=True))
            for _, _, known in self._points
        ]
        pairs = [
            (new[0] - old[0], np.asarray(after - before))
            for (old, before), (new, after) in pairwise(zip(self._points, gradients, strict=True))
            if (old[1] == new[1] or largest(new[0] - old[0]) > 1e-5 * largest(new[0]))
            and np.isfinite(after - before).all()
        ]
        factor, signs = np.zeros((self.rank, self._n)), np.zeros(self.rank)
        return (_bfgs if self.positive else _sr1)(pairs, factor, signs), factor, signs


def _bfgs(pairs: Pairs, factor: Vector, signs: Vector) -> float:
    """The unrolled formula (Nocedal and Wright, procedure 7.6) with Powell's damping (their 18.2)."""
    sigma = _scale(*pairs[-1]) if pairs else 1.0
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
    return max(min(float(change @ change) / found, 10.0 * size) if found > 0.0 else size, 1e-10 / max(1.0, length))


def _sr1(pairs: Pairs, factor: Vector, signs: Vector) -> float:
    """From a zero matrix, which is right for linear functions, and with the usual rule for skipping."""
    for k, (step, change) in enumerate(pairs):
        error = change - (signs * (factor @ step)) @ factor
        along, size = error @ step, np.linalg.norm(error)
        if abs(along) > 1e-3 * size * np.linalg.norm(step) and size > 1e-8 * np.linalg.norm(change):
            factor[k], signs[k] = error / np.sqrt(abs(along)), np.sign(along)
    return 0.0
