"""The measurements behind each speed target."""

import statistics
import sys
import tempfile
from collections.abc import Sequence
from operator import itemgetter

from catalogue import PARAMETERS, SIZES, for_peers, reaches
from processes import HERE, Record, measured, wall_seconds

TENFOLD = ("rosentrig", "chain", "rocket")
MILLION = {"torsion": 998, "control": 706}

SMALL_MODEL = """
import numpy as np, psopt
problem = psopt.Problem()
x = problem.variables("x", 10, start=0.5, lower=0)
problem.minimize((np.exp(x[1:] - x[:-1]) + (x[1:] - 2) ** 4).sum())
problem.constrain("ball", (x**2).sum() <= 4)
assert psopt.solve(problem).success
"""
SMALL_FILE = str(HERE.parents[1] / "tests" / "formats" / "samples" / "sample.nl")
PROCESSES = {
    "small_seconds": ("-c", SMALL_MODEL),
    "file_seconds": ("-m", "psopt", "solve", SMALL_FILE),
    "version_seconds": ("-m", "psopt", "-v"),
    "import_seconds": ("-c", "import numba, scipy.sparse"),
}
FIRST_RUNS = {
    "a small model": PROCESSES["small_seconds"],
    "a small .nl file": PROCESSES["file_seconds"],
    "acopf": ("-m", "psopt", "solve", "acopf"),
    "torsion": ("-m", "psopt", "solve", "torsion"),
}
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

Environment = dict[str, str] | None


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def typical(request: Record, repeats: int) -> Record:
    """The run with the median time."""
    return sorted((measured("ours.py", request) for _ in range(repeats)), key=lambda run: run["seconds"])[repeats // 2]


def one_model(name: str, size: str, peers: list[str], repeats: int) -> Record:
    setting, optimum = SIZES[size][name]
    request = {"model": name, "setting": setting}
    measured("ours.py", request | {"once": True})  # It fills the disk caches.
    ours = typical(request | {"hessian": True, "parameter": PARAMETERS.get(name)}, repeats)
    record = {"psopt": ours | {"reached": reaches(ours, optimum)}, "optimum": optimum}
    record["without_cholmod"] = typical(request | {"without_cholmod": True, "once": True}, repeats)
    note(f"{name}: psopt {ours['seconds']:.2f} s, {ours['status']}")
    if peers:
        with tempfile.TemporaryDirectory() as folder:
            record["peers"] = measured(
                "peers.py", request | {"setting": for_peers(name, setting, folder), "peers": peers}
            )
        note(f"{name}: Ipopt {record['peers']['ipopt']['seconds']:.2f} s")
    return record


def tenfold(name: str, repeats: int) -> Record:
    """The benchmark size and ten times that, in turns, so that a busy spell slows both. The median pair counts."""
    size, records = SIZES["benchmark"][name].setting, []
    for _ in range(repeats):
        base, large = (measured("ours.py", {"model": name, "setting": each}) for each in (size, 10 * size))
        time = (large["second_seconds"] / large["iterations"]) / (base["second_seconds"] / base["iterations"])
        records.append(large | {"time_ratio": time, "memory_ratio": large["megabytes"] / base["megabytes"]})
    return sorted(records, key=lambda record: record["time_ratio"])[repeats // 2]


def at_scale(repeats: int) -> Record:
    records = {name: tenfold(name, repeats) for name in TENFOLD}
    for name, setting in MILLION.items():
        records[name] = measured("ours.py", {"model": name, "setting": setting, "once": True})
    return records


def small(with_peer: bool, repeats: int, files: Sequence[str] = (), environment: Environment = None) -> Record:
    """For each problem and solver, the least time among so many processes."""
    request = {"with_peer": with_peer, "files": files}
    turns = [measured("small.py", request, ONE_THREAD | (environment or {})) for _ in range(repeats)]
    return {
        name: {solver: min((turn[name][solver] for turn in turns), key=itemgetter("seconds")) for solver in record}
        for name, record in turns[0].items()
    }


def closed_loop(with_peer: bool, environment: Environment = None) -> Record:
    return measured("closed_loop.py", {"with_peer": with_peer}, ONE_THREAD | (environment or {}))


def first_wait(arguments: Sequence[str], environment: Environment = None) -> float:
    """By how much a process takes longer when nothing is compiled yet."""
    with tempfile.TemporaryDirectory() as folder:
        empty = (environment or {}) | {"NUMBA_CACHE_DIR": folder, "PSOPT_CACHE_DIR": folder}
        cold, warm = (wall_seconds(*arguments, environment=empty) for _ in range(2))
    return cold - warm


def start_up() -> Record:
    """Whole processes, in turns, and the wait for compiling. The first turn fills the caches."""
    turns = [[wall_seconds(*arguments) for arguments in PROCESSES.values()] for _ in range(6)][1:]
    record = dict(zip(PROCESSES, map(statistics.median, zip(*turns, strict=True)), strict=True))
    return record | {"compiling_seconds": {name: first_wait(arguments) for name, arguments in FIRST_RUNS.items()}}
