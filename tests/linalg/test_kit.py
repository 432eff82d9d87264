"""One kit for every back end. The right answers come from NumPy's dense eigenvalues and solutions."""

import numpy as np
import pytest
import scipy.sparse
from kkt_systems import Case, laplacian, random_case

from psopt.linalg.backends import cholmod
from psopt.linalg.choice import LADDERS


@pytest.fixture(autouse=True, params=LADDERS)
def backend(request, monkeypatch):
    if request.param == "cholmod" and cholmod.installed() is None:
        pytest.skip("scikit-sparse is not installed")
    monkeypatch.setenv("PSOPT_FACTORIZATION", request.param)


def assert_solves(case, system, tolerance=1e-7):
    """The solution is chosen first, so that the right side has one even if K is singular."""
    wanted = np.cos(np.arange(case.n + case.m))
    side = case.dense() @ wanted
    found = np.concatenate(system.solve(side[: case.n], side[case.n :]))
    assert system.error <= 1e-10
    np.testing.assert_allclose(found[: case.n], wanted[: case.n], atol=tolerance)
    np.testing.assert_allclose(case.dense() @ found, side, atol=tolerance * np.abs(side).max())


def test_a_system_by_hand():
    system = Case([[2.0, 0], [0, 2]], [[1.0, 1]]).factorized()
    primal, dual = system.solve(np.zeros(2), np.array([2.0]))
    assert system.inertia.correct
    np.testing.assert_allclose([*primal, *dual], [1, 1, -2])


@pytest.mark.parametrize("wide", [0, 3])
def test_inertia_and_solutions_of_random_systems(wide):
    checked = 0
    for seed in range(36):
        case = random_case(seed, wide)
        eigenvalues = np.linalg.eigvalsh(case.dense())
        if np.abs(eigenvalues).min() < 1e-5:
            continue
        system, excess = case.factorized(), (eigenvalues < 0).sum() - case.m
        assert system.inertia.correct == (excess == 0), seed
        assert_solves(case, system, 1e-5)
        assert (system.inertia.singular, system.inertia.excess) == (False, excess), seed
        checked += 1
    assert checked > 18


def test_masks_drop_variables_and_rows_with_all_their_values():
    rng = np.random.default_rng(1)
    case = Case(laplacian(6), rng.normal(size=(9, 36)))
    free, active = rng.random(36) < 0.7, rng.random(9) < 0.6
    keep, side = np.append(free, active), rng.normal(size=45)
    expected = np.zeros(45)
    expected[keep] = np.linalg.solve(case.dense()[np.ix_(keep, keep)], side[keep])
    case.primal, side[~keep] = np.where(free, 0.0, np.inf), np.nan
    system = case.factorized(free=free, active=active)
    assert system.inertia.correct
    np.testing.assert_allclose(np.concatenate(system.solve(side[:36], side[36:])), expected, atol=1e-9)


def test_everything_masked_out():
    system = Case(-np.eye(3), np.ones((1, 3))).factorized(free=np.zeros(3, bool), active=np.zeros(1, bool))
    assert system.inertia.correct
    assert not np.concatenate(system.solve(np.ones(3), np.ones(1))).any()


@pytest.mark.parametrize("seed", range(12))
def test_dependent_rows_are_mended(seed):
    rng = np.random.default_rng(seed)
    rows = scipy.sparse.random_array((8, 25), density=0.2, rng=rng).toarray()
    mixed = rng.normal(size=(30 if seed % 2 else 2, 8)) @ rows  # With 30, there are more rows than variables.
    case = Case(laplacian(5), np.vstack([rows, mixed, np.zeros(25)]))
    system = case.factorized()
    assert system.inertia.correct
    assert system.regularized
    assert_solves(case, system)


def test_a_convex_system_with_more_sparse_rows_than_variables_is_always_correct():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rows = rng.normal(size=(150, 130)) * (rng.random((150, 130)) < 0.03 * (1 + seed % 4))
        assert Case(np.diag(10 ** rng.uniform(-2, 2, 130)), rows).factorized().inertia.correct, seed


def test_an_empty_system():
    system = Case(np.zeros((0, 0)), np.zeros((0, 0))).factorized()
    assert system.inertia.correct
    assert [part.size for part in system.solve(np.zeros(0), np.zeros(0))] == [0, 0]


