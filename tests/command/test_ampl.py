"""The solver interface, with Pyomo itself as the client."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from format_samples import SAMPLES, edited, nl_objective, written

from psopt.command import main

pyo = pytest.importorskip("pyomo.environ")
Executable = pytest.importorskip("pyomo.common").Executable
ReaderFactory = pytest.importorskip("pyomo.opt").ReaderFactory


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not shutil.which("psopt"):
        pytest.skip("the command psopt is not installed")
    return pyo.SolverFactory("asl:psopt")


def bowl(sense=1):
    """The least is at x = (1, 2, 3, -1), where each of x is held by one bound or row."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), initialize=0.5)
    x[0].setlb(1)
    x[3].setub(-1)
    model.square = pyo.Expression(expr=x[1] ** 2)
    total = x[0] ** 2 + model.square + (x[2] - 5) ** 2 + 3 * x[3] ** 2
    model.cost = pyo.Objective(expr=sense * total, sense=pyo.minimize if sense == 1 else pyo.maximize)
    model.floor = pyo.Constraint(expr=model.square * x[1] >= 8)
    model.band = pyo.Constraint(expr=(-1, 2 * x[2], 6))
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def solve_code(path):
    return int(path.with_suffix(".sol").read_text().partition("\nobjno ")[2].split()[1])


@pytest.mark.parametrize("sense", [1, -1])
def test_values_and_multipliers_are_rates_of_the_objective(solver, sense):
    model = bowl(sense)
    assert pyo.check_optimal_termination(solver.solve(model, symbolic_solver_labels=sense == 1))
    x = list(model.x.values())
    assert [each.value for each in x] == pytest.approx([1, 2, 3, -1], abs=1e-6)
    assert [sense * model.dual[row] for row in (model.floor, model.band)] == pytest.approx([1 / 3, -2], abs=1e-6)
    assert [sense * model.rc[each] for each in x] == pytest.approx([2, 0, 0, -6], abs=1e-6)
    assert [sense * model.ipopt_zL_out[each] for each in x] == pytest.approx([2, 0, 0, 0], abs=1e-6)
    assert [sense * model.ipopt_zU_out[each] for each in x] == pytest.approx([0, 0, 0, -6], abs=1e-6)


def test_termination_conditions(solver):
    def condition(model, **options):
        return str(solver.solve(model, options=options, load_solutions=False).solver.termination_condition)

    assert condition(bowl(), max_iterations=1, method="interior-point", step="cg") == "maxIterations"
    model = bowl()
    model.clash = pyo.Constraint(expr=model.x[0] ** 2 + model.x[2] ** 2 <= 0.25)
    assert condition(model) == "infeasible"
    model = bowl()
    model.cost.expr = -model.x[0]
    assert condition(model) == "unbounded"


def test_refusals_name_what_is_refused(tmp_path, capsys):
    integer, imported = bowl(), bowl()
    integer.x[2].domain = pyo.Integers
    imported.bessel = pyo.ExternalFunction(library="none.so", function="my_bessel")
    imported.cost.expr += imported.bessel(imported.x[0])
    for model, words in (
        (integer, ["integer", "x[2]"]),
        (imported, ["imported function 'my_bessel'", "AMPLFUNC"]),
    ):
        model.write(str(tmp_path / "a.nl"), io_options={"symbolic_solver_labels": True})
        assert main([str(tmp_path / "a"), "-AMPL"]) == 2
        message = capsys.readouterr().err
        assert all(word in message for word in words), message
        assert not (tmp_path / "a.sol").exists()


def test_options_come_from_the_variable_and_then_the_command_line(tmp_path, monkeypatch, capsys):
    path = Path(shutil.copy(SAMPLES / "sample.nl", tmp_path))
    monkeypatch.setenv("psopt_options", 'max_iter 1 method = "penalty"')
    assert (main([str(path), "-AMPL"]), solve_code(path)) == (0, 400)
    assert "of penalty" in path.with_suffix(".sol").read_text()
    assert (main([str(path), "-AMPL", "max_iterations=500", "verbose=0"]), solve_code(path)) == (0, 0)
    assert (main([str(path), "-AMPL", "max_iterations=500", "objno=0"]), solve_code(path)) == (0, 0)
    assert "objective 0\n" in path.with_suffix(".sol").read_text()
    for option, message in (("toll=1", "Did you mean 'tol'"), ("tol=small", "tol must be"), ("objno=2", "objno is 2")):
        assert main([str(path), "-AMPL", option]) == 2
        assert message in capsys.readouterr().err


