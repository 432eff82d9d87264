"""What every run promises, whatever the method: callbacks, limits, interrupts, repeatability, silence."""

import concurrent.futures
import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import traceback

import numpy as np
import pytest
from checks import ALL_METHODS, assert_consistent, rosenbrock

import psopt
from psopt_problems import rocket


@pytest.fixture(params=ALL_METHODS.values(), ids=ALL_METHODS)
def method(request):
    return request.param


@pytest.fixture
def problem(method):
    """It has a fixed variable, an active bound, large gradients and, where the method allows, active rows."""
    problem = psopt.Problem()
    x = problem.variables("x", 8, start=-1.2, lower=-2, upper=[2, 2, 2, 0.2, 2, 2, 2, 2])
    scale = problem.variables("scale", lower=30, upper=30)
    problem.maximize(-scale * rosenbrock(x[:-1], x[1:]).sum())
    if method != "trust-region":
        problem.constrain("ball", 500 * (x[:3] ** 2).sum() <= 300)
        problem.constrain("tie", x[-1] == x[-2] + 0.1)
    return problem


def test_the_callback_gets_its_own_copy_of_each_iterate(problem, method):
    model, seen = problem.compile(), []

    def callback(iterate):
        assert iterate.objective == model.objective(iterate.x)
        stationarity = model.gradient(iterate.x) + model.jacobian(iterate.x).T @ iterate.y + iterate.z
        assert stationarity == pytest.approx(0, abs=1e-6)
        seen.append((iterate.iteration, iterate.violation, iterate.optimality))
        iterate.x[:] = iterate.y[:] = iterate.z[:] = np.nan

    result = psopt.solve(problem, method, callback=callback)
    assert result.success
    assert seen == [(record.iteration, record.violation, record.optimality) for record in result.history]
    np.testing.assert_array_equal(result.x, psopt.solve(problem, method).x)


def stop_by_raising(iterate):
    if iterate.iteration == 2:
        raise StopIteration


def press_control_c(iterate):
    if iterate.iteration == 2:
        signal.raise_signal(signal.SIGINT)


