"""The steps and the preconditioners, against dense references."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

from psopt.basics.sparse import Curvature, CurvaturePattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.augmented import AugmentedSystem
from psopt.linalg.preconditioners import approximations
from psopt.linalg.preconditioners.multigrid import Multilevel
from psopt.methods.merit import AugmentedMerit
from psopt.steps.subspace.cauchy import approximate_cauchy_point, exact_cauchy_point
from psopt.steps.subspace.direct import DirectSolver
from psopt.steps.subspace.interior import interior_step
from psopt.steps.subspace.model import Subproblem

N, M = 12, 5
SEEDS = pytest.mark.parametrize("seed", range(8))


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def random_case(seed, *, convex, walls, ball=False, radius=100.0):
    """A subproblem with a wide group, and its model written out densely."""
    random = np.random.default_rng(seed)
    root, wide, jacobian = random.normal(size=(N, N)), random.normal(size=(1, N)), random.normal(size=(M, N))
    square = root @ root.T / N + np.eye(N) * (0.1 if convex else -1.0)
    gradient, rows = 3 * random.normal(size=N), random.normal(size=M)
    low, high = (
        (np.array([0, -1, -np.inf, 0, -np.inf]), np.array([0, 1, 0, np.inf, np.inf])) if walls else np.zeros((2, M))
    )
    springs = AugmentedMerit(low, high, np.zeros(M), np.full(M, 2.0)).springs(rows)
    hessian = Curvature(Sparse.of(np.tril(square)), Sparse.of(wide), np.array([0.5]))
    bounds = -random.uniform(0, 1, N) * (np.arange(N) > 1), random.uniform(0, 1, N)
    problem = Subproblem(
        gradient, hessian, Sparse.of(jacobian), springs, *bounds, np.zeros(M), np.ones(N), ball, radius
    )

    def value(p):
        excess = [c - np.clip(c, low, high) for c in (rows + jacobian @ p, rows)]
        return gradient @ p + p @ square @ p / 2 + (wide @ p)[0] ** 2 / 4 + (excess[0] ** 2 - excess[1] ** 2).sum() / 4

    return problem, value


def system_for(problem):
    pattern = CurvaturePattern(problem.hessian.triangle.pattern, problem.hessian.factor.pattern)
    return AugmentedSystem(pattern, problem.jacobian.pattern, Work())


@SEEDS
@pytest.mark.parametrize(("ball", "radius"), [(False, 100.0), (False, 0.3), (True, 0.8)])
def test_the_exact_cauchy_point_is_the_first_minimizer_on_the_path(seed, ball, radius):
    problem, value = random_case(seed, convex=False, walls=False, ball=ball, radius=radius)
    slope = scipy.optimize.approx_fprime(np.zeros(N), value, 1e-7)
    path = np.clip(-np.geomspace(1e-4, 1e3, 3000)[:, None] * slope, problem.lower, problem.upper)
    path = path[np.linalg.norm(path, axis=1) <= radius] if ball else np.clip(path, -radius, radius)
    values = np.array([value(p) for p in path])
    first = np.argmax(np.append(np.diff(values) > 0, True))
    step = exact_cauchy_point(problem)
    np.testing.assert_allclose(step.p, path[first], atol=0.01)
    assert step.value == pytest.approx(value(step.p))


@SEEDS
def test_the_approximate_cauchy_point_gains_a_fair_share(seed):
    problem, value = random_case(seed, convex=True, walls=True, radius=0.5)
    step = approximate_cauchy_point(problem)
    assert problem.length(step.p) <= 0.5 and value(step.p) <= 0.3 * exact_cauchy_point(problem).value < 0


@SEEDS
def test_faces_and_the_interior_path_reach_the_models_minimum(seed):
    problem, value = random_case(seed, convex=True, walls=True)
    bounds = scipy.optimize.Bounds(problem.lower, problem.upper)
    lowest = scipy.optimize.minimize(value, np.zeros(N), bounds=bounds, method="SLSQP", tol=1e-12).fun
    direct = DirectSolver(system_for(problem)).improve(problem, approximate_cauchy_point(problem))
    assert value(direct.p) <= 0.9 * lowest
    assert value(interior_step(problem, system_for(problem), 0.0)[0].p) == pytest.approx(lowest, rel=2e-3)


def test_band_and_incomplete_factors_are_exact_where_nothing_is_dropped():
    random, free = np.random.default_rng(0), np.arange(N) % 5 != 2
    square = np.diag(np.full(N, 3.0)) - np.eye(N, k=1) - np.eye(N, k=-1)
    jacobian, stiffness = np.eye(M, N) - 2 * np.eye(M, N, k=2), random.uniform(1, 2, M)
    matrix, side = square + jacobian.T * stiffness @ jacobian, random.normal(size=N)
    parts = (Curvature.of(Sparse.of(np.tril(square))), Sparse.of(jacobian), stiffness, free)
    expected = np.zeros(N)
    expected[free] = np.linalg.solve(matrix[free][:, free], side[free])
    np.testing.assert_allclose(approximations.band(*parts, 2)(side), expected)
    np.testing.assert_allclose(approximations.incomplete(*parts, 2)(side), expected)
    np.testing.assert_allclose(approximations.diagonal(*parts)(side), side * free / np.diag(matrix))
    np.testing.assert_allclose(approximations.band(*parts, 0)(side), side * free / np.diag(matrix))


@SEEDS
@pytest.mark.parametrize("build", [approximations.band, approximations.incomplete])
def test_preconditioners_are_definite_when_the_matrix_is_not(seed, build):
    problem, _ = random_case(seed, convex=False, walls=False)
    inverse = build(problem.hessian, problem.jacobian, np.ones(M), np.ones(N, bool), 3)
    assert np.linalg.eigvalsh([inverse(unit) for unit in np.eye(N)]).min() > 0


@pytest.mark.parametrize("size", [30, 120])
def test_multigrid_takes_a_dozen_cycles_on_any_grid(size):
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    matrix, work = scipy.sparse.kronsum(line, line).tocsr(), Work()
    below, free = Sparse.of(scipy.sparse.tril(matrix, -1)), np.arange(size**2) >= 5 * size + 3
    grid = Multilevel(below.pattern, below.values, work)
    assert grid.update(below.values, matrix.diagonal(), free)
    solution, solved = grid.solve(free * 1.0, 1e-6, 16)
    assert solved and not solution[~free].any()
    assert np.linalg.norm((matrix @ solution - 1)[free]) <= 1e-6 * size
