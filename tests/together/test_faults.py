"""Real processes: on this machine's cores and on a Dask cluster, with workers and clients that get lost."""

import json
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from joined_cases import DEMANDS, newsvendor, on_threads

import psopt
from psopt.command import main
from psopt.together import parts, session
from psopt_problems import capacity

SETTINGS = {"scenarios": 4, "hours": 12}


@pytest.fixture(scope="module")
def whole():
    return psopt.solve(capacity.build(**SETTINGS))


class Killer:
    """Builds the cases, notes who does, and at iteration 9 kills the process that has the last of them."""

    def __init__(self, folder):
        self.note = note = folder / "pid"

        def build(case):
            if case["marked"]:
                note.write_text(str(os.getpid()))
            return capacity._model(case["demand"], case["weather"])

        cases = capacity.together(**SETTINGS)["cases"]
        cases = [case | {"marked": case is cases[-1]} for case in cases]
        self.given = {"problem": build, "cases": cases, "shared": ["capacity"], "callback": self.callback}

    def callback(self, iterate):
        if iterate.iteration == 9:
            os.kill(int(self.note.read_text()), signal.SIGKILL)


def assert_recovered(joint, whole):
    assert joint.success and joint.objective == pytest.approx(whole.objective, rel=1e-7)
    assert joint.counts["restarts"] >= 1 and joint.history[10].details["note"] == "restart"
    assert abs(joint.history[10].objective - whole.objective) < 0.3 * abs(joint.history[0].objective - whole.objective)


def test_a_local_worker_is_replaced(tmp_path, whole):
    assert_recovered(psopt.solve_together(**Killer(tmp_path).given, workers=2), whole)


def test_local_processes_take_over_from_a_broken_pool(tmp_path, whole):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.warns(UserWarning, match="takes no more work"):
        assert_recovered(psopt.solve_together(**Killer(tmp_path).given, executor=pool), whole)


def test_a_case_that_always_kills_its_worker_ends_the_run(monkeypatch):
    monkeypatch.setattr(session, "LOSSES_IN_A_ROW", 0)
    with pytest.raises(RuntimeError, match="Workers keep being lost"):
        psopt.solve_together(lambda case: os._exit(1), [0], [])


def from_this_module(case):
    problem = newsvendor()
    problem["demand"].value = case["demand"]
    return problem


def test_a_dask_cluster_solves_loses_a_worker_and_is_left_clean(tmp_path, whole, capsys, monkeypatch):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        joint = psopt.solve_together(from_this_module, DEMANDS, ["stock"], executor=client)
        assert joint.shared["stock"] == pytest.approx(2.5) and joint.counts["workers"] == 2
        words = ["solve", "capacity", "--set", "scenarios=4", "--set", "hours=12", "--json"]
        assert main([*words, "--scheduler", cluster.scheduler_address]) == 0
        assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(whole.objective)
        monkeypatch.setattr("psopt.together.cluster.DIRECT", 1)  # The first worker now calls the second.
        assert_recovered(psopt.solve_together(**Killer(tmp_path).given, executor=client), whole)

        def members():
            import threading

            return sum(each.name == "psopt-member" for each in threading.enumerate())

        deadline = time.monotonic() + 30
        while any(client.run(members).values()) and time.monotonic() < deadline:
            time.sleep(0.1)
        assert not any(client.run(members).values())


class Lost(BaseException):
    pass


def lose_the_client(iterate):
    if iterate.iteration == 9:
        raise Lost


@pytest.mark.parametrize("sees_the_folder", [True, False])
def test_a_checkpoint_outlives_the_client(tmp_path, whole, monkeypatch, sees_the_folder):
    if not sees_the_folder:
        monkeypatch.setattr(parts.Folder, "is_visible", lambda folder: False)
        monkeypatch.setattr(parts, "PIECE", 1000)
    given = capacity.together(**SETTINGS) | {"checkpoint": tmp_path / "run"}
    with pytest.raises(Lost):
        on_threads(**given, callback=lose_the_client)
    joint = on_threads(**given, workers=2)
    assert joint.success and joint.objective == pytest.approx(whole.objective, rel=1e-7)
    assert joint.iterations < whole.iterations and joint[3]["capacity"] == pytest.approx(whole["capacity"], abs=1e-4)
    assert len(list((tmp_path / "run.parts").glob("*.part"))) == 2
    assert on_threads(**given).iterations <= 1


def test_a_checkpoint_of_another_problem_or_a_damaged_one_is_refused_and_kept(tmp_path):
    path, given = tmp_path / "run", capacity.together(**SETTINGS)
    on_threads(**given, checkpoint=path, max_iterations=2)
    kept = path.read_bytes()
    for other in ({"scenarios": 5}, {"hours": 6}):
        with pytest.raises(psopt.InputError, match="other cases, blocks or sizes"):
            on_threads(**capacity.together(**SETTINGS | other), checkpoint=path)
    part = next((tmp_path / "run.parts").glob("*.part"))
    content = bytearray(part.read_bytes())
    content[500] ^= 1
    part.write_bytes(content)
    with pytest.raises(psopt.InputError, match="missing or damaged"):
        on_threads(**given, checkpoint=path)
    assert path.read_bytes() == kept
    path.write_text("my thesis")
    with pytest.raises(psopt.InputError, match="not a file of cases"):
        on_threads(**given, checkpoint=path)
    assert path.read_text() == "my thesis" and sorted(each.name for each in tmp_path.iterdir()) == ["run", "run.parts"]


def test_a_full_disk_does_not_end_the_run(tmp_path, whole, monkeypatch):
    append = parts.Folder.append

    def failing(folder, name, pieces):
        if name.count("-") == 2:
            raise OSError(28, "No space left on device")
        append(folder, name, pieces)

    monkeypatch.setattr(parts.Folder, "append", failing)
    with pytest.warns(UserWarning, match="could not be saved") as caught:
        joint = on_threads(**capacity.together(**SETTINGS), checkpoint=tmp_path / "run")
    assert joint.objective == pytest.approx(whole.objective) and len(caught) == 1


SCRIPT = """
from joined_cases import DEMANDS, newsvendor

def build_one(case):
    problem = newsvendor()
    problem["demand"].value = case["demand"]
    return problem

def together(count=4):
    return {"problem": build_one, "cases": DEMANDS[:count], "shared": ["stock"]}
"""


def test_the_command_solves_a_file_of_cases_and_refuses_workers_for_one_problem(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "model.py").write_text(SCRIPT)
    assert main(["solve", "model.py", "--set", "count=3", "--workers", "1", "--json", "--out", "kept"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["cases"], figures["n"], figures["shared"]) == (3, 7, {"stock": pytest.approx(1.5)})
    assert on_threads(newsvendor(), DEMANDS[:3], ["stock"], start="kept").iterations <= 1
    assert main(["solve", "rocket", "--workers", "2"]) == 2 and "many cases" in capsys.readouterr().err
    assert main(["solve", "scopf", "--workers", "2", "--report"]) == 2