def test_result_numbers_are_those_of_ipopt_s_command(tmp_path):
    """Ipopt 3.14.19 gives these."""
    path = Path(shutil.copy(SAMPLES / "sample.nl", tmp_path))
    for option, code in (("max_iter=1", 400), ("max_cpu_time=1e-9", 401), ("max_wall_time=1e-9", 402)):
        assert (main([str(path), "-AMPL", option]), solve_code(path)) == (0, code)
        assert "start=result" not in path.with_suffix(".sol").read_text()
    path = written(tmp_path, "a.nl", nl_objective("o43 o1 n-1 o77 v0", 1))
    assert (main([str(path), "-AMPL"]), solve_code(path)) == (0, 550)


def test_the_header_s_tolerance_is_handed_back(tmp_path):
    path = written(tmp_path, "a.nl", edited("sample.nl", "g3 1 1 0", "g3 1 3 0 1e-07"))
    assert main([str(path), "-AMPL"]) == 0
    assert "\n\nOptions\n5\n1\n3\n0\n2\n2\n3\n3\n1e-07\n" in path.with_suffix(".sol").read_text()


def test_the_solution_file_names_the_objective_that_was_used(tmp_path):
    text = nl_objective("o77 o0 v0 n-1", 1).replace("1 0 1 0 0", "1 0 2 0 0") + "O1 0\no77\no0\nv0\nn-5\n"
    path = written(tmp_path, "a.nl", text)
    assert main([str(path), "-AMPL", "objno=2"]) == 0
    before, _, after = path.with_suffix(".sol").read_text().partition("\nobjno ")
    assert (float(before.split()[-1]), after.split()[:2]) == (pytest.approx(5), ["1", "0"])


@pytest.mark.parametrize(("old", "new"), [("0 -2 2", "0 2 -2"), ("0 -1 4", "0 4 -1")])
def test_crossed_bounds_are_infeasible(tmp_path, old, new):
    path = written(tmp_path, "a.nl", edited("sample.nl", old, new))
    assert (main([str(path), "-AMPL"]), solve_code(path)) == (0, 200)
    assert "no value of" in path.with_suffix(".sol").read_text()


def test_without_ampl_s_flag(tmp_path, capsys):
    path = Path(shutil.copy(SAMPLES / "sample.nl", tmp_path))
    assert main([str(path.with_suffix("")), "wantsol=6", "print_level=0"]) == 0
    printed = capsys.readouterr().out
    assert "optimal after" in printed and "x[0]  1.50502" in printed and "rows[1]  -0.33939" in printed
    assert not path.with_suffix(".sol").exists()
    assert (main(["-s", str(path)]), solve_code(path)) == (0, 0)
    assert main(["-="]) == 0
    assert "acceptable_tol" in capsys.readouterr().out


def test_values_as_clients_write_them_and_the_option_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = Path(shutil.copy(SAMPLES / "sample.nl", tmp_path))
    words = [str(path), "-AMPL", "max_iter=1e4", 'linear_solver="ma57"', "output_file=my log", "tol", "=", "1d-9"]
    assert (main(words), solve_code(path)) == (0, 0)
    assert (tmp_path / "my log").read_text() == capsys.readouterr().out
    written(tmp_path, "ipopt.opt", "# The file wins.\r\nmax_iter 2  # few\r\n")
    assert (main(words), solve_code(path)) == (0, 400)
    assert (main([*words, 'option_file_name=""']), solve_code(path)) == (0, 0)
    for word, message in (("tol", "has no value"), ('tol="1', "tol must be"), ('a "b', "never closed")):
        assert main([str(path), "-AMPL", word]) == 2
        assert message in capsys.readouterr().err


def solved_here(model, folder, *words):
    """As the command would, without the wait for a process. Gives the number of iterations."""
    path, symbols = model.write(str(folder / "a.nl"))
    assert main([path, "-AMPL", *words]) == 0
    results = ReaderFactory("sol")(str(folder / "a.sol"), suffixes=["dual", "rc", "ipopt_z._out"])
    results._smap = model.solutions.symbol_map[symbols]
    model.solutions.load_from(results)
    assert pyo.check_optimal_termination(results)
    return int(results.solver.message.partition(" after ")[2].split()[0])


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("has_duals", [True, False])
def test_a_warm_start_from_duals_or_from_the_bounds_multipliers(tmp_path, sense, has_duals):
    model = bowl(sense)
    solved_here(model, tmp_path, "tol=1e-10")
    for name in ("ipopt_zL", "ipopt_zU"):
        model.add_component(f"{name}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
        model.component(f"{name}_in").update({} if has_duals else model.component(f"{name}_out"))
    model.dual.direction = pyo.Suffix.IMPORT_EXPORT if has_duals else pyo.Suffix.IMPORT
    assert solved_here(model, tmp_path, "warm_start_init_point=yes") == 0
    assert solved_here(model, tmp_path) > 0


def test_scaling_factors_from_suffixes(tmp_path):
    """The objective's factor is negative, which turns the maximization of `bowl(1)`'s cost back."""
    model = bowl()
    model.cost.sense = pyo.maximize
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.cost, -10.0), (model.x[1], 0.1), (model.band, 100.0)])
    solved_here(model, tmp_path, "nlp_scaling_method=user-scaling")
    assert [each.value for each in model.x.values()] == pytest.approx([1, 2, 3, -1], abs=1e-6)
    assert [model.dual[model.band], model.ipopt_zL_out[model.x[0]]] == pytest.approx([-2, 2], abs=1e-6)


