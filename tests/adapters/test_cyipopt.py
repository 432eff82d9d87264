"""cyipopt's interface. Problem 71's solution and multipliers are those that Ipopt prints for it."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

from psopt.adapters import cyipopt

START, SOLUTION = [1.0, 5.0, 5.0, 1.0], [1.0, 4.74299964, 3.82114998, 1.37940829]


class FirstOrder:
    def objective(self, x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    def gradient(self, x):
        return x[0] * x[3] * np.array([1, 1, 1, 0]) + x[:3].sum() * np.array([x[3], 0, 0, x[0]]) + [0, 0, 1, 0]

    def constraints(self, x):
        return [x.prod(), x @ x]

    def jacobian(self, x):
        return [x.prod() / x, 2 * x]


class Dense(FirstOrder):
    def hessian(self, x, y, weight):
        own = np.zeros((4, 4))
        own[:, 0], own[3, 1:3] = [2 * x[3], x[3], x[3], x[0] + x[:3].sum()], x[0]
        product = x.prod() / np.outer(x, x) * (1 - np.eye(4))
        return (weight * own + y[0] * product + 2 * y[1] * np.eye(4))[np.tril_indices(4)]


class Shuffled(Dense):
    """Every entry comes in two halves, the first in reverse order."""

    def jacobianstructure(self):
        return [np.append(each[::-1], each) for each in np.divmod(np.arange(8), 4)]

    def hessianstructure(self):
        return [np.append(each[::-1], each) for each in np.tril_indices(4)]

    def jacobian(self, x):
        return np.append(np.flip(super().jacobian(x)), super().jacobian(x)) / 2

    def hessian(self, *given):
        return np.append(np.flip(super().hessian(*given)), super().hessian(*given)) / 2


def problem_of(methods, module=cyipopt, **options):
    problem = module.Problem(4, 2, methods, lb=[1] * 4, ub=[5] * 4, cl=[25, 40], cu=[2e19, 40])
    for name, value in {"print_level": 0, **options}.items():
        problem.add_option(name, value)
    return problem


@pytest.mark.parametrize("methods", [FirstOrder, Dense, Shuffled])
def test_solution_and_signs(methods):
    x, info = problem_of(methods()).solve(START)
    assert (info["status"], type(info["status_msg"])) == (0, bytes)
    assert_allclose(x, SOLUTION, rtol=1e-7)
    assert_allclose([info["obj_val"], *info["g"]], [17.0140173, 25, 40], rtol=1e-7)
    assert_allclose(info["mult_g"], [-0.5522937, 0.1614686], rtol=1e-6)
    assert_allclose([info["mult_x_L"], info["mult_x_U"]], [[1.0878712, 0, 0, 0], [0] * 4], atol=1e-6)


@pytest.mark.parametrize("factor", [1.0, -1.0])
def test_beside_cyipopt_itself(factor):
    real = pytest.importorskip("cyipopt")
    ours, theirs = (problem_of(Dense(), each, obj_scaling_factor=factor).solve(START)[1] for each in (cyipopt, real))
    assert ours.keys() == theirs.keys()
    for name in ours.keys() - {"status_msg"}:
        assert_allclose(ours[name], theirs[name], atol=1e-5, err_msg=name)


def test_intermediate_and_a_warm_start():
    methods, seen = Dense(), []

    def intermediate(mode, iteration, objective, *others):
        assert (iteration, len(others)) == (len(seen), 8)
        assert objective == methods.objective(problem.get_current_iterate()["x"])
        seen.append(problem.get_current_violations())
        return iteration != last

    methods.intermediate, last = intermediate, None
    problem = problem_of(methods)
    x, info = problem.solve(START)
    assert seen[0]["g_violation"][1] > 1
    assert max(np.abs(each).max() for each in seen[-1].values()) < 1e-7
    seen, last = [], 2
    assert (problem.solve(START)[1]["status"], len(seen)) == (5, 3)
    seen = []
    problem.add_option("warm_start_init_point", "yes")
    assert (problem.solve(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])[1]["status"], len(seen)) == (0, 1)
    with pytest.raises(RuntimeError, match="during a call to solve"):
        problem.get_current_iterate()


@pytest.mark.parametrize("kind", [KeyError, StopIteration, MemoryError])
@pytest.mark.parametrize("name", ["constraints", "jacobian", "hessian", "intermediate"])
def test_an_exception_arrives_unchanged(name, kind):
    methods, error, calls = Dense(), kind("mine"), []
    usual = getattr(methods, name, lambda *_: None)

    def failing(*given):
        calls.append(1)
        if len(calls) > 5:
            raise error
        return usual(*given)

    setattr(methods, name, failing)
    with pytest.raises(kind) as caught:
        problem_of(methods).solve(START)
    assert caught.value is error


def test_an_evaluation_error_shortens_the_step():
    refused = []

    class Logarithm(cyipopt.Problem):
        def objective(self, x):
            if x[0] <= 0:
                refused.append(x)
                raise cyipopt.CyIpoptEvaluationError
            return x[0] - np.log(x[0])

        def gradient(self, x):
            return 1 - 1 / x

        def hessian(self, x, y, weight):
            return weight / x**2

    assert_allclose(Logarithm(1, 0).solve([30.0])[0], 1)
    assert refused
    assert_allclose(cyipopt.minimize_ipopt(Logarithm(1, 0).objective, [30.0]).x, 1, rtol=1e-5)
    assert Logarithm(1, 0, ub=[-1]).solve([-30.0])[1]["status"] == -13


@pytest.mark.parametrize(
    ("name", "returned", "status", "cause"),
    [
        ("hessianstructure", np.triu_indices(4), -12, b"(0, 1), which is not in the lower triangle"),
        ("jacobianstructure", ([0, 2], [0, 0]), -100, b"Entry 1 of jacobianstructure"),
        ("gradient", [1, 2], -13, b"gradient returned 2 values"),
    ],
)
def test_malformed_returns(name, returned, status, cause, caplog):
    methods = Dense()
    setattr(methods, name, lambda *_: returned)
    info = problem_of(methods).solve(START)[1]
    assert info["status"] == status
    assert cause in info["status_msg"]
    assert cause.decode() in caplog.text


def test_bad_input():
    with pytest.raises(TypeError, match="Did you mean 'max_iter'"):
        problem_of(Dense(), max_itr=3)
    with pytest.raises(ValueError, match="x0 has shape"):
        problem_of(Dense()).solve([1, 2])
    with pytest.raises(ValueError, match="no method 'objective'"):
        problem_of(object())
    assert problem_of(Dense(), max_iter=2).solve(START)[1]["status"] == -1


@pytest.mark.parametrize("form", [None, np.tril, lambda matrix: sp.coo_array(matrix)])
def test_minimize_ipopt(form):
    """The least of Rosenbrock's function in the unit disc is in many textbooks."""
    disc = {"type": "ineq", "fun": lambda x, a, b: (a * b - x @ x, -2 * x), "jac": True}
    disc |= {"args": (2,), "kwargs": {"b": 0.5}}
    given = {}
    if form:
        disc["hess"] = lambda x, v, a, b: form(-2 * v[0] * np.eye(2))
        given = {"jac": lambda x, w: w * rosen_der(x), "hess": lambda x, w: form(w * rosen_hess(x))}
    found = cyipopt.minimize_ipopt(
        lambda x, w: w * rosen(x), [0, 0], kwargs={"w": 2}, bounds=(None, 3), constraints=disc, **given
    )
    assert (found.success, found.status) == (True, 0)
    assert_allclose(found.x, [0.786415, 0.617698], atol=1e-6)
    assert_allclose(found.info["mult_g"], -2 * 0.1215, atol=1e-3)
    assert cyipopt.minimize_ipopt(rosen, [0, 0], options={"maxiter": 3}).nit == 3


def test_no_client_is_needed_until_its_adapter_is_imported():
    script = """
import importlib, sys
sys.modules.update(dict.fromkeys(["cyipopt", "casadi", "cvxpy", "pyomo"]))
from psopt.adapters import cyipopt
for name in ("casadi", "cvxpy", "pyomo"):
    try:
        importlib.import_module(f"psopt.adapters.{name}")
    except ImportError as error:
        print(f"extra '{name}'" in str(error))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["True"] * 3
