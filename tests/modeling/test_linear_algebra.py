"""Pivoting, singular matrices and whole solves. `test_spellings` compares each function with NumPy's."""

import numpy as np
import pytest
from spellings import assert_exact, compiled

import psopt

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("function", [np.linalg.inv, np.linalg.det, lambda a: np.linalg.slogdet(a)[1]])
def test_one_model_serves_matrices_that_need_different_pivots(function):
    def flat(a):
        return np.ravel(function(a.reshape(2, 5, 5)))

    model, ties = compiled(flat, np.zeros(50)), np.triu(np.ones((5, 5)))[::-1]
    assert_exact(model, flat, np.stack([np.eye(5)[[3, 0, 4, 2, 1]], ties]).ravel())
    assert_exact(model, flat, RANDOM.normal(size=50))


@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize("lost", [1, 2, 3])
def test_a_determinant_has_its_derivatives_at_a_singular_matrix(order, lost):
    def flat(a):
        return np.ravel(np.linalg.det(a.reshape(order, order)))

    factor = RANDOM.integers(-2, 3, (order, order - lost)).astype(float)
    for matrix in (factor @ factor.T, np.diag(np.arange(order) >= lost) * 1.0):
        assert_exact(compiled(flat, matrix.ravel()), flat, matrix.ravel())


@pytest.mark.parametrize("order", [2, 3, 6])
def test_badly_scaled_rows_and_columns_are_not_taken_for_singular(order):
    matrix, scales = RANDOM.normal(size=(order, order)) + 3 * np.eye(order), np.geomspace(1e-12, 1e12, order)
    model = compiled(np.linalg.inv, matrix)
    inverse = model.constraints((scales[:, None] * matrix * scales[::-1]).ravel()).reshape(order, order)
    np.testing.assert_allclose(scales[::-1, None] * inverse * scales, np.linalg.inv(matrix), rtol=1e-9)


CALLS = {
    "inv": np.linalg.inv,
    "solve": lambda a: np.linalg.solve(a, np.arange(len(a))),
    "slogdet": lambda a: np.linalg.slogdet(a)[1],
    "cholesky": np.linalg.cholesky,
    "matrix_power": lambda a: np.linalg.matrix_power(a, -2),
    "pinv": np.linalg.pinv,
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("start", [np.zeros((2, 2)), 0.1 * np.arange(9).reshape(3, 3), np.full((5, 5), 0.3)], ids=len)
def test_a_singular_matrix_at_the_start_is_named(name, start):
    problem = psopt.Problem()
    problem.constrain("flexibility", CALLS[name](problem.variables("stiffness", start.shape, start=start)) <= 1)
    model = problem.compile()
    message = model.explain_undefined(model.start)
    parts = ["flexibility", "stiffness", f"np.linalg.{name}", "singular", "test_linear_algebra.py"]
    assert [part for part in parts if part not in message] == [], message


def test_solve_reports_a_singular_matrix_inside_an_element():
    @psopt.element
    def compliance(a, b):
        return np.trace(np.linalg.inv(np.array([[a, b], [b, a]])))

    problem = psopt.Problem()
    problem.minimize(compliance(problem.variables("a", 3, start=[2, 1, 2]), 1.0).sum())
    result = psopt.solve(problem)
    assert result.status == "evaluation_error"
    assert "np.linalg.inv" in result.message
    assert "singular" in result.message


def test_a_start_that_is_singular_on_a_bound_moves_inside():
    problem = psopt.Problem()
    weights = problem.variables("weights", 2, lower=0)
    problem.minimize(weights @ [1, 4] - np.linalg.slogdet(np.diag(weights))[1])
    np.testing.assert_allclose(psopt.solve(problem)[weights], [1, 0.25], rtol=1e-6)


def test_the_likeliest_precision_is_the_inverse_of_the_covariance():
    covariance = np.cov(RANDOM.normal(size=(6, 40)))
    problem = psopt.Problem()
    entries = problem.variables("entries", 21, start=np.eye(6)[np.tril_indices(6)])
    precision = np.zeros_like(entries, shape=(6, 6))
    precision[np.tril_indices(6)] = precision.T[np.tril_indices(6)] = entries
    problem.maximize(2 * np.log(np.diag(np.linalg.cholesky(precision))).sum() - np.vdot(precision, covariance))
    result = psopt.solve(problem)
    np.testing.assert_allclose(problem.evaluate(precision, result.x), np.linalg.inv(covariance), atol=1e-7)