def test_complementarity(tmp_path):
    """y = max(0, x - 1) and w = max(0, -x). With x held at 3 the cost y^2 + w grows at the rate 4."""
    from pyomo.mpec import Complementarity, complements

    model = pyo.ConcreteModel()
    model.x, model.y, model.w = (pyo.Var(initialize=0.5) for _ in range(3))
    model.first = Complementarity(expr=complements(model.y >= 0, model.y - model.x + 1 >= 0))
    model.second = Complementarity(expr=complements(model.w >= 0, model.w + model.x >= 0))
    model.hold = pyo.Constraint(expr=model.x == 3)
    model.cost = pyo.Objective(expr=model.y**2 + model.w)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    solved_here(model, tmp_path)
    assert [model.y.value, model.w.value, model.dual[model.hold]] == pytest.approx([2, 0, 4], abs=1e-5)


@pytest.mark.parametrize(("target", "x", "dual"), [(-1, 0, 0), (1.5, 1.5, 1), (5, 2, 0)])
def test_a_row_that_complements_a_variable_with_two_bounds(tmp_path, target, x, dual):
    """x - target complements 0 <= x <= 2, so x = clip(target, 0, 2). The objective is x."""
    header = "g3 1 1 0\n1 1 1 0 0\n0 0 1 0 1 0\n0 0\n0 0 0\n0 0 0 1\n0 0 0 0 0\n1 1\n0 0\n0 0 0 0 0\n"
    segments = f"C0\nn{-target}\nO0 0\nn0\nx1\n0 1\nr\n5 3 1\nb\n0 0 2\nk0\nJ0 1\n0 1\nG0 1\n0 1\n"
    path = written(tmp_path, "a.nl", header + segments)
    assert (main([str(path), "-AMPL"]), solve_code(path)) == (0, 0)
    values = path.with_suffix(".sol").read_text().partition("\nobjno ")[0].split()[-2:]
    assert list(map(float, values)) == pytest.approx([dual, x], abs=1e-5)


@pytest.fixture
def link(solver, tmp_path, monkeypatch):
    (tmp_path / "ipopt").symlink_to(shutil.which("psopt"))
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    Executable("ipopt").rehash()
    yield tmp_path / "ipopt"
    monkeypatch.undo()
    Executable("ipopt").rehash()


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2", "appsi_ipopt"])
def test_a_link_named_ipopt_serves_pyomo_s_interfaces(link, name, capsys):
    solver, model = pyo.SolverFactory(name), bowl()
    if not solver.available(exception_flag=False):
        pytest.skip("this interface needs Pyomo's compiled extension")
    solver.options.update({"tol": 1e-9, "linear_solver": "ma27", "ma57_automatic_scaling": "yes"})
    assert pyo.check_optimal_termination(solver.solve(model, tee=True))
    assert [each.value for each in model.x.values()] == pytest.approx([1, 2, 3, -1], abs=1e-6)
    assert [model.dual[model.floor], model.rc[model.x[3]]] == pytest.approx([1 / 3, -6])
    assert solver.version()[:2] == (3, 14)
    assert "not Ipopt" in capsys.readouterr().out


def test_the_link_says_what_it_is_and_relaxes_integers_as_ipopt_does(link, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(link)])
    assert main(["--version"]) == 0
    assert "this is psopt" in capsys.readouterr().out
    path = written(tmp_path, "a.nl", edited("sample.nl", " 0 0 0 0 0\t", " 0 0 1 0 0\t"))
    monkeypatch.setenv("ipopt_options", "max_iter=1")
    assert (main([str(path), "-AMPL"]), solve_code(path)) == (0, 400)
    assert "treated as continuous" in capsys.readouterr().err
    assert "suffix 4 1 13 0 0\nipopt_zU_out\n1 " in path.with_suffix(".sol").read_text()
