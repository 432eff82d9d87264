"""Refinement and the turn to stabler pivots, with factors that are poor on purpose."""

import numpy as np
import pytest
from kkt_systems import Case, laplacian

from psopt.basics.sparse import CurvaturePattern
from psopt.basics.work import Work
from psopt.linalg.backends.simplicial import Simplicial
from psopt.linalg.matrix import ScaledMatrix, stacked_pattern
from psopt.linalg.refinement import refine
from psopt.linalg.supernodal.multifrontal import Multifrontal


def scaled(case):
    patterns = CurvaturePattern(case.curvature.triangle.pattern, case.curvature.factor.pattern)
    matrix = ScaledMatrix(stacked_pattern(patterns, case.jacobian.pattern), case.n, case.m)
    assert matrix.assemble(case.curvature, case.jacobian, (case.primal, case.dual), (None, None))
    return matrix, case.dense() * matrix.scale * matrix.scale[:, None]


def test_equilibration_brings_every_row_near_1():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(9, 25)) * (rng.random((9, 25)) < 0.3) * 10 ** rng.uniform(-9, 9, (9, 1))
    largest = np.abs(scaled(Case(1e-8 * laplacian(5), rows, primal=10 ** rng.uniform(-20, 20, 25)))[1]).max(axis=1)
    assert largest.max() <= 1 + 1e-12
    assert largest.min() >= 0.1


@pytest.mark.parametrize(("shift", "most"), [(0.0, 1), (1e-6, 3), (0.05, 14)])
def test_factors_of_a_nearby_matrix_are_enough(shift, most):
    """With the largest shift, plain refinement gains less than a digit in three steps."""
    matrix, dense = scaled(Case(laplacian(9), np.zeros((0, 81))))
    inverse, side, calls = np.linalg.inv(dense + shift * np.eye(81)), np.ones(81), []
    estimate = refine(matrix, lambda vector: calls.append(1) or inverse @ vector, side, 1e-11)
    np.testing.assert_allclose(estimate.solution, np.linalg.solve(dense, side), rtol=1e-8)
    assert len(calls) <= most


def test_a_thin_factor_is_pivoted_only_while_it_needs_that(monkeypatch):
    solve, turns = Simplicial.solve, []
    monkeypatch.setattr(Simplicial, "solve", lambda self, side: turns.append(turn) or solve(self, side))
    case = Case(laplacian(200, 1), np.zeros((0, 200)))
    system = case.system()
    for turn in range(6):
        case.primal[:] = -2.0 + 1e-9 if turn == 1 else 0.0  # The diagonal all but vanishes.
        system.factor(*case.arguments())
        solution = system.solve(np.ones(200), np.zeros(0))[0]
        np.testing.assert_allclose(case.dense() @ solution, 1.0)
    assert turns == [0, 4, 5]


def test_failed_refinement_turns_to_strict_pivots_for_ever_longer(monkeypatch):
    monkeypatch.setenv("PSOPT_FACTORIZATION", "multifrontal")
    solve = Multifrontal.solve
    monkeypatch.setattr(Multifrontal, "solve", lambda self, side: solve(self, side) * self._strict)
    case, work, failures = Case(laplacian(12), np.ones((1, 144))), Work(), []
    system = case.system(work)
    for turn in range(12):
        system.factor(*case.arguments())
        before = work.counts["factorizations"]
        system.solve(np.arange(144.0), np.ones(1))
        assert system.error <= 1e-10
        failures += [turn] * (work.counts["factorizations"] - before)
    assert failures == [0, 3, 9]
