"""Solving from the last result after a change, with every method. The answer is a projection, known by hand."""

import numpy as np
import pytest
from checks import ALL_METHODS, ROW_METHODS, assert_consistent
from numpy.testing import assert_allclose

import psopt
from psopt_problems import control, rocket

N = 40
TARGET = np.column_stack([np.linspace(0.2, 3, N), np.linspace(2, 0.1, N) ** 2])


def discs():
    """The nearest point to each target in a disc about the origin."""
    problem = psopt.Problem()
    x = problem.variables("x", (N, 2), lower=-5.0, upper=5.0)
    problem.minimize(((x - problem.parameters("target", TARGET)) ** 2).sum())
    problem.constrain("disc", (x**2).sum(axis=1) <= problem.parameters("radius", 2.2) ** 2)
    return problem


def projected(target, radius):
    return target * np.minimum(1, radius / np.linalg.norm(target, axis=1))[:, None]


CHANGES = {
    "parameter": ("target", "value", 1.01 * TARGET, projected(1.01 * TARGET, 2.2)),
    "far parameter": ("target", "value", -TARGET[::-1] / 1.5, projected(-TARGET[::-1] / 1.5, 2.2)),
    "parameter in a bound": ("radius", "value", 1.0, projected(TARGET, 1.0)),
    "right-hand side": ("disc", "upper", 9.0, projected(TARGET, 3.0)),
    "row dropped": ("disc", "upper", np.inf, TARGET),
    "bound": ("x", "upper", 0.5, np.minimum(TARGET, 0.5)),
    "variables fixed": ("x", "upper", [5, -5], None),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("method", ROW_METHODS)
def test_after_a_change(method, change):
    problem, (name, attribute, value, expected) = discs(), CHANGES[change]
    first = psopt.solve(problem, ROW_METHODS[method])
    setattr(problem[name], attribute, value)
    if expected is None:
        problem["radius"].value, expected = 9.0, np.column_stack([TARGET[:, 0], np.full(N, -5)])
    again = psopt.solve(problem, ROW_METHODS[method], start=first)
    assert again.success
    assert_allclose(again["x"], expected, atol=1e-4)
    assert_consistent(problem, again)
    if change == "parameter":
        assert again.iterations < first.iterations


@pytest.mark.parametrize("method", ALL_METHODS)
def test_bounds_that_move_past_the_last_point(method):
    problem = psopt.Problem()
    x = problem.variables("x", N, lower=0.0, upper=1.0)
    problem.minimize(np.cosh(x - TARGET[:, 0]).sum())
    result = psopt.solve(problem, ALL_METHODS[method])
    for lower, upper in ((0, 2), (2.5, 4), (1, 1), (-np.inf, np.inf)):
        x.lower, x.upper = lower, upper
        # One multiplier is only 0.003, so the default tolerance allows an error of 2e-5 in its variable.
        result = psopt.solve(problem, ALL_METHODS[method], start=result, tol=1e-9)
        assert result.success
        assert_allclose(result[x], np.clip(TARGET[:, 0], lower, upper), atol=1e-5)


@pytest.mark.parametrize("method", ROW_METHODS)
@pytest.mark.parametrize(("model", "size", "block"), [(control, 12, "u"), (rocket, 30, "thrust")])
def test_a_warm_start_agrees_with_a_cold_one_and_is_quicker(method, model, size, block):
    problem = model.build(size)
    first = psopt.solve(problem, ROW_METHODS[method])
    problem[block].upper *= 1.01
    cold, warm = (psopt.solve(problem, ROW_METHODS[method], start=start) for start in (None, first))
    assert warm.success
    assert warm.objective == pytest.approx(cold.objective, abs=1e-6)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("changed", ["target", "stiffness", "inside"])
def test_derivatives_are_handed_over_only_where_no_new_number_enters_them(changed):
    """Whether a parameter enters a row's constant, a coefficient or a sum, a twin with no past must agree."""

    def build(**values):
        problem = psopt.Problem()
        x = problem.variables("x", 20, start=np.linspace(0.1, 1, 20))
        target, stiffness, inside = (problem.parameters(name, values.get(name, 1.0)) for name in names)
        problem.minimize(np.exp(x.sum() / 20 + inside**2) + (stiffness * x**4).sum())
        problem.constrain("row", x[0] * x[1] + np.sin(target) == 1)
        return problem

    def derivatives(problem):
        model = problem.compile()
        x, y = model.start, np.ones(1)
        return *model.values(x), model.gradient(x), model.curvature(x, y).dense(), model.curvature(x, 2 * y).dense()

    names = "target", "stiffness", "inside"
    derivatives(problem := build())
    problem[changed].value = 1.5
    for found, expected in zip(derivatives(problem), derivatives(build(**{changed: 1.5})), strict=True):
        np.testing.assert_array_equal(found, expected)
