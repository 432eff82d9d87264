"""Special functions: values against SciPy's, derivatives against differences, and both far out against SymPy."""

import mpmath
import numpy as np
import pytest
import scipy.special
import scipy.stats
import sympy
from spellings import assert_exact, assert_like_numpy, assert_like_numpy_in_an_element, compiled

import psopt
from psopt import special

SHARES = np.array([0.03, 0.2, 0.55, 0.93])
POSITIVE = np.array([0.05, 0.7, 3.0, 12.5])
REAL = np.array([-12.5, -2.3, -0.04, 0.3, 1.7, 9.0])

OF_ONE = {
    "gammaln gamma rgamma psi erfcx dawsn log_ndtr exprel expi wrightomega i0 i1 i0e i1e j0 j1 cosm1 exp10 sindg "
    "cosdg tandg gammasgn sinc": np.array([-3.4, -2.3, -0.04, 0.3, 1.7, 4.0]),
    "erfcx log_ndtr dawsn i0e": -REAL[:3],
    "loggamma exp1 entr k0 k1 k0e k1e y0 y1 cotdg": POSITIVE,
    "erfinv erfcinv ndtri erfi ellipk ellipe ellipkm1": SHARES,
    "ndtri_exp ellipk ellipe": -POSITIVE,
}
OF_TWO = "betaln beta poch binom owens_t xlog1py rel_entr kl_div huber pseudo_huber boxcox boxcox1p inv_boxcox powm1"
WITH_DATA = {
    "gammainc gammaincc gammaincinv gammainccinv stdtr stdtrit chdtr chdtrc chdtri": [2.5],
    "jv yv iv kv ive kve hyp0f1 inv_boxcox1p": [1.5],
    "yn kn pdtr pdtrc": [3],
    "betainc betaincc gdtr gdtrc fdtr fdtrc hyp1f1 hyperu": [2.5, 1.2],
    "bdtr bdtrc nbdtr nbdtrc": [3, 7],
    "eval_legendre eval_chebyt eval_chebyu eval_hermite eval_hermitenorm eval_laguerre": [[0, 1, 4, 5]],
    "eval_genlaguerre eval_gegenbauer": [4, 0.7],
    "eval_jacobi hyp2f1": [5, 0.5, 1.5],
}


def assert_like_scipy(function, point):
    assert_exact(compiled(function, point), function, point)


@pytest.mark.parametrize(("name", "point"), [(name, at) for names, at in OF_ONE.items() for name in names.split()])
def test_functions_of_one_argument(name, point):
    function = getattr(scipy.special, name)
    assert_like_scipy(lambda x: function(x) / (1 + np.abs(function(point))), point)


@pytest.mark.parametrize("name", OF_TWO.split())
def test_functions_of_two_arguments(name):
    function = getattr(scipy.special, name)
    assert_like_scipy(lambda x: function(x[:4], x[4:]), np.array([0.3, 1.1, 2.4, 3.0, 0.04, 0.9, 2.6, 0.7]))


@pytest.mark.parametrize(
    ("name", "data"), [(name, data) for names, data in WITH_DATA.items() for name in names.split()]
)
def test_functions_whose_first_arguments_are_data(name, data):
    assert_like_scipy(lambda x: getattr(scipy.special, name)(*data, x), SHARES)


@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"])
def test_the_normal_distribution(method):
    def on(norm, x):
        frozen = getattr(norm(x[0], scale=x[1]), method)([0.1, 0.6])
        return np.concatenate([frozen, getattr(norm, method)(x), getattr(norm, method)(x[2:], 0.3, x[:2])])

    assert_exact(compiled(lambda x: on(special.norm, x), SHARES), lambda x: on(scipy.stats.norm, x), SHARES)
    np.testing.assert_allclose(on(special.norm, SHARES), on(scipy.stats.norm, SHARES), rtol=1e-13)


@pytest.mark.parametrize(("branch", "points"), [(0, [-0.36, -0.24, 0, 2, 40]), (-1, [-0.36, -0.26, -0.24, -0.05])])
def test_the_real_branches_of_lamberts_function(branch, points):
    def function(x):
        return scipy.special.lambertw(x, branch, tol=1e-15).real

    assert_like_scipy(function, np.array(points, float))
    far = np.array([-0.3678, -1e-200, -1e-9 if branch else 1e300])
    np.testing.assert_allclose(compiled(function, far).constraints(far), function(far), rtol=1e-13)


def test_they_apply_to_the_small_arrays_of_an_element():
    line = "special.gammaln(u[:2]), special.betainc(2, 3, u[:2]), special.jv(1, M[0]), special.eval_legendre(3, u[:2])"
    assert_like_numpy(line)
    assert_like_numpy_in_an_element(line)


