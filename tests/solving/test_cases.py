"""Small inputs on which solvers are known to give wrong answers, for `auto` and each method that applies."""

import tracemalloc

import numpy as np
import pytest
from checks import ALL_METHODS, ROW_METHODS, assert_consistent, plane, rosenbrock

import psopt

with_rows = pytest.mark.parametrize("method", ROW_METHODS.values(), ids=ROW_METHODS)
without_rows = pytest.mark.parametrize("method", ALL_METHODS.values(), ids=ALL_METHODS)


def solved(problem, method, status="optimal", **options):
    result = psopt.solve(problem, method, **options)
    assert result.status == status, result.message
    assert_consistent(problem, result)
    return result


@with_rows
def test_infeasible_bounds_and_row(method):
    problem, x, y = plane((0.1, 0.1), 0, 2)
    problem.minimize(rosenbrock(x, y))
    problem.constrain("budget", x + y <= -1)
    result = solved(problem, method, "infeasible")
    assert result.x == pytest.approx([0, 0], abs=1e-5)
    assert result.violation == pytest.approx(1, abs=1e-5)
    assert "budget" in result.message


@with_rows
def test_contradictory_rows_end_at_the_least_squares_point(method):
    problem, x, y = plane((0, 0))
    problem.minimize(x**2 + y**2)
    problem.constrain("ten", x + y == 10)
    problem.constrain("five", x + y == 5)
    assert solved(problem, method, "infeasible").x.sum() == pytest.approx(7.5, abs=1e-5)


@with_rows
def test_unbounded_along_a_row(method):
    problem, x, y = plane((0, 0))
    problem.minimize(-x)
    problem.constrain("equal", x == y)
    solved(problem, method, "unbounded")


@without_rows
def test_unbounded_without_rows(method):
    problem, x, y = plane((1, 1), (-np.inf, 0))
    problem.minimize(x + y**2)
    solved(problem, method, "unbounded")


def saddle_of_the_violation():
    problem, x, y = plane((0, 0))
    problem.minimize(x**2 + y**2)
    problem.constrain("hyperbola", 1 + x**2 / 9 - y**2 / 16 == 0)
    return problem, [0, 4], 16


def saddle_of_the_problem():
    problem, x, y = plane((2, 2), 0, 100)
    problem.minimize(-(x**2) - y**2)
    problem.constrain("sum", x + y <= 10)
    return problem, [0, 10], -100


def jamming():
    problem = psopt.Problem()
    a, b, c = problem.variables("v", 3, start=(-2, 3, 1), lower=(-np.inf, 0, 0))
    problem.minimize(a)
    problem.constrain("first", a**2 - b == 1)
    problem.constrain("second", a - c == 0.5)
    return problem, [0, 0.5, 1], 1


HARD = [saddle_of_the_violation, saddle_of_the_problem, jamming]


@pytest.mark.parametrize("case", HARD)
def test_auto_gets_past_saddles_and_jams(case):
    problem, sizes, objective = case()
    result = solved(problem, "auto")
    assert np.sort(np.abs(result.x)) == pytest.approx(sizes, abs=1e-6)
    assert result.objective == pytest.approx(objective, rel=1e-7)


@with_rows
@pytest.mark.parametrize("case", HARD)
def test_every_method_is_honest_at_saddles_and_jams(case, method):
    problem = case()[0]
    assert_consistent(problem, psopt.solve(problem, method))


def test_auto_leaves_a_maximum_in_many_variables():
    problem = psopt.Problem()
    x = problem.variables("x", 20_000)
    problem.minimize(((x**2 - 1) ** 2).sum())
    assert np.abs(solved(problem, "auto").x) == pytest.approx(1, abs=1e-6)


def test_auto_finds_one_negative_direction_among_many():
    problem = psopt.Problem()
    x = problem.variables("x", 20_000)
    weights = np.where(np.arange(x.size) == 777, 0.5, np.linspace(1, 3, x.size))
    x.start[0] = 1
    problem.minimize((weights * x**2).sum())
    problem.constrain("sphere", (x**2).sum() == 1)
    assert solved(problem, "auto").objective == pytest.approx(0.5)


def test_auto_leaves_a_flat_point_of_the_violation():
    problem = psopt.Problem()
    x = problem.variables("x", 3)
    problem.minimize((x**2).sum())
    problem.constrain("volume", x.prod() == 1)
    assert solved(problem, "auto").objective == pytest.approx(3)


