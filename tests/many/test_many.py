"""`solve_many` on each kind of executor. The solution of every case is `clip(target, lower, upper)`."""

import logging
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import psopt

FATAL = 13.0


def clipping(n=3):
    problem = psopt.Problem()
    x = problem.variables("x", n, upper=100.0)
    problem.minimize(((x - problem.parameters("target", 1.0)) ** 2).sum())
    problem.constrain("cap", x[0] <= problem.parameters("limit", 50.0))
    return problem


def assert_solved(results, targets):
    assert [each.status for each in results] == ["optimal"] * len(targets)
    assert_allclose([each.x[-1] for each in results], targets, atol=1e-6)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def test_scenarios_do_not_leak_into_each_other(threads):
    problem = clipping()
    cases = [
        {"x.upper": 0.5},
        {"cap.upper": -1},
        {"limit": -2},
        {"target": 7, "x.start": 3},
        {"x.lower": [0, 2, 0]},
        {},
    ]
    results = psopt.solve_many(problem, cases, "augmented-lagrangian", executor=threads, tol=1e-10)
    expected = [[0.5] * 3, [-1, 1, 1], [-2, 1, 1], [7] * 3, [1, 2, 1], [1] * 3]
    assert_allclose([each["x"] for each in results], expected, atol=1e-7)
    assert {each.method for each in results} == {"augmented-lagrangian"}
    assert results.cases == cases
    assert problem["target"].value == 1


def test_a_failed_case_costs_no_other(threads, capsys, caplog):
    cases = psopt.sweep({"x.lower": [0, 200]}, target=[2, np.nan])
    with caplog.at_level(logging.INFO, "psopt.cases"):
        results = psopt.solve_many(clipping(), cases, executor=threads)
    assert [each.status for each in results] == ["optimal", "failed", "failed", "failed"]
    assert "NaN" in results[1].message
    assert "crossed" in results[2].traceback
    assert results.best is results[0]
    assert "3 failed, 1 optimal" in repr(results)
    assert len(caplog.records) == 4
    assert capsys.readouterr() == ("", "")
    psopt.solve_many(clipping(), cases, executor=threads, verbose=True)
    assert [line[:6] for line in capsys.readouterr().err.splitlines()] == [f"{k} of 4" for k in (1, 2, 3, 4)]


@pytest.mark.parametrize("sense", [1, -1])
def test_multistart_finds_the_lower_well(threads, sense):
    problem = psopt.Problem()
    x = problem.variables("x", start=1.0, lower=-2.0, upper=2.0)
    (problem.minimize if sense > 0 else problem.maximize)(sense * ((x**2 - 1) ** 2 + 0.3 * x))
    cases = psopt.random_starts(problem, 8, seed=1)
    assert sorted(int((case["start"][0] + 2) * 2) for case in cases) == list(range(8))
    results = psopt.solve_many(problem, cases, executor=threads)
    assert results.best[x] == pytest.approx(np.roots([4, 0, -4, 0.3]).min())
    assert len({round(each.objective, 6) for each in results}) == 2


def test_bad_input_is_refused_before_any_work():
    for cases, options, cause in [
        ([{"targe": 1}], {}, "Did you mean 'target'"),
        ({"target": [1, 2]}, {}, "list of dicts"),
        ([1.0], {}, "Case 0"),
        ([{}], {"tolerance": 1}, "option of solve_many"),
        ([{}], {"method": "newton"}, "Unknown method"),
        ([{}], {"tol": -1}, "tol must be"),
        ([{}], {"workers": 0}, "workers"),
        ([{}], {"executor": "dask"}, "executor"),
    ]:
        with pytest.raises(psopt.InputError, match=cause):
            psopt.solve_many(clipping(), cases, **options)
    assert psopt.solve_many(clipping(), []).best is None


def test_ctrl_c_keeps_what_has_ended(threads):
    class Impatient:
        sent = 0

        def submit(self, *task):
            self.sent += 1
            if self.sent == 3:
                raise KeyboardInterrupt
            return threads.submit(*task)

    results = psopt.solve_many(clipping(), psopt.sweep(target=range(4)), executor=Impatient(), workers=1)
    assert [each.success for each in results] == [True, True, False, False]


def watcher(folder, once):
    """A callback that notes each process that unpacks it, and ends its own worker at the fatal target."""
    parent = os.getpid()

    class Watcher:
        def __getstate__(self):
            return "fresh"

        def __setstate__(self, state):
            (folder / f"unpacked-{os.getpid()}-{time.time_ns()}").touch()

        def __call__(self, iterate):
            if abs(iterate.x[-1] - FATAL) < 0.1 and os.getpid() != parent and not (once and (folder / "died").exists()):
                (folder / "died").touch()
                os._exit(9)

    return Watcher()


def assert_unpacked_once_each(folder):
    processes = [each.name.split("-")[1] for each in folder.glob("unpacked-*")]
    assert len(set(processes)) == len(processes) > 1
    assert str(os.getpid()) not in processes
    assert (folder / "died").exists()


TARGETS = [1, 2, 3, FATAL, 5, 6, 7, 8]


def test_local_processes_survive_a_case_that_kills_its_worker(tmp_path):
    callback = watcher(tmp_path, once=False)
    results = psopt.solve_many(clipping(2000), psopt.sweep(target=TARGETS), workers=2, callback=callback)
    assert isinstance(results[3], psopt.Failure)
    assert "code 9" in results[3].message
    assert_solved(results[:3] + results[4:], TARGETS[:3] + TARGETS[4:])
    assert_unpacked_once_each(tmp_path)


def test_a_broken_process_pool_loses_nothing(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, pytest.warns(match="local processes"):
        results = psopt.solve_many(
            clipping(), psopt.sweep(target=TARGETS), executor=pool, callback=watcher(tmp_path, True)
        )
    assert_solved(results, TARGETS)
    assert_unpacked_once_each(tmp_path)


def test_a_dask_cluster_that_loses_a_worker_midway(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path / "dask", **local)
    with cluster, distributed.Client(cluster) as client:
        problem, cases = clipping(2000), psopt.sweep(target=TARGETS)
        assert_solved(psopt.solve_many(problem, cases, executor=client, callback=watcher(tmp_path, True)), TARGETS)
        assert_unpacked_once_each(tmp_path)
        assert_solved(psopt.solve_many(problem, cases, executor=client.get_executor()), TARGETS)


def test_a_script_needs_no_main_guard_and_may_print(tmp_path):
    (tmp_path / "script.py").write_text(
        "import math, psopt\n"
        "well = psopt.opaque_element(lambda v, centre: print('noise') or math.cosh(v - centre))\n"
        "problem = psopt.Problem()\n"
        "problem.minimize(well(problem.variables('x'), problem.parameters('centre', 0.0)))\n"
        "print([round(r.x[0].item(), 4) for r in psopt.solve_many(problem, psopt.sweep(centre=[1, 2]), workers=1)])\n"
    )
    run = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert run.stdout == "[1.0, 2.0]\n"
