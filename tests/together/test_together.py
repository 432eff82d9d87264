"""What `solve_together` returns, its limits and its refusals."""

import csv
import os
import pickle
import signal

import numpy as np
import pytest
from joined_cases import DEMANDS, Statement, newsvendor, on_threads

import psopt
from psopt.linalg.schur import bundles, complement
from psopt.together import merging
from psopt_problems import capacity, scopf


def test_each_case_has_a_result_of_its_own():
    problem = newsvendor()
    joint = on_threads(problem, DEMANDS, [problem["stock"]])
    assert joint.success and joint.shared["stock"] == pytest.approx(2.5)
    assert (len(joint), joint.n, joint.m, joint.objective) == (4, 9, 4, pytest.approx(2.5 + 3.75))
    for case, each in zip(DEMANDS, joint, strict=True):
        miss = 2.5 - case["demand"]
        assert each.success and each["sold"] == pytest.approx([1.25, 1.25])
        assert each.objective == pytest.approx(2.5 + miss**2)
        assert each.multipliers("all") == pytest.approx(-2 * miss)
        assert each.multipliers("stock") == pytest.approx(-1 - 2 * miss, abs=1e-7)
    assert joint[-1].objective == joint[2:][1].objective
    assert problem["demand"].value == 1.0 and "4 cases" in str(joint)


def test_weights_are_taken_as_they_are_and_bounds_hold_for_all():
    joint = on_threads(newsvendor(), DEMANDS, "stock", [3, 0, 0, 1])
    assert (joint.shared["stock"], joint.objective) == pytest.approx((1.75, 4 * 1.75 + 3 * 0.75**2 + 4.25**2))
    joint = on_threads(newsvendor(), [*DEMANDS, {"demand": 3.0, "stock.upper": 2.0}], ["stock"])
    assert joint.shared["stock"] == pytest.approx(2.0)


def test_with_nothing_shared_the_cases_are_independent():
    joint = on_threads(newsvendor(), DEMANDS, [])
    assert [each["stock"] for each in joint] == pytest.approx([0.5, 1.5, 2.5, 5.5], abs=1e-6)


@pytest.mark.parametrize(("module", "settings"), [(capacity, {"scenarios": 6, "hours": 12}), (scopf, {"outages": 5})])
def test_the_built_in_models_end_where_their_single_problems_do(module, settings):
    whole, joint = psopt.solve(module.build(**settings)), on_threads(**module.together(**settings))
    assert joint.success and joint.objective == pytest.approx(whole.objective, rel=1e-7)
    assert joint.iterations <= 1.5 * whole.iterations and joint.n == whole.x.size


def test_cases_of_one_structure_share_an_analysis_and_send_no_more_messages(monkeypatch):
    monkeypatch.setattr(bundles, "BUNDLE_ORDER", 100)
    monkeypatch.setattr(merging, "MERGED_SIZE", 100)
    given = capacity.together(scenarios=1, hours=12)
    few, many = (on_threads(**given | {"cases": given["cases"] * n}, workers=2, max_iterations=5) for n in (2, 12))
    assert many.counts["analyses"] == 1
    assert many.counts["round_trips"] <= 1.2 * few.counts["round_trips"]


def test_a_case_that_is_undefined_is_named_among_those_merged_with_it():
    problem = psopt.Problem()
    s, x = problem.variables("s"), problem.variables("x", start=1.0)
    problem.minimize((s - x) ** 2 - np.log(x - problem.parameters("pole", 0.0)) + x)
    joint = on_threads(problem, psopt.sweep(pole=[0.0] * 7 + [9.0, 0.0, 0.0]), ["s"], workers=2)
    assert joint.status == "evaluation_error" and "in case 7" in joint.message


