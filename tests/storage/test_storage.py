"""Result files, checkpoints and CSV."""

import csv
import dataclasses
import io
import json
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from checks import ALL_METHODS
from numpy.testing import assert_allclose, assert_array_equal

import psopt
from psopt_problems import chain, minsurf

VERSION_1 = Path(__file__).with_name("result-version-1.npz")
posix = pytest.mark.skipif(os.name != "posix", reason="uses signals and limits")


def small(labels=("north", "süd")):
    problem = psopt.Problem()
    x = problem.variables("x", (2, 2), upper=[[0.5, 9], [9, 9]])
    problem.minimize(((x - 2) ** 2).sum() + problem.variables("s", lower=1.0))
    problem.constrain("total", x.sum(axis=1) == 3, labels=labels)
    return problem


def assert_same(a, b):
    for field in dataclasses.fields(a):
        if field.name == "history":
            np.testing.assert_equal(*([dataclasses.asdict(record) for record in each.history] for each in (a, b)))
        elif field.name.startswith("_"):
            assert getattr(a, field.name) == getattr(b, field.name)
        else:
            np.testing.assert_equal(getattr(a, field.name), getattr(b, field.name))


def test_a_result_comes_back_bit_for_bit(tmp_path):
    undefined = psopt.Problem()
    undefined.minimize(np.log(-1 - undefined.variables("x") ** 2))
    for problem in (undefined, small()):
        result = psopt.solve(problem)
        result.save(tmp_path / "result")
        assert_same(psopt.load_result(tmp_path / "result"), result)
    assert psopt.solve(problem, start=psopt.load_result(tmp_path / "result")).iterations == 0
    assert os.listdir(tmp_path) == ["result"]


def test_numpy_and_json_alone_can_read_it(tmp_path):
    result = psopt.solve(small())
    result.save(tmp_path / "result.npz")
    with np.load(tmp_path / "result.npz", allow_pickle=False) as archive:
        assert_array_equal(archive["y"], result.y)
        header = json.loads(archive["result.json"], parse_constant=pytest.fail)
    assert (header["format"], header["version"], header["status"]) == ("psopt-result", 1, "optimal")


def test_version_1_stays_readable():
    result = psopt.load_result(VERSION_1)
    assert result.success
    assert_allclose(result["x"], [[0.5, 2.5], [1.5, 1.5]], atol=1e-7)
    assert_allclose(result.multipliers("total"), [-1, 1], atol=1e-7)
    assert len(result.history) == result.iterations + 1


def refusal(path):
    with pytest.raises(psopt.InputError) as caught:
        psopt.load_result(path)
    assert str(caught.value).startswith(str(path))
    assert str(caught.value).isprintable()
    return str(caught.value)


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path, random = VERSION_1.read_bytes(), tmp_path / "damaged", np.random.default_rng(0)
    for end in range(0, len(whole), 97):
        path.write_bytes(whole[:end])
        refusal(path)
    for place in [*random.integers(len(whole), size=200), *range(len(whole) - 300, len(whole))]:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert_same(psopt.load_result(path), psopt.load_result(VERSION_1))
        except psopt.InputError:
            refusal(path)


def rewritten(path, header=(), **members):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w") as new:
        contents = {name: old.read(name) for name in old.namelist()}
        contents["result.json"] = json.dumps(json.loads(contents["result.json"]) | dict(header))
        for name, data in (contents | {f"{name}.npy": data for name, data in members.items()}).items():
            new.writestr(name, data)
    return path


def test_files_of_other_kinds(tmp_path):
    path, objects = tmp_path / "other.npz", io.BytesIO()
    assert "No such file" in refusal(path)
    path.write_bytes(pickle.dumps(psopt.solve(small())))
    assert "not a psopt result" in refusal(path)
    np.savez(path, x=[1.0])
    assert "not a psopt result" in refusal(path)
    assert "later psopt" in refusal(rewritten(path, {"version": 2}))
    assert "damaged" in refusal(rewritten(path, {"status": "fine"}))
    assert "x must hold" in refusal(rewritten(path, {"variables": [{"name": "x", "shape": [10**15], "labels": None}]}))
    np.save(objects, np.array([None] * 5), allow_pickle=True)
    assert "float64" in refusal(rewritten(path, x=objects.getvalue()))
    assert psopt.load_result(rewritten(path, {"a later field": 1})).success


@posix
def test_a_write_that_runs_out_of_room_leaves_the_earlier_file(tmp_path):
    import resource

    problem, path = chain.build(300), tmp_path / "kept"
    result = psopt.solve(problem, max_iterations=1)
    result.save(path)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    psopt.solve(problem)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        for write in (result.save, result.to_csv):
            with pytest.raises(OSError, match="kept"):
                write(path)
        with pytest.warns(match="checkpoint could not be written") as warned:
            assert psopt.solve(problem, checkpoint=path).success
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(warned) == 1
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["kept"]


