import numpy as np
import pytest

import psopt
from psopt.point import Point
from psopt.reformulations.presolve import folded, reduced
from psopt.reformulations.presolve.conflicts import tightened


def first_point(model):
    return Point.at(model, np.clip(model.start, model.lower, model.upper), np.zeros(model.m))


def smaller_model(model):
    with np.errstate(all="ignore"):
        middle = folded(model, first_point(model))
        return reduced(middle, first_point(middle))


def redundant_problem(seed):
    """Convex, feasible at `inside`, and with rows of every kind that presolve removes."""
    random, n = np.random.default_rng(seed), 30
    inside = random.normal(size=n)
    lower = np.where(random.random(n) < 0.5, inside - random.random(n), -np.inf)
    upper = np.where(random.random(n) < 0.5, inside + random.random(n), np.inf)
    lower[0], upper[1] = inside[:2]
    problem = psopt.Problem()
    x, t = problem.variables("x", n, lower=lower, upper=upper), problem.variables("t", 3)
    problem.minimize(2 * t[0])
    problem.constrain("total", t[0] == t[1] + 3 * t[2])
    problem.constrain("fit", t[1] == ((x - 3 * random.normal(size=n)) ** 2).sum())
    problem.constrain("links", ((x[1:] + x[:-1]) ** 2).sum() + (x.sum() / n) ** 2 - 20 * t[2] <= 0)
    problem.constrain("forcing", 2 * x[0] - x[1] <= 2 * inside[0] - inside[1])
    i, j, k = random.integers(0, n, (3, 10))
    a, b = random.choice([-2.0, -0.5, 1.0, 3.0], (2, 10))
    problem.constrain("pairs", a * x[i] + b * x[j] == a * inside[i] + b * inside[j])
    problem.constrain("single", a * x[k] <= a * inside[k] + random.random(10))
    problem.constrain("fixing", 4 * x[5] + 1 == 4 * inside[5] + 1)
    matrix = random.normal(size=(4, n)) * (random.random((4, n)) < 0.3)
    for number, factor in enumerate((1.0, -2.0, 0.5)):
        problem.constrain(f"copy{number}", factor * matrix @ x <= factor * matrix @ inside + 0.3 * random.random(4))
    problem.constrain("empty", 0 * x[3] <= 1)
    problem.constrain("ball", ((x - inside)[:8] ** 2).sum() <= 1)
    return problem


@pytest.mark.parametrize("seed", range(25))
def test_a_solution_of_the_smaller_model_gives_the_full_models_multipliers(seed):
    model = redundant_problem(seed).compile()
    smaller = smaller_model(model)
    assert smaller.m <= 5 and smaller.n < 26
    result = psopt.solve(smaller, "interior-point", tol=1e-10)
    with np.errstate(all="ignore"):
        point = smaller.full.outward(smaller.outward(Point.at(smaller, result.x, result.y)))
    values = np.concatenate([point.x, model.constraints(point.x)])
    lower, upper = np.concatenate([model.lower, model.row_lower]), np.concatenate([model.upper, model.row_upper])
    multipliers = np.concatenate([-model.gradient(point.x) - model.jacobian(point.x).T @ point.y, point.y])
    distances = np.minimum(np.abs(np.where(multipliers > 0, upper, lower) - values), 1.0)
    assert np.abs(np.clip(values, lower, upper) - values).max() < 1e-8
    assert np.abs(multipliers * distances).max() < 1e-6
    assert (
        point.objective
        == pytest.approx(model.objective(point.x))
        == pytest.approx(result.objective / smaller.full.weight)
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_smaller_models_derivatives_match_differences(seed):
    smaller, random = smaller_model(redundant_problem(seed).compile()), np.random.default_rng(seed)
    low, high = np.maximum(smaller.lower, np.minimum(smaller.upper, 0) - 1), smaller.upper
    x, y, v = low + 0.5 * np.minimum(high - low, 1), random.normal(size=smaller.m), random.normal(size=smaller.n)

    def slope(function):
        return (function(x + 1e-6 * v) - function(x - 1e-6 * v)) / 2e-6

    bend = slope(lambda at: smaller.lagrangian_gradient(at, y))
    assert smaller.gradient(x) @ v == pytest.approx(slope(smaller.objective), rel=1e-6)
    assert smaller.jacobian(x) @ v == pytest.approx(slope(smaller.constraints), abs=1e-6)
    assert smaller.hessian(x, y) @ v == pytest.approx(bend, abs=1e-5)
    assert smaller.hessian_product(x, y, v) == pytest.approx(bend, abs=1e-5)


def test_solving_again_finds_the_same_patterns():
    problem = redundant_problem(0)
    first = smaller_model(problem.compile())
    problem["ball"].upper = 2.0
    second = smaller_model(problem.compile())
    assert second.jacobian_pattern is first.jacobian_pattern
    assert second.curvature_pattern.triangle is first.curvature_pattern.triangle


def conflict_of(model):
    with np.errstate(all="ignore"):
        return tightened(model, first_point(model)).conflict


def test_a_conflict_holds_the_rows_and_bounds_that_make_it_and_no_others():
    problem = psopt.Problem()
    x = problem.variables("x", 6, lower=[2, -np.inf, -np.inf, 0, 0, 0], upper=[9, 9, 9, 1, 9, 9])
    problem.constrain("chain", x[1:3] - x[:2] >= 1)
    problem.constrain("aside", x[4] + x[5] <= 3)
    cap = problem.constrain("cap", x[2] - x[3] <= 2.5)
    conflict = conflict_of(problem.compile())
    assert (sorted(conflict.rows), conflict.variables) == ([0, 1, 3], [0, 3])
    cap.upper = 3.0
    assert conflict_of(problem.compile()) is None


@pytest.mark.parametrize("seed", range(25))
def test_a_feasible_problem_has_no_conflict(seed):
    assert conflict_of(redundant_problem(seed).compile()) is None
