"""Products with a large dense table go through BLAS. Values must match NumPy's, and derivatives differences."""

import pickle

import numpy as np
import pytest
import scipy.special
from checks import assert_derivatives

import psopt
from psopt.assembly.dense.model import DenseModel

RANDOM = np.random.default_rng(8)
TABLE, OTHER = RANDOM.normal(size=(2, 1700, 6)) / 3
SHORTER = RANDOM.normal(size=(1300, 8)) * (RANDOM.random((1300, 8)) < 0.98) / 3
CLASSES = RANDOM.integers(0, 3, 1700)


def softmax(x):
    scores = TABLE @ x[:18].reshape(6, 3) + x[18:21]
    return (np.log(np.exp(scores).sum(axis=1)) - scores[np.arange(1700), CLASSES]).mean()


FITS = {
    "logistic": lambda x: np.logaddexp(0, TABLE @ x[:6] + x[6]).mean(),
    "concave": lambda x: np.log(9 + TABLE @ x[:6]).mean(),
    "softmax": softmax,
    "from the left": lambda x: np.sin(x[:12].reshape(2, 6) @ TABLE.T).prod(axis=0).mean(),
    "mean and spread": lambda x: ((TABLE @ x[:6] - 1) ** 2 * np.exp(OTHER @ x[3:9])).mean(),
    "neighbouring samples": lambda x: (np.diff(TABLE @ x[:6]) ** 4).mean(),
    "tables of two lengths": lambda x: np.sin((TABLE @ x[:6])[:1300] * (SHORTER @ x[10:18])).mean(),
    "times variables": lambda x: (np.tanh(TABLE @ x[:6]) * x[np.arange(1700) % 21]).mean(),
    "a variable twice": lambda x: np.cos(TABLE @ x[[0, 1, 1, 2, 0, 5]]).mean(),
    "many wide groups": lambda x: np.sin(
        (np.tanh(TABLE @ x[np.arange(216).reshape(6, 36) % 19]) / 9).sum(axis=1)
    ).mean(),
    "of a difference": lambda x: np.sin(TABLE @ (x[:6] - x[4:10]) * (OTHER @ (0.3 - x[:6]))).mean(),
    "of a multiple": lambda x: np.sin(TABLE @ (x[:6] * np.arange(1, 7))).mean(),
    "one wide group": lambda x: np.log(np.exp(TABLE @ x[:6]).sum()) + (TABLE @ x[6:12]).mean(),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_and_its_derivatives(name):
    problem, point = psopt.Problem(), np.linspace(-0.5, 0.8, 21)
    x = problem.variables("x", 21)
    problem.minimize(FITS[name](x))
    problem.constrain("norm", x @ x <= 9)
    model = problem.compile()
    assert isinstance(model, DenseModel)
    for form in (model, model.plain, pickle.loads(pickle.dumps(model))):
        assert form.objective(point) == pytest.approx(FITS[name](point), rel=1e-12)
    assert_derivatives(model, point)
    assert_derivatives(model.plain, point)


def test_rows_that_read_a_product():
    problem, point = psopt.Problem(), np.linspace(-0.5, 0.8, 7)
    x = problem.variables("x", 7)
    scores = TABLE @ x[:6]
    problem.constrain("each", np.exp(scores[::50]) * x[6] + scores[1::50] <= 1)
    problem.constrain("all", np.tanh(scores).mean() == 0)
    problem.constrain("plain", x[0] + x[6] == 0)
    model = problem.compile()
    assert isinstance(model, DenseModel)
    assert_derivatives(model, point)
    assert model.varying_derivatives()[1].tolist() == [True] * (model.jacobian_pattern.size - 2) + [False] * 2


def test_least_squares_is_seen_to_be_quadratic():
    problem = psopt.Problem()
    problem.minimize(((TABLE @ problem.variables("x", 6) - OTHER[:, 0]) ** 2).sum())
    assert problem.compile().quadratic
    np.testing.assert_allclose(psopt.solve(problem).x, np.linalg.lstsq(TABLE, OTHER[:, 0])[0], atol=1e-10)


def test_an_undefined_sample_is_named():
    problem = psopt.Problem()
    problem.minimize(np.log(TABLE @ problem.variables("x", 6, start=1)).sum())
    model = problem.compile()
    assert "in the objective, the value is nan for log(" in model.explain_undefined(model.start)


def test_a_softmax_with_many_weights_is_solved_without_its_hessian():
    random = np.random.default_rng(1)
    features, labels = random.normal(size=(400, 120)) / 11, np.eye(8)[random.integers(0, 8, 400)]
    problem = psopt.Problem()
    weights = problem.variables("weights", (120, 8))
    scores = features @ weights
    problem.minimize(np.log(np.exp(scores).sum(axis=1)).sum() - (scores * labels).sum() + (weights**2).sum())
    result = psopt.solve(problem)
    assert result.success
    assert not result.counts.get("factorizations")
    chances = scipy.special.softmax(features @ result[weights], axis=1)
    np.testing.assert_allclose(features.T @ (chances - labels), -2 * result[weights], atol=1e-7)


def test_products_give_way_to_factorizations_when_the_data_is_ill_conditioned():
    random = np.random.default_rng(2)
    left, right = (np.linalg.qr(random.normal(size=(rows, 60)))[0] for rows in (300, 60))
    features, truth = left * np.logspace(1, -2, 60) @ right, random.normal(size=(60, 12))
    problem = psopt.Problem()
    weights = problem.variables("weights", (60, 12))
    problem.minimize(np.cosh(features @ weights - features @ truth).sum())
    result = psopt.solve(problem)
    assert result.success
    assert result.counts["cg_iterations"] > 0 < result.counts["factorizations"]
    np.testing.assert_allclose(result[weights], truth, atol=1e-3)


def test_products_give_way_where_a_second_derivative_is_infinite():
    random = np.random.default_rng(3)
    features, targets = random.normal(size=(300, 60)) / 8, random.normal(size=(300, 12))
    problem = psopt.Problem()
    weights, spare = problem.variables("weights", (60, 12)), problem.variables("spare", lower=0)
    problem.minimize(np.cosh(features @ weights - targets).sum() + spare**1.5 - 3 * spare)
    result = psopt.solve(problem, "trust-region")
    assert result.success
    assert result[spare] == pytest.approx(4)
