import numpy as np
import pytest

import psopt


def holds(problem, x):
    model = problem.compile()
    rows = model.constraints(x)
    return ((model.row_lower <= rows) & (rows <= model.row_upper)).reshape(3, -1).all(axis=0).tolist()


def test_a_pair_is_two_signs_and_a_product():
    problem = psopt.Problem()
    a, b = problem.variables("a", 5), problem.variables("b", 5)
    rows = problem.constrain("pairs", psopt.complements(a, b))
    assert rows.shape == (3, 5)
    assert holds(problem, [0, 2, 0, 1, -1, 3, 0, 0, 1, 0]) == [True, True, True, False, False]


def test_sides_may_be_inequalities_and_broadcast():
    problem = psopt.Problem()
    a, b = problem.variables("a", 3), problem.variables("b")
    problem.constrain("pairs", psopt.complements(a >= 1, 2 * b <= 6))
    assert holds(problem, [1, 2, 0, 3]) == [True, True, False]
    assert holds(problem, [1, 2, 0, 2]) == [True, False, False]


@pytest.mark.parametrize("flipped", [False, True])
def test_the_mixed_form_follows_each_entrys_own_bounds(flipped):
    low, high = np.array([1, 1, -np.inf, -np.inf, 2]), np.array([3, np.inf, 3, np.inf, 2])
    problem = psopt.Problem()
    x, force = problem.variables("x", 5), problem.variables("force", 5)
    sides = [psopt.between(low, x, high), force]
    problem.constrain("box", psopt.complements(*(sides[::-1] if flipped else sides)))
    for at in (0, 1, 2, 3, 4):
        for push in (-1, 0, 1):
            expected = np.clip(at - push, low, high) == at
            assert holds(problem, [at] * 5 + [push] * 5) == expected.tolist()


def test_the_bounds_of_the_mixed_form_follow_parameters():
    problem = psopt.Problem()
    x, cap = problem.variables("x"), problem.parameters("cap", 2.0)
    problem.constrain("box", psopt.complements(psopt.between(0, x, cap), x - 5))
    assert holds(problem, [2]) == [True]
    cap.value = 7.0
    assert holds(problem, [2]) + holds(problem, [5]) == [False, True]


def test_bad_sides_are_refused():
    problem = psopt.Problem()
    x, y = problem.variables("x", 2), problem.variables("y", 3)
    with pytest.raises(psopt.InputError, match="do not fit"):
        psopt.complements(x, y)
    with pytest.raises(psopt.InputError, match="<= or >="):
        psopt.complements(x == 1, x)
    with pytest.raises(psopt.InputError, match="plain terms"):
        psopt.complements(psopt.between(0, x, 1), x >= 0)
