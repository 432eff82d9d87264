"""Fits from a start of 1 that is far off in their units. The data are exact, so the answer is what made them."""

import numpy as np
import pytest
from checks import ALL_METHODS

import psopt

CURVES = {
    "charging": lambda height, rate, t: height * (1 - np.exp(-rate * t)),
    "adsorption": lambda height, rate, t: height * rate * t / (1 + rate * t),
    "low pass": lambda height, rate, t: height / np.sqrt(1 + (rate * t) ** 2),
    "binding": lambda height, half, t: height * t**2 / (half**2 + t**2),
}


def fit(name, height, second, span):
    curve, t = CURVES[name], span * np.linspace(0.1, 4, 20)
    problem = psopt.Problem()
    x = problem.variables("x", 2, start=1.0, lower=0)
    problem.minimize(((curve(x[0], x[1], t) - curve(height, second, t)) ** 2).sum())
    return problem, x


@pytest.mark.parametrize(
    ("name", "height", "second", "span"),
    [
        pytest.param("charging", 2.0, 1e-3, 1e3, id="a plateau where the exponential has died"),
        pytest.param("charging", 1e-9, 1e7, 1e-7, id="a valley of constant product"),
        pytest.param("binding", 1e-9, 1e-3, 1e-3, id="a valley of constant ratio"),
        pytest.param("adsorption", 1e-9, 1.0, 1.0, id="a slope that the start's size hides"),
        pytest.param("low pass", 1e6, 1e-3, 1e3, id="a saddle on a bound"),
    ],
)
def test_a_far_start_does_not_end_early(name, height, second, span):
    result = psopt.solve(fit(name, height, second, span)[0])
    assert result.status == "optimal", result.message
    np.testing.assert_allclose(result.x, [height, second], rtol=1e-5)


@pytest.mark.parametrize("method", ALL_METHODS.values(), ids=ALL_METHODS)
def test_no_method_stays_on_a_plateau(method):
    result = psopt.solve(fit("charging", 2.0, 1e-3, 1e3)[0], method)
    assert result.status == "optimal", result.message
    np.testing.assert_allclose(result.x, [2.0, 1e-3], rtol=1e-5)


def test_a_lower_point_must_satisfy_the_rows():
    problem, x = fit("charging", 2.0, 1e-6, 1e6)
    problem.constrain("fast", 2 * x[1] >= 1e-2)
    result = psopt.solve(problem)
    assert result.status == "optimal"
    assert result.x[1] >= 5e-3


def test_a_plateau_with_no_way_down_is_named():
    t = np.linspace(1e30, 4e30, 20)
    problem = psopt.Problem()
    level, rate = problem.variables("level", start=1.0), problem.variables("rate", start=1.0)
    problem.minimize(((level * (1 - np.exp(-rate * t)) - t / 1e30) ** 2).sum())
    result = psopt.solve(problem)
    assert result[level] == pytest.approx(2.5)
    assert "does not determine rate" in result.message


def test_variables_that_tend_to_zero_are_left_alone():
    problem = psopt.Problem()
    x = problem.variables("x", 3, start=[1.0, -2.0, 3.0])
    problem.minimize((x**4).sum() + (x[0] - x[1]) ** 2)
    result = psopt.solve(problem)
    assert result.status == "optimal"
    assert result.iterations < 60
    assert "determine" not in result.message


def test_the_last_digits_leave_a_gradient_that_a_user_would_accept():
    """Meyer's thermistor fit, problem 10 of Moré, Garbow and Hillstrom (1981). A usual rounding error is 1e-3."""
    ohms = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872]
    problem = psopt.Problem()
    x = problem.variables("x", 3, start=[0.02, 4000, 250])
    problem.minimize(((x[0] * np.exp(x[1] / (np.arange(50.0, 130, 5) + x[2])) - np.array(ohms)) ** 2).sum())
    result = psopt.solve(problem)
    assert result.success and result.objective == pytest.approx(87.9458, rel=1e-6)
    assert np.abs(problem.compile().gradient(result.x)).max() < 3e-5


def test_a_solution_at_zero_under_a_constant_is_not_called_a_plateau():
    problem = psopt.Problem()
    x = problem.variables("x", 5, start=2.0)
    problem.minimize(1 + (x**2).sum() + (x[1:] ** 2 * x[:-1] ** 4).sum())
    result = psopt.solve(problem)
    assert result.success and "plateau" not in result.message
    assert result.counts["values"] < 40


@pytest.mark.parametrize("height", [1e3, 1e6])
def test_a_fit_with_no_minimum_is_not_called_optimal(height):
    """Two exponentials give `t exp(-t)` only in the limit of equal rates and infinite, opposite amplitudes."""
    t, problem = np.linspace(0, 5, 21), psopt.Problem()
    a, b, slow, fast = problem.variables("x", 4, start=[2 * height, -height, 1, 3])
    misfit = a * np.exp(-slow * t) + b * np.exp(-fast * t) - height * (1 + 3 * t + t**2) * np.exp(-t)
    problem.minimize((misfit**2).sum())
    result = psopt.solve(problem, "trust-region")
    assert result.status == "stalled" and result.x[0] > 100 * height