@posix
def test_links_and_permissions_survive(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    psopt.load_result(VERSION_1).save(tmp_path / "link")
    assert psopt.load_result(tmp_path / "real").success
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


@posix
def test_a_run_killed_during_a_write_goes_on(tmp_path):
    """The model file stops the fifth write halfway, and says so. Then the test kills it."""
    (tmp_path / "model.py").write_text(
        "import itertools, time, numpy as np\n"
        "from psopt_problems.chain import build\n"
        "calls, write = itertools.count(), np.lib.format.write_array\n"
        "def slow(*arguments, **options):\n"
        "    if next(calls) == 18:\n"
        "        print('stuck', flush=True)\n"
        "        time.sleep(600)\n"
        "    write(*arguments, **options)\n"
        "np.lib.format.write_array = slow\n"
    )
    command = [sys.executable, "-m", "psopt", "solve", "model.py", "--checkpoint", "run.npz", "--quiet"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        said = process.stdout.readline()
        process.kill()
    assert (said, process.returncode) == (b"stuck\n", -signal.SIGKILL)
    kept, whole = psopt.load_result(tmp_path / "run.npz"), psopt.solve(chain.build())
    assert (kept.status, kept.iterations, kept.objective) == ("interrupted", 4, whole.history[4].objective)
    resumed = psopt.solve(chain.build(), checkpoint=tmp_path / "run.npz")
    assert resumed.history[0].objective == pytest.approx(kept.objective)
    assert resumed.objective == pytest.approx(whole.objective)
    assert resumed.iterations < whole.iterations
    assert_same(psopt.load_result(tmp_path / "run.npz"), resumed)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_every_method_goes_on_from_a_checkpoint(tmp_path, method):
    problem, path = (minsurf.build(12) if method == "trust-region" else chain.build(40)), tmp_path / "run"

    def crash(iterate):
        if iterate.iteration == 3:
            raise RuntimeError

    with pytest.raises(RuntimeError):
        psopt.solve(problem, ALL_METHODS[method], checkpoint=path, callback=crash)
    assert psopt.load_result(path).iterations == 3
    resumed = psopt.solve(problem, ALL_METHODS[method], checkpoint=path, start=np.zeros(problem.n))
    assert resumed.success
    assert resumed.objective == pytest.approx(psopt.solve(problem).objective)
    assert psopt.solve(problem, ALL_METHODS[method], checkpoint=path).iterations == 0


def test_a_checkpoint_overwrites_nothing_else(tmp_path):
    path = tmp_path / "precious"
    for contents, cause in ((b"notes", "not a psopt result"), (VERSION_1.read_bytes(), "other blocks")):
        path.write_bytes(contents)
        with pytest.raises(psopt.InputError, match=cause):
            psopt.solve(chain.build(10), checkpoint=path)
        assert path.read_bytes() == contents
    with pytest.raises(psopt.InputError, match="cannot write"):
        psopt.solve(small(), checkpoint=tmp_path / "missing" / "run")


def exported(result, path, *blocks, **dialect):
    result.to_csv(path, *blocks)
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))


def test_csv(tmp_path):
    result = psopt.solve(small())
    header, *lines = exported(result, tmp_path / "a.csv")
    assert header == ["name", "value", "multiplier", "block", "kind"]
    assert [line[0] for line in lines] == ["x[0, 0]", "x[0, 1]", "x[1, 0]", "x[1, 1]", "s", "north", "süd"]
    assert [float(line[1]) for line in lines] == [*result.x, *result.constraints]
    assert [float(line[2]) for line in lines] == [*result.z, *result.y]
    assert [line[3:] for line in exported(result, tmp_path / "a.csv", "total")[1:]] == [["total", "row"]] * 2
    with pytest.raises(psopt.InputError, match="Unknown block"):
        result.to_csv(tmp_path / "a.csv", "totals")


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "\r=1", "a;=1", 'a",=1', "a\n=1"])
def test_a_name_cannot_become_a_formula(tmp_path, name):
    problem = small([name, "b"])
    problem.variables(name, 2, lower=0.0, upper=0.0)
    result = psopt.solve(problem)
    texts = [cell for line in exported(result, tmp_path / "a.csv") for cell in (line[0], *line[3:])]
    texts += [cell for line in exported(result, tmp_path / "a.csv", delimiter=";") for cell in line]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")) for cell in texts)
    assert any(cell.replace("'", "") == name for cell in texts)
