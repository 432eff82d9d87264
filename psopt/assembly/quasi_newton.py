"""Partitioned quasi-Newton updates (Griewank and Toint 1982): one small matrix per instance."""

import numpy as np

from psopt.assembly.instances import BatchEvaluator, halved_triangle
from psopt.assembly.plan import filled_entries
from psopt.basics.arrays import EPSILON, Mask, Vector
from psopt.basics.jit import compiled
from psopt.derivatives.opaque import STEP, OpaqueType

CONVEX = 0.05
"""The least cosine between a step and the gradient's change at which an instance stays with BFGS."""
ALIGNED = 0.1
"""The least cosine between a step and its residual for SR1. Among thousands of instances some would
always be near 0, where that update is huge."""


class PartitionedUpdate:
    """Estimates of the Hessians of one batch, in its internal variables."""

    def __init__(self, evaluator: BatchEvaluator, formula: str) -> None:
        function = evaluator.batch.function
        self._evaluator = evaluator
        self._rank_one = np.full(evaluator.batch.size, formula == "sr1")
        self._internal = function.internal
        # The gradient changes by `W^T` times the change of the internal gradient.
        self._to_internal = np.linalg.pinv(self._internal.T)[:, function.gradient_entries]
        self._entries = filled_entries(self._internal)
        self._matrices = np.tile(np.eye(len(self._internal)), (evaluator.batch.size, 1, 1))
        self._fresh = np.ones(evaluator.batch.size, bool)
        self._previous: tuple[Vector, Vector] | None = None
        differenced = isinstance(function, OpaqueType) and function.declared.gradient is None
        self._noise = 100.0 * (EPSILON / STEP if differenced else EPSILON)

    def results(self, state: Vector) -> Vector:
        """Take in the gradients at this state, and give the Hessians' entries as a sweep would."""
        points = np.ascontiguousarray((self._internal @ state[self._evaluator.batch.variables]).T)
        gradients = np.ascontiguousarray((self._to_internal @ self._evaluator.results(1, state)).T)
        if self._previous is None:
            self._previous = points, gradients
        else:
            estimates = (self._matrices, self._fresh, self._rank_one)
            _update(estimates, (points, gradients), self._previous, self._noise, np.empty((3, points.shape[1])))
        halfway = np.tensordot(self._internal, self._matrices, (0, 1))
        return halved_triangle((halfway @ self._internal).transpose(0, 2, 1), self._entries)


@compiled
def _update(
    estimates: tuple[Vector, Mask, Mask],
    present: tuple[Vector, Vector],
    previous: tuple[Vector, Vector],
    noise: float,
    scratch: Vector,
) -> None:
    """`previous` follows `present`, except where an instance moved too little to learn from."""
    matrices, fresh, rank_one = estimates
    size = matrices.shape[1]
    step, change, residual = scratch[0], scratch[1], scratch[2]
    for instance in range(matrices.shape[0]):
        matrix, point = matrices[instance], present[0][instance]
        for i in range(size):
            step[i] = point[i] - previous[0][instance, i]
            change[i] = present[1][instance, i] - previous[1][instance, i]
        step_step, step_change, change_change = _dot(step, step), _dot(step, change), _dot(change, change)
        if not (step_step > 1e4 * noise * noise * _dot(point, point) and change_change < np.inf):
            continue
        for i in range(size):
            previous[0][instance, i], previous[1][instance, i] = point[i], present[1][instance, i]
            if fresh[instance]:  # The first step sets the scale of the identity.
                matrix[i, i] = step_change / step_step
        fresh[instance] = False
        if step_change < CONVEX * np.sqrt(step_step * change_change):
            rank_one[instance] = True  # No definite matrix can follow an element that is not convex.
        for i in range(size):
            residual[i] = change[i] - _dot(matrix[i], step)
        step_residual = _dot(step, residual)
        if not rank_one[instance] and step_change > max(step_residual, 0.0):
            _add_outer(matrix, 1.0 / step_change, change, change)
            for i in range(size):
                change[i] -= residual[i]  # It is now the old matrix times the step.
            _add_outer(matrix, -1.0 / (step_change - step_residual), change, change)
        elif step_residual**2 > ALIGNED**2 * step_step * _dot(residual, residual):
            _add_outer(matrix, 1.0 / step_residual, residual, residual)
        else:  # Powell's symmetric update is the least change that fits the step.
            _add_outer(matrix, 2.0 / step_step, residual, step)
            _add_outer(matrix, -step_residual / step_step**2, step, step)


@compiled
def _dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@compiled
def _add_outer(matrix: Vector, factor: float, left: Vector, right: Vector) -> None:
    """Add the symmetric part of `factor * outer(left, right)`."""
    for i in range(left.size):
        for j in range(left.size):
            matrix[i, j] += 0.5 * factor * (left[i] * right[j] + right[i] * left[j])
