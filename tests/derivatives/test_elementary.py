"""The exponential, sine and cosine of a model, against the C library's."""

import math

import numpy as np
import pytest

import psopt

RANDOM = np.random.default_rng(0)
SIGNED = np.concatenate([RANDOM.uniform(-8, 8, 20_000), RANDOM.choice([-1, 1], 5000) * np.logspace(-300, 2.8, 5000)])
ANGLES = np.concatenate([SIGNED, np.arange(0, 700_000, 97) * (np.pi / 2), np.logspace(3, 300, 2000), [2.0**20]])


def evaluated(function, points):
    problem = psopt.Problem()
    problem.constrain("rows", function(problem.variables("x", len(points))) == 0)
    return problem.compile().constraints(np.array(points))


@pytest.mark.parametrize(
    ("name", "points"), [("exp", np.append(SIGNED, np.linspace(-745, 709.78, 5000))), ("sin", ANGLES), ("cos", ANGLES)]
)
def test_they_are_within_a_unit_in_the_last_place(name, points):
    expected = np.array([getattr(math, name)(point) for point in points])
    assert (np.abs(evaluated(getattr(np, name), points) - expected) <= np.spacing(np.abs(expected))).all()


def test_the_ends_of_their_ranges():
    points = [0.0, 709.79, 1e300, np.inf, -746.0, -1e300, -np.inf, np.nan]
    np.testing.assert_array_equal(evaluated(np.exp, points), [1, np.inf, np.inf, np.inf, 0, 0, 0, np.nan])
    for function in (np.sin, np.cos):
        points = [0.0, np.inf, -np.inf, np.nan]
        np.testing.assert_array_equal(evaluated(function, points), [function(0.0), np.nan, np.nan, np.nan])


def test_a_value_does_not_depend_on_its_neighbours():
    together = evaluated(np.sin, [*SIGNED[:100], 1e30])[:100]
    np.testing.assert_array_equal(together, evaluated(np.sin, SIGNED[:100]))
