"""Pyomo in the same process. Expected values are by hand, from Pyomo's own evaluation, or Ipopt's for problem 71."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo import kernel
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.expr.calculus.derivatives import differentiate
from pytest import approx

import psopt
import psopt.adapters.pyomo


def hs71():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    model.sphere = pyo.Constraint(expr=sum(each**2 for each in x.values()) == 40)
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    return model


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("route", ["new", "classic", "later"])
def test_values_and_suffixes(route, sense, capsys):
    model = hs71()
    model.cost.expr, model.cost.sense = sense * model.cost.expr, sense
    if route == "new":
        assert SolverFactory("psopt").solve(model).incumbent_objective == approx(sense * 17.0140173)
    else:
        results = pyo.SolverFactory("psopt").solve(model, load_solutions=route == "classic")
        pyo.assert_optimal_termination(results)
    if route == "later":
        assert model.x[1].value == 5
        model.solutions.load_from(results)
    assert [each.value for each in model.x.values()] == approx([1, 4.74299964, 3.82114998, 1.37940829])
    assert [sense * model.dual[row] for row in (model.product, model.sphere)] == approx([0.5522937, -0.1614686])
    held = [sense * suffix[model.x[0]] for suffix in (model.rc, model.ipopt_zL_out, model.ipopt_zU_out)]
    assert held == approx([1.0878712, 1.0878712, 0])
    assert capsys.readouterr() == ("", "")


def test_every_kind_of_expression():
    """With x and y pinned by their bounds, reduced costs are the derivatives of the objective."""
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(bounds=(0.3, 0.3), initialize=0.3), pyo.Var(bounds=(0.8, 0.8), initialize=0.8)
    model.p, model.held, model.free = pyo.Param(mutable=True, initialize=1.5), pyo.Var(initialize=-2), pyo.Var()
    model.held.fix()
    model.named, model.alias = pyo.Expression(expr=x * y + 1), pyo.Expression(expr=x)
    shared, nested = x + 2 * y, x
    for _ in range(120):
        nested = pyo.sin(nested + y / 9)
    smooth = [
        getattr(pyo, name)(x * y) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos")
    ]
    smooth += [x**y, x**model.p, model.held**2 * x, 2**x, -(x / y), x**-1.5, (model.p + 1) * shared, nested]
    smooth += [model.named**2 * model.alias, model.named, sum(k * x**k for k in range(9)) ** 2, *[shared * 3] * 6]
    model.cost = pyo.Objective(expr=sum(smooth) + (model.free - 1) ** 2)
    others = [getattr(pyo, name)(x * y) for name in ("atan", "sinh", "cosh", "tanh", "asinh", "atanh", "floor", "ceil")]
    others += [pyo.acosh(1 + x), abs(x - y), x * pyo.units.m, pyo.Expr_if(pyo.inequality(0, x, y), x, 7)]
    others += [pyo.Expr_if(test, x, y) for test in (x <= 0.3, x < 0.3, x == y)]
    model.z = pyo.Var(range(len(others)))
    model.rows = pyo.Constraint(model.z.index_set(), rule=lambda _, k: model.z[k] == others[k])
    results = SolverFactory("psopt").solve(model)
    assert results.incumbent_objective == approx(pyo.value(model.cost), rel=1e-13)
    assert [each.value for each in model.z.values()] == approx([pyo.value(each) for each in others], abs=1e-8)
    slopes = results.solution_loader.get_reduced_costs([x, y]).values()
    assert list(slopes) == approx(differentiate(model.cost.expr, wrt_list=[x, y]))


def test_every_change_is_noticed_and_numbers_rebuild_nothing():
    model = pyo.ConcreteModel()
    model.x, model.y, model.p = pyo.Var(), pyo.Var(initialize=1), pyo.Param(mutable=True, initialize=2)
    model.most = pyo.Param(mutable=True, initialize=100)
    model.y.fix()
    model.target = pyo.Expression(expr=model.p * model.y)
    model.cost = pyo.Objective(expr=(model.x - model.target) ** 2 + (model.y - 7) ** 2)
    model.limit = pyo.Constraint(expr=model.x <= model.most)
    solver = SolverFactory("psopt")
    solver.solve(model)
    for change, expected, rebuilds in [
        (lambda: model.p.set_value(3), 3, False),
        (lambda: model.y.fix(2), 6, False),
        (lambda: model.most.set_value(5), 5, False),
        (lambda: model.x.setub(4), 4, False),
        (lambda: model.x.setub(None), 5, False),
        (lambda: model.limit.set_value(model.x <= 1), 1, True),
        (model.limit.deactivate, 6, True),
        (lambda: model.target.set_value(-model.y), -2, True),
        (model.y.unfix, -7, True),
        (lambda: model.add_component("more", pyo.Constraint(expr=model.y == 3)), -3, True),
        (lambda: model.cost.set_value((model.x - 9) ** 2), 9, True),
    ]:
        before = solver._translation
        change()
        solver.solve(model)
        assert (model.x.value, solver._translation is not before) == (approx(expected), rebuilds)
    assert solver.solve(model).extra_info.iteration_count == 0


def test_options_and_the_log(capsys, tmp_path, caplog):
    solver, model = pyo.SolverFactory("psopt", options={"linear_solver": "ma57"}), hs71()
    results = solver.solve(model, options={"max_iter": 1}, tee=True, logfile=tmp_path / "log")
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert "does not use: linear_solver" in capsys.readouterr().out
    assert "EXIT: Maximum Number" in (tmp_path / "log").read_text()
    assert "found no solution" in caplog.text
    assert pyo.check_optimal_termination(solver.solve(model))
    warm = {"warm_start_init_point": "yes"}
    assert pyo.SolverFactory("psopt").solve(model, options=warm).solver.iterations == 0
    with pytest.raises(psopt.InputError, match="Unknown option"):
        solver.solve(model, options={"max_itr": 1})


def test_linear_constraints_are_proven_infeasible():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1])
    model.cost = pyo.Objective(expr=model.x[0] ** 2)
    model.sums = pyo.Constraint([1, 2], rule=lambda _, total: model.x[0] + model.x[1] == total)
    solver = SolverFactory("psopt", raise_exception_on_nonoptimal_result=False, load_solutions=False)
    assert solver.solve(model).termination_condition is TerminationCondition.provenInfeasible
    solver.config.writer_config.linear_presolve = False
    assert solver.solve(model).termination_condition is TerminationCondition.locallyInfeasible


def test_messages_have_pyomos_names():
    solver, model = SolverFactory("psopt", raise_exception_on_nonoptimal_result=False, load_solutions=False), hs71()
    model.unit = pyo.Block()
    model.unit.far = pyo.Constraint(["a"], rule=lambda *_: model.x[2] >= 900)
    results = solver.solve(model)
    assert results.termination_condition is TerminationCondition.locallyInfeasible
    assert "unit.far[a]" in results.extra_info.solver_message
    model.x[2].fix(4)
    assert "unit.far[a] has no free variable" in solver.solve(model).extra_info.solver_message
    with pytest.raises(NoOptimalSolutionError):
        SolverFactory("psopt").solve(model)
    model.unit.deactivate()
    model.cost.expr += pyo.log(-model.x[3])
    assert "x[3]" in solver.solve(model).extra_info.solver_message
    model.x[1].domain = pyo.Integers
    with pytest.raises(psopt.InputError, match=r"Integer variables .*x\[1\]"):
        solver.solve(model)
    model.choice = pyo.SOSConstraint(var=model.x, sos=1)
    with pytest.raises(psopt.InputError, match="SOSConstraint, such as choice"):
        solver.solve(model)


@pytest.mark.parametrize("order", range(3))
def test_an_external_function(order):
    """`exp(a - b) + b^2 - k a` is least at b = k / 2, a = b + log k."""

    def gradient(arguments, fixed):
        k, a, b = arguments
        return [-a, math.exp(a - b) - k, 2 * b - math.exp(a - b)]

    def hessian(arguments, fixed):
        power = math.exp(arguments[1] - arguments[2])
        return [0, -1, power, 0, -power, power + 2]

    model = pyo.ConcreteModel()
    model.a, model.b, model.k = pyo.Var(), pyo.Var(), pyo.Param(mutable=True, initialize=3)
    model.f = pyo.ExternalFunction(lambda k, a, b: math.exp(a - b) + b**2 - k * a, *[gradient, hessian][:order])
    model.cost = pyo.Objective(expr=2 * model.f(model.k, model.a, 2 * model.b))
    SolverFactory("psopt").solve(model, solver_options={"tol": 1e-7})
    assert (model.a.value, 2 * model.b.value) == approx((1.5 + math.log(3), 1.5))
    model.a.fix(1e9)
    with pytest.raises(OverflowError):
        SolverFactory("psopt").solve(model)


def test_a_kernel_model_and_a_copied_solver():
    block, solver = kernel.block(), pyo.SolverFactory("psopt", options={"tol": 1e-9})
    block.x, block.p = kernel.variable(lb=0, value=1), kernel.parameter(3)
    block.cost, block.limit = kernel.objective((block.x - block.p) ** 2), kernel.constraint(block.x**2 <= 4)
    block.dual = kernel.suffix(direction=kernel.suffix.IMPORT)
    solver.solve(block)
    assert (block.x.value, block.dual[block.limit]) == approx((2, -0.5))
    block.p.value = 1
    pickle.loads(pickle.dumps(solver)).solve(block)
    assert block.x.value == approx(1)
