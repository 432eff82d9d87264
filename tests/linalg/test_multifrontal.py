"""What only larger matrices show: threads, delays, dense rows, limits."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import threadpoolctl
from kkt_systems import Case, laplacian

from psopt.basics.threads import serial_blas, side_by_side
from psopt.basics.work import Interrupted, OutOfTime, Work
from psopt.errors import InputError


def solved(case, work=None):
    """The solution for a fixed right side, checked against SciPy's product."""
    system, side = case.factorized(work), case.sparse() @ np.cos(np.arange(case.n + case.m))
    solution = np.concatenate(system.solve(side[: case.n], side[case.n :]))
    np.testing.assert_allclose(case.sparse() @ solution, side, atol=1e-8 * np.abs(side).max())
    return system, solution


def control(size, state=1e-5, coupling=1e-5):
    """A state that a Poisson equation ties to a control."""
    identity = scipy.sparse.eye_array(size * size)
    hessian = scipy.sparse.block_diag([state * identity, identity])
    return Case(hessian, scipy.sparse.hstack([laplacian(size), coupling * identity]))


def band(size):
    rows = scipy.sparse.diags_array([-2.0, 15, 1], offsets=[0, 1, 2], shape=(size - 2, size))
    return Case(laplacian(size, 1), rows)


@pytest.mark.parametrize(
    "build",
    [lambda: control(90), lambda: band(60_000), lambda: Case(laplacian(20, 3), np.ones((1, 8000)))],
    ids=["grid", "band", "cube"],
)
def test_any_number_of_threads_gives_the_same_bits(build):
    case = build()
    (system, one), *others = (solved(case, Work(threads=count)) for count in (1, 2, 3))
    assert system.inertia.correct
    for _, other in others:
        np.testing.assert_array_equal(other, one)


def test_inertia_of_a_shifted_grid_is_that_of_its_known_eigenvalues():
    line = 2 - 2 * np.cos(np.arange(1, 61) * np.pi / 61)
    for shift in (0.3, 3.99, 6.1):
        system, _ = solved(Case(laplacian(60), np.zeros((0, 3600)), primal=-shift))
        assert system.inertia.excess == (line[:, None] + line < shift).sum()


@pytest.mark.parametrize("seed", range(4))
def test_large_fronts_with_no_diagonal(seed):
    rng = np.random.default_rng(seed)
    hessian = rng.normal(size=(220, 220)) * (rng.random((220, 220)) < 0.05 * (1 + 3 * seed))
    hessian = np.triu(hessian, 1) + np.triu(hessian, 1).T
    case = Case(hessian, rng.normal(size=(90, 220)) * (rng.random((90, 220)) < 0.1))
    assert solved(case)[0].inertia.excess == (np.linalg.eigvalsh(case.dense()) < 0).sum() - 90


def test_rows_that_find_no_pivots_lead_to_a_second_order_which_is_kept():
    case, first, second = control(130, state=1.0, coupling=1e-6), Work(), Work()
    assert solved(case, first)[0].inertia.correct
    solved(case, second)
    assert (first.counts["analyses"], first.counts["factorizations"], second.counts["analyses"]) == (2, 1, 0)


def test_many_dependent_rows():
    rows = laplacian(40)[::2]
    system, solution = solved(Case(scipy.sparse.eye_array(1600), scipy.sparse.vstack([rows, 3 * rows, rows[::-1]])))
    assert system.inertia.correct
    np.testing.assert_allclose(solution[:1600], np.cos(np.arange(1600)), atol=1e-7)


@pytest.mark.parametrize("diagonal", [2.0, 1e-14])
def test_a_dense_row_costs_linear_space_even_with_tiny_diagonals(diagonal):
    n = 200_000
    system = Case(scipy.sparse.csr_array((n, n)), np.ones((1, n)), primal=diagonal).factorized()
    target = np.arange(n) / n
    assert system.inertia.correct
    assert system.cost.entries == 2 * n + 1
    np.testing.assert_allclose(system.solve(diagonal * target, np.zeros(1))[0], target - target.mean(), atol=1e-6)


def test_a_wide_group_agrees_with_sherman_and_morrison():
    n = 50_000
    gradient, side = np.sin(np.arange(n)), np.cos(np.arange(n) / 7) + np.sin(np.arange(n))
    for weight in (3.0, -1e-5, -1.0):
        case = Case(scipy.sparse.eye_array(n), np.zeros((0, n)), groups=gradient[None], weights=[weight])
        system, denominator = case.factorized(), 1 + weight * gradient @ gradient
        assert system.inertia.correct == (denominator > 0)
        expected = side - weight * gradient * (gradient @ side) / denominator
        np.testing.assert_allclose(system.solve(side, np.zeros(0))[0], expected, atol=1e-8)


def test_many_rows_on_few_variables():
    rng = np.random.default_rng(0)
    rows = scipy.sparse.random_array((6000, 150), density=0.06, rng=rng)
    assert solved(Case(np.zeros((150, 150)), rows, dual=1.0))[0].inertia.correct


def test_one_analysis_serves_every_system_on_equal_patterns_and_survives_pickling():
    case, work = control(12), Work()
    first = solved(case, work)[1]
    case.jacobian = control(12).jacobian
    solved(case, work)
    np.testing.assert_array_equal(solved(pickle.loads(pickle.dumps(case)), work)[1], first)
    assert work.counts == {"analyses": 1, "factorizations": 3, "solves": 3}


def test_systems_on_one_pattern_work_side_by_side():
    case = control(50)
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(lambda _: solved(case, Work(threads=2))[1], range(6)))
    np.testing.assert_array_equal(solutions, [solved(control(50))[1]] * 6)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_factorization_obeys_the_limits_and_can_be_repeated(threads):
    case, work = Case(laplacian(22, 3), np.ones((1, 22**3))), Work(threads=threads)
    system = case.factorized(work)
    for work.deadline, work.interrupted, error in ((0.0, False, OutOfTime), (np.inf, True, Interrupted)):
        with pytest.raises(error):
            system.factor(*case.arguments())
        assert not system.inertia.correct
    work.interrupted = False
    assert system.factor(*case.arguments()).correct


def test_an_exception_on_another_thread_arrives():
    begun, halts = threading.Event(), []

    def task(item):
        if item:
            begun.set()
            raise KeyError(item)
        begun.wait(10)

    with pytest.raises(KeyError):
        side_by_side(task, [0, 1], lambda: halts.append(1))
    assert halts == [1]


def test_the_threads_of_blas_are_restored():
    def counts():
        return {library.get_num_threads() for library in serial_blas.libraries()}

    serial_blas.libraries()
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = counts()
        with serial_blas:
            with serial_blas:
                pass
            assert counts() <= {1}
        assert counts() == before


def test_an_unknown_back_end_is_named(monkeypatch):
    monkeypatch.setenv("PSOPT_FACTORIZATION", "mumps")
    with pytest.raises(InputError, match=r"'mumps'.*multifrontal"):
        band(5).system()
