"""Evaluation on several threads gives the bits that one thread does."""

import numpy as np
import pytest

import psopt
from psopt.assembly import splitting, sweep
from psopt.assembly.gram import weighted_product


def network():
    """Random edges, so that most slots are shared between the parts, with sums that a later stage reads."""
    random, problem = np.random.default_rng(0), psopt.Problem()
    x = problem.variables("x", 900, start=random.normal(size=900))
    first, second = random.integers(0, 900, (2, 20_000))
    loads = psopt.add_at(first, np.sin(x[first] - x[second]) * random.normal(size=20_000), 900)
    problem.minimize(np.cosh(x[first] * x[second] / 9).sum() + (loads**2).sum())
    problem.constrain("chain", np.exp(x[1:] - x[:-1]) <= 3)
    return problem


def numbers(problem, threads):
    model = problem.compile()
    x, y = model.start, np.linspace(-1, 1, model.m)
    with splitting.evaluating_on(threads):
        (objective, rows), (gradient, jacobian) = model.values(x), model.derivatives(x)
        hessian, product = model.curvature(x, y).triangle, model.curvature_operator(x, y).dot(x)
    return np.concatenate([[objective], rows, gradient, jacobian.values, hessian.values, product])


@pytest.mark.parametrize("threads", [2, 3, 7])
def test_threads_change_no_bit(threads, monkeypatch):
    monkeypatch.setattr(sweep, "LEAST_WORK", 1e3)
    problem = network()
    alone = numbers(problem, 1)
    assert not problem.compile().plan.value_sweep._splits
    assert numbers(problem, threads).tobytes() == alone.tobytes()
    assert max(len(split.stages) for split in problem.compile().plan.value_sweep._splits.values()) == threads


@pytest.mark.parametrize("least", [0.1, -1.0])
def test_a_weighted_product_has_the_same_bits_on_any_threads(least):
    random = np.random.default_rng(1)
    table, weights = random.normal(size=(5000, 90)), random.uniform(least, 1, 5000)
    alone = weighted_product(table, weights, table)
    np.testing.assert_allclose(alone, np.einsum("ki,k,kj->ij", table, weights, table), atol=1e-9)
    for threads in (2, 3):
        with splitting.evaluating_on(threads):
            assert weighted_product(table, weights, table).tobytes() == alone.tobytes()


def test_a_solve_evaluates_on_the_threads_that_it_is_given():
    problem = psopt.Problem()
    x = problem.variables("x", 60_000, start=1)
    problem.minimize((np.exp(x) - 2 * np.sin(x)).sum())
    alone = psopt.solve(problem, threads=1)
    assert not problem.compile().plan.value_sweep._splits
    assert psopt.solve(problem, threads=2).x.tobytes() == alone.x.tobytes()
    assert problem.compile().plan.value_sweep._splits
