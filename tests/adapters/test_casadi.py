"""`nlpsol`, beside CasADi's own with Ipopt."""

import casadi
import pytest
from numpy.testing import assert_allclose

import psopt
from psopt.adapters.casadi import nlpsol

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
PEER = QUIET | {"ipopt.tol": 1e-11, "ipopt.bound_relax_factor": 0.0}
NUMBERS = {"x0": [1, 5, 5, 1], "lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [casadi.inf, 40], "p": [1, 0.5]}


def hs71(kind=casadi.SX):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    rows = casadi.vertcat(x[0] * x[1] * x[2] * x[3] + p[1], casadi.sumsqr(x))
    return {"x": x, "p": p, "f": x[0] * x[3] * (x[0] + x[1] + x[2]) + p[0] * x[2], "g": rows}


def assert_as_ipopt(nlp, options, **numbers):
    ours, theirs = nlpsol("ours", "ipopt", nlp, QUIET | options), casadi.nlpsol("theirs", "ipopt", nlp, PEER)
    found, expected = ours(**numbers), theirs(**numbers)
    assert ours.stats()["return_status"] == theirs.stats()["return_status"] == "Solve_Succeeded"
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert_allclose(found[name].full().ravel(), value.full().ravel(), atol=2e-6, err_msg=name)
    return ours


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (casadi.SX, {}),
        (casadi.MX, {}),
        (casadi.MX, {"ad_weight": 0.0}),
        (casadi.MX, {"expand": True, "derivatives": "psopt"}),
        (casadi.MX, {"ipopt.hessian_approximation": "limited-memory"}),
    ],
)
def test_every_output(kind, options):
    assert_as_ipopt(hs71(kind), options, **NUMBERS)


def test_every_operation_of_a_graph():
    x = casadi.SX.sym("x", 3)
    a, b, c = casadi.vertsplit(x)
    unary = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp expm1 log log1p sqrt erf fabs sign floor ceil"
    shared = a + b - c
    rows = [getattr(casadi, name)(a * b) for name in unary.split()]
    rows += [function(a, b) for function in (casadi.atan2, casadi.hypot, casadi.fmin, casadi.fmax, casadi.fmod)]
    rows += [a**b, a**2.5, 1 / a, 2 * a * b, casadi.acosh(2 + a), shared * shared + shared, a - (b + c) - shared, 3]
    tests = (a < b, a <= b, a == b, a != b, casadi.logic_and(a < b, c), casadi.logic_or(a > b, c < 0))
    rows += [casadi.if_else(test, a * c, b**3) for test in tests]
    nlp = {"x": x, "f": casadi.sumsqr(x - 1), "g": casadi.vertcat(*rows)}
    assert_as_ipopt(nlp, {"derivatives": "psopt"}, x0=0.3, lbx=[0.1, 0.6, 0], ubx=[0.4, 0.7, 0.9], ubg=9)
    pinned = nlpsol("pinned", "psopt", nlp, QUIET | {"derivatives": "psopt"})(lbx=[0.7, 0.4, 0], ubx=[0.7, 0.4, 0])
    assert_allclose(pinned["g"], casadi.Function("g", [x], [nlp["g"]])([0.7, 0.4, 0]), rtol=1e-14)


def test_a_wide_group_is_never_multiplied_out():
    """CasADi's Hessian would have 5e7 entries. By symmetry all x equal t, where 2 n t^3 = 1 - t."""
    n = 10_000
    x = casadi.SX.sym("x", n)
    t = nlpsol("wide", "psopt", {"x": x, "f": casadi.sumsqr(x) ** 2 + casadi.sumsqr(x - 1)}, QUIET)()["x"].full()
    assert_allclose(2 * n * t**3, 1 - t, rtol=1e-6)


