"""The `psopt` command."""

import codecs
import errno
import gzip
import json
import subprocess
import sys

import pytest

import psopt
import psopt_problems
from psopt.command import main

MODEL = """\
# Modèle: the point of a line that is nearest to (3, 3)
import psopt

def build(total=2.0, floor=None):
    print("building")
    problem = psopt.Problem("line")
    x = problem.variables("x", 2, lower=floor)
    problem.minimize(((x - 3) ** 2).sum())
    problem.constrain("line", x.sum() == total)
    return problem
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return (
            code,
            out,
            "".join(each for each in err.splitlines(True) if not each.startswith(("Compiling", "building"))),
        )

    return run


def test_json_is_one_object_and_nothing_else(run):
    code, out, _ = run("solve model.py --set total=4 --json --report --method penalty --tol 1e-10")
    figures = json.loads(out)
    assert code == 0
    assert [figures[name] for name in ("status", "method", "n", "m")] == ["optimal", "penalty", 2, 1]
    assert figures["objective"] == pytest.approx(2)
    assert max(figures["violation"], figures["optimality"]) <= 1e-10
    assert figures["seconds"] > 0
    assert figures["iterations"] > 0


def test_the_table_and_the_summary(run):
    code, out, err = run("solve chain --set size=20 --method interior-point --option step=cg")
    assert (code, err) == (0, "")
    assert out.startswith("chain: 42 variables, 21 rows")
    assert " iter " in out
    assert out.replace("\n", "").isprintable()
    assert run("solve chain --set size=20 --quiet")[1].split()[:2] == ["status", "optimal"]


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("model.py --set floor=5", "infeasible"),
        ("chain --max-iterations 1", "iteration_limit"),
        ("chain --time-limit 0", "time_limit"),
    ],
)
def test_any_other_end_gives_1(run, line, status):
    code, out, _ = run(f"solve {line} --json")
    assert (code, json.loads(out)["status"]) == (1, status)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve chian", "Did you mean 'chain'"),
        ("solve absent.py", "absent.py"),
        ("solve chain --method newton", "Unknown method 'newton'"),
        ("solve chain --method trust-region", "bounds alone"),
        ("solve chain --method penalty --option nonsense=1", "'nonsense'"),
        ("solve chain --method interior-point --option step=long", "step"),
        ("solve chain --option step=cg", "needs --method"),
        ("solve chain --set sise=3", "Did you mean 'size'"),
        ("info chain --set size=-3", "size"),
        ("solve model.py --set floor=nan", "model.py, line 7"),
        ("solve chain --tol -1", "tol"),
        ("solve chain --out missing/result.npz", "cannot write"),
        ("solve chain --out .", "folder"),
        ("solve chain --plot figure.doc", "image format"),
        ("solve chain --start model.py", "not a psopt result"),
        ("solve chain --checkpoint model.py", "not a psopt result"),
    ],
)
def test_bad_input_gives_2_and_one_line(run, line, cause):
    code, out, err = run(line + " --json" * line.startswith("solve"))
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("line", ["", "solve", "solve chain --set size", "solve chain --tol small", "sove chain"])
def test_bad_usage_gives_2(run, line):
    code, _, err = run(line)
    assert code == 2
    assert "usage:" in err


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("x = (\n", "line 1"),
        ("x = 1\n", "must define"),
        ("problem = 3\n", "must give a psopt.Problem"),
        ("\n1 / 0\n", "line 2"),
    ],
)
def test_broken_model_files(run, tmp_path, source, cause):
    (tmp_path / "broken.py").write_text(source)
    code, _, err = run("solve broken.py")
    assert code == 2
    assert cause in err


FORMS = {
    "crlf.py": MODEL.replace("\n", "\r\n").encode(),
    "mark.py": codecs.BOM_UTF8 + MODEL.encode(),
    "wide.py": MODEL.replace("\n", "\r\n").encode("utf-16"),
    "latin.py": MODEL.encode("latin-1"),
    "declared.py": ("# coding: latin-1\n" + MODEL).encode("latin-1"),
    "blanks.py": MODEL.replace("    ", "\t").replace("\n", " \n").rstrip().encode(),
    "UPPER.PY": MODEL.encode(),
    "packed.py.gz": gzip.compress(MODEL.encode()),
    "object.py": (MODEL + "problem = build()\ndel build\nif __name__ == '__main__':\n    1 / 0\n").encode(),
}


@pytest.mark.parametrize("name", FORMS)
def test_model_files_as_people_save_them(run, tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name])
    code, out, _ = run(f"solve {name} --json")
    assert (code, json.loads(out)["objective"]) == (0, pytest.approx(8))


def test_files_are_written_and_read_again(run, tmp_path):
    pytest.importorskip("matplotlib")
    assert run("solve model.py --out a.npz --out a.CSV --plot a.png")[0] == 0
    assert psopt.load_result("a.npz")["x"] == pytest.approx([1, 1])
    assert (tmp_path / "a.CSV").read_text().startswith("name,value")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(run("solve model.py --start a.npz --json")[1])["iterations"] == 0
    assert run("solve chain --max-iterations 2 --checkpoint b.npz")[0] == 1
    code, _, err = run("solve chain --checkpoint b.npz")
    assert (code, err) == (0, "Going on from iteration 2 in b.npz.\n")


def test_a_full_disk_does_not_hide_the_result(run, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    code, out, err = run("solve model.py --out a.npz --json")
    assert (code, json.loads(out)["status"]) == (1, "optimal")
    assert err == "psopt: a.npz: cannot write the file: No space left on device.\n"


def test_list_and_info(run, tmp_path):
    pytest.importorskip("matplotlib")
    code, out, _ = run("list")
    assert (code, tuple(line.split()[0] for line in out.splitlines())) == (0, psopt_problems.NAMES)
    code, out, _ = run("info model.py --report --plot a.svg")
    assert code == 0
    for part in ("minimize, quadratic", "2 (2 free)", "total=2.0", "Worst rows"):
        assert part in out
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_version_in_a_process_of_its_own():
    done = subprocess.run([sys.executable, "-m", "psopt", "--version"], capture_output=True, text=True, check=True)
    assert done.stdout == f"psopt {psopt.__version__}\n"


def test_the_version_needs_no_numpy_and_every_name_loads_on_demand():
    code = "import sys, psopt.command as c; c.main(['-v']); print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("False\n")
    assert {name for names in psopt._HOMES.values() for name in names.split()} == set(psopt.__all__) < set(dir(psopt))
    assert not hasattr(psopt, "solver")
