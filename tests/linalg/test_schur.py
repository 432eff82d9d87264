"""A bundle's share of the Schur complement, and the solvers for their sum, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse

from psopt.basics.sparse import Curvature, CurvaturePattern, Sparse
from psopt.basics.work import Work
from psopt.linalg.matrix import ScaledMatrix, stacked_pattern
from psopt.linalg.schur import bundles, complement

SHARED, N, M = 7, 150, 60


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("name", "dual"), [("simplicial", 1.0), ("multifrontal", 0.0), ("strict", 0.0), ("dense", 0.0)]
)
def test_every_back_end_gives_the_complement(name, dual, threads, monkeypatch):
    monkeypatch.setenv("PSOPT_FACTORIZATION", name)
    monkeypatch.setattr(bundles, "GIVE", 0.0)
    random = np.random.default_rng(1)
    hessian = np.tril(random.normal(size=(N, N)) * (random.uniform(size=(N, N)) < 0.02), -1)
    jacobian = random.normal(size=(M, N)) * (random.uniform(size=(M, N)) < 0.03) + np.eye(M, N, SHARED)
    curvature, rows = Curvature.of(Sparse.of(hessian)), Sparse.of(jacobian)
    pattern = stacked_pattern(CurvaturePattern(curvature.triangle.pattern, curvature.factor.pattern), rows.pattern)
    whole = ScaledMatrix(pattern, N, M)
    whole.assemble(curvature, rows, (10.0 * dual + 1e-3 * random.normal(size=N), dual), (None, None))
    (bundle,) = bundles.bundles(whole, SHARED, np.zeros(N + M - SHARED, int), Work(threads))
    bundle.factor(whole, 0.0, False)
    lower = Sparse(pattern, whole.values).to_scipy().toarray()
    dense = lower + lower.T + np.diag(whole.diagonal)
    border, zeros = dense[SHARED:, bundle.touched], np.zeros(bundle.room)
    expected = border.T @ np.linalg.solve(dense[SHARED:, SHARED:], border)
    assert bundle.complement(zeros) == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())
    assert not zeros.any()


def by_cg(matrix, sides):
    solver = complement.Complement("cg")
    solver.factor([(0, complement.Signs(), scipy.sparse.csr_array(np.diag(np.abs(matrix.diagonal()))))])
    for side in sides:
        reply, products = solver.solve([(0, side)]), 0
        while not reply.done:
            reply, products = solver.multiplied([matrix @ reply.vector]), products + 1
        yield reply, products


@pytest.mark.parametrize("room", [5, 100])
def test_cg_solves_with_few_kept_directions_and_needs_no_more_once_it_has_all(room, monkeypatch):
    monkeypatch.setattr(complement, "KEPT_NUMBERS", 40 * room)
    random = np.random.default_rng(2)
    stiff = random.normal(size=(40, 3))
    matrix, sides = np.diag(np.linspace(1, 4, 40)) + 1e4 * stiff @ stiff.T, random.normal(size=(3, 40))
    replies, products = zip(*by_cg(matrix, sides), strict=True)
    assert np.array([each.vector for each in replies]) == pytest.approx(np.linalg.solve(matrix, sides.T).T, abs=1e-6)
    assert room < 40 or sum(products) <= 40


def test_negative_curvature_is_reported_by_both():
    matrix = np.array([[1.0, 2.0], [2.0, 1.0]])
    assert complement.Factored(matrix).signs.excess == 1
    assert complement.Factored(matrix).solve(np.array([3.0, 3.0])) == pytest.approx([1.0, 1.0])
    assert complement.Factored(np.diag([1.0, 0.0])).signs.zero_variables == 1
    assert not next(by_cg(matrix, [np.array([1.0, -0.9])]))[0].definite
