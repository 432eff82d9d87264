"""Newton's method on the last active set, and the barrier behind it. The answers are projections, known by hand."""

import numpy as np
from numpy.testing import assert_allclose

import psopt
from psopt_problems import control


def notes(result):
    return {record.details.get("note") for record in result.history[1:]}


def simplex(target):
    """The nearest point with entries from 0 that sum to at most 1."""
    problem = psopt.Problem()
    x = problem.variables("x", len(target), lower=0.0)
    problem.minimize(((x - problem.parameters("target", target)) ** 2).sum())
    problem.constrain("sum", x.sum() <= 1)
    return problem


def test_a_quadratic_program_takes_one_step_though_bounds_come_and_go():
    problem = simplex([0.9, 0.5, 0.1, -0.3])
    result = psopt.solve(problem)
    for target, expected in (
        ([0.9, 0.5, 0.35, -0.3], [0.65, 0.25, 0.1, 0]),
        ([0.9, 0.1, 0.5, -0.3], [0.7, 0, 0.3, 0]),
        ([0.4, 0.1, 0.2, -0.3], [0.4, 0.1, 0.2, 0]),
        ([0.9, 0.5, 0.35, -0.3], [0.65, 0.25, 0.1, 0]),
    ):
        problem["target"].value = target
        result = psopt.solve(problem, start=result)
        assert (result.success, result.iterations, notes(result)) == (True, 1, {"active set"})
        assert_allclose(result.x, expected, atol=1e-14)


def circle():
    problem = psopt.Problem()
    x = problem.variables("x", 2, start=[0.5, 0.5], lower=-2.0, upper=2.0)
    problem.minimize(-(problem.parameters("towards", [3.0, 4.0]) * x).sum())
    problem.constrain("circle", (x**2).sum() == 1)
    return problem


def test_a_last_small_step_reuses_the_factors():
    problem = circle()
    first = psopt.solve(problem)
    saved = []
    for change in np.geomspace(1e-3, 0.5, 12):
        problem["towards"].value = towards = np.array([3.0 + change, 4.0])
        again = psopt.solve(problem, start=first)
        assert notes(again) == {"active set"}
        assert_allclose(again.x, towards / np.linalg.norm(towards), atol=1e-8)
        saved.append(again.iterations - again.counts["factorizations"])
    assert min(saved) >= 0 and max(saved) == 1


def test_it_is_not_drawn_to_a_maximum():
    """Newton's method alone would go to the stationary point beside the last solution."""
    problem = circle()
    first = psopt.solve(problem)
    problem["towards"].value = [-4.0, -3.0]
    again = psopt.solve(problem, "interior-point", start=first)
    assert again.success
    assert_allclose(again.x, [-0.8, -0.6], atol=1e-7)


def test_dependent_active_rows_are_left_to_the_barrier():
    problem = psopt.Problem()
    x = problem.variables("x", 2, upper=1.0)
    problem.minimize(((x - 3) ** 2).sum())
    corner = problem.constrain("corner", x.sum() <= 2)
    first = psopt.solve(problem)
    corner.upper = 1.999
    again = psopt.solve(problem, start=first)
    assert again.success and "active set" not in notes(again)
    assert_allclose(again.x, 0.9995, atol=1e-6)


def test_a_step_onto_a_bound_where_the_model_is_undefined_is_not_taken():
    problem = psopt.Problem()
    x = problem.variables("x", 2, start=0.5, lower=0.0)
    problem.minimize((x * np.log(x)).sum() + problem.parameters("cost", 0.0) * x[0])
    problem.constrain("sum", x.sum() == 1)
    first = psopt.solve(problem)
    problem["cost"].value = 5.0
    again = psopt.solve(problem, start=first)
    assert again.success
    assert_allclose(again.x[0], 1 / (1 + np.exp(5)), rtol=1e-6)


def test_bounds_that_the_barrier_stopped_short_of_are_held():
    """On a fine mesh the multipliers are as small as the cells."""
    problem = control.build(24)
    first = psopt.solve(problem)
    problem["price"].value = 1.01 * problem["price"].value
    again = psopt.solve(problem, start=first)
    assert again.success and notes(again) == {"active set"}
    assert again.counts["factorizations"] <= 2