@with_rows
def test_zero_jacobian_at_the_start(method):
    problem, x, y = plane((0, 0))
    problem.minimize((x - 5) ** 2 + (y - 8) ** 2)
    problem.constrain("product", x * y == 5)
    result = solved(problem, method)
    assert [*result.x, result.objective] == pytest.approx([0.6556053, 7.6265399, 19.0132377], abs=1e-6)


@with_rows
def test_more_rows_than_variables(method):
    problem, x, y = plane((2, 7))
    problem.minimize(rosenbrock(x, y))
    problem.constrain("sum", x + y == 10)
    problem.constrain("product", x * y == [20, 20])
    assert solved(problem, method).x == pytest.approx([5 - 5**0.5, 5 + 5**0.5], abs=1e-6)


@with_rows
def test_no_multipliers_exist(method):
    problem, x, y = plane((-2, -2), 0)
    problem.minimize((x - 2) ** 2 + y**2)
    problem.constrain("cusp", (1 - x) ** 3 >= y)
    result = psopt.solve(problem, method)
    assert_consistent(problem, result)
    assert result.status in ("optimal", "stalled")
    assert result.x == pytest.approx([1, 0], abs=0.01)
    assert "dependent" in result.message


@without_rows
def test_bounds_are_exact(method):
    problem = psopt.Problem()
    problem.minimize(1e12 * problem.variables("x", start=1e-12, lower=0.5e-12, upper=1.5e-12))
    assert solved(problem, method).objective == pytest.approx(0.5, abs=1e-7)


@with_rows
@pytest.mark.parametrize("opaque", [False, True])
def test_nothing_is_evaluated_outside_the_bounds(method, opaque):
    seen = []

    def objective(x, y):
        return np.exp(x) * (4 * x**2 + 2 * y**2 + 4 * x * y + 2 * y + 1)

    def watched(x, y):
        seen.extend((x, y))
        return objective(x, y) if opaque else 0.0

    problem, x, y = plane((0.99, -0.99), -1, 1)
    if opaque:
        problem.minimize(psopt.opaque_element(watched)(x, y))
    else:
        witness = psopt.opaque_element(watched, gradient=lambda x, y: (0, 0), hessian=lambda x, y: np.zeros((2, 2)))
        problem.minimize(objective(x, y) + witness(x, y))
    problem.constrain("parabola", x**2 + y == 1)
    problem.constrain("product", x * y >= -10)
    result = solved(problem, method)
    assert [*result.x, result.objective] == pytest.approx([-0.7528791, 0.4331731, 1.5093110], abs=1e-6)
    assert np.abs(seen).max() <= 1


@without_rows
def test_start_on_a_bound_with_zero_multipliers(method):
    problem, x, y = plane((0, 0.5), 0, 1)
    problem.minimize(x**2 + y**2)
    assert solved(problem, method).x == pytest.approx([0, 0], abs=1e-4)


@without_rows
def test_a_fixed_variable_has_its_multiplier(method):
    problem, x, y = plane((1, 1), (1, -10), (1, 10))
    problem.minimize(x * (3 + y**2))
    result = solved(problem, method)
    assert [*result.x, *result.z] == pytest.approx([1, 0, -3, 0], abs=1e-7)


@without_rows
def test_nothing_is_free(method):
    problem = psopt.Problem()
    problem.minimize(problem.variables("x", start=5, lower=0, upper=0) ** 2)
    result = solved(problem, method)
    assert (result.x.tolist(), result.iterations) == ([0], 0)


@with_rows
def test_nothing_is_free_and_a_row_fails(method):
    problem = psopt.Problem()
    problem.constrain("far", problem.variables("x", lower=0, upper=0) >= 1)
    assert "far" in solved(problem, method, "infeasible").message


@with_rows
def test_maximization_keeps_its_signs(method):
    problem = psopt.Problem()
    x = problem.variables("x")
    problem.maximize(x)
    problem.constrain("range", psopt.between(-1, x, 1))
    result = solved(problem, method)
    assert [result.objective, *result.y] == pytest.approx([1, -1], abs=1e-7)


@without_rows
def test_objective_flat_to_rounding(method):
    problem = psopt.Problem()
    problem.minimize(np.cos(problem.variables("x", start=3)))
    assert solved(problem, method).x == pytest.approx([np.pi], abs=1e-8)


