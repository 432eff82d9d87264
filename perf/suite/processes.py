"""Each measurement runs in a process of its own, so that its time and peak memory are its own."""

import compileall
import importlib.metadata
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
Record = dict[str, Any]

PACKAGES = "psopt numpy scipy numba scikit-sparse casadi pounce-solver unopy galahad-optrove"


def peak_megabytes() -> float:
    """Unlike `ru_maxrss`, this does not start from the size of the parent process."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def byte_compile(checkout: Path) -> None:
    """As pip does for an installed package. Where Python may not write bytecode, each process would pay for it."""
    for package in ("psopt", "problems"):
        compileall.compile_dir(checkout / package, quiet=1)


def measured(script: str, request: Record, environment: dict[str, str] | None = None) -> Record:
    """Run a script of this folder on a request. Its last line of output is the record."""
    command = [sys.executable, str(HERE / script), json.dumps(request | {"launched": time.time()})]
    with tempfile.TemporaryDirectory() as folder:  # GALAHAD leaves a file where it runs.
        done = subprocess.run(command, cwd=folder, env=os.environ | (environment or {}), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{script} failed on {request}:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def wall_seconds(*arguments: str, environment: dict[str, str] | None = None) -> float:
    began = time.perf_counter()
    # With -P, a checkout in the present folder cannot hide the one that the environment names.
    command = [sys.executable, "-P", *arguments]
    subprocess.run(command, env=os.environ | (environment or {}), check=True, capture_output=True)
    return time.perf_counter() - began


def setting() -> Record:
    """The versions and the hardware."""
    installed = {each.name.lower().replace("_", "-"): each.version for each in importlib.metadata.distributions()}
    processor = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    revision = subprocess.run(["git", "-C", str(HERE), "rev-parse", "--short", "HEAD"], capture_output=True, text=True)
    return {
        "revision": revision.stdout.strip(),
        "python": platform.python_version(),
        "packages": {name: installed.get(name) for name in PACKAGES.split()},
        "processor": processor[0].partition(": ")[2] if processor else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "memory_gigabytes": round(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30),
        "load": os.getloadavg()[0],
    }
