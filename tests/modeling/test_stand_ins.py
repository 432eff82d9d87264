"""An element's function may reach NumPy under any name, and through helpers."""

import types

import numpy as np
import pytest
from numpy import array
from numpy.linalg import det

import psopt

OTHER_MODULE = types.ModuleType("mechanics")
exec("import numpy\ndef area(a, b):\n return numpy.linalg.det(numpy.array([[a, 1], [2, b]]))", vars(OTHER_MODULE))


def filled(a, b):
    matrix = np.eye(2)
    matrix[0, 0], matrix[1] = a, [2, b]
    matrix[0, 1] += 1
    return matrix


def enclosing():
    invert = np.linalg.inv

    def recursive(a, b, depth=1):
        return recursive(a, b, depth - 1) if depth else 1 / det(invert([[a, 1], [2, b]]))

    return recursive


class Sheet:
    def area(self, a, b):
        return np.linalg.det(np.array([[a, 1], [2, b]], dtype=float))


WAYS = {
    "imported names": lambda a, b: det(array([[a, 1], [2, b]])),
    "lists": lambda a, b: np.linalg.det([[a, 1], [2, b]]),
    "a helper that fills": lambda a, b: np.linalg.det(filled(a, b)),
    "another module": lambda a, b: OTHER_MODULE.area(a, b),
    "a closure": enclosing(),
    "a method": Sheet().area,
    "another element": lambda a, b: psopt.element(Sheet().area)(a, b),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_determinant_is_found(way):
    problem = psopt.Problem()
    x = problem.variables("x", 4)
    np.testing.assert_allclose(problem.evaluate(psopt.element(WAYS[way])(x[:2], x[2:]), [1, 2, 3, 4]), [1, 6])


def test_where_no_stand_in_reaches_there_is_advice():
    x = psopt.Problem().variables("x", 4)
    sheets = [Sheet()]
    with pytest.raises(psopt.InputError, match=r"np\.block"):
        psopt.element(lambda a: sheets[0].area(a, a))(x)


def test_a_function_that_needs_no_stand_in_runs_once():
    calls = []
    psopt.element(lambda a: calls.append(a) or np.array([a, a]) @ [1, 2])(psopt.Problem().variables("x", 4))
    assert len(calls) == 1
