"""The speed suite's files and its judgement of two revisions. Nothing here is timed: the figures are made up."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

SUITE = Path(__file__).parents[2] / "perf" / "suite"
VERSION_1 = Path(__file__).with_name("suite-version-1.json")


def in_suite(script):
    """In a process of its own, since its modules' names are also those of other folders in perf."""
    script = f"import runs, pathlib; old = runs.load(path := pathlib.Path({str(VERSION_1)!r}))\n{script}"
    return subprocess.run([sys.executable, "-Bc", script], cwd=SUITE, capture_output=True, text=True)


def report(path):
    return subprocess.run([sys.executable, "-B", SUITE, "report", path], capture_output=True, text=True)


def test_a_run_of_version_1_is_reported_by_its_first_solve():
    text = report(VERSION_1).stdout
    assert "first solve of a process | 4.00 in geometric mean" in text
    assert "which loads no code | 8.00 in geometric mean" in text
    assert "1.20 s, 2.0 times" in text


def test_a_later_version_is_refused(tmp_path):
    (path := tmp_path / "run.json").write_text(json.dumps({"format_version": 3}))
    assert "format version 3" in report(path).stderr


@pytest.mark.parametrize(
    ("change", "models", "expected"),
    [
        ("", ["chain"], "4.0"),
        ("old['size'] = 'test'", ["chain"], "size was benchmark, and is test"),
        ("old['setting']['packages']['casadi'] = '4'", ["chain"], "casadi was 3.8.2"),
        ("", ["chain", "rocket"], "no peers' times for rocket"),
    ],
)
def test_peers_times_are_reused_only_where_they_hold(change, models, expected):
    done = in_suite(f"{change}\nprint(runs.stored_peers(path, old, {models})['chain']['ipopt']['seconds'])")
    assert expected in done.stdout + done.stderr


def test_what_counts_as_a_regression():
    script = """
from comparison import regressions
def turns(*times, **counts): return [{"seconds": each, "iterations": 5, "solved": 3} | counts for each in times]
for new in (turns(1.2, 1.3, 1.1), turns(1.2, 1.3, 0.9), turns(1, 1, 1, iterations=6, solved=2)):
    print(regressions(turns(1, 1, 1), new))
"""
    assert in_suite(script).stdout.splitlines() == ["['slower']", "[]", "['more iterations', 'solves less']"]
