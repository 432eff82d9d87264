"""psopt through CVXPY's `nlp=True`. Expected values are by hand."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import psopt
import psopt.adapters.cvxpy

PSOPT = {"solver": "PSOPT", "nlp": True}


@pytest.mark.parametrize("options", [{}, {"hessian_approximation": "limited-memory"}])
def test_a_parameter_changes_between_solves(options, capfd):
    """The point of a sphere that lies farthest along a direction."""
    x, direction = cp.Variable((2, 2)), cp.Parameter((2, 2))
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(direction, x)) + 1), [cp.sum_squares(x) == 1])
    x.value = np.full((2, 2), 0.3)
    for value in ([[1, 2], [0, 2]], [[4, 0], [-3, 0]]):
        direction.value = np.array(value, float)
        assert problem.solve(**PSOPT, **options) == pytest.approx(np.linalg.norm(value) + 1)
        assert_allclose(x.value, value / np.linalg.norm(value), atol=1e-7)
        assert (problem.status, problem.solver_stats.solver_name) == ("optimal", "PSOPT")
        assert problem.solver_stats.num_iters > 0
    assert capfd.readouterr() == ("", "")


def test_the_best_of_several_starts():
    np.random.seed(0)
    x = cp.Variable(bounds=[-1, 2])
    problem = cp.Problem(cp.Maximize(cp.square(x)))
    assert problem.solve(**PSOPT, best_of=4) == pytest.approx(4.0)
    assert len(problem.solver_stats.extra_stats["all_objs_from_best_of"]) == 4


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_statuses():
    x = cp.Variable(2)
    infeasible = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [x >= 1, cp.sum(x) <= 1])
    assert (infeasible.solve(**PSOPT), infeasible.status) == (np.inf, "infeasible")
    limited = cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [cp.sum(x) == 9])
    limited.solve(**PSOPT, max_iter=0)
    assert limited.status == "user_limit"
    with pytest.raises(psopt.InputError, match="max_iters"):
        limited.solve(**PSOPT, max_iters=1)
