"""Bad input gets an error that names the item."""

import math

import numpy as np
import pytest
import scipy.sparse
import scipy.special

import psopt

HOLED = np.array([1.0, np.nan, 3.0])


@psopt.element
def spring(length, stiffness):
    return stiffness * length**2


@psopt.element
def branching(a):
    return a if a > 0 else 0


def crossed_later(problem, x):
    x.lower[2], x.upper = 5, 4
    psopt.solve(problem)


def accumulated(problem, x):
    total = np.zeros(3)
    total += x


MISTAKES = [
    (lambda p, x: p.variables("x", 3, lower=(1, 2, 3), upper=(1.1, 1.9, 3.5)), ["x[1]", "2.0", "1.9"]),
    (lambda p, x: p.variables("grid", (2, 3), lower=[0, 0, 2], upper=[[3], [1]]), ["grid[1, 2]"]),
    (lambda p, x: p.variables("v", 2, lower=[0, 2], upper=1, labels=["oil", "gas"]), ["gas"]),
    (lambda p, x: p.constrain("band", psopt.between([0, 3, 0], x, 2)), ["band[1]", "3.0", "2.0"]),
    (crossed_later, ["flow[2]", "5.0", "4.0"]),
    (lambda p, x: p.variables("v", 3, start=HOLED), ["start", "v[1]", "NaN"]),
    (lambda p, x: p.parameters("price", HOLED), ["price[1]", "NaN"]),
    (lambda p, x: p.constrain("cap", x <= HOLED), ["cap[1]", "NaN"]),
    (lambda p, x: p.constrain("cap", HOLED * x <= 1), ["cap", "flow", "[1]", "NaN", "test_errors.py"]),
    (lambda p, x: p.minimize(spring(x, HOLED).sum()), ["objective", "spring", "stiffness", "[1]", "NaN"]),
    (lambda p, x: p.constrain("mix", scipy.sparse.diags_array(HOLED) @ x == 0), ["mix", "[1, 1]", "NaN"]),
    (lambda p, x: x * 1j, ["real"]),
    (lambda p, x: x + np.ones(4), ["flow", "(3,)", "(4,)"]),
    (lambda p, x: spring(x, np.ones(4)), ["spring", "(3,)", "(4,)"]),
    (lambda p, x: np.ones((2, 4)) @ x, ["flow", "(2, 4)"]),
    (lambda p, x: x.reshape(2, 2), ["flow"]),
    (lambda p, x: x.sum(axis=1), ["flow", "axis 1"]),
    (lambda p, x: p.variables("v", 3, lower=[0, 1]), ["'v'", "lower", "(2,)"]),
    (lambda p, x: p.variables("v", -1), ["'v'", "shape"]),
    (lambda p, x: p.variables(3), ["name"]),
    (lambda p, x: p.minimize(x**2), ["scalar", "flow", ".sum()"]),
    (lambda p, x: x[[0, 7]], ["flow", "7"]),
    (lambda p, x: psopt.add_at([0, 1, 5], x, 3), ["rows[2]", "5"]),
    (lambda p, x: psopt.add_at([0, -1, 1], x, 3), ["rows[1]", "-1"]),
    (lambda p, x: p.variables("flow"), ["flow", "taken"]),
    (lambda p, x: x + psopt.Problem().variables("stranger", 3), ["flow", "stranger"]),
    (lambda p, x: psopt.Problem().minimize(x.sum()), ["flow", "another problem"]),
    (lambda p, x: branching(x), ["np.where"]),
    (lambda p, x: 0 <= x[0] <= 1, ["psopt.between"]),
    (lambda p, x: math.sin(x[0]), ["np.sin"]),
    (lambda p, x: scipy.special.struve(1, x), ["struve", "opaque_element"]),
    (lambda p, x: np.max(x), ["max", "x <= t"]),
    (lambda p, x: np.ones(5000).dot(p.variables("long", 5000)), ["long", "A @ x"]),
    (accumulated, ["a = a + terms"]),
    (lambda p, x: p.constrain("strict", x < 1), ["strict", "<="]),
    (lambda p, x: p.constrain("bare", x), ["bare", "relation"]),
    (lambda p, x: p.compile().objective([1, 2]), ["(2,)", "(3,)"]),
    (lambda p, x: psopt.solve(p, "interior_point"), ["interior_point", "interior-point"]),
    (lambda p, x: psopt.solve(p, psopt.InteriorPoint(step="fast")), ["step", "fast"]),
    (lambda p, x: psopt.solve(p, hessian="lbfgs"), ["lbfgs", "sr1"]),
    (lambda p, x: psopt.solve(p, tol=0), ["tol"]),
    (lambda p, x: psopt.solve(p, time_limit=np.nan), ["time_limit"]),
    (lambda p, x: psopt.solve(p, max_iterations=1.5), ["max_iterations"]),
    (lambda p, x: psopt.solve(p, start=[1, 2]), ["start", "(3,)"]),
    (lambda p, x: psopt.solve(p, start=HOLED), ["flow[1]"]),
    (lambda p, x: (p.constrain("cap", x <= 1), psopt.solve(p, "trust-region")), ["trust-region", "bounds"]),
    (lambda p, x: psopt.solve(p)["flo"], ["flo", "flow"]),
    (lambda p, x: psopt.solve(p)[x[1:]], ["evaluate"]),
]


@pytest.mark.parametrize(("mistake", "parts"), MISTAKES, ids=["-".join(parts[:2]) for _, parts in MISTAKES])
def test_the_error_names_the_item(mistake, parts):
    problem = psopt.Problem()
    with pytest.raises(psopt.InputError) as caught:
        mistake(problem, problem.variables("flow", 3))
    assert [part for part in parts if part not in str(caught.value)] == [], str(caught.value)


def test_a_refused_block_leaves_the_problem_as_it_was():
    problem = psopt.Problem()
    x = problem.variables("x", 3)
    with pytest.raises(psopt.InputError):
        problem.constrain("cap", x <= HOLED)
    problem.constrain("cap", x <= 1)
    assert (problem.n, problem.m) == (3, 3)