def test_a_warm_start():
    solver = nlpsol("warm", "ipopt", hs71(), QUIET | {"ipopt.warm_start_init_point": "yes"})
    first = solver(**NUMBERS)
    cold = solver.stats()["iter_count"]
    again = {"x0": first["x"], "lam_x0": first["lam_x"], "lam_g0": first["lam_g"]}
    solver(**NUMBERS | again)
    assert solver.stats()["iter_count"] == 0
    moved = solver(**NUMBERS | again | {"p": [1, 0.51]})
    assert solver.stats()["iter_count"] < cold
    assert float(moved["f"] - first["f"]) == pytest.approx(-0.01 * float(first["lam_p"][1]), rel=1e-3)


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_simple_bounds_keep_their_multipliers(kind):
    x, p = kind.sym("x", 3), kind.sym("p")
    rows = casadi.vertcat(p * x[0] + 1, x[0] * x[1], x[2], x[0])
    nlp = {"x": x, "p": p, "f": casadi.sumsqr(x - 3), "g": rows}
    numbers = {"x0": 1, "p": -2, "lbg": [-2, -9, -9, -9], "ubg": [9, 3, 2, 7], "ubx": [9, 9, 1]}
    assert assert_as_ipopt(nlp, {"detect_simple_bounds": True}, **numbers).stats()["result"].y.size == 1
    solver = nlpsol("crossed", "ipopt", nlp, QUIET | {"detect_simple_bounds": True})
    solver(**numbers | {"lbx": [2, -9, -9]})
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"


def test_it_is_a_function():
    solver, p = nlpsol("inner", "ipopt", hs71(), QUIET), casadi.MX.sym("p", 2)
    outer = casadi.Function("outer", [p], [solver(**NUMBERS | {"p": p})["f"]])
    assert float(outer([1, 0])) == pytest.approx(17.0140173)
    mapped = solver.map(2)(x0=[1, 5, 5, 1], p=[1, 0], lbx=1, lbg=[25, 40], ubg=[99, 40])
    assert_allclose(mapped["f"], 17.0140173)  # The upper bounds that are left out do not hold there.
    assert (solver.name_in(), solver.name_out()) == (casadi.nlpsol_in(), casadi.nlpsol_out())
    assert float(solver([1, 5, 5, 1], [1, 0], 1, 5, [25, 40], [99, 40], [], [])[1]) == pytest.approx(17.0140173)


class Hook(casadi.Callback):
    def __init__(self, action, sizes):
        casadi.Callback.__init__(self)
        self.action, self.sizes = action, sizes
        self.construct("hook", {"enable_fd": True})

    def get_n_in(self):
        return len(self.sizes)

    def get_sparsity_in(self, k):
        return casadi.Sparsity.dense(self.sizes[k])

    def eval(self, arguments):
        return [self.action(*arguments)]


def test_callbacks_and_their_exceptions():
    seen, error = [], KeyError("mine")

    def fail(*_):
        raise error

    hook = Hook(lambda x, f, *_: seen.append(float(f)) or len(seen) == 3, [4, 1, 2, 4, 2, 2])
    solver = nlpsol("watched", "ipopt", hs71(), QUIET | {"iteration_callback": hook})
    solver(**NUMBERS)
    assert (solver.stats()["return_status"], solver.stats()["iterations"]["obj"]) == ("User_Requested_Stop", seen)
    hook.action, inner, x = fail, Hook(fail, [1]), casadi.MX.sym("x")
    for call in (lambda: solver(**NUMBERS), nlpsol("failing", "ipopt", {"x": x, "f": inner(x)}, QUIET)):
        with pytest.raises(KeyError) as caught:
            call()
        assert caught.value is error


def test_failures():
    numbers, x = NUMBERS | {"lbg": [700, 40]}, casadi.MX.sym("x")
    solver = nlpsol("infeasible", "ipopt", hs71(), QUIET)
    solver(**numbers)
    assert (solver.stats()["success"], solver.stats()["return_status"]) == (False, "Infeasible_Problem_Detected")
    with pytest.raises(RuntimeError, match=r"Maximum_Iterations_Exceeded.*g\["):
        nlpsol("strict", "ipopt", hs71(), QUIET | {"error_on_fail": True, "ipopt.max_iter": 1})(**NUMBERS)
    guarded = x.attachAssert(x > 0, "x must be positive")
    found = nlpsol("guarded", "ipopt", {"x": x, "f": guarded - casadi.log(guarded)}, QUIET)(x0=10)
    assert float(found["x"]) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("options", "numbers", "cause"),
    [
        ({"expnd": True}, {}, "Did you mean 'expand'"),
        ({"ipopt.tolerance": 1}, {}, "Unknown option"),
        ({"discrete": [True, False, False, False]}, {}, "Integer"),
        ({}, {"x": 1}, "Unknown argument"),
        ({}, {"lbg": [1, 2, 3]}, "lbg has 3 entries"),
        ({}, {"lbx": [1, 6, 1, 1]}, r"x\[1\] are crossed"),
    ],
)
def test_bad_input(options, numbers, cause):
    with pytest.raises(psopt.InputError, match=cause):
        nlpsol("bad", "ipopt", hs71(), QUIET | options)(**NUMBERS | numbers)
