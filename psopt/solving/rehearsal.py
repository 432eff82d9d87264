"""Run by `basics.jit.ahead`: meet the loops that a solve needs last, so that they are compiled and stored by then."""

import sys

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.jit import ahead
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem
from psopt.linalg.matrix import ScaledMatrix
from psopt.linalg.supernodal.analysis import Analysis
from psopt.linalg.supernodal.multifrontal import Multifrontal
from psopt.linalg.symbolic.ordering import Graph
from psopt.linalg.symbolic.tree import Tree
from psopt.model import Model
from psopt.solving.entry import solve


class Projection(Model):
    """`|x|^2 / 2` with bounds and linear rows. It is written by hand, since the evaluator is compiled elsewhere."""

    def __init__(self) -> None:
        self.start, self.lower, self.upper = np.ones(3), np.zeros(3), np.full(3, np.inf)
        self.row_lower, self.row_upper = np.ones(2), np.array([1.0, 5.0])
        self.rows, self.identity = Sparse.of([[1.0, -1.0, 0.0], [0.0, 1.0, 1.0]]), Curvature.of(Sparse.of(np.eye(3)))

    @property
    def jacobian_pattern(self) -> Pattern:
        return self.rows.pattern

    @property
    def curvature_pattern(self) -> CurvaturePattern:
        return CurvaturePattern(self.identity.triangle.pattern, self.identity.factor.pattern)

    def values(self, x: Vector) -> tuple[float, Vector]:
        return 0.5 * float(x @ x), self.rows.dot(x)

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        return x, self.rows

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        return Curvature.of(Sparse(self.identity.triangle.pattern, np.full(3, weight)))


def _factorize_sparsely() -> None:
    """In the natural order, which leaves the ordering to the other process."""
    matrix = ScaledMatrix(Sparse.of(np.tri(3)).pattern, 3, 0)
    matrix.values[:], matrix.diagonal[:] = 0.0, 1.0
    graph = Graph.of(matrix.pattern)
    backend = Multifrontal(Analysis(Tree.of(graph, np.arange(3, dtype=np.int32)), 0.0, 0, graph), Work())
    backend.factor(matrix, 0.0, False)
    backend.solve(np.ones(3))


def rehearse(part: str) -> bool:
    """True if all went as in a real solve."""
    if part == "large":
        _factorize_sparsely()
    model = Projection()
    system = AugmentedSystem(model.curvature_pattern, model.jacobian_pattern, Work())
    system.factor(model.identity, model.rows, 0.0, 0.0)
    system.solve(np.ones(3), np.ones(2))
    return solve(model, threads=1).success


if __name__ == "__main__":
    ahead.expect("")
    rehearse(sys.argv[1])
