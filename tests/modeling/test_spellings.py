"""NumPy's and SciPy's functions, kind by kind, against what they give on numbers."""

import numpy as np
import pytest
import scipy.special
from spellings import assert_exact, assert_like_numpy, assert_like_numpy_in_an_element, assert_true_sparsity, compiled

import psopt

LINEAR_ALGEBRA = """
la.det(M[:1, :1]), la.det(M[:2, :2]), la.det(M), la.det(S)
la.det(B), la.det(B[:4, :4] ** 2)
la.det(np.stack([B, B.T + np.eye(5)]))
la.det(np.tril(B)[::-1]), la.det(np.diag(u)[:, [1, 0, 2, 3, 4, 5, 6, 7]]), la.det(np.diag(u[:3], 1))
la.slogdet(S), la.slogdet(-M).logabsdet
la.slogdet(B)
la.inv(M[:2, :2]), la.inv(S)
la.inv(B)
la.inv(np.block([[M, u[:3, None]], [np.zeros((1, 3)), 1.0]]))
la.solve(M, u[:3]), la.solve(M, C), la.solve(C, M), la.solve(C, S)
la.solve(S, u[:3]), la.solve(S, u[:6].reshape(2, 3, 1)), la.solve(M, S)
la.solve(B, u[:5]), la.solve(B, np.stack([D[:, :2], D[:, 2:4]]))
la.solve(np.triu(B), u[:5]), la.solve(np.diag(u[:5]) + np.diag(u[4:], 1) + np.eye(5, k=-1), w[:5])
la.cholesky(S @ S.mT), la.cholesky(M + 5 * np.eye(3), upper=True)
la.cholesky(B + 6 * np.eye(5))
la.matrix_power(M, 0), la.matrix_power(M, 1), la.matrix_power(S, 2), la.matrix_power(M, 11), la.matrix_power(M, -2)
la.qr(B[:, :3]), la.qr(M, "r"), la.qr(M[:2])
la.qr(S[..., :2], "complete")
la.pinv(B[:, :2]), la.pinv(S[:, :2])
la.lstsq(B[:, :3], u[:5])[:2], la.lstsq(D.T, u)[:2], la.lstsq(M[:2], w[:2], rcond=None)[0]
la.tensorinv(u[:4].reshape(2, 2, 1), 1), la.tensorsolve(u[:4].reshape(2, 1, 2), w[:2])
la.norm(u, 1), la.norm(u, 3), la.norm(u, -1), la.norm(S, axis=(1, 2)), la.norm(M, "fro"), la.norm(M, 1, axis=(0,))
la.vector_norm(S, axis=(0, 2), ord=4, keepdims=True), la.matrix_norm(S), la.trace(S), la.diagonal(S, offset=1)
la.multi_dot([u[:3], M, C, M, w[:3]]), la.multi_dot([C, C, M]), la.matmul(M, S), la.matrix_transpose(S)
la.outer(u[:2], w), la.cross(M, u[:3]), np.cross(M, C, axis=0), la.vecdot(S, M, axis=-2)
"""
PRODUCTS = """
np.einsum("ii", M), np.einsum("ii->i", M), np.einsum("ji", M), np.einsum("ij->", M), np.einsum("kii->ik", S)
np.einsum("ij,jk", M, C), np.einsum("ij,jk->ki", C, M), np.einsum("i,i", u, u), np.einsum("i,j", u[:2], w)
np.einsum("bij,bjk->bik", S, S), np.einsum("...ij,...j->...i", S, u[:6].reshape(2, 3)), np.einsum("...ii", S)
np.einsum("i...,...", S, M[:1]), np.einsum("bij,bij->b", S, np.stack([C, np.eye(3)])), np.einsum(",i", u[0], u)
np.einsum("ia,ab,jb,j->i", C, M, C, u[:3], optimize=True), np.einsum("i,i,i->i", u, w, u)
np.einsum(M, [0, 1], u[:3], [1]), np.einsum(S, [..., 0, 1], [1, ..., 0]), np.einsum("ij,ij->ij", M[:1], M[:, :1])
np.tensordot(S, M), np.tensordot(S, C, 1), np.tensordot(u[:2], M, 0), np.tensordot(S, S, ([0, 1], [0, 2]))
np.dot(S, S), np.dot(M, S), np.dot(2.0, u), np.inner(S, M), np.inner(u, w), np.vdot(M, C), M.dot(u[:3])
np.kron(np.eye(2), M), np.kron(M, C[:2]), np.kron(u[:2], u[2:5]), np.kron(S, u[:2]), np.outer(M, u[:2])
S @ u[:3], u[:3] @ S, C @ S, S @ C, [1.0, 2, 3] @ M, np.diag(u[:3]) @ np.tril(M), B @ B
np.vecdot(M, u[:3]), np.vecdot(S, C, axis=-2), np.multiply.outer(u[:2], M), np.subtract.outer(w, u)
"""
DIFFERENCES = """
np.convolve(u, w[:3]), np.convolve(u, w[:4], "same"), np.convolve(u[:4], w, "same"), np.convolve(u, u[:3], "valid")
np.correlate(u, w[:3]), np.correlate(u, u[:4], "same"), np.correlate(u[:4], w, "same"), np.correlate(u[:3], u, "full")
np.correlate(u[:3], w, "same"), np.correlate(w[:4], u[:7], "same"), np.correlate(u[:2], w)
np.diff(u**2, 2, prepend=0, append=u[:2]), np.diff(M, axis=0, prepend=u[0]), np.ediff1d(M, to_begin=1, to_end=u)
np.gradient(u**2), np.gradient(u, t), np.gradient(u, t, edge_order=2), np.gradient(u, u[0], edge_order=2)
np.gradient(B, 0.5, t[:5]), np.gradient(S, axis=(0, 2)), np.gradient(w, u), np.gradient(M, 2.0)
np.trapezoid(u, t), np.trapezoid(M, dx=u[0], axis=0), np.trapezoid(w, u), np.unwrap(5 * u)
"""
RUNNING = """
np.cumsum(S), np.cumsum(S, 1), S.cumsum(axis=-1), np.cumsum(u, dtype=float), np.cumsum(u[:0]), np.cumsum(u[0])
np.sin(np.cumsum(np.outer(u, np.tile(u, 2)))), np.cumsum(np.tile(M, (9, 1)), axis=0) ** 2
np.cumprod(u), np.cumprod(M, 1), u[:7].cumprod(), np.cumprod(np.tile(u, 3))
np.add.accumulate(M), np.multiply.accumulate(M, 1), np.logaddexp.accumulate(u), np.maximum.accumulate(u)
np.subtract.accumulate(u), np.divide.accumulate(u), np.power.accumulate(u[:3])
np.logaddexp.reduce(B, None), np.hypot.reduce(M, 1), np.minimum.reduce(B, (0, 1), keepdims=True), np.add.reduce(M)
np.subtract.reduce(u), np.copysign.reduce(M, 1), np.add.reduce(u, initial=2), np.maximum.reduce(u, initial=0)
np.add.reduceat(u**2, [0, 3, 1, 6]), np.multiply.reduceat(u, [0, 3, 4, 6]), np.add.reduceat(M, [0, 2], 1)
"""
STATISTICS = """
np.cov(B), np.cov(u), np.cov(u, w), np.cov(B[:, :2], rowvar=False, bias=True), np.cov(M, u[:3], ddof=0)
np.cov(u, u**2, fweights=np.arange(8), aweights=w), np.cov(D, aweights=u), np.corrcoef(B[:3]), np.corrcoef(u, w)
u.sum(where=w > 1), np.mean(M, 0, where=C > -0.9), np.prod(u, initial=2), np.var(S, (0, 1), ddof=1), u.std(ddof=1)
np.average(S, 1, u[:3], keepdims=True), np.average(u, weights=w, returned=True), np.average(w, weights=u)
r = u**2 - np.where(w > 1, w, np.nan); np.nansum(r), np.nanmean(r), np.nanstd(r), np.nanprod(r), np.nancumsum(r)
np.nan_to_num(u * np.where(w > 1, w, np.nan))
np.count_nonzero(u > 1) * u, np.any(u > 1) * u, (M > 0).all(0) * M
np.sum(M, 0, float), np.cumsum(M, 0, float), np.mean(M, 0, None, None, True), np.cumsum(a=u), np.tril(m=M)
np.bincount([3, 0, 3, 1, 0, 0, 1, 3], u**2, minlength=6)
"""
BUILDING = """
np.block([[M, u[:3, None]], [u[None, 3:6], 1.0]]), np.block([[u[0], 1], [0, u[1]]]), np.block([u, 2.0])
np.insert(u, [1, 1, 5], u[:3] ** 2), np.insert(M, 1, 0.0, axis=1), np.insert(w, 2, u[0]), np.delete(M, 1, 0)
np.append(u, 1), np.concatenate([M, C], axis=None), np.column_stack([u, w]), np.dstack([M, C]), np.hstack([1, u])
np.r_[0, u**2, u[0]], np.c_[u, w]
np.pad(u, (1, 2), constant_values=(u[0] ** 2, 3)), np.pad(M, 1), np.pad(M, (2, 1), "reflect")
np.pad(u, 2, mode="wrap"), np.diagflat(M[:2], 1), np.apply_over_axes(np.sum, S, [0, 2])
np.linspace(u[0], 2, 4, endpoint=False), np.linspace(u[:2], u[2:4], 3, axis=1), np.linspace(0, u[1], 3, retstep=True)
np.logspace(u[0], u[1], 3), np.logspace(0, 1, 3, base=u[0]), np.geomspace(u[0], 9, 4), np.linspace(u[0], u[1], 1)
np.meshgrid(u[:2], w[:3]), np.meshgrid(u[:2], u[2:5], indexing="ij", sparse=True), np.broadcast_arrays(M, u[0], C[0])
np.array_split(u, 3), np.hsplit(M, 3), np.vsplit(M, [1]), np.dsplit(S, [2, 1]), np.split(S, 3, axis=-1)
np.atleast_1d(u[0]), np.atleast_2d(u, w), np.atleast_3d(M), np.resize(u, (3, 4)), np.rollaxis(S, 2)
np.take_along_axis(M, np.argsort(C, 1), 1), np.compress(w > 1, u), np.extract(C > 0, M), np.fft.fftshift(u)
np.lib.stride_tricks.sliding_window_view(u, 3), M[np.triu_indices_from(M)], u.take([1, 2]), u.repeat(2)
np.apply_along_axis(lambda v: np.outer(v, v), 1, S), np.apply_along_axis(la.norm, 0, M)
S.mT, u.real, u.imag, u.conj(), u.astype(float), M.flat[4], M.item(4), M.tolist(), M.flatten("F"), np.real(u)
"""
ASSIGNING = """
a = np.zeros_like(u); a[0] = u[1] * u[2]; a[2:5] = u[:3] ** 2; a[-1] += np.sin(u[4]); a[[1, 5]] = 3; a[2:4] *= u[6:]; a
a = np.ones_like(M); a[0][1] = u[0]; row = a[2]; row[:2] = u[:2] ** 2; row *= 2; a.T[0, 1] = 7; a, row
a = np.full_like(u, 2.0, shape=(2, 4)); before = a * u[:4]; view = a.reshape(-1); a[1] = u[4:]; before, view
a = u**2; b = a.copy(); c = a[[0, 1]]; d = a.flatten(); e = a[:3]; first = a[0]; a[0] = 5; a, b, c, d, e, first
a = u.copy(); a[1:] = a[:-1] * 2; a[w > 1] = 0; a, u
a = np.empty_like(u); a[0] = 1; [a.__setitem__(k + 1, a[k] + np.sin(a[k] * u[k])) for k in range(7)]; a
a = np.zeros((2, 2), like=u); a[0] = u[:2]; a += np.eye(2, like=u); a
la.det(np.array([[u[0], 1], [u[1], u[2]]], like=u))
a = M**2; np.fill_diagonal(a, u[:3]); np.put(a, [1, 2], u[3]); np.putmask(a, C > 1, M); a
a = M**2; np.copyto(a[2], 4, where=w[:3] > 1); a
a = np.zeros_like(u); np.add.at(a, [0, 0, 3], u[:3] ** 2); np.subtract.at(a, [3], 1); a
a = u**2; np.multiply.at(a, [3, 0, 3], u[5:]); a
a = np.zeros_like(u); np.sin(u, out=a); np.divide(a, w, out=a, where=w > 1); np.cumsum(u[:3], out=a[:3]); a
a = np.zeros(3, dtype=u.dtype); a[0] = u[0] ** 2; a[1:] = u[1:3]; a
a = u - 1; a[a < 0] = 0; a**3
"""
PIECEWISE = """
np.select([u < 0.5, u < 1.2], [u**3, np.sin(u)], default=u), np.select([w > 1], [u]), np.choose([0, 1] * 4, [u, w])
np.piecewise(u, [u < 1.2, u < 0.5], [np.sin, lambda v: v**3, 2.0]), np.piecewise(u, u < 1, [np.exp])
np.choose((u > 1).astype(int), [u**2, w]), np.heaviside(u - 1, 0.5) * u, np.round(u, 1) * u, np.clip(u, None, w)
np.sinc(u - 0.8), np.i0(u), np.logaddexp2(u, w), np.ldexp(u, 3), divmod(u, 0.3), np.modf(u), np.isfinite(u) * u
np.interp(u, t, w), np.interp(u, t, w, left=-1, right=9), np.interp(3 * u, t, w, period=2.5), np.interp(u[0], [1], [2])
np.interp(w, t, u**2), np.interp(C, t, u), np.interp(u[:2], t, u), np.interp(w, np.cumsum(u) / 4, u)
np.searchsorted(t, u) * u, np.digitize(u, t) * u, np.digitize(u, t[::-1], right=True) * u
"""
POLYNOMIALS = """
np.polyval(u[:3], C), np.poly1d(w[:4])(M), np.vander(u[:3]), np.vander(u, 3, increasing=True)
np.poly(u[:3]), np.poly(M)
np.polyadd(u, u[:2]), np.polysub(w[:2], u), np.polymul(u[:3], u[3:]), np.polyder(u, 2), np.polyint(u, 2, [1, 2])
np.polydiv(u[:5], u[5:]), np.polyfit(t, u**2, 2), np.polyfit(u, w, 1, w=t)
P.Polynomial(w, domain=[0, 3])(u)
P.Chebyshev(w)(M), P.Legendre.fit(t, w, 3)(u), P.Hermite(w[:3]).deriv()(u[0])
P.polynomial.polyval(u, w), P.chebyshev.chebval(u, w), P.legendre.legval(t, u[:4]), P.laguerre.lagval(u[:2], u)
P.polynomial.polyval2d(u, w, C), P.polynomial.polygrid2d(u[:2], w, M), P.chebyshev.chebval2d(u[:2], u[2:4], C)
P.polynomial.polymul(u[:2], u[2:5]), (P.Chebyshev(u[:3]) ** 2)(t), P.chebyshev.cheb2poly(u[:3])
P.polynomial.polyvander(u[:2], 2), P.chebyshev.chebder(u[:4]), P.legendre.legint(u[:3])
"""
LIKELIHOODS = """
special.logsumexp(u), special.logsumexp(S, axis=(0, 2), keepdims=True), special.logsumexp([u[0], 1.0, u[1]])
special.logsumexp(B, 1, b=w[:5] * (w[:5] > 1)), special.logsumexp(w, b=u - 1, return_sign=True), special.logsumexp(B)
special.softmax(u), special.softmax(M, axis=0), special.log_softmax(B, -1), special.softplus(u)
special.softmax(np.outer(u, np.tile(w, 2))), special.log_softmax(np.outer(u, np.tile(w, 2)))
special.polygamma(1, u), special.polygamma([0, 3], -u[:2]), special.zeta(2.5, u), special.multigammaln(u + 1, 3)
special.factorial(u), special.comb(u + 3, u[::-1])
"""
KINDS = (
    LINEAR_ALGEBRA,
    PRODUCTS,
    DIFFERENCES,
    RUNNING,
    STATISTICS,
    BUILDING,
    ASSIGNING,
    PIECEWISE,
    POLYNOMIALS,
    LIKELIHOODS,
)
LINES = [line for kind in KINDS for line in kind.strip().splitlines()]


