import numpy as np
import pytest
from checks import assert_consistent, plane
from outer_history import by_outer, traced

import psopt
from psopt import AugmentedLagrangian, InputError

PAPER = {"penalty": 0.1, "reduction": 0.01, "leeway": 0.0}
BOTH = pytest.mark.parametrize("multipliers", ["first-order", "least-squares"])


def on_a_sphere(weight=1.0):
    """The point of the unit sphere nearest (3, 4, -2, -1), with x >= 0. By hand: (0.6, 0.8, 0, 0), y = 4 weight."""
    problem = psopt.Problem()
    x = problem.variables("x", 4, start=1.0, lower=0.0)
    problem.minimize(weight * ((x - np.array([3.0, 4.0, -2.0, -1.0])) ** 2).sum())
    problem.constrain("sphere", (x**2).sum() == 1)
    return problem, np.array([0.6, 0.8, 0.0, 0.0])


@BOTH
def test_the_penalty_stops_falling(multipliers):
    """Theorem 5.3."""
    problem, _ = on_a_sphere(0.3)
    method = AugmentedLagrangian(multipliers=multipliers, **PAPER | {"penalty": 10.0, "reduction": 0.1})
    result = psopt.solve(problem, method, tol=1e-12)
    penalties = [group[0].details["mu"] for group in by_outer(result.history)]
    assert result.success
    assert penalties[0] > penalties[-1] >= 0.01
    assert penalties[-3:] == [penalties[-1]] * 3


@BOTH
def test_the_error_falls_at_the_proved_rate(multipliers):
    """Theorem 5.5."""
    problem, solution = on_a_sphere(0.25)
    method = AugmentedLagrangian(multipliers=multipliers, **PAPER)
    result, groups = traced(problem, method, tol=1e-12)
    ends = [group[-1] for group in groups if group[-1].details["mu"] == groups[-1][-1].details["mu"]]
    errors = np.array([max(np.abs(end.x - solution).max(), abs(end.y[0] - 1)) for end in ends])
    rate = ends[0].details["mu"] ** min(method.beta_omega, method.beta_eta)
    assert result.success and len(ends) >= 3
    assert (errors <= errors[0] * rate ** np.arange(errors.size) + 1e-11).all()


def test_the_floating_set_becomes_the_free_set():
    """Theorem 5.4."""
    problem, solution = on_a_sphere()
    result, groups = traced(problem, AugmentedLagrangian(**PAPER))
    assert result.success and len(groups) >= 4
    for end in (group[-1] for group in groups[1:]):
        assert end.details["floating"] == 2
        np.testing.assert_array_equal(end.x + end.z > 0, solution > 0)


@BOTH
@pytest.mark.parametrize("sigma", [0.1, 1.0, 7.0])
def test_the_example_of_section_6(multipliers, sigma):
    problem = psopt.Problem()
    x = problem.variables("x")
    problem.minimize(sigma * x)
    problem.constrain("square", x**2 == 1)
    result, groups = traced(problem, AugmentedLagrangian(multipliers=multipliers, **PAPER))
    assert result.success
    np.testing.assert_allclose([*groups[-1][-1].x, *groups[-1][-1].y], [-1, sigma / 2], atol=1e-7)


def test_least_squares_multipliers_need_fewer_outer_iterations():
    problem, _ = on_a_sphere()
    runs = [psopt.solve(problem, AugmentedLagrangian(multipliers=m, **PAPER)) for m in ("first-order", "least-squares")]
    assert all(run.success for run in runs)
    assert len(by_outer(runs[1].history)) <= len(by_outer(runs[0].history))


def test_an_estimate_above_the_bound_is_refused():
    """Then y stays 0, and only a falling mu can satisfy the row."""
    method = AugmentedLagrangian(multipliers="least-squares", multiplier_bound=1e-12, multiplier_growth=0.1)
    result = psopt.solve(on_a_sphere()[0], method)
    assert result.success and result.history[-1].details["mu"] < 1e-8


@pytest.mark.parametrize("row_scaling", ["none", "fixed", "dynamic"])
@pytest.mark.parametrize("variable_scaling", ["none", "size", "jacobian"])
def test_scalings_reach_the_same_answer(row_scaling, variable_scaling):
    problem, x, y = plane([300.0, 0.5])
    problem.minimize(x / 100 + y)
    problem.constrain("ellipse", 1e-2 * ((x / 100) ** 2 + y**2 - 2) == 0)
    method = AugmentedLagrangian(row_scaling=row_scaling, variable_scaling=variable_scaling)
    result = psopt.solve(problem, method)
    assert_consistent(problem, result)
    np.testing.assert_allclose([*result.x, *result.y], [-100, -1, 50], rtol=1e-5)


def test_row_scaling_spares_a_weak_row_the_cuts_in_mu():
    problem, x, y = plane([3.0, 0.5])
    problem.minimize(x**2 + y**2)
    problem.constrain("weak", 1e-3 * (x + y - 2) == 0)
    last = {
        scaling: psopt.solve(problem, AugmentedLagrangian(row_scaling=scaling, penalty=0.01), scale=False)
        .history[-1]
        .details["mu"]
        for scaling in ("none", "fixed", "dynamic")
    }
    assert last["none"] < 1e-4 and last["fixed"] == last["dynamic"] == 0.01


def test_the_second_order_test_leaves_a_constrained_maximum():
    """Every first-order step from the start keeps y = 0, where (1, 0) is the highest point of the circle."""
    problem, x, y = plane([2.0, 0.0])
    problem.minimize(x**2)
    problem.constrain("circle", x**2 + y**2 == 1)
    result = psopt.solve(problem, AugmentedLagrangian())
    assert result.success
    np.testing.assert_allclose(np.abs(result.x), [0, 1], atol=1e-6)


def test_a_merit_that_is_unbounded_below_has_its_penalty_cut():
    problem, x, y = plane([1.0, 1.0])
    problem.minimize(-50 * x**2 + y**2)
    problem.constrain("pin", x == 0.5)
    result = psopt.solve(problem, AugmentedLagrangian(penalty=1.0))
    assert result.success and result.history[-1].details["mu"] < 0.01
    np.testing.assert_allclose(result.x, [0.5, 0], atol=1e-7)


@pytest.mark.parametrize(
    "option",
    [
        {"multipliers": "newton"},
        {"penalty": 0},
        {"reduction": 1},
        {"alpha_eta": 1.5},
        {"beta_eta": float("nan")},
        {"inner": "cg"},
        {"leeway": 1},
        {"scaling_limit": "big"},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        AugmentedLagrangian(**option)
