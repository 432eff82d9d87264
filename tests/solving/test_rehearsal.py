"""The second process that compiles ahead."""

import os
import subprocess
import sys

import pytest

from psopt.basics.jit import ahead, store

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every loop runs under Numba")


@pytest.mark.parametrize("part", ["small", "large"])
def test_the_rehearsal_runs_to_its_end(part):
    assert subprocess.run([sys.executable, "-c", ahead.PROGRAM, part, *sys.path]).returncode == 0


def test_one_process_is_started_for_each_part_and_none_on_one_core(tmp_path, monkeypatch):
    started, cores = [], {0}
    monkeypatch.setattr(store, "folder", lambda: tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: cores)
    monkeypatch.setattr(ahead.atexit, "register", lambda function: None)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **_: started.append(command[3]))
    ahead.expect("large")
    ahead.start()
    cores.add(1)
    for part in ("", "small", "small", "large", "small"):
        ahead.expect(part)
        ahead.start()
    assert started == ["small", "large"]