@without_rows
def test_nan_at_a_trial_point_cuts_the_step(method):
    problem = psopt.Problem()
    x = problem.variables("x", start=10)
    problem.minimize(x - np.log(x))
    assert solved(problem, method).x == pytest.approx([1], abs=1e-7)


@with_rows
def test_a_singular_start_is_nudged(method):
    problem, a, b = plane((0, 0))
    problem.constrain("complementary", np.sqrt(a**2 + b**2) - a - b == 0)
    solved(problem, method)


@with_rows
def test_an_undefined_start_names_the_row_the_instance_and_its_inputs(method):
    problem = psopt.Problem()
    x = problem.variables("x", 4, start=(1, 2, -3, 4), upper=(9, 9, -1, 9))
    problem.constrain("entropy", np.log(x[1:]) * x[:-1] <= 5)
    result = psopt.solve(problem, method)
    assert result.status == "evaluation_error"
    assert all(part in result.message for part in ("entropy[1]", "log(x[2]) * x[1]", "x[2] = -3", "x[1] = 2"))


@without_rows
def test_an_infinite_second_derivative_at_the_start(method):
    problem = psopt.Problem()
    x = problem.variables("x", 3, lower=0)
    problem.minimize((x**1.5 - 3 * x).sum())
    assert solved(problem, method).x == pytest.approx(4, abs=1e-6)


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@without_rows
def test_a_wide_group_takes_linear_memory(method):
    problem = psopt.Problem()
    x = problem.variables("x", 100_000, start=np.arange(1, 100_001))
    problem.minimize(1e-5 * ((x - 1) ** 2).sum() + ((x**2).sum() - 0.25) ** 2)
    result, peak = peak_bytes(lambda: psopt.solve(problem, method))
    assert result.success
    assert result.objective == pytest.approx(0.9968303, abs=1e-7)
    assert peak < 3000 * x.size


@with_rows
def test_a_dense_row_takes_linear_memory(method):
    problem = psopt.Problem()
    x = problem.variables("x", 1_000_000)
    target = np.arange(1, x.size + 1) / x.size
    problem.minimize(((x - target) ** 2).sum())
    problem.constrain("total", x.sum() == 0)
    result, peak = peak_bytes(lambda: psopt.solve(problem, method))
    assert result.success
    np.testing.assert_allclose(result.x, target - target.mean(), atol=1e-7)
    assert peak < 2000 * x.size


@with_rows
def test_rows_that_share_a_long_sum_take_linear_memory(method):
    problem = psopt.Problem()
    x = problem.variables("x", 20_000, start=1)
    target = np.where(np.arange(x.size) % 2, 4.0, 0.0)
    problem.minimize(((x - target) ** 2).sum())
    spread = problem.constrain("spread", x - x.mean() <= problem.parameters("room", 1.0))
    result, peak = peak_bytes(lambda: psopt.solve(problem, method))
    assert result.success, result.message
    np.testing.assert_allclose(result.x, np.where(target, 3, 1), atol=1e-6)
    np.testing.assert_allclose(result.multipliers(spread), target, atol=1e-5)
    assert peak < 3000 * x.size
    assert psopt.solve(problem, method, start=result).iterations == 0


@without_rows
def test_a_far_bound_is_not_called_unbounded(method):
    problem = psopt.Problem()
    problem.minimize(-1e12 * problem.variables("x", lower=0, upper=1e13))
    assert solved(problem, method).x == pytest.approx(1e13)


@without_rows
def test_an_objective_that_only_levels_off_is_not_called_unbounded(method):
    problem = psopt.Problem()
    problem.minimize(1e40 / problem.variables("x", start=1, lower=1))
    assert psopt.solve(problem, method).status != "unbounded"


def test_a_fit_whose_best_is_at_infinity_ends_as_infeasible():
    """Two exponentials come ever nearer to `t exp(-t)` as their rates meet, but never to the noise on it."""
    t = np.linspace(0, 5, 40)
    noise = 0.01 * np.cos(40 * t)
    problem = psopt.Problem()
    size, rate = problem.variables("size", 2, start=(1, -1)), problem.variables("rate", 2, start=(0.5, 2))
    problem.constrain("fit", (size * np.exp(-rate * t[:, None])).sum(axis=1) == (t + 0.1 * t**2) * np.exp(-t) + noise)
    result = solved(problem, "interior-point", "infeasible")
    assert result.violation < 0.05
