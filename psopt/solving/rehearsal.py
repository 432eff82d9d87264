"""Run by `basics.jit.ahead`: meet the loops that a solve needs last, so that they are compiled and stored by then."""

import os
import sys

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.jit import ahead, compiling_backwards
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse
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


def rehearse() -> bool:
    """True if all went as in a real solve."""
    with compiling_backwards():
        return solve(Projection(), threads=1).success


if __name__ == "__main__":
    ahead.expect("")
    os.environ["PSOPT_FACTORIZATION"] = "multifrontal" if sys.argv[1] == "large" else "dense"
    sys.exit(not rehearse())