@pytest.fixture
def default_interrupt():
    """A shell's background job starts with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.mark.parametrize("callback", [lambda iterate: iterate.iteration == 2, stop_by_raising, press_control_c])
def test_a_run_can_be_stopped(problem, method, callback, default_interrupt):
    result = psopt.solve(problem, method, callback=callback)
    assert (result.status, result.iterations) == ("interrupted", 2)
    assert_consistent(problem, result)


@pytest.mark.parametrize("limit", [0, 1, 4])
def test_the_iteration_limit_returns_the_best_point(problem, method, limit):
    result = psopt.solve(problem, method, max_iterations=limit)
    assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert result.violation <= max(1e-6, min(record.violation for record in result.history))
    assert "max_iterations" in result.message
    assert_consistent(problem, result)


def test_the_time_limit(problem, method):
    result = psopt.solve(problem, method, time_limit=0)
    assert (result.status, result.iterations) == ("time_limit", 0)
    assert_consistent(problem, result)


def test_the_tolerance_decides_where_a_run_stops(problem, method):
    loose, tight = (psopt.solve(problem, method, tol=tol) for tol in (1e-2, 1e-10))
    assert (loose.status, tight.status) == ("optimal", "optimal")
    assert max(loose.violation, loose.optimality) <= 1e-2
    assert max(tight.violation, tight.optimality) <= 1e-10
    assert max(loose.violation, loose.optimality) > 1e-10


def test_rounding_in_large_terms_does_not_stand_in_the_way(method):
    for offset in (1e8, 1e14):
        problem = psopt.Problem()
        x = problem.variables("x", start=offset)
        problem.minimize(10 * (x - offset) ** 2 + 20 * (x - offset - 1) ** 2)
        result = psopt.solve(problem, method)
        assert result.status == "optimal"
        assert result.optimality > 1e-8
        assert abs(result.x[0] - offset - 2 / 3) <= 2 * np.spacing(offset)
        assert_consistent(problem, result)


def test_an_exception_in_the_users_code_arrives_unchanged(method):
    error, calls = ZeroDivisionError("mine"), iter(range(1000))

    def faulty(a):
        if next(calls) > 12:
            raise error
        return (a - 3) ** 4

    problem = psopt.Problem()
    problem.minimize(psopt.opaque_element(faulty)(problem.variables("x")))
    with pytest.raises(ZeroDivisionError) as caught:
        psopt.solve(problem, method)
    assert caught.value is error
    assert traceback.extract_tb(error.__traceback__)[-1].name == "faulty"


def test_solving_again_moves_nothing(problem, method):
    first = psopt.solve(problem, method)
    again = psopt.solve(problem, method, start=first)
    assert (again.status, again.iterations) == ("optimal", 0)
    np.testing.assert_array_equal(again.x, first.x)


def test_a_result_starts_a_problem_that_has_grown():
    problem = psopt.Problem()
    x = problem.variables("x", 3)
    problem.minimize(((x - 2) ** 2).sum())
    first = psopt.solve(problem)
    problem.constrain("cap", x.sum() <= problem.variables("room", lower=0, upper=3))
    assert psopt.solve(problem, start=first)[x] == pytest.approx(1)


def test_problems_models_and_results_pickle(problem, method):
    result = psopt.solve(problem, method)
    copies = pickle.loads(pickle.dumps((problem, problem.compile(), result)))
    for copy in copies[:2]:
        np.testing.assert_array_equal(psopt.solve(copy, method).x, result.x)
    np.testing.assert_array_equal(copies[2][problem["x"]], result["x"])


def test_solves_of_one_problem_run_side_by_side_in_threads(problem, method):
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: psopt.solve(problem, method), range(4)))
    for result in results:
        np.testing.assert_array_equal(result.x, psopt.solve(problem, method).x)


def solve_rocket(threads):
    return psopt.solve(rocket.build(3000), threads=threads).x


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_answer_is_the_same_after_a_fork_and_for_any_threads():
    expected = solve_rocket(2)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for x in pool.map_async(solve_rocket, [1, 3]).get(timeout=300):
            np.testing.assert_array_equal(x, expected)


@pytest.mark.filterwarnings("error")
def test_a_library_call_prints_nothing_unless_asked(problem, method, capfd):
    result = psopt.solve(problem, method)
    assert capfd.readouterr() == ("", "")
    psopt.solve(problem, method, verbose=True)
    printed = capfd.readouterr().out
    assert printed.count("\n") > result.iterations
    assert result.message in printed


def test_a_thousand_solves_do_not_grow_the_memory():
    def solve_new(target):
        problem = psopt.Problem()
        x = problem.variables("x", 3)
        problem.minimize(((x - target) ** 2).sum())
        problem.constrain("total", x.sum() == 1)
        assert psopt.solve(problem).success

    def allocated_after(targets):
        for target in targets:
            solve_new(target)
        gc.collect()
        return sys.getallocatedblocks()

    before = allocated_after(range(2, 300))  # Enough to fill the bounded cache of element types.
    assert allocated_after(range(300, 1000)) - before < 700


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every loop runs under Numba")
def test_a_process_that_finds_its_loops_stored_never_imports_numba():
    script = """
import sys, psopt
from psopt_problems import chain, control, torsion
print(all(psopt.solve(each.build(12)).success for each in (chain, control, torsion)), "numba" in sys.modules)
"""
    runs = [subprocess.run([sys.executable, "-c", script], capture_output=True, text=True) for _ in range(2)]
    assert runs[1].stdout.split() == ["True", "False"]


@pytest.mark.parametrize(("iterations", "methods"), [(10, 1), (3, 2)])
def test_auto_shares_the_time_only_when_its_method_is_not_under_way(monkeypatch, iterations, methods):
    """The clock moves only in the callback, so that the limit falls after a known number of iterations."""
    clock = [0.0]
    for module in ("solving.entry", "solving.driver", "basics.work"):
        monkeypatch.setattr(f"psopt.{module}.perf_counter", lambda: clock[0])

    def tick(iterate):
        clock[0] += 1.0

    result = psopt.solve(rocket.build(50), time_limit=iterations, callback=tick)
    assert result.status == "time_limit"
    assert len({record.method for record in result.history}) == methods