def test_contradictory_rows_give_the_least_squares_step_and_a_large_error():
    system = Case(np.eye(2), np.ones((2, 2))).factorized()
    primal, _ = system.solve(np.zeros(2), np.array([10.0, 5.0]))
    np.testing.assert_allclose(primal, 3.75, rtol=1e-4)
    assert system.error > 0.1


def test_a_flat_direction_is_never_called_correct():
    assert Case(np.zeros((3, 3)), [[1.0, 2, 3]]).factorized().inertia.singular
    assert not Case([[0.1, 0.3], [0.3, 0.9]], np.zeros((0, 2)), primal=-1e-15).factorized().inertia.correct
    assert not Case(np.diag([1.0, 0.0]), np.zeros((0, 2))).factorized().inertia.correct


def test_a_square_jacobian_needs_no_curvature():
    case = Case(np.zeros((64, 64)), laplacian(8))
    system = case.system()
    assert system.factor(None, case.jacobian, 0.0, 0.0).correct
    assert_solves(case, system)


@pytest.mark.parametrize("size", [1e-20, 1e-8, 1e12])
def test_the_sign_of_the_curvature_is_seen_at_any_scale(size):
    row = [[1.0, 1.0, 0.0]]
    assert Case(size * np.diag([3.0, -1, 1]), row).factorized().inertia.correct
    assert Case(size * np.diag([1.0, -3, 1]), row).factorized().inertia.excess == 1


@pytest.mark.parametrize("seed", range(8))
def test_a_linear_program_near_its_vertex(seed):
    rng = np.random.default_rng(seed)
    rows = scipy.sparse.random_array((30, 70), density=0.08, rng=rng).toarray() + 2 * np.eye(30, 70)
    barrier = 10.0 ** np.append(rng.uniform(-20, -8, 30), rng.uniform(8, 20, 40))
    system = Case(np.zeros((70, 70)), rows, primal=barrier).factorized()
    costs, sides = rng.normal(size=70), rng.normal(size=30)
    primal, dual = system.solve(costs, sides)
    assert system.inertia.correct
    np.testing.assert_allclose(primal[:30], np.linalg.solve(rows[:, :30], sides), atol=1e-6)
    np.testing.assert_allclose(dual, np.linalg.solve(rows[:, :30].T, costs[:30]), atol=1e-6)


def test_second_differences_are_not_swamped_by_regularization():
    rows = scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(598, 600))
    target = np.sin(np.arange(600) / 90)
    primal, _ = Case(np.eye(600), rows).factorized().solve(target, np.zeros(598))
    line = np.polynomial.Polynomial.fit(np.arange(600), target, 1)
    np.testing.assert_allclose(primal, line(np.arange(600)), atol=1e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", ["hessian", "jacobian", "primal", "dual", "weights"])
def test_values_that_are_not_finite(place, bad):
    case = Case(laplacian(3), np.ones((1, 9)), groups=np.ones((1, 9)), weights=[1.0])
    arrays = {"hessian": case.curvature.triangle.values, "jacobian": case.jacobian.values}
    (arrays | {"primal": case.primal, "dual": case.dual, "weights": case.curvature.weights})[place][-1] = bad
    system = case.system()
    assert not system.factor_convexified(*case.arguments())[0].correct
    assert np.isnan(system.solve(np.ones(9), np.ones(1))[0]).all()
    assert system.error == np.inf


def test_right_sides_that_are_zero_or_not_finite():
    case = Case(laplacian(3), np.ones((1, 9)))
    system = case.factorized()
    assert not system.solve(np.zeros(9), np.zeros(1))[0].any()
    assert system.error == 0
    for bad in (np.nan, np.inf):
        system.solve(np.full(9, bad), np.ones(1))
        assert system.error == np.inf
    assert_solves(case, system)


def test_convexifying_follows_the_schedule_and_remembers_it():
    case = Case(np.diag([1.0, -0.5]), np.zeros((0, 2)))
    system = case.system()
    for expected in (1.0, 8 / 3, 8 / 9):
        inertia, shift = system.factor_convexified(*case.arguments())
        assert inertia.correct
        assert shift == pytest.approx(expected)
    np.testing.assert_allclose(system.solve(np.ones(2), np.zeros(0))[0], [9 / 17, 18 / 7])