def test_rows_of_the_shared_variables_that_every_case_repeats_cost_few_iterations():
    def portfolio(returns):
        problem = psopt.Problem()
        shares = problem.variables("shares", 8, lower=0.0, start=0.3)
        problem.minimize(np.exp(-3 * (problem.parameters("returns", returns) * shares).sum(axis=-1)).mean())
        problem.constrain("budget", shares.sum() == 1)
        problem.constrain("spread", (shares**2).sum() == 0.3)
        return problem

    returns = np.random.default_rng(0).normal(0.05, 0.2, (100, 8)) + np.linspace(0, 0.05, 8)
    whole = psopt.solve(portfolio(returns))
    joint = on_threads(portfolio(returns[0]), psopt.sweep(returns=returns), ["shares"])
    assert joint.success and joint.objective == pytest.approx(whole.objective)
    assert joint.iterations <= 1.5 * whole.iterations


def chain(problem, s, case, tag):
    x = problem.variables(f"x{tag}", s.size)
    problem.constrain(f"limit{tag}", x <= s)
    return ((x - case * (2 + np.sin(np.arange(s.size)))) ** 2 + s).sum() + ((s[1:] - s[:-1]) ** 2).sum()


def test_many_shared_variables_are_solved_for_by_cg(monkeypatch):
    monkeypatch.delattr(complement.Factored, "__init__")
    statement = Statement(lambda problem: problem.variables("s", 3000), chain, [1, 2, 3])
    whole, joint = psopt.solve(statement.whole()), statement.together()
    assert joint.success and joint.objective == pytest.approx(whole.objective, rel=1e-7)
    assert joint.iterations <= 1.5 * whole.iterations
    assert 0 < joint.counts["schur_products"] < 30 * joint.iterations


def test_a_warm_start_saves_iterations(tmp_path):
    given = capacity.together(scenarios=4, hours=12)
    first = on_threads(**given)
    first.save(tmp_path / "kept")
    assert on_threads(**given, start=first).iterations <= 1
    given["cases"] = [case | {"demand": 1.01 * case["demand"]} for case in given["cases"]]
    cold = on_threads(**given)
    for start in (first, list(first), tmp_path / "kept", pickle.loads(pickle.dumps(first))):
        warm = on_threads(**given, start=start, workers=2)
        assert warm.objective == pytest.approx(cold.objective) and warm.iterations < cold.iterations


def test_the_log_the_callback_and_the_limits(capsys):
    given, seen = capacity.together(scenarios=3, hours=6), []
    joint = on_threads(**given, verbose=True, callback=lambda at: seen.append(at) or at.iteration == 3)
    assert (joint.status, joint.iterations, joint[0].status) == ("interrupted", 3, "interrupted")
    assert [at.objective for at in seen] == [record.objective for record in joint.history]
    assert seen[0].shared["capacity"] == pytest.approx(np.full(6, 5.0))
    assert capsys.readouterr().out.count("iter  ") == 1
    assert on_threads(**given, time_limit=0).status == "time_limit"
    stopped = on_threads(**given, callback=lambda at: at.iteration == 2 and signal.raise_signal(signal.SIGINT))
    assert (stopped.status, stopped.iterations) == ("interrupted", 2) and "Ctrl-C" in stopped.message


def trouble(problem, s, case, tag):
    x = problem.variables(f"x{tag}", start=1.0, lower=-np.inf if case == "unbounded" else 0.0, upper=2.0)
    problem.constrain(f"need{tag}", x + s >= (9.0 if case == "infeasible" else -np.inf if case else 1.0))
    return (s - 1) ** 2 + (np.log(x - 5) if case == "undefined" else x)


@pytest.mark.parametrize(
    ("kind", "status", "words"),
    [
        ("infeasible", "infeasible", "need in case 2"),
        ("undefined", "evaluation_error", "in case 2"),
        ("unbounded", "unbounded", "x in case 2"),
    ],
)
@pytest.mark.parametrize("workers", [1, 3])
def test_the_case_at_fault_is_named(kind, status, words, workers):
    statement = Statement(lambda problem: problem.variables("s", lower=0.0, upper=3.0), trouble, ["", "", kind, ""])
    joint = statement.together(workers=workers)
    assert (joint.status, joint.success, joint[0].success) == (status, False, False) and words in joint.message


