"""Running sums and products cost in proportion to their length."""

import numpy as np
import pytest
import scipy.special

import psopt

SIZE = 3000
LONG = {
    "rows": np.cumsum,
    "nonlinear": lambda x: np.sin(np.cumsum(x**2)),
    "twice": lambda x: np.cumsum(np.cumsum(x)) ** 2,
    "branches": lambda x: np.cumsum(np.logaddexp(0, np.convolve(x, [1, 2, 1], "same"))),
    "along an axis": lambda x: np.cumsum(x.reshape(3, -1), axis=1) ** 2,
    "product": lambda x: np.cumprod(1 + x / SIZE),
    "softmax": lambda x: psopt.special.softmax(x),
}


@pytest.mark.parametrize("name", LONG)
def test_the_model_that_is_solved_is_sparse(name):
    point = np.random.default_rng(0).normal(size=SIZE)
    problem = psopt.Problem()
    problem.constrain("rows", LONG[name](problem.variables("x", SIZE)) <= 1)
    model, x, _ = problem.compile().sparse_form(point, None)
    curvature = model.curvature_pattern
    assert model.jacobian_pattern.size + curvature.triangle.size + curvature.factor.size < 40 * SIZE
    np.testing.assert_allclose(model.constraints(x)[:SIZE], LONG[name](point).ravel(), rtol=1e-8, atol=1e-10)


def test_a_long_running_sum_is_fitted():
    wanted = np.sin(np.arange(20_000) / 300)
    problem = psopt.Problem()
    x = problem.variables("x", wanted.size)
    problem.minimize((np.cosh(np.cumsum(x) - wanted)).sum())
    result = psopt.solve(problem)
    assert result.success
    np.testing.assert_allclose(result[x], np.diff(wanted, prepend=0), atol=1e-7)


def test_a_linear_use_of_a_running_sum_leaves_no_trace():
    problem = psopt.Problem()
    problem.minimize(np.cumsum(problem.variables("x", SIZE)).sum())
    model = problem.compile()
    assert model.plan.structure.sums == 0
    np.testing.assert_array_equal(model.gradient(model.start), np.arange(SIZE, 0, -1))


def test_a_running_product_has_its_derivatives_where_a_factor_is_zero():
    point = np.where(np.arange(12) == 5, 0.0, 2.0)
    problem = psopt.Problem()
    problem.minimize(np.cumprod(problem.variables("x", 12))[-1])
    np.testing.assert_array_equal(problem.compile().gradient(point), np.where(point == 0, 2.0**11, 0.0))


def test_a_long_logsumexp_is_one_wide_group():
    point = np.random.default_rng(0).normal(size=SIZE) + 1e4
    problem = psopt.Problem()
    problem.minimize(psopt.special.logsumexp(problem.variables("x", SIZE)))
    model = problem.compile()
    assert model.curvature_pattern.triangle.size + model.curvature_pattern.factor.size == 2 * SIZE
    np.testing.assert_allclose(model.gradient(point), scipy.special.softmax(point))
