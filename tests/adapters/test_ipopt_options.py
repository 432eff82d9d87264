"""Ipopt's options, on problems whose answers are known by hand."""

import dataclasses
import io
import re
from pathlib import Path

import numpy as np
import pytest

import psopt
from psopt.adapters.ipopt import Ending, Options, run
from psopt.adapters.ipopt.insides import INSIDES
from psopt.adapters.ipopt.table import ALIASES, TABLE

QUIET = {"print_level": 0}


def disc(upper=np.inf):
    """The nearest point to (3, 4) in the unit disc is (0.6, 0.8), at a squared distance of 16, with y = 4."""
    problem = psopt.Problem()
    x = problem.variables("x", 2, start=0.1, upper=upper)
    problem.minimize(((x - [3, 4]) ** 2).sum())
    problem.constrain("disc", (x**2).sum() <= 1)
    return problem


def slow():
    """Newton's method only halves x at each step."""
    problem = psopt.Problem()
    x = problem.variables("x", start=1.0)
    problem.constrain("root", x**2 == 0)
    return problem


def logged(problem, options, **arguments):
    stream = io.StringIO()
    return run(problem, options, stream=stream, **arguments), stream.getvalue()


@pytest.mark.parametrize(
    ("name", "value", "key", "expected"),
    [
        *[("max_iter", "1e4", "max_iter", 10_000), ("maxit", 5.0, "max_iter", 5), ("TOL", "1D-9", "tol", 1e-9)],
        *[(b"sb", b"yes", "sb", True), ("nlp_scaling_method", '"None"', "nlp_scaling_method", "none")],
    ],
)
def test_values_as_clients_give_them(name, value, key, expected):
    assert Options({name: value})[key] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ma57_pivtoll": 1}, "Did you mean 'ma57_pivtol'"),
        ({"max_iter": 1.5}, "max_iter must be a whole number"),
        ({"tol": 0}, "tol must be a positive number"),
        ({"tol": "nan"}, "tol must be"),
        ({"hessian_approximation": "none"}, "one of exact, limited-memory"),
        ({"linear_solver": "ma58"}, "linear_solver must be"),
        ({"step": "cg"}, "needs method=interior-point"),
    ],
)
def test_what_ipopt_would_refuse(options, message):
    with pytest.raises(psopt.InputError, match=message):
        run(disc(), options)


def test_every_option_that_an_installed_ipopt_lists_is_known(capfd):
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x")
    casadi.nlpsol("s", "ipopt", {"x": x, "f": x**2}, {"ipopt.print_options_documentation": "yes"})(x0=1)
    names = set(re.findall(r'(?m)^([a-z]\w*) *(?:\("|\S+ <=? *\()', capfd.readouterr().out))
    assert len(names) > 100 and names <= {*TABLE, *INSIDES}


def test_the_manual_lists_every_option_that_has_an_effect():
    page = (Path(__file__).parents[2] / "docs" / "ipopt.md").read_text()
    assert [name for name in (*TABLE, *ALIASES) if f"`{name}`" not in page] == []


def test_options_about_ipopt_s_insides_are_listed_once():
    answer, log = logged(disc(), {"linear_solver": "ma57", "mu_strategy": "adaptive", "resto.tol": 1, "tol": 1e-9})
    assert answer.ending is Ending.Solve_Succeeded and answer.result.objective == pytest.approx(16)
    assert log.count("does not use: linear_solver, mu_strategy, resto.tol.") == log.count("mu_strategy") == 1
    assert "does not use" not in logged(disc(), {"method": "interior-point", "mu_strategy": "monotone"})[1]


def test_print_levels_and_the_file(tmp_path):
    file = {"output_file": tmp_path / "log", "file_append": "yes"}
    answer, nothing = logged(disc(), QUIET | file)
    summary = logged(disc(), {"print_level": 3, "file_print_level": 1} | file)[1]
    text = (tmp_path / "log").read_text()
    assert nothing == "" and "inf_pr" not in summary and "Number of Iterations" in summary
    assert len(re.findall(r"(?m)^ *\d+ ", text)) == answer.result.iterations + 1
    assert (text.count("EXIT: Optimal Solution Found."), text.count("Number of Iterations")) == (2, 1)
    assert re.findall(r"(?m)^ *(\d+) ", logged(slow(), {"print_frequency_iter": 4, "max_iter": 9})[1]) == list("048")


def test_the_option_file_wins_and_its_faults_have_their_line(tmp_path):
    path = tmp_path / "my.opt"
    path.write_text('# Few.\nmax_iter\t1 # Very few.\noutput_file ""\nmax_iter 99\n')
    assert run(disc(), QUIET | {"max_iter": 99, "option_file_name": path}).ending is Ending.Maximum_Iterations_Exceeded
    for text, message in (("\n\ntol=1\n", "line 3: 'tol=1' must be a name"), ("tol 1\ntoll 1", "line 2: Unknown")):
        path.write_text(text)
        with pytest.raises(psopt.InputError, match=message):
            run(disc(), {"option_file_name": path})


