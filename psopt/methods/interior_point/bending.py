"""How far the Lagrangian bends down along the rows, from factors that are already paid for.

Where a factorization costs many solves, a few steps of Lanczos's method on the inverse tell how much shift the Hessian
really needs. That spares the next iteration its failed trials, and a shift so large that the step gets nowhere.
"""

import math

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.team import ALONE
from psopt.methods.interior_point.slack_system import SlackSystem

# These are tuned on points that repel each other, on a sphere and in a disc, from several starts.
LEAST_INTENSITY, LEAST_FLOPS = 50.0, 1e6
"""Flops per entry of the factor, and in all, from which the solves cost less than the factorization that they spare."""
STEPS = 5
FRESH = 0.3
"""The share of a random vector in each start. The rest is the last direction."""


class Bending:
    """The least eigenvalue of the shifted Hessian on the null space of the rows, relative to the shift's weights."""

    def __init__(self, system: SlackSystem) -> None:
        self.system, self.n = system, system.problem.n
        self.mode = np.zeros(self.n)
        """Its eigenvector, of length 1."""
        self._random = np.random.default_rng(0)

    @staticmethod
    def pays(system: SlackSystem) -> bool:
        """Not in a team, where each product would be an exchange."""
        cost = system.augmented.cost
        return cost.flops >= max(LEAST_INTENSITY * cost.entries, LEAST_FLOPS) and system.problem.team is ALONE

    def least(self, weights: Vector | float) -> float:
        """An estimate from above."""
        noise = self._random.standard_normal(self.n)
        basis = [self._unit(self.mode + FRESH * self._unit(noise, weights), weights)]
        images = [self._solved(weights * basis[0])]
        for _ in range(STEPS - 1):
            fresh = images[-1]
            for vector in basis:
                fresh = fresh - (fresh @ (weights * vector)) * vector
            basis.append(self._unit(fresh, weights))
            images.append(self._solved(weights * basis[-1]))
        projected = np.array(images) @ (weights * np.array(basis)).T
        if not np.isfinite(projected).all():
            return math.inf
        values, vectors = np.linalg.eigh(projected)
        self.mode = self._unit(vectors[:, -1] @ np.array(images), weights)
        return 1.0 / float(values[-1]) if values[-1] > 0.0 else math.inf

    def _solved(self, force: Vector) -> Vector:
        problem = self.system.problem
        side = np.zeros(problem.lower.size)
        side[: self.n] = force
        return self.system.solve(side, np.zeros(problem.m), math.inf)[0][: self.n]

    def _unit(self, vector: Vector, weights: Vector | float) -> Vector:
        return vector / (math.sqrt(vector @ (weights * vector)) or 1.0)