@pytest.mark.parametrize("line", LINES)
def test_on_terms(line):
    assert_like_numpy(line)


@pytest.mark.parametrize("line", [line for line in LINES if "np.nan" not in line])
def test_in_an_element(line):
    assert_like_numpy_in_an_element(line)


@pytest.mark.skipif(not hasattr(np, "matvec"), reason="These came with NumPy 2.2.")
def test_newer_functions():
    assert_like_numpy(
        "np.matvec(S, u[:3]), np.vecmat(u[:3], S), np.unstack(M, axis=1), np.clip(u, max=1), "
        "np.cumulative_sum(M, axis=1, include_initial=True), np.cumulative_prod(u, include_initial=True)"
    )


SPARSE = """
la.inv(S)
la.det(S)
la.inv(np.diag(u))
la.solve(np.tril(B), u[:5])
la.det(np.tril(B))
la.inv(np.kron(np.eye(2), M))
la.cholesky(np.diag(u + 3) + np.diag(u[1:], -1))
np.kron(np.eye(3), M**2)
np.diag(u[:5]) @ B
np.einsum("bij,bj->bi", np.stack([np.eye(3), C]), u[:6].reshape(2, 3) ** 2)
np.convolve(u**2, [1, 0, -1])
np.gradient(u**3)
np.cumprod(u)
np.cumsum(np.sin(B))
np.linspace(u[0] ** 2, u[1] ** 2, 4)
np.interp(t[1:], t, u**2)
np.interp(u, [0, 1, 2], [1, 3, 2]) ** 2
special.softmax(B, axis=1)
special.logsumexp(S, axis=1)
a = u**2; a[2:] = 1; a
"""


