"""A problem in other units is the same problem: the same status, and the same point."""

import numpy as np
import pytest
from checks import ALL_METHODS, ROW_METHODS, assert_derivatives

import psopt
from psopt.reformulations.restated import Restated

SEEDS = range(4)
with_rows = pytest.mark.parametrize("method", ROW_METHODS.values(), ids=ROW_METHODS)


def convex(seed, has_rows=True):
    """Strictly convex, so it has one solution. Half the starts are 0, and some bounds and rows are active."""
    random, n = np.random.default_rng(seed), 6
    problem = psopt.Problem()
    x = problem.variables(
        "x",
        n,
        start=random.normal(size=n) * (seed % 2),
        lower=np.where(random.random(n) < 0.5, -0.5, -np.inf),
        upper=np.where(random.random(n) < 0.5, 0.7, np.inf),
    )
    problem.minimize(np.cosh(x - random.normal(size=n)).sum() + (np.diff(x) ** 2).sum())
    if has_rows:
        problem.constrain("plane", random.normal(size=(2, n)) @ x == 0.2 * random.normal(size=2))
        problem.constrain("ball", (x**2).sum() <= 1)
        problem.constrain("growth", np.exp(x[:2]) + x[2:4] <= 1.5)
    return problem, x


def test_the_restated_model_has_the_derivatives_of_its_values():
    model = Restated.at_random(convex(1)[0].compile(), 1, 0)
    assert_derivatives(model, 0.3 * model.start, tolerance=1e-5)


def assert_same(problem, method, seed, status):
    model = problem.compile()
    plain = psopt.solve(model, method)
    assert plain.status == status
    for decades in (4, 8):
        restated = Restated.at_random(model, decades, seed)
        result = psopt.solve(restated, method)
        assert result.status == status, result.message
        if result.success:
            x, y = restated.original_point(result.x, result.y)
            np.testing.assert_allclose(x, plain.x, atol=1e-5)
            np.testing.assert_allclose(y, plain.y, atol=1e-4)


@with_rows
@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_solution(method, seed):
    assert_same(convex(seed)[0], method, seed, "optimal")


@pytest.mark.parametrize("method", ALL_METHODS.values(), ids=ALL_METHODS)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_solution_with_bounds_alone(method, seed):
    assert_same(convex(seed, has_rows=False)[0], method, seed, "optimal")


@with_rows
@pytest.mark.parametrize("seed", SEEDS)
def test_infeasible_in_any_units(method, seed):
    problem, x = convex(seed)
    problem.constrain("outside", x.sum() >= 4)
    assert_same(problem, method, seed, "infeasible")


@with_rows
@pytest.mark.parametrize("seed", SEEDS)
def test_unbounded_in_any_units(method, seed):
    problem = psopt.Problem()
    x = problem.variables("x", 3, start=seed % 2, lower=[0, 0, -1])
    problem.minimize((x[2] - 1) ** 2 - x[0] - 0.5 * x[1])
    problem.constrain("cone", x[0] - 2 * x[1] <= 1)
    assert_same(problem, method, seed, "unbounded")
