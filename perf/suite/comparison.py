"""Two revisions on this machine, in turns, so that a busy spell slows both."""

import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import measures
from catalogue import SIZES, reaches
from measures import Environment
from processes import HERE, Record, byte_compile, measured, wall_seconds
from tables import START_UP, table

NOISE = 0.10
"""A slowdown counts when the typical pair of runs differs by more than this, and every pair agrees."""
COUNTS = ("iterations", "factorizations")

Measure = Callable[[Environment], Record]


def checked_out(revision: str, folder: Path) -> Environment:
    """The environment in which `import psopt` finds this revision. A folder is taken as it is."""
    folder.mkdir()
    source = Path(revision).resolve()
    if not (source / "psopt").is_dir():
        source = folder / "source"
        source.mkdir()
        archive = subprocess.run(
            ["git", "archive", revision, "psopt", "problems"], cwd=HERE.parents[1], capture_output=True
        )
        if archive.returncode:
            raise SystemExit(f"{revision!r} is neither a checkout nor a revision: {archive.stderr.decode().strip()}")
        subprocess.run(["tar", "-x", "-C", str(source)], input=archive.stdout, check=True)
    (folder / "psopt").symlink_to(source / "psopt")
    (folder / "psopt_problems").symlink_to(source / "problems")
    byte_compile(source)
    return {"PYTHONPATH": str(folder)}


def regressions(old: list[Record], new: list[Record]) -> list[str]:
    found = [f"more {count}" for count in COUNTS if new[0].get(count, 0) > old[0].get(count, 0)]
    ratios = [after["seconds"] / before["seconds"] for before, after in zip(old, new, strict=True)]
    if statistics.median(ratios) > 1.0 + NOISE and min(ratios) > 1.0:
        found.append("slower")
    if new[0].get("solved", 0) < old[0].get("solved", 0):
        found.append("solves less")
    return found


def _model(name: str, size: str, environment: Environment) -> Record:
    setting, optimum = SIZES[size][name]
    record = measured("ours.py", {"model": name, "setting": setting, "once": True}, environment)
    return record | {"solved": reaches(record, optimum)}


def _small(files: list[str], environment: Environment) -> Record:
    """Counts are left out, since on many small problems some change with any change in rounding."""
    records = [each["psopt"] for each in measures.small(False, 1, files, environment).values() if "psopt" in each]
    seconds = statistics.geometric_mean(each["seconds"] for each in records)
    return {"seconds": seconds, "solved": sum(each["success"] for each in records)}


def _loop(environment: Environment) -> Record:
    record = measures.closed_loop(False, environment)["psopt"]
    return record | {"solved": record["success"]}


def _process(arguments: tuple[str, ...], environment: Environment) -> Record:
    return {"seconds": wall_seconds(*arguments, environment=environment)}


def _first_wait(environment: Environment) -> Record:
    return {"seconds": measures.first_wait(measures.FIRST_RUNS["a small model"], environment)}


def _measurements(parts: list[str], models: list[str], size: str, files: list[str]) -> Iterator[tuple[str, Measure]]:
    yield from ((name, partial(_model, name, size)) for name in models)
    if "small" in parts:
        yield "small models", partial(_small, [])
    if files:
        yield "files", partial(_small, files)
    if "loop" in parts:
        yield "closed loop", _loop
    if "start" in parts:
        yield from ((label, partial(_process, measures.PROCESSES[key])) for key, label in START_UP.items())
        yield "first wait", _first_wait


def _row(measure: Measure, environments: list[Environment], repeats: int) -> list[str]:
    runs: tuple[list[Record], list[Record]] = ([], [])
    for turn in range(repeats + 1):
        for side in (0, 1) if turn % 2 else (1, 0):
            try:
                runs[side].append(measure(environments[side]))
            except (RuntimeError, subprocess.CalledProcessError):
                if side:
                    raise
                return ["the old one cannot run this", "", "", ""]
    before, after = runs[0][1:], runs[1][1:]  # The first turn fills the caches.
    times = (statistics.median(run["seconds"] for run in each) for each in (before, after))
    counts = [f"{before[0][count]} to {after[0][count]}" if count in after[0] else "" for count in COUNTS]
    return ["{:.3g} to {:.3g}".format(*times), *counts, ", ".join(regressions(before, after))]


def compare(old: str, new: str, parts: list[str], models: list[str], size: str, files: list[str], repeats: int) -> bool:
    """Print the comparison. True if the new revision is no worse."""
    with tempfile.TemporaryDirectory() as folder:
        environments = [checked_out(revision, Path(folder) / side) for side, revision in (("old", old), ("new", new))]
        chosen = _measurements(parts, models, size, files)
        rows = [[name, *_row(measure, environments, repeats)] for name, measure in chosen]
    print(table("Measure|Seconds|Iterations|Factorizations|Regression", rows))
    return not any(row[-1] for row in rows)