def test_cases_that_contradict_each_other_are_both_named():
    def apart(problem, s, case, tag):
        problem.constrain(f"near{tag}", psopt.between(case[0], s, case[1]))
        return s**2

    joint = Statement(lambda problem: problem.variables("s"), apart, [(-9, 9), (0, 1), (-9, 9), (2, 3)]).together()
    assert joint.status == "infeasible" and "case 1" in joint.message and "case 3" in joint.message
    assert "case 0" not in joint.message


def test_an_exception_in_a_cases_own_code_comes_back_with_its_number():
    def value(x, limit):
        if limit < 0:
            raise LookupError("the table is empty")
        return (x - limit) ** 2

    problem = psopt.Problem()
    term = psopt.opaque_element(value, gradient=lambda x, limit: [2 * (x - limit)])
    problem.minimize(term(problem.variables("s", 1), problem.parameters("limit", 1.0)).sum())
    with pytest.raises(LookupError, match="In case 2"):
        on_threads(problem, psopt.sweep(limit=[1.0, 2.0, -1.0]), ["s"])


def odd_one_out(case):
    if case == "raises":
        raise KeyError("no data")
    problem = psopt.Problem()
    x = problem.variables("t" if case == "lacks" else "s", 3 if case == "shape" else 2)
    (problem.maximize if case == "sense" else problem.minimize)((x**2).sum())
    return None if case == "nothing" else problem


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("lacks", "Case 2 has no variables 's' to share"),
        ("shape", r"'s' has shape \(3,\) in case 2, but \(2,\) in case 0"),
        ("sense", "Case 2 maximizes, but case 0 minimizes"),
        ("raises", "Case 2 could not be built: KeyError: 'no data'"),
        ("nothing", "Case 2: The function must return a psopt.Problem"),
    ],
)
def test_a_case_that_does_not_fit_is_refused_before_any_iteration(case, words, workers):
    with pytest.raises(psopt.InputError, match=words):
        on_threads(odd_one_out, ["", "", case], ["s"], workers=workers, callback=lambda at: pytest.fail("it ran"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shared": ["stok"]}, "Did you mean 'stock'"),
        ({"shared": ["demand"]}, "Unknown block of variables in shared"),
        ({"cases": []}, "no cases"),
        ({"cases": [{"demnd": 1}]}, "name in case 0"),
        ({"cases": [{}, {"demand": [1, 2]}]}, "Case 1: "),
        ({"cases": [{"stock.lower": 2}, {}, {"stock.upper": 1}]}, "at least 2 in case 0, but at most 1 in case 2"),
        ({"weights": [1, 2]}, "there are 4 cases"),
        ({"weights": [1, 1, -1, 1]}, "weight of case 2"),
        ({"method": "penalty"}, "interior-point"),
        ({"schur": "sparse"}, "Unknown schur"),
        ({"tolerance": 1}, "Did you mean 'tol'|Unknown option"),
        ({"start": [1.0]}, "start has shape"),
        ({"problem": 3}, "takes a psopt.Problem"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(psopt.InputError, match=words):
        on_threads(**{"problem": newsvendor(), "cases": DEMANDS, "shared": ["stock"]} | changes)


def test_the_results_files_go_with_the_result(tmp_path):
    joint = on_threads(newsvendor(), DEMANDS, ["stock"])
    joint.to_csv(tmp_path / "all.csv")
    with open(tmp_path / "all.csv", newline="") as file:
        lines = {line["name"]: float(line["value"]) for line in csv.DictReader(file)}
    assert len(lines) == 16 and lines["case 3: sold[1]"] == pytest.approx(1.25)
    folder, copy = joint._snapshot.folder.path, pickle.loads(pickle.dumps(joint))
    del joint
    assert not os.path.exists(folder) and copy[1]["stock"] == pytest.approx(2.5)
