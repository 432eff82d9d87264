"""Each program runs with psopt's `Opti` and with CasADi's own, and must give the same numbers."""

import copy
import gc

import casadi
import pytest
from numpy.testing import assert_allclose

import psopt
from psopt.adapters.casadi import Opti


def disc(kind, **options):
    opti = kind()
    x, area = opti.variable(2), opti.parameter()
    row = casadi.sumsqr(x) <= area
    opti.minimize((1 - x[0]) ** 2 + (x[1] - x[0] ** 2) ** 2)
    opti.subject_to([row, x[1] >= x[0]])
    opti.set_value(area, 1)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10} | options)
    return opti, x, area, row


def control_loop(kind):
    (opti, x, area, row), solutions = disc(kind, warm_start_init_point="yes"), []
    for value in (1.0, 1.1, 1.2):
        opti.set_value(area, value)
        solutions.append(opti.solve())
        opti.set_initial(solutions[-1].value_variables())
        opti.set_initial(opti.lam_g, solutions[-1].value(opti.lam_g))
    return [each.value(casadi.vertcat(x, area, opti.dual(row))) for each in solutions]


def changes(kind):
    opti, x, _, _ = disc(kind)
    found = [opti.solve().value(x)]
    for change in (lambda: opti.subject_to(x[0] <= 0.3), opti.subject_to, lambda: opti.minimize(casadi.sumsqr(x - 3))):
        change()
        found.append(opti.solve().value(x))
    return found


def scales(kind):
    opti, x, _, _ = disc(kind)
    opti.subject_to()
    opti.set_linear_scale(x, 100, 3)
    opti.minimize((x[0] - 500) ** 2 + x[1] ** 2, 10)
    opti.subject_to(row := x[0] + x[1] <= 400, 50)
    return opti.solve().value(casadi.vertcat(x, opti.f, opti.dual(row)))


def functions(kind):
    opti, x, area, row = disc(kind)
    mapped = opti.to_function("step", [area, x], [casadi.vertcat(x, opti.dual(row))]).map(2)
    del opti
    gc.collect()
    return mapped(casadi.DM([[1.5, 0.5]]), 0.1).full()


def watching(kind):
    (opti, x, _, _), seen = disc(kind), []
    opti.callback(lambda iteration: seen.append([iteration, *opti.debug.value(x)]))
    opti.solve()
    return [*seen[0], *seen[-1][1:]]


@pytest.mark.parametrize("program", [control_loop, changes, scales, functions, watching])
def test_as_with_ipopt(program):
    assert_allclose(program(Opti), program(casadi.Opti), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("copied", [Opti.copy, copy.copy, copy.deepcopy])
def test_a_copy_is_solved_by_psopt(copied):
    opti, x, _, _ = disc(Opti)
    other = copied(opti)
    other.subject_to(x[0] <= 0.2)
    solution = other.solve()
    assert solution.stats()["result"].success
    assert_allclose([solution.value(x[0]), opti.solve().value(x[0])], [0.2, 0.5**0.5], atol=1e-7)


def test_failures(capsys):
    opti, x, _, _ = disc(Opti, max_iter=1)
    assert opti.solve_limited().stats()["return_status"] == opti.return_status() == "Maximum_Iterations_Exceeded"
    opti, x, _, _ = disc(Opti)
    opti.subject_to(x[0] >= 2)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        opti.solve()
    opti.debug.show_infeasibilities(1e-3)
    assert "Opti constraint" in capsys.readouterr().out
    opti.subject_to(x[1] <= opti.parameter())
    with pytest.raises(psopt.InputError, match="set_value"):
        opti.solve()