@pytest.mark.parametrize("line", SPARSE.strip().splitlines())
def test_patterns_hold_no_entry_that_is_always_zero(line):
    assert_true_sparsity(line)


def test_a_long_loop_of_tables_special_functions_and_solutions():
    def simulate(v):
        state = v[:2]
        for k in range(30):
            drag = np.interp(state[0], [-1, 0, 2, 5], [2, 1, 3, 4]) + scipy.special.gammaln(2 + state[1] ** 2)
            mass = np.block([[2 + drag, state[0]], [0.1, 3.0]])
            state = psopt.special.softmax(state + np.linalg.solve(mass, v[2:] * np.cos(k)))
        return state

    start = np.array([0.3, 0.8, 1.1, -0.7])
    assert_exact(compiled(simulate, start), simulate, start)


def test_they_take_parameters_and_are_differentiated_by_them():
    problem = psopt.Problem()
    x, matrix = problem.variables("x", 4), problem.parameters("matrix", np.eye(4))
    problem.minimize(((x - scipy.special.gammaln(np.linalg.solve(matrix, np.arange(3.0, 7)))) ** 2).sum())
    matrix.value = 2 * np.eye(4)[::-1]
    solution = np.arange(6.0, 2, -1) / 2
    result = psopt.solve(problem)
    np.testing.assert_allclose(result[x], scipy.special.gammaln(solution))
    slopes = psopt.sensitivity(problem, result, matrix)[x]
    np.testing.assert_allclose(slopes[0, 3], -scipy.special.psi(solution[0]) * solution / 2, rtol=1e-6)
