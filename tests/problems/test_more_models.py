"""The further built-in models. Each optimum is Ipopt's, through CasADi, on the model in peer_models.py."""

import importlib

import numpy as np
import pytest
from checks import assert_consistent

import psopt

OPTIMA = {
    "bearing": (50, -0.18048799426),
    "brown": (1000, 353.12245492),
    "broyden": (1000, 2.6392837031),
    "camshape": (200, 4.2785002328),
    "catalyst": (200, 0.048059136805),
    "furnace": (10, 0.044596805287),
    "polygon": (6, 0.67498144292),
    "portfolio": (500, 0.028120145041),
    "powell": (1000, 27.586583757),
    "robot": (200, 9.1413954989),
    "sensors": (30, 0.13636878663),
    "steering": (200, 0.5545770161),
}
EVERYDAY = {
    "choice": (300, 382.12418206),
    "claims": (400, 248.80927736),
    "crane": (30, 10.916589097),
    "fishing": (40, 1.3795706738),
    "ratings": (40, 81.969703633),
    "road": (300, 368.2911415),
}
"""From `python perf/everyday optima`."""


def build(name, **settings):
    return importlib.import_module(f"psopt_problems.{name}").build(**settings)


@pytest.mark.parametrize("name", OPTIMA | EVERYDAY)
def test_reaches_the_peers_optimum(name):
    size, optimum = (OPTIMA | EVERYDAY)[name]
    problem = build(name, size=size)
    result = psopt.solve(problem)
    assert result.success
    assert result.objective == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    assert_consistent(problem, result)


@pytest.mark.parametrize("name", OPTIMA)
def test_sizes(name):
    assert build(name, size=14).n > build(name, size=7.0).n
    for size in (0, 2.5, "large"):
        with pytest.raises(psopt.InputError, match="size"):
            build(name, size=size)


def test_the_largest_pentagon_is_regular():
    radius = 1 / (2 * np.sin(2 * np.pi / 5))
    assert psopt.solve(build("polygon", size=5)).objective == pytest.approx(2.5 * radius**2 * np.sin(2 * np.pi / 5))


def test_the_portfolios_groups_stay_apart():
    problem = build("portfolio", size=20_000)
    assert problem.compile().curvature_pattern.triangle.size <= problem.n
    assert psopt.solve(problem).success


def test_a_factor_that_fills_in_is_left_to_conjugate_gradients():
    result = psopt.solve(build("ratings"))
    assert result.success
    assert result.counts["factorizations"] <= 2  # For the check to second order.
