"""`scipy_method`, through the real `minimize`. Expected values are from SciPy's manual, its solvers, or by hand."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from checks import ROW_METHODS
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import BFGS, SR1, Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import psopt


def minimize(*arguments, **keywords):
    return optimize.minimize(*arguments, method=psopt.scipy_method, **keywords)


def curved(x):
    return [x[0] ** 2 + x[1], x[0] ** 2 - x[1]]


def curved_jacobian(x):
    return [[2 * x[0], 1], [2 * x[0], -1]]


def curved_hessian(x, v):
    return np.diag([2 * (v[0] + v[1]), 0.0])


def tutorial(jac="2-point", hess=None, **keywords):
    """The constrained Rosenbrock problem of SciPy's tutorial."""
    rows = [
        LinearConstraint([[1, 2], [2, 1]], [-np.inf, 1], [1, 1]),
        NonlinearConstraint(curved, -np.inf, 1, jac=jac, hess=hess),
    ]
    return {"x0": [0.5, 0], "constraints": rows, "bounds": Bounds([0, -0.5], [1, 2]), **keywords}


TUTORIAL = [0.41494432, 0.17011135]
OBJECTIVES = {
    "nothing": {},
    "gradient": {"jac": rosen_der},
    "dense": {"jac": rosen_der, "hess": rosen_hess},
    "sparse": {"jac": rosen_der, "hess": lambda x: sp.csc_matrix(rosen_hess(x))},
    "operator": {"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))},
    "hessp": {"jac": rosen_der, "hessp": optimize.rosen_hess_prod},
    "differenced": {"jac": rosen_der, "hess": "2-point"},
    "sr1": {"jac": "2-point", "hess": SR1()},
    "bfgs": {"jac": rosen_der, "hess": BFGS()},
}
ROWS = {
    "nothing": {},
    "central": {"jac": "3-point", "hess": SR1()},
    "complex": {"jac": "cs"},
    "exact": {"jac": curved_jacobian, "hess": curved_hessian},
    "sparse": {"jac": lambda x: sp.coo_array(curved_jacobian(x)), "hess": "3-point"},
    "operator": {"jac": curved_jacobian, "hess": lambda x, v: aslinearoperator(curved_hessian(x, v))},
}


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_form_of_derivative(objective, rows):
    result = minimize(rosen, **tutorial(**ROWS[rows]), **OBJECTIVES[objective])
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    assert_allclose(result.x, TUTORIAL, atol=1e-6)
    assert_allclose(result.jac, rosen_der(result.x), atol=1e-6)
    assert result.nit < 40


@pytest.mark.parametrize("method", ROW_METHODS)
def test_every_method_without_derivatives(method):
    result = minimize(rosen, **tutorial(), options={"method": ROW_METHODS[method]})
    assert result.success
    assert_allclose(result.x, TUTORIAL, atol=1e-5)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_unconstrained_example(objective):
    result = minimize(rosen, [1.3, 0.7, 0.8, 1.9, 1.2], **OBJECTIVES[objective])
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


def test_dicts_pairs_and_args():
    rows = [
        {"type": "ineq", "fun": lambda x, a, b, c: a * x[0] + b * x[1] + c, "args": each}
        for each in [(1, -2, 2), (-1, -2, 6), (-1, 2, 2)]
    ]

    def both(x, centre):
        return (x - centre) @ (x - centre), 2 * (x - centre)

    given = {"args": (np.array([1, 2.5]),), "jac": True, "bounds": [(0, None)] * 2, "constraints": rows}
    for result in (minimize(both, (2, 0), **given), psopt.scipy_method(both, (2, 0), **given)):
        assert_allclose(result.x, [1.4, 1.7], atol=1e-5)
        assert_allclose(result.multipliers, [0.8, 0, 0], atol=1e-5)
        assert_allclose(pickle.loads(pickle.dumps(result)).x, result.x)


@pytest.mark.filterwarnings("ignore")
def test_multipliers_in_both_conventions():
    rows = [
        NonlinearConstraint(lambda x: [x[0] ** 2, x[1], x[2]], [-np.inf, 2, 3], [1, 2, 9]),
        {"type": "ineq", "fun": lambda x: 0.5 - x[3]},
        {"type": "eq", "fun": lambda x: x[4] + 1},
    ]
    given = {"x0": np.full(6, 0.3), "constraints": rows, "bounds": [(None, None)] * 5 + [(0, 0.75)]}

    def fun(x):
        return np.sum((x - [3, 0, 1, 2, 0.5, 1]) ** 2)

    ours = minimize(fun, **given)
    trust = optimize.minimize(fun, method="trust-constr", **given)
    assert len(ours.v) == len(trust.v) == len(ours.constr)
    assert_allclose(np.concatenate(ours.v), np.concatenate(trust.v), atol=2e-3)
    assert_allclose(np.concatenate(ours.v), [2, -4, -4, -3, 3, 0, 0, 0, 0, 0, 0.5], atol=1e-5)
    assert_allclose(ours.lagrangian_grad, 0, atol=1e-5)
    slsqp = optimize.minimize(fun, method="SLSQP", tol=1e-12, **given)
    assert_allclose(ours.multipliers, slsqp.get("multipliers", [4, -3, 3, 4, 2, 0]), atol=1e-4)


def test_callbacks():
    seen = []
    result = minimize(rosen, [0, 0], callback=lambda x: seen.append(x) or True)
    assert result.success
    assert len(seen) == result.nit
    assert isinstance(seen[0], np.ndarray)

    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        if intermediate_result.nit == 3:
            raise StopIteration

    for callback in (stop, lambda x, state: state.nit == 3):
        result = minimize(rosen, [0, 0], callback=callback)
        assert (result.success, result.status, result.nit) == (False, 99, 3)


def test_options(capsys):
    result = minimize(rosen, [0, 0], options={"maxiter": 4, "xtol": 1e-9, "initial_tr_radius": 2})
    assert (result.status, result.nit) == (1, 4)
    assert "maxiter" in result.message
    assert capsys.readouterr() == ("", "")
    loose, tight = (minimize(rosen, [0, 0], jac=rosen_der, tol=tol) for tol in (1e-2, 1e-12))
    assert loose.nit < tight.nit
    assert tight.optimality <= 1e-12
    assert minimize(rosen, [0, 0], options={"ftol": 1e-15, "disp": True, "eps": 1e-7}).success
    assert capsys.readouterr().out.startswith("status")
    minimize(rosen, [0, 0], options={"verbose": 2})
    assert " iter " in capsys.readouterr().out
    with pytest.warns(optimize.OptimizeWarning, match="maxiters"):
        minimize(rosen, [0, 0], options={"maxiters": 4})
    with pytest.warns(optimize.OptimizeWarning, match="keep_feasible"):
        minimize(rosen, [0, 0], constraints=LinearConstraint([1, 1], ub=1, keep_feasible=True))


def test_counts_and_workers():
    calls, mapped = [], []

    def mapper(function, points):
        mapped.append(1)
        return [function(each) for each in points]

    result = minimize(lambda x: calls.append(1) or rosen(x), [0, 0], options={"workers": mapper})
    assert result.nfev == len(calls)
    assert mapped
    assert_allclose(minimize(rosen, [0, 0], options={"workers": 2}).x, result.x)


def test_nothing_is_evaluated_outside_the_bounds():
    lower, upper = np.array([0, 1, 2, -1e-9]), np.array([1, 1, 3, 1e-9])

    def inside(x):
        assert ((lower <= x) & (x <= upper)).all()
        return x

    row = NonlinearConstraint(lambda x: inside(x) @ x, 0, 50, jac="3-point")
    result = minimize(
        lambda x: np.sum((inside(x) - [2, 0, 0, 1]) ** 2), np.full(4, 9), bounds=Bounds(lower, upper), constraints=row
    )
    assert result.success
    assert_allclose(result.x, [1, 1, 2, 0], atol=1e-5)
    assert np.isnan(result.jac[1])


@pytest.mark.parametrize(("unit", "weight"), [(1e-3, 1.0), (1e-5, 1.0), (1.0, 1e6), (1.0, 1e8)])
def test_success_with_differences_holds_for_the_true_gradient(unit, weight):
    result = minimize(lambda x: weight * rosen(x / unit), np.zeros(4))
    assert result.nit < 400
    assert_allclose(result.x / unit, 1, atol=1e-7)
    assert not result.success or np.abs(weight / unit * rosen_der(result.x / unit)).max() < 1e-4


def test_honest_failures():
    rows = [{"type": "eq", "fun": lambda x: x[0] + x[1] - 1}, {"type": "eq", "fun": lambda x: x[0] + x[1] - 2}]
    result = minimize(lambda x: x @ x, [0, 0], constraints=rows)
    assert (result.success, result.status) == (False, 4)
    assert result.maxcv == pytest.approx(0.5, abs=1e-4)
    assert "constraints[" in result.message
    assert minimize(lambda x: np.nan, [1.0]).status == 3
    assert minimize(lambda x: x[0], [1.0]).status == 5
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 // 0, [1.0])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"fun": lambda x: x}, "must return a scalar"),
        ({"fun": lambda x: None}, "must return real numbers"),
        ({"jac": lambda x: [1, 2, 3]}, "jac of the objective has shape"),
        ({"hess": lambda x: np.eye(3)}, "hess of the objective has shape"),
        ({"hess": "exact"}, "hess of the objective"),
        ({"bounds": [(0, 1), (2, 1)]}, r"x\[1\] are crossed"),
        ({"bounds": [(0, 1)] * 3}, "does not fit"),
        ({"x0": [0, np.nan]}, r"x\[1\] is NaN"),
        ({"constraints": {"type": "le", "fun": sum}}, "type of constraints"),
        ({"constraints": {"type": "eq"}}, "fun of constraints"),
        ({"constraints": [sum]}, "must be a dict"),
        ({"constraints": LinearConstraint(np.eye(3), 0, 1)}, "3 columns"),
        ({"options": {"method": "newton"}}, "Unknown method"),
        ({"options": {"maxiter": -1}}, "maxiter"),
    ],
)
def test_bad_input(given, cause):
    with pytest.raises(psopt.InputError, match=cause):
        minimize(**{"fun": rosen, "x0": [0.0, 0.0], **given})


