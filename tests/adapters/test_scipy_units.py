"""With differences and updates in place of derivatives: the same point in any units, and never a maximum."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import Bounds, rosen

import psopt

TIMES, SAMPLE, INF = np.linspace(0, 4, 15), np.array([0.3, 1.1, 2.0, 0.7, 1.6]), np.inf


def decay(x):
    return np.sum((x[0] * np.exp(-x[1] * TIMES) + x[2] - 3 * np.exp(-0.7 * TIMES) - 1) ** 2)


def likelihood(x):
    return np.sum(np.log(x[1]) + (SAMPLE - x[0]) ** 2 / x[1])


def soft_limit(x):
    return (x[0] - 3) ** 2 + 1e7 * x[1] + (x[2] - 1) ** 2


# The objective, start, lower bounds, rows that must not be negative, and the solution, which is known by hand.
PROBLEMS = {
    "valley": (lambda x: rosen(x) + 5, [0, 0, 0], -INF, [], [1, 1, 1]),
    "decay": (decay, [1, 1, 0], -INF, [], [3, 0.7, 1]),
    "likelihood": (likelihood, [0, 2], [-INF, 1e-6], [], [SAMPLE.mean(), SAMPLE.var()]),
    "far": (lambda x: np.log(x[0]) ** 2 + (x[1] - 1) ** 2, [1e4, 3], [1e-5, 1.5], [], [1, 1.5]),
    "disc": (lambda x: -x[0] - 2 * x[1], [0, 0], -INF, [lambda x: 5 - x @ x], [1, 2]),
    "soft limit": (soft_limit, [0, 0, 1e-12], [0, 0, -INF], [lambda x: 5 - x[0] + x[1]], [3, 0, 1]),
}


def minimize(*arguments, **keywords):
    return optimize.minimize(*arguments, method=psopt.scipy_method, **keywords)


@pytest.mark.parametrize("has_gradients", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PROBLEMS)
def test_random_units(name, seed, has_gradients):
    objective, start, lower, rows, solution = PROBLEMS[name]
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-9, 10, len(start))

    def restated(function):
        factor = 10.0 ** random.integers(-9, 10)

        def gradient(x):
            return [factor * function(x / units + 1e-30j * each).imag * 1e30 for each in np.eye(x.size)] / units

        return {"fun": lambda x: factor * function(x / units), "jac": gradient if has_gradients else None}

    constraints = [{"type": "ineq", **restated(each)} for each in rows]
    found = minimize(x0=start * units, **restated(objective), bounds=Bounds(lower * units), constraints=constraints)
    assert found.success
    assert_allclose(found.x / units, solution, atol=2e-5)


@pytest.mark.parametrize(
    ("function", "start", "solution"),
    [
        (lambda x: (3.4e-10 / x[0]) ** 12 - (3.4e-10 / x[0]) ** 6, 4.5e-10, 3.4e-10 * 2 ** (1 / 6)),
        (lambda x: math.log(x[0]) + 2e-6 / x[0], 1.5e-6, 2e-6),
        (lambda x: (x[0] / 4e11 - 1) ** 4 + (x[0] / 4e11 - 1) ** 2, 0.0, 4e11),
        (lambda x: 1e7 + math.cosh(x[0] - 2), 1.0, 2.0),
    ],
    ids=["a bond's length", "a variance", "dollars", "an offset"],
)
def test_steps_suit_the_variable(function, start, solution):
    found = minimize(function, [start])
    assert found.success
    assert found.x[0] == pytest.approx(solution, rel=1e-5)


def test_a_narrow_line_far_from_zero():
    found = minimize(lambda x: -1 / (1 + ((x[0] - 632.8) / 1e-3) ** 2), [632.8004])
    assert found.success
    assert found.x[0] == pytest.approx(632.8, abs=1e-7)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_many_variables_in_mixed_units(has_gradient):
    """The Hessian is dense, so it is left to limited-memory updates."""
    units, weights = 10.0 ** np.random.default_rng(0).integers(-6, 7, 62), np.linspace(1, 5, 62)

    def both(x):
        u = x / units - 1
        return weights @ (np.exp(u) - u) + u.sum() ** 2, (weights * (np.exp(u) - 1) + 2 * u.sum()) / units

    found = minimize(both if has_gradient else lambda x: both(x)[0], 1.5 * units, jac=has_gradient)
    assert found.success
    assert_allclose(found.x / units, 1, atol=1e-5)
    assert found.nit < 150


@pytest.mark.parametrize("n", [1, 3, 80])
@pytest.mark.parametrize("unit", [1.0, 1e-7])
def test_a_saddle_or_maximum_is_left(n, unit):
    found = minimize(lambda x: np.cos(x[0] / unit - 1) + np.sum((x[1:] - 2) ** 2), [unit] + [2] * (n - 1))
    assert found.success
    assert found.fun == pytest.approx(-1)


def test_the_farthest_point_of_a_circle_is_left():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    found = minimize(lambda x: (x[0] - 3) ** 2 + x[1] ** 2, [-1, 0], constraints=circle)
    assert found.success
    assert_allclose(found.x, [1, 0], atol=1e-5)


@pytest.mark.parametrize("bounds", [None, Bounds(0)])
def test_a_flat_minimum_at_zero(bounds):
    """x[1] soon changes nothing over a usual step. The longer one that it then gets must not outstay its use."""
    found = minimize(lambda x: (x[0] - 1) ** 4 + x[1] ** 4, [0.5, 2], bounds=bounds)
    assert found.success
    assert_allclose(found.x, [1, 0], atol=1e-4)
    assert found.nit < 150
