import numpy as np
import pytest
from checks import differenced, plane
from outer_history import by_outer, traced

import psopt
from psopt import InputError, LagrangianBarrier, TrustRegion
from psopt.methods.barrier_merit import BarrierMerit, Sides
from psopt.methods.merit import AugmentedMerit

PROVED = {"penalty": 0.1, "leeway": 0.0, "alpha_eta": 0.6, "beta_eta": 0.9, "inner": TrustRegion(forcing_power=0.9)}
"""Constants that meet (4.13)."""
APPENDIX = {"penalty": 0.1, "leeway": 0.0, "alpha_lambda": 0.5, "alpha_eta": 5 / 6, "beta_eta": 1 / 6}


def in_a_disc(start=(0.0, 0.0)):
    """The point of the unit disc nearest (1.2, 1.6). By hand: (0.6, 0.8), with multipliers 1 and 0."""
    problem, x, y = plane(start)
    problem.minimize((x - 1.2) ** 2 + (y - 1.6) ** 2)
    problem.constrain("disc", x**2 + y**2 <= 1)
    problem.constrain("far", x + y >= -1)
    return problem


def test_the_last_outer_iterations_take_one_inner_iteration_each():
    """Theorem 4.3."""
    result = psopt.solve(in_a_disc(), LagrangianBarrier(**PROVED), tol=1e-12)
    groups = by_outer(result.history)
    assert result.success and len(groups) >= 6 and len(groups[0]) > 1
    assert [len(group) for group in groups[-4:]] == [1] * 4
    assert all(group[0].details["projected_gradient"] <= group[0].details["omega"] for group in groups[-4:-1])


@pytest.mark.parametrize("constants", [PROVED, APPENDIX])
def test_multipliers_of_inactive_rows_vanish_superlinearly(constants):
    result, groups = traced(in_a_disc(), LagrangianBarrier(**constants), tol=1e-12)
    sizes = np.array([-group[-1].y[1] for group in groups[:4]])
    ratios = sizes[1:] / sizes[:-1]
    assert result.success and (sizes > 0).all()
    assert (ratios[1:] < 0.2 * ratios[:-1]).all()


@pytest.mark.parametrize("constants", [{}, PROVED, APPENDIX])
@pytest.mark.parametrize(("start", "solution", "share"), [(3.0, 2.0, 0.5), (-3.0, -2.0, 1.5)])
def test_the_example_with_two_minimizers(constants, start, solution, share):
    e = 0.1
    problem = psopt.Problem()
    x = problem.variables("x", start=start)
    problem.minimize(e * (x - 1) ** 2)
    problem.constrain("outside", x**2 >= 4)
    result, groups = traced(problem, LagrangianBarrier(**constants))
    assert result.success
    # A multiplier is negative at a lower bound here, and positive in the paper.
    np.testing.assert_allclose([*groups[-1][-1].x, *groups[-1][-1].y], [solution, -e * share], atol=1e-6)


@pytest.mark.parametrize("constants", [{}, APPENDIX])
@pytest.mark.parametrize("start", [(30.0, 40.0), (-1e3, -1e3)])
def test_the_shifted_rows_become_positive_from_any_start(constants, start):
    result = psopt.solve(in_a_disc(start), LagrangianBarrier(**constants), scale=False)
    groups = by_outer(result.history)
    assert result.success
    assert groups[0][0].details["margin"] < 0 < groups[-1][-1].details["margin"]
    np.testing.assert_allclose([*result.x, *result.y], [0.6, 0.8, 1, 0], atol=1e-6)


def test_each_inner_iteration_starts_with_the_papers_radius():
    """(3.19) overrules a radius that would take dozens of steps to grow."""
    tiny = TrustRegion(radius=1e-12, expand=1.01)
    steps = [
        psopt.solve(in_a_disc(), LagrangianBarrier(inner=tiny, kappa=kappa), max_iterations=1)
        .history[1]
        .details["step"]
        for kappa in (1.0, 1e-12)
    ]
    assert steps[0] > 0.1 and steps[1] < 0.02


def test_the_terms_and_their_model_agree_with_differences():
    """One row of each kind, on both sides of the knee."""
    problem = psopt.Problem()
    x = problem.variables("x", 5)
    problem.constrain("rows", psopt.between([0, -np.inf, -1, 2, -np.inf], x, [np.inf, 1, 1, 2, np.inf]))
    model, random = problem.compile(), np.random.default_rng(0)
    sides, equal = Sides.of(model), model.row_lower == model.row_upper
    equalities = AugmentedMerit(np.where(equal, 2.0, -np.inf), np.where(equal, 2.0, np.inf), 0.3 * equal, np.ones(5))
    weights = random.uniform(0.5, 2, 4)
    merit = BarrierMerit(sides, weights, 0.7 * weights, 0.7, 0.5, equalities)
    for rows in random.uniform(-3, 3, (30, 5)):
        slopes, stiffness = merit.springs(rows).derivatives(np.zeros(5))
        np.testing.assert_allclose(merit.multipliers(rows), differenced(merit.terms, rows), atol=1e-6)
        np.testing.assert_allclose(slopes, merit.multipliers(rows), atol=1e-12)
        np.testing.assert_allclose(np.diag(stiffness), differenced(merit.multipliers, rows), atol=1e-6)


@pytest.mark.parametrize("option", [{"alpha_lambda": 1.1}, {"alpha_eta": 0.4}, {"reach": 1}, {"multiplier": 0}])
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        LagrangianBarrier(**option)
