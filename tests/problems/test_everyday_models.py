"""The everyday models. Each optimum is Ipopt's, through CasADi, from `python perf/everyday optima`."""

import importlib

import pytest
from checks import assert_consistent

import psopt

OPTIMA = {
    "choice": (300, 382.12418206),
    "claims": (400, 248.80927736),
    "crane": (30, 10.916589097),
    "fishing": (40, 1.3795706738),
    "ratings": (40, 81.969703633),
    "road": (300, 368.2911415),
}


def build(name, **settings):
    return importlib.import_module(f"psopt_problems.{name}").build(**settings)


@pytest.mark.parametrize("name", OPTIMA)
def test_reaches_the_peers_optimum(name):
    size, optimum = OPTIMA[name]
    problem = build(name, size=size)
    result = psopt.solve(problem)
    assert result.success
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    assert_consistent(problem, result)


def test_a_factor_that_fills_in_is_left_to_conjugate_gradients():
    result = psopt.solve(build("ratings"))
    assert result.success
    assert result.counts["factorizations"] <= 2  # For the check to second order.
