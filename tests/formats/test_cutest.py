"""The CUTEst runner on files of our own, and a slice of the collection in the folder that MASTSIF names."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from format_samples import edited, sample, written

import psopt

RUNNER = Path(__file__).parents[2] / "perf" / "cutest"
FOLDER = Path(os.environ.get("MASTSIF", "no such folder"))

# The reference decoder rounds constants without a D exponent to single precision, which shows in these.
SINGLE_PRECISION = {f"HIMMELP{k}" for k in range(1, 7)}
EXTERNAL_FORTRAN = {"HS67"}

needs_table = pytest.mark.skipif(not Path(f"{FOLDER}.csv").exists(), reason="needs MASTSIF and its table")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the runner forks")


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(RUNNER)


def runner(*arguments):
    return subprocess.run([sys.executable, RUNNER, *map(str, arguments)], capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize("sense", [1, -1])
def test_the_test_for_solved(sense):
    from measures import residuals

    problem = psopt.Problem()
    x = problem.variables("x", 2, lower=[0, -np.inf])
    (problem.minimize if sense == 1 else problem.maximize)(sense * (4 * x[0] + 2 * x[1]))
    problem.constrain("floor", x[1] >= 10)
    for point, y, expected in (
        ([0, 10], -2, (0, 0)),
        ([0.5, 10], -2, (0, 0.5)),
        ([0, 9], -2, (0.1, 0.5)),
        ([0, 10], 1, (0, 0.75)),
    ):
        assert residuals(problem.compile(), np.array(point, float), np.array([sense * y])) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_crash_or_a_hang_loses_no_other_task():
    from workers import end_after, outcomes

    def task(name):
        if name == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if name == "hang":
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            end_after(0.05, cpu=False)
            time.sleep(60)
        return {"name": name, "status": "done"}

    found = {record["name"]: record["status"] for record in outcomes(task, ["a", "crash", "b", "hang", "c"], 2)}
    assert found == {"a": "done", "b": "done", "c": "done", "crash": "crash", "hang": "hang"}


def test_a_run_resumes_and_tells_what_was_gained_and_lost(tmp_path):
    folder, out, worse = tmp_path / "set", tmp_path / "run.jsonl", tmp_path / "worse.jsonl"
    folder.mkdir()
    written(folder, "A.SIF", sample("sample.sif"))
    written(folder, "B.SIF", sample("sample.sif"))
    written(folder, "EMPTY.SIF", edited("sample.sif", "BALL      4.0", "BALL      -4."))
    header = {"format": 1, "folder": str(folder.resolve()), "method": "auto", "option": [], "solve": []}
    header |= {"time_limit": 100.0, "cpu": True}
    # The kept record is a false claim, and the run that wrote it was killed within the next line.
    out.write_text(f'{json.dumps(header)}\n{{"name": "A", "status": "optimal", "solved": false}}\n{{"name": "B", "sta')
    run = runner("run", folder, "--out", out, "--resume", "--cpu", "--time-limit", 100, "--jobs", 2)
    assert run.returncode == 1, run.stderr
    assert all(line in run.stdout for line in ("solved: 1 of 3", "'infeasible': 1", "false optimal: 1  A"))
    worse.write_text(out.read_text().replace('"solved": true', '"solved": false'))
    assert "gained: 1  B\nlost: 0" in runner("report", out, "--against", worse).stdout
    assert "gained: 0\nlost: 1  B" in runner("report", worse, "--against", out).stdout


@needs_table
def test_a_slice_matches_the_reference_decoder():
    import measures

    files, table = measures.problem_files(FOLDER), measures.reference_table(FOLDER)
    wrong = {}
    for name in sorted(files.keys() - SINGLE_PRECISION - EXTERNAL_FORTRAN)[::5]:
        with warnings.catch_warnings(action="ignore"):
            wrong[name] = measures.mismatches(measures.fingerprint(psopt.read(files[name]).compile()), table[name])
    assert wrong
    assert {name: columns for name, columns in wrong.items() if columns} == {}


@needs_table
def test_no_problem_of_a_slice_is_lost():
    """Every tenth of the tiny problems that each peer solves."""
    import measures

    files, table = measures.problem_files(FOLDER), measures.reference_table(FOLDER)
    easy = [
        name
        for name, row in table.items()
        if all(row.get(f"{k}_solved") == "1" for k in ("ipopt", "lancelot", "scipy"))
    ]
    names = [name for name in easy if int(table[name]["n"]) <= 100 and name not in EXTERNAL_FORTRAN][::10]
    if not names:
        pytest.skip("needs the small set")
    lost = []
    for name in names:
        with warnings.catch_warnings(action="ignore"):
            model = psopt.read(files[name]).compile()
        result = psopt.solve(model)
        lost += [] if result.success and measures.passes(*measures.residuals(model, result.x, result.y)) else [name]
    assert lost == []