z = sympy.Symbol("z")
FAR = [
    (special.norm.logsf, sympy.log(sympy.erfc(z / sympy.sqrt(2)) / 2), [1e7, 300, 11.4, 11.2, -6, -30]),
    (special.erfcx, sympy.exp(z**2) * sympy.erfc(z), [-20, 7.9, 8.1, 1e6]),
    (special.gammaln, sympy.loggamma(z), [1e-9, 11.5, 14.5, 1e12]),
    (special.psi, sympy.polygamma(0, z), [1e-9, 1e12]),
    (special.exprel, (sympy.exp(z) - 1) / z, [-600, -1e-9, 0.49, 0.51, 600]),
    (np.sinc, sympy.sin(sympy.pi * z) / (sympy.pi * z), [1e-9, 0.15, 0.16]),
    (special.log_expit, -sympy.log(1 + sympy.exp(-z)), [-600, -30, 30]),
    (special.expit, 1 / (1 + sympy.exp(-z)), [-600, 30]),
    (lambda x: special.pseudo_huber(2.0, x), 4 * (sympy.sqrt(1 + z**2 / 4) - 1), [1e-9, 1e9]),
    (lambda x: special.boxcox(3.0, x), (3**z - 1) / z, [-50, 1e-12]),
    (lambda x: special.rel_entr(x, 1e-200), z * sympy.log(z * 10**200), [1e100]),
]


@pytest.mark.parametrize(("function", "formula", "points"), FAR)
def test_no_digits_are_lost_far_out_or_near_zero(function, formula, points):
    x = np.array(points, float)
    model = compiled(function, x)
    actual = model.constraints(x), model.jacobian(x).diagonal(), model.hessian(x, np.ones(x.size)).diagonal()
    for order, values in enumerate(actual):
        with mpmath.workdps(300):
            expected = [float(sympy.lambdify(z, formula.diff(z, order), "mpmath")(mpmath.mpf(at))) for at in points]
        np.testing.assert_allclose(values, expected, rtol=1e-10)


@pytest.mark.parametrize("size", [3, 20, 200])
@pytest.mark.parametrize("name", ["logsumexp", "softmax", "log_softmax"])
def test_sums_of_exponentials_do_not_overflow(name, size):
    moderate = np.append(np.round(np.random.default_rng(0).normal(size=size - 1), 3), -2000.0)
    model = compiled(getattr(special, name), moderate)
    y = np.cos(np.arange(model.m))
    for x in (moderate + 1e6, moderate - 1e6):
        np.testing.assert_allclose(model.constraints(x), getattr(scipy.special, name)(x), 1e-12, 2 * np.spacing(1e6))
        np.testing.assert_allclose(model.jacobian(x).toarray(), model.jacobian(moderate).toarray(), atol=1e-8)
        np.testing.assert_allclose(model.hessian(x, y).toarray(), model.hessian(moderate, y).toarray(), atol=1e-8)


def test_values_at_the_edge_of_a_domain_are_scipys():
    x = np.array([0.0, 0.0, 1.0, -1.0, 2.0])
    for function in (
        scipy.special.entr,
        np.sinc,
        scipy.special.exprel,
        lambda x: scipy.special.rel_entr(x, [0, 1, 0, 1, -1]),
        lambda x: scipy.special.kl_div(x, [0, 1, 0, 1, -1]),
        lambda x: scipy.special.xlog1py(x, [-1, 2, 0, 1, 1]),
        lambda x: scipy.special.boxcox([2, 3, 0, 2, 1], x),
        lambda x: scipy.special.huber(x, 0.5),
    ):
        np.testing.assert_allclose(compiled(function, x).constraints(x), function(x))


@pytest.mark.parametrize(
    "function", [lambda x: -special.entr(x), lambda x: special.xlogy(x, x), lambda x: special.rel_entr(x, 1.0)]
)
def test_a_start_at_zero_is_no_maximum_of_entropy(function):
    problem = psopt.Problem()
    x = problem.variables("x", 3, start=0, lower=0)
    problem.minimize((function(x) + [1, 2, 5] * x).sum())
    np.testing.assert_allclose(psopt.solve(problem)[x], np.exp([-2, -3, -6]), rtol=1e-6)


def test_with_numbers_the_functions_are_scipys():
    assert special.logsumexp([1000.0, 1000.0]) == 1000 + np.log(2)
    assert special.comb(5, 2, exact=True) == 10
    assert special.gammaln is scipy.special.gammaln


def test_a_gamma_distribution_is_fitted():
    sample = np.random.default_rng(0).gamma(3.0, 2.0, 500)
    problem = psopt.Problem()
    shape, scale = fit = problem.variables("fit", 2, start=1, lower=1e-6)
    problem.maximize(
        (special.xlogy(shape - 1, sample / scale) - sample / scale - special.gammaln(shape) - np.log(scale)).sum()
    )
    np.testing.assert_allclose(psopt.solve(problem)[fit], scipy.stats.gamma.fit(sample, floc=0)[::2], rtol=1e-6)
