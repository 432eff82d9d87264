"""Augmented systems from plain matrices, for the tests of the linear algebra."""

import numpy as np
import scipy.sparse

from psopt.basics.sparse import Curvature, CurvaturePattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem


class Case:
    def __init__(self, hessian, jacobian, primal=0.0, dual=0.0, groups=None, weights=()):
        self.jacobian = Sparse.of(jacobian)
        self.m, self.n = self.jacobian.pattern.shape
        factor = Sparse.empty(0, self.n) if groups is None else Sparse.of(groups)
        triangle = Sparse.of(scipy.sparse.tril(scipy.sparse.csr_array(hessian)))
        self.curvature = Curvature(triangle, factor, np.array(weights, float))
        self.primal, self.dual = np.zeros(self.n) + primal, np.zeros(self.m) + dual

    def arguments(self):
        return self.curvature, self.jacobian, self.primal, self.dual

    def system(self, work=None):
        patterns = CurvaturePattern(self.curvature.triangle.pattern, self.curvature.factor.pattern)
        return AugmentedSystem(patterns, self.jacobian.pattern, work or Work())

    def factorized(self, work=None, **masks):
        system = self.system(work)
        system.factor(*self.arguments(), **masks)
        return system

    def sparse(self):
        lower, groups = self.curvature.triangle.to_scipy(), self.curvature.factor.to_scipy()
        hessian = lower + scipy.sparse.tril(lower, -1).T + groups.T @ (groups * self.curvature.weights[:, None])
        rows = self.jacobian.to_scipy()
        blocks = scipy.sparse.block_array([[hessian, rows.T], [rows, None]])
        return scipy.sparse.csr_array(blocks + scipy.sparse.diags_array(np.append(self.primal, -self.dual)))

    def dense(self):
        return self.sparse().toarray()


def laplacian(size, dimensions=2):
    line = total = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    for _ in range(dimensions - 1):
        total = scipy.sparse.kronsum(total, line)
    return scipy.sparse.csr_array(total)


def random_case(seed, wide=0):
    """Convex or not, with and without rows, zero diagonals and a dual diagonal."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 90))
    m = int(rng.integers(0, n + 1)) if seed % 5 else 0

    def scattered(rows, density):
        return rng.normal(size=(rows, n)) * (rng.random((rows, n)) < density)

    hessian = scattered(n, rng.uniform(0.5, 4) / n)
    hessian = hessian + hessian.T if seed % 3 else hessian @ hessian.T
    jacobian = scattered(m, 2 / n) + np.eye(n)[rng.permutation(n)[:m]]
    primal, dual = rng.random(n) * (rng.random(n) < 0.8), rng.random(m) * (seed % 2)
    return Case(hessian, jacobian, primal, dual, scattered(wide, 0.8), rng.integers(-1, 3, wide) / 7)
