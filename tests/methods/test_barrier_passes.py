"""The compiled passes of an interior-point iteration, against the same formulas on dense arrays."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import psopt
from psopt.basics.work import Work
from psopt.methods.interior_point.barrier import BarrierProblem
from psopt.methods.interior_point.bending import Bending
from psopt.methods.interior_point.iterate import DAMPING
from psopt.methods.interior_point.newton import NewtonSystem
from psopt.methods.interior_point.slack_system import SlackSystem
from psopt_problems import electrons

INF = np.inf
ROWS = np.array([[1.0, 2, 0, -1], [0, 1, 3, 1], [2, 0, 1, 1]])
# The unknowns are four variables, then the slacks of the last two rows.
LOWER, UPPER = np.array([0, -INF, -1, -INF, -2, -INF]), np.array([INF, 2, 3, INF, 9, 8])
BY_V = np.hstack([ROWS, [[0, 0], [-1, 0], [0, -1]]])
INDEX, SIGN = np.array([0, 2, 4, 1, 2, 4, 5]), np.array([1.0, 1, 1, -1, -1, -1, -1])
SPREAD = np.eye(6)[INDEX] * SIGN[:, None]
SLOPES = DAMPING * SPREAD.sum(axis=0)


def iterate(seed):
    problem, rng = psopt.Problem(), np.random.default_rng(seed)
    x = problem.variables("x", 4, lower=LOWER[:4], upper=UPPER[:4])
    problem.minimize(np.exp(x).sum())
    problem.constrain("rows", psopt.between([1, -2, -INF], ROWS @ x, [1, 9, 8]))
    barrier = BarrierProblem(problem.compile())
    v = rng.uniform(0.1, 1.0, 6)
    return barrier, barrier.accept(
        barrier.trial(v, barrier.bounds.gaps(v)), rng.normal(size=3), rng.uniform(0.01, 9, 7)
    )


def forces(at, mu):
    return np.append(np.exp(at.x), [0, 0]) + BY_V.T @ at.y - SPREAD.T @ at.duals + mu * SLOPES


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("mu", [0.0, 3.0, 1e6])
def test_the_measures_give_the_residuals_for_any_mu(seed, mu):
    _, at = iterate(seed)
    assert_allclose(at.residual, BY_V @ at.v - [1, 0, 0], atol=1e-14)
    assert at.barrier == pytest.approx(SLOPES @ at.v - np.log(at.gaps).sum())
    assert at.measures.stationarity(mu) == pytest.approx(np.abs(forces(at, mu)).max())
    assert at.measures.centrality(mu) == pytest.approx(np.abs(at.gaps * at.duals - mu).max())


@pytest.mark.parametrize("seed", range(5))
def test_a_direction_solves_the_primal_dual_equations(seed):
    (barrier, at), mu = iterate(seed), 0.3
    step = NewtonSystem(SlackSystem(barrier, Work())).factor(at, mu)
    curved = np.append(np.exp(at.x), [0, 0]) * step.dv
    assert_allclose(curved + BY_V.T @ step.dy - SPREAD.T @ step.dduals, -forces(at, mu), atol=1e-10)
    assert_allclose(BY_V @ step.dv, -at.residual, atol=1e-10)
    assert_allclose(at.duals * (SPREAD @ step.dv) + at.gaps * step.dduals, mu - at.gaps * at.duals, atol=1e-10)
    ahead, behind = (np.exp(v[:4]).sum() + mu * SLOPES @ v for v in (at.v + 1e-6 * step.dv, at.v - 1e-6 * step.dv))
    assert step.slope(mu) == pytest.approx((ahead - behind) / 2e-6 - mu * (SPREAD @ step.dv / at.gaps).sum())


def test_the_least_curvature_along_the_rows_is_found_from_above():
    model, shift = electrons.build(12).compile(), 30.0
    x, y = model.start, np.zeros(model.m)
    along = scipy.linalg.null_space(model.jacobian(x).toarray())
    least = np.linalg.eigvalsh(along.T @ model.hessian(x, y).toarray() @ along)[0] + shift
    system = SlackSystem(BarrierProblem(model), Work())
    assert system.factor(model.curvature(x, y), model.derivatives(x)[1], np.full(model.n, shift), 0.0).correct
    bending = Bending(system)
    estimates = [bending.least(1.0) for _ in range(6)]
    assert min(estimates) >= least * (1 - 1e-9)
    assert estimates[-1] == pytest.approx(least, rel=0.01)


def test_measuring_the_shift_spares_factorizations(monkeypatch):
    def count():
        return sum(psopt.solve(electrons.build(size)).counts["factorizations"] for size in (70, 85, 100, 110))

    measured = count()
    monkeypatch.setattr(Bending, "pays", lambda system: False)
    assert measured < count()
