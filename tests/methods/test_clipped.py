"""Whole steps from a warm start, with many bounds that change sides."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import psopt
from psopt_problems import rocket


def notes(result):
    return {record.details.get("note") for record in result.history[1:]}


def twice_limited(target):
    """The nearest point with entries up to 1. Rows repeat the bounds, so the active set is dependent."""
    problem = psopt.Problem()
    x = problem.variables("x", target.size, upper=1.0)
    problem.minimize(((x - problem.parameters("target", target)) ** 2).sum())
    problem.constrain("again", x <= 1)
    return problem


def test_dozens_of_dependent_bounds_change_sides_at_once():
    random = np.random.default_rng(0)
    target = random.uniform(0.7, 1.7, 400)
    problem = twice_limited(target)
    first = psopt.solve(problem)
    problem["target"].value = moved = target + random.uniform(-0.2, 0.2, 400)
    assert np.count_nonzero((moved > 1) != (target > 1)) > 24
    again = psopt.solve(problem, start=first)
    assert again.success and notes(again) == {"clipped"}
    assert_allclose(again.x, np.minimum(moved, 1.0), atol=1e-6)


@pytest.mark.parametrize("drag", [307.0, 313.0])
def test_a_singular_arc_takes_half_the_work_of_a_cold_start(drag):
    problem = rocket.build(400)
    first = psopt.solve(problem)
    problem["drag"].value = drag
    again, cold = psopt.solve(problem, start=first), psopt.solve(problem)
    assert again.success and "clipped" in notes(again)
    assert again.objective == pytest.approx(cold.objective, abs=1e-7)
    assert 2 * again.counts["factorizations"] <= cold.counts["factorizations"]


def test_the_barrier_takes_over_where_the_curvature_has_turned():
    problem = psopt.Problem()
    x = problem.variables("x", 200, start=0.3, lower=0.0, upper=1.0)
    problem.minimize((problem.parameters("sign", 1.0) * (x - 0.3) ** 2).sum() + 0.01 * x.sum())
    problem.constrain("sum", x.sum() <= 1000)
    first = psopt.solve(problem)
    problem["sign"].value = -1.0
    again = psopt.solve(problem, start=first)
    assert again.success and "clipped" not in notes(again)
    assert_allclose(np.minimum(again.x, 1 - again.x), 0.0, atol=1e-7)