def triples(x):
    a, b, c = x[:-2], x[1:-1], x[2:]
    return 3 * b**3 + 2 * c - 5 + np.sin(b - c) * np.sin(b + c) + 4 * b - a * np.exp(a - b) - 3


def peak_bytes(run):
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_large_without_derivatives():
    n = 1000
    result = minimize(rosen, np.resize([-1.2, 1], n), constraints={"type": "eq", "fun": triples})
    assert result.success
    assert result.fun == pytest.approx(6.232458632, abs=1e-6)  # Ipopt, with exact derivatives
    assert result.constr_nfev[0] < n * result.nit / 5


def test_nothing_is_dense_in_n():
    n = 1500
    target, weights = np.linspace(-1, 2, n), np.linspace(1, 2, n)
    row = NonlinearConstraint(lambda x: x[:-1] ** 2 + x[1:] ** 2, -np.inf, 2)

    def run(size):
        return minimize(lambda x: weights[:size] @ (x - target[:size]) ** 2, np.zeros(size), constraints=row, tol=1e-5)

    run(100)  # Loading compiled code is not what is measured.
    result, peak = peak_bytes(lambda: run(n))
    assert result.success
    assert peak < 8 * n * n / 2
    assert result.maxcv < 2e-5
    assert_allclose(result.x[: n // 2], target[: n // 2], atol=1e-4)


@pytest.mark.parametrize("given", [{}, {"hessp": optimize.rosen_hess_prod}])
def test_a_sparse_hessian_is_found_by_probing(given):
    result = minimize(rosen, np.full(20_000, 1.3), jac=rosen_der, bounds=Bounds(0, 2), **given)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)
    assert result.njev < 500


@pytest.mark.parametrize("rows", [[], [LinearConstraint(np.ones(2000), 0, 0)]])
@pytest.mark.parametrize("products", [False, True])
def test_a_dense_hessian_is_never_formed(rows, products):
    n = 2000
    d, u, b = np.linspace(1, 30, n), np.cos(np.arange(n)) / 20, np.sin(np.arange(n) / 7) + 1

    def product(x, p):
        return d * p + u * (u @ p)

    def solved(side):  # Sherman and Morrison
        return side / d - u / d * (u @ (side / d)) / (1 + u @ (u / d))

    expected, ones = solved(b), solved(np.ones(n))
    result = minimize(
        lambda x: x @ product(x, x) / 2 - b @ x,
        np.zeros(n),
        jac=lambda x: product(x, x) - b,
        hessp=product if products else None,
        constraints=rows,
    )
    assert result.success
    assert_allclose(result.x, expected - len(rows) * ones * expected.sum() / ones.sum(), atol=1e-6)
    assert result.nhev + result.njev < n / 2


@pytest.mark.parametrize("form", ["sparse", "dense", "differenced", "declared"])
def test_patterns_that_grow(form):
    """Row i comes to depend on x[i + 1] only after that passes 1. By hand, pairs end at (0.75, 1.5)."""
    n = 200

    def rows(x):
        return x[::2] + np.maximum(x[1::2] - 1, 0) ** 2

    def dense(x):
        matrix, k = np.zeros((n // 2, n)), np.arange(n // 2)
        matrix[k, 2 * k], matrix[k, 2 * k + 1] = 1, 2 * np.maximum(x[1::2] - 1, 0)
        return matrix

    def hessian(x, v):
        return sp.csr_array(np.diag(np.repeat(2 * v, 2) * (x > 1) * np.resize([0, 1], n)))

    given = {
        "sparse": {"jac": lambda x: sp.csr_array(dense(x)), "hess": hessian},
        "dense": {"jac": dense},
        "differenced": {},
        "declared": {"finite_diff_jac_sparsity": dense(np.full(n, 2.0))},
    }[form]
    target = np.resize([1.75, 2.5], n)
    result = minimize(
        lambda x: (x - target) @ (x - target),
        np.zeros(n),
        jac=lambda x: 2 * (x - target),
        constraints=NonlinearConstraint(rows, -np.inf, 1, **given),
    )
    assert result.success
    assert_allclose(result.x, np.resize([0.75, 1.5], n), atol=1e-5)
    assert_allclose(result.v[0], 2, atol=1e-4)


@pytest.mark.parametrize("given", [True, False])
def test_a_hessian_whose_pattern_grows(given):
    """A chain of springs that act only when stretched by more than 1. By hand, the pull is 1 in each."""
    n = 64
    links = sp.eye_array(n, format="csr") - sp.eye_array(n, k=-1)

    def excess(x):
        return np.maximum(links @ x - 1, 0)

    def hessian(x):
        return sp.csr_array((links.T @ sp.diags_array(2 * excess(x)) @ links).toarray())

    result = minimize(
        lambda x: np.sum(excess(x) ** 3) / 3 - x[-1],
        np.zeros(n),
        hess=hessian if given else None,
        jac=lambda x: links.T @ excess(x) ** 2 - np.eye(n)[-1],
    )
    assert result.success
    assert_allclose(result.x, 2 * np.arange(1, n + 1), atol=1e-4)


def test_a_hessian_that_turns_dense():
    """Far from the data, Huber's loss is linear and the Hessian is the ridge's alone."""
    random = np.random.default_rng(0)
    data, truth = random.normal(size=(300, 100)), 300 * random.normal(size=100)
    observed = data @ truth + 200 * np.sign(data @ truth) * (np.abs(data @ truth) < 200)

    def loss(w):
        residuals = data @ w - observed
        slopes = np.clip(residuals, -10, 10)
        return slopes @ (residuals - slopes / 2) + 1e-3 * w @ w, data.T @ slopes + 2e-3 * w

    result = minimize(loss, np.zeros(100), jac=True, tol=1e-6)
    peer = optimize.minimize(loss, np.zeros(100), jac=True, method="L-BFGS-B", tol=1e-14)
    assert result.success
    assert result.fun == pytest.approx(peer.fun, rel=1e-9)
    assert result.nit < 3 * peer.nit


def test_importing_psopt_loads_none_of_the_clients():
    heavy = "{'scipy.optimize', 'matplotlib', 'distributed'}"
    subprocess.run([sys.executable, "-c", f"import sys, psopt; assert not {heavy} & set(sys.modules)"], check=True)


def test_as_the_local_method_of_shgo():
    """Himmelblau's function has four minima of 0. The row leaves the two with x[0] > 0."""
    found = optimize.shgo(
        lambda x: (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2,
        [(-5, 5)] * 2,
        constraints={"type": "ineq", "fun": lambda x: x[0]},
        sampling_method="sobol",
        n=32,
        minimizer_kwargs={"method": psopt.scipy_method},
    )
    assert_allclose(sorted(map(tuple, found.xl[:2])), [(3, 2), (3.584428, -1.848126)], atol=1e-5)
    assert (found.xl[:, 0] >= -1e-6).all()


@pytest.mark.parametrize("error", [StopIteration("out of data"), MemoryError("out of room")])
def test_an_exception_that_looks_like_the_solvers_own_reaches_the_user(error):
    def failing(x):
        if x[0] > 1:
            raise error
        return (x[0] - 3) ** 2

    with pytest.raises(type(error)) as caught:
        minimize(failing, [0.0])
    assert caught.value is error