def test_the_acceptable_level():
    """After k steps the violation is 4^-k, so steps 4, 5 and 6 are the first three below 0.01."""
    options = QUIET | {"method": "interior-point", "acceptable_tol": 1e-2, "acceptable_iter": 3}
    answer = run(slow(), options)
    assert answer.ending is Ending.Solved_To_Acceptable_Level and answer.success and not answer.result.success
    assert 0 < answer.result.x[0] ** 2 < 1e-2 / 8
    assert 0 < run(slow(), options | {"acceptable_constr_viol_tol": 1e-4}).result.x[0] ** 2 < 1e-4 / 8
    assert run(slow(), options | {"acceptable_iter": 0}).ending is Ending.Solve_Succeeded


def test_a_limit_met_within_tol_is_the_acceptable_level():
    def ending(**changes):
        result = dataclasses.replace(psopt.solve(disc()), status=psopt.Status.ITERATION_LIMIT, history=[], **changes)
        return run(disc(), QUIET, solver=lambda *_, **__: result).ending

    assert ending() is Ending.Solved_To_Acceptable_Level
    assert ending(optimality=1e-7) is Ending.Maximum_Iterations_Exceeded


def test_absolute_limits_hold_under_a_loose_tol():
    for name in ("compl_inf_tol", "dual_inf_tol"):
        answer = run(disc(), QUIET | {"tol": 1e-2, name: 1e-11})
        (x, y), slack = (answer.result.x, answer.result.y[0]), 1 - answer.result.constraints[0]
        assert answer.ending is Ending.Solve_Succeeded and len(answer.result.history) == answer.result.iterations + 1
        assert abs(y * slack) <= 1e-11 if name == "compl_inf_tol" else np.abs(x - [3, 4] + y * x).max() <= 1e-11
    for options, limit in (({}, 1e-4), ({"constr_viol_tol": 1e-12}, 1e-12)):
        assert run(slow(), QUIET | {"tol": 0.1} | options).result.x[0] ** 2 <= limit


def test_limits_and_divergence():
    assert run(disc(), QUIET | {"max_cpu_time": 1e-9}).ending is Ending.Maximum_CpuTime_Exceeded
    assert run(disc(), QUIET | {"max_wall_time": 1e-9}).ending is Ending.Maximum_WallTime_Exceeded
    assert run(disc(), QUIET | {"diverging_iterates_tol": 0.5}).ending is Ending.Diverging_Iterates
    assert run(disc(), QUIET, callback=lambda iterate: iterate.iteration == 1).ending is Ending.User_Requested_Stop


def test_large_bounds_are_none():
    assert run(disc(upper=0.5), QUIET).result.x == pytest.approx([0.5, 0.5])
    assert run(disc(upper=0.5), QUIET | {"nlp_upper_bound_inf": 0.75}).result.x == pytest.approx([0.5, 0.5])
    assert run(disc(upper=2), QUIET | {"nlp_upper_bound_inf": 1}).result.x == pytest.approx([3, 4])


def test_a_negative_factor_maximizes():
    assert run(disc(), QUIET | {"obj_scaling_factor": -1}).result.objective == pytest.approx(36)
    scaled = run(disc(), QUIET | {"nlp_scaling_method": "user-scaling"}, scaling=(-2.0, None, None))
    assert scaled.result.objective == pytest.approx(36)


def test_the_user_s_factors_change_the_path_and_not_the_answer():
    def path(method):
        result = run(disc(), QUIET | {"nlp_scaling_method": method}, scaling=(1e-3, [64.0, 0.25], [128.0])).result
        assert [*result.x, *result.y] == pytest.approx([0.6, 0.8, 4], abs=1e-6)
        return [record.objective for record in result.history]

    assert path("user-scaling") != path("gradient-based") == path("equilibration-based")


def test_limited_memory_needs_no_second_derivatives():
    def refuse(a):
        raise AssertionError

    problem = psopt.Problem()
    x = problem.variables("x", start=2.0)
    problem.minimize(psopt.opaque_element(np.cosh, gradient=np.sinh, hessian=refuse)(x))
    assert run(problem, QUIET | {"hessian_approximation": "limited-memory"}).result.objective == pytest.approx(1)


def test_multipliers_count_only_for_a_warm_start():
    start = {"start": [0.6, 0.8], "y": [4.0]}
    assert run(disc(), QUIET | {"warm_start_init_point": "yes"}, **start).result.iterations == 0
    assert run(disc(), QUIET, **start).result.iterations > 0


def test_the_derivative_test():
    options = {"derivative_test": "second-order", "max_iter": 0}
    assert "No errors detected" in logged(disc(upper=0.1), options)[1]
    problem = psopt.Problem()
    x = problem.variables("x", start=2.0)
    problem.minimize(psopt.opaque_element(lambda a: a**3, gradient=lambda a: 2 * a**2, hessian=lambda a: 5.0)(x))
    log = logged(problem, options)[1]
    assert "objective by x is 8, but differences give 12" in log and "is 5, but differences give 8" in log
