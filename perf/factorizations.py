"""psopt's factorization beside the libraries that are installed, on the models' own KKT matrices.

    python perf/factorizations.py [--threads N] [--repeats N] [NAME=SIZE]...

Each matrix is taken at the model's solution. The libraries get it with 1e-8 of regularization, which those
that do not pivot need. A time is one numerical factorization and one solve without refinement, the best of
the repeats. Ours includes scatter and equilibration. Ratios above 1 mean that psopt is faster.
"""

import argparse
import importlib
import math
import time

import numpy as np
import scipy.sparse

import psopt
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem

MODELS = ["rosentrig=100000", "rocket=12800", "chain=25600", "control=300", "torsion=500", "electrons=200"]


def best_time(action, repeats):
    times = []
    for _ in range(repeats + 1):  # The first holds the analysis.
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times[1:])


def with_qdldl(matrix, side, definite):
    upper = scipy.sparse.triu(matrix, format="csc")
    solver = importlib.import_module("qdldl").Solver(upper, upper=True)
    return lambda: (solver.update(upper, upper=True), solver.solve(side))


def with_feral(matrix, side, definite):
    feral = importlib.import_module("feral")
    solver, converted = feral.Solver(), feral.from_scipy(matrix)
    return lambda: (solver.factor(converted), solver.solve(side))


def with_cholmod(matrix, side, definite):
    cholmod = importlib.import_module("sksparse.cholmod")
    if not hasattr(cholmod, "analyze"):
        raise ImportError("this script knows scikit-sparse 0.4 only")
    factor = cholmod.analyze(matrix, mode="auto" if definite else "simplicial")
    return lambda: (factor.cholesky_inplace(matrix), factor(side))


PEERS = {"QDLDL": with_qdldl, "feral": with_feral, "CHOLMOD": with_cholmod}


def compare(name, size, threads, repeats):
    settings = {"case": size} if name == "acopf" else {"size": int(size)}
    problem = importlib.import_module(f"psopt_problems.{name}").build(**settings)
    result, model = psopt.solve(problem), problem.compile()
    gaps = np.minimum(result.x - model.lower, model.upper - result.x)
    barrier = np.abs(result.z) / np.maximum(gaps, 1e-9) + 1e-6
    slack = np.where(model.row_lower < model.row_upper, 1e-9 / np.maximum(result.y**2, 1e-12), 0.0)
    parts = (model.curvature(result.x, result.y), model.derivatives(result.x)[1], barrier, slack)
    system = AugmentedSystem(model.curvature_pattern, model.jacobian_pattern, Work(threads=threads))
    side = np.cos(np.arange(model.n + model.m))
    sides = side[: model.n], side[model.n :]
    ours = best_time(lambda: (system.factor(*parts), system.solve(*sides, math.inf)), repeats)

    jacobian = model.jacobian(result.x)
    matrix = scipy.sparse.block_array([[model.hessian(result.x, result.y), jacobian.T], [jacobian, None]])
    matrix = scipy.sparse.csc_matrix(matrix + scipy.sparse.diags_array(np.append(barrier, -slack - 1e-8)))
    cells = []
    for prepare in PEERS.values():
        try:
            cells.append(f"{best_time(prepare(matrix, side, not model.m), repeats) / ours:9.2f}")
        except ImportError:
            cells.append(f"{'absent':>9}")
    print(f"{name:10} {side.size:9,} {system.cost.entries:12,} {1e3 * ours:9.1f}", *cells, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=MODELS, metavar="NAME=SIZE")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{'model':10} {'order':>9} {'factor':>12} {'psopt ms':>9}", *(f"{peer:>9}" for peer in PEERS))
    for model in arguments.models:
        compare(*model.split("="), arguments.threads, arguments.repeats)


if __name__ == "__main__":
    main()
