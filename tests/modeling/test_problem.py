"""Blocks, relations, parameters and elements."""

import pickle

import numpy as np
import pytest

import psopt

INFINITY = np.inf


@pytest.fixture
def problem():
    return psopt.Problem()


def test_flat_vectors_follow_the_order_of_declaration(problem):
    a = problem.variables("a", (2, 2), start=[[1, 2], [3, 4]], lower=[0, 9], upper=9)
    b = problem.variables("b", start=5)
    problem.constrain("first", a.T * b <= [[1], [2]])
    problem.constrain("second", b >= 3)
    model = problem.compile()
    assert (model.n, model.m, model.sense) == (5, 5, 1)
    assert model.start.tolist() == [1, 2, 3, 4, 5]
    assert model.lower.tolist() == [0, 9, 0, 9, -INFINITY]
    assert model.constraints(model.start).tolist() == [5, 15, 10, 20, 5]
    assert model.row_upper.tolist() == [1, 1, 2, 2, INFINITY]
    assert (model.objective(model.start), model.gradient(model.start).tolist()) == (0, [0] * 5)


@pytest.mark.parametrize(
    ("relation", "value", "bounds"),
    [
        (lambda x, y: x + 1 == 4, 3, (4, 4)),
        (lambda x, y: 4 <= x, 2, (4, INFINITY)),  # noqa: SIM300
        (lambda x, y: np.array([4]) >= x, 2, (-INFINITY, 4)),
        (lambda x, y: x * x <= y, -3, (-INFINITY, 0)),
        (lambda x, y: y >= x * x, 3, (0, INFINITY)),
        (lambda x, y: psopt.between(-1, x * y, 1), 14, (-1, 1)),
    ],
)
def test_a_side_without_variables_is_the_bound(problem, relation, value, bounds):
    problem.constrain("row", relation(problem.variables("x"), problem.variables("y")))
    model = problem.compile()
    assert (model.constraints([2, 7])[0], model.row_lower[0], model.row_upper[0]) == (value, *bounds)


def test_new_numbers_need_no_new_plan(problem):
    x, weight = problem.variables("x", 6), problem.parameters("weight", [1.0, 2.0])
    problem.maximize(weight[0] * (x**2).sum() + weight.sum())
    follows = problem.constrain("follows", x[:2] == 3 * weight)
    plain = problem.constrain("plain", weight[1] * x[0] <= 1)
    before = problem.compile()
    weight.value, x.lower, plain.upper = [5, 7], -1, 8
    x.upper[2] = 4
    after = problem.compile()
    assert after.plan is before.plan
    assert (before.objective(np.ones(6)), after.objective(np.ones(6)), after.sense) == (9, 42, -1)
    assert after.constraints(np.ones(6)).tolist() == [1, 1, 7]
    assert (after.row_upper.tolist(), follows.lower.tolist()) == ([15, 21, 8], [15, 21])
    assert (after.lower[0], after.upper[2], before.upper[2]) == (-1, 4, INFINITY)


def test_data_is_copied(problem):
    data = np.ones(3)
    problem.minimize((data * problem.variables("x", 3)).sum())
    data[:] = 5
    assert problem.compile().objective(np.ones(3)) == 3


def test_an_element_sees_scalars(problem):
    @psopt.element
    def parts(a, b, scale, squared=False):
        vector = np.array([a, b]) - [1, 2]
        length = np.linalg.norm(vector) if not squared else vector @ vector
        return scale * length, np.where(a > b, np.sum(np.exp(vector)), np.clip(a, 0, 1))

    x, scale = problem.variables("x", (2, 3)), np.array([1.0, 2.0, 3.0])
    point = np.array([[4.0, 0.5, 1.0], [6.0, 2.0, -1.0]])
    for squared in (False, True):
        expected = np.array([parts(*each, squared=squared) for each in zip(*point, scale, strict=True)]).T
        terms = parts(x[0], x[1], scale, squared=squared)
        np.testing.assert_allclose([problem.evaluate(each, point.ravel()) for each in terms], expected)


def test_an_element_may_use_terms_and_elements_from_outside(problem):
    x, weight = problem.variables("x", 3), problem.parameters("weight", 2.0)
    product = psopt.element(lambda a, b: a * b)
    outer = psopt.element(lambda a: weight * a + np.minimum(x[1], a) + np.where(weight > a, product(weight, a), 0))
    assert problem.evaluate(outer(x), [1, 2, 3]).tolist() == [5, 6, 8]


def test_a_very_long_chain_pickles_and_compiles(problem):
    x = problem.variables("x", 5000)
    problem.minimize(sum(entry**2 for entry in x))
    copy = pickle.loads(pickle.dumps(problem))
    copy.constrain("more", copy["x"][0] >= 1)
    assert copy.compile().objective(np.full(5000, 2.0)) == 20_000


def test_empty_blocks(problem):
    x, none = problem.variables("x", 2), problem.variables("none", 0)
    problem.minimize(((x - 1) ** 2).sum() + np.exp(none).sum())
    problem.constrain("empty", x[:0] ** 2 <= 1)
    result = psopt.solve(problem)
    assert result[x] == pytest.approx(1)
    assert result[none].shape == result.multipliers("empty").shape == (0,)
    assert psopt.solve(psopt.Problem()).success


def test_bounds_follow_a_parameter_and_a_part_of_one():
    problem = psopt.Problem()
    x = problem.variables("x", (2, 2))
    problem.parameters("before", [7.0])
    level = problem.parameters("level", [[1.0, 2.0], [3.0, 4.0]])
    problem.constrain("whole", x == level)
    problem.constrain("part", psopt.between(level[1, ::-1], x[0], 2 * level[1]))
    level.value = [[5.0, 6.0], [7.0, 8.0]]
    model = problem.compile()
    assert model.row_lower.tolist() == [5, 6, 7, 8, 8, 7]
    assert model.row_upper.tolist() == [5, 6, 7, 8, 14, 16]
