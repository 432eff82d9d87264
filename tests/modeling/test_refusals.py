"""What cannot work gets an error that names the call and says what to write."""

import numpy as np
import pytest
from scipy import integrate, interpolate, linalg, special, stats

import psopt

GRID = np.linspace(0, 1, 5)
NAMES = {"np": np, "special": special, "stats": stats, "linalg": linalg, "integrate": integrate, "psopt": psopt}
NAMES |= {"grid": GRID, "fitted": interpolate.CubicSpline(GRID, GRID), "element": psopt.element}

REFUSED = {
    "np.sort(x)": "np.sort | np.diff(x) >= 0",
    "x.argmax()": "np.argmax | softmax",
    "np.median(x)": "np.median | a variable t",
    "np.linalg.eigvalsh(A)": "np.linalg.eigvalsh | A @ V",
    "np.linalg.norm(A, 2)": "np.linalg.norm | Frobenius",
    "np.fft.fft(x)": "np.fft.fft | F.real",
    "np.where(x > 1)": "np.where(condition, a, b)",
    "special.logsumexp(x)": "scipy.special.logsumexp | psopt.special.logsumexp",
    "special.softmax([x[0], x[1]])": "scipy.special.softmax | psopt.special.softmax",
    "special.gammainc(x, 1)": "gammainc | opaque_element",
    "stats.norm.logpdf(grid, x[0], x[1])": "scipy.stats.norm.logpdf | psopt.special.norm",
    "stats.entropy(x)": "scipy.stats.entropy | xlogy",
    "fitted(x)": "CubicSpline | psopt.special.spline",
    "linalg.det(A)": "scipy.linalg.det | np.linalg.det",
    "linalg.cho_factor(A)": "scipy.linalg.cho_factor | np.linalg.solve",
    "integrate.quad(lambda t: t * x[0], 0, 1)": "scipy.integrate.quad | np.trapezoid",
    "a = np.zeros(3); a[0] = x[0] ** 2": "np.zeros_like",
    "a = np.zeros(3); a[0] += x[0]": "np.zeros_like",
    "a = np.zeros(3); a[:2] = x[:2]": "np.zeros_like",
    "np.add.at(np.zeros(3), [0, 0], x[:2])": "psopt.add_at",
    "x[0] = 1": "'x' | .copy()",
    "x.reshape(2, 3)[0][1] = 1": "'x' | .copy()",
    "grid[x[0]]": "index | np.interp",
    "range(x[0])": "index or a count",
    "element(lambda a: stats.norm.cdf(a))(x)": "scipy.stats.norm.cdf | psopt.special.norm",
    "element(lambda a: fitted(a))(x)": "CubicSpline | psopt.special.spline",
    "element(lambda a: np.sort([a, 1])[0])(x)": "np.sort",
    "element(lambda a: grid[a])(x)": "index | np.interp",
    "np.linalg.det([[x[0], 1], [1, x[1]]])": "det | np.block",
    "np.polynomial.Chebyshev.fit(grid, x[:5], 2)": "fit | np.polyfit",
    "np.linalg.det(x)": "np.linalg.det | square | (6,)",
    "np.linalg.solve(A, x)": "np.linalg.solve | (3, 3) | (6,)",
    "np.linalg.solve(np.ones((3, 3)), x[:3])": "np.linalg.solve | singular",
    "np.linalg.inv(np.diag(x, 1))": "np.linalg.inv | singular at every point",
    "np.linalg.inv(np.outer(np.ones(200), np.resize(x, 200)))": "np.linalg.inv | order | A @ u == b",
    "np.einsum('ij,j', A, x)": "np.einsum | (3, 3) | (6,)",
    "np.tensordot(A, x, 1)": "np.tensordot | (3, 3) | (6,)",
    "np.block([[A, x]])": "np.block | 'A' | 'x'",
    "np.cumsum(x, 1)": "np.cumsum | axis 1",
    "np.convolve(A, x)": "np.convolve | two vectors",
    "np.interp(x, grid[::-1], grid)": "np.interp | increase | point 1",
    "np.zeros_like(x)[:2] = A": "assign | (3, 3)",
    "np.sum(x, dtype=int)": "np.sum | dtype",
    "psopt.special.spline(np.sin)": "psopt.special.spline | CubicSpline",
}


@pytest.mark.parametrize("call", REFUSED)
def test_the_refusal_gives_advice(call):
    problem = psopt.Problem()
    with pytest.raises(psopt.InputError) as caught:
        exec(call, NAMES | {"x": problem.variables("x", 6), "A": problem.variables("A", (3, 3))})
    assert [part for part in REFUSED[call].split(" | ") if part not in str(caught.value)] == [], str(caught.value)


def test_the_parts_of_scipy_that_take_objects_still_do():
    def total(x):
        return integrate.simpson(x**2) + linalg.norm(x) + stats.gmean(x) + linalg.toeplitz(x).sum()

    problem = psopt.Problem()
    assert problem.evaluate(total(problem.variables("x", 5)), GRID + 1) == pytest.approx(total(GRID + 1))
