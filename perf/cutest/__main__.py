"""Run a folder of SIF or .nl files, and judge each result by one test, whatever status the solver gave.

    python perf/cutest run FOLDER --method interior-point --option step=cg --out cg.jsonl --jobs 2
    python perf/cutest run FOLDER --method ipopt --out ipopt.jsonl
    python perf/cutest run FOLDER --beside-ipopt --cpu
    python perf/cutest run FOLDER --restate 4 --successes plain.jsonl --out restated.jsonl
    python perf/cutest report cg.jsonl --against ipopt.jsonl
    python perf/cutest profile cg.jsonl ipopt.jsonl --plot profiles.png
    python perf/cutest check FOLDER

FOLDER.csv or FOLDER/reference.csv holds the reference values and the peers' outcomes. The exit code is 1 after a
crash, a hang, a false `optimal` or a lost problem, or when fewer than 99% of the files match the table.
"""

import argparse
import json
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # These count only before NumPy is imported.
    os.environ.setdefault(variable, "1")

import measures  # noqa: E402
import report  # noqa: E402
from workers import Record, outcomes  # noqa: E402


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser("perf/cutest", description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = top.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="solve each file")
    check = commands.add_parser("check", help="compare the reader with the reference table")
    for each in (run, check):
        each.add_argument("folder", type=Path, nargs="?", default=os.environ.get("MASTSIF"), help="default: MASTSIF")
        each.add_argument("--names", nargs="+", metavar="NAME", help="only these; @FILE lists them in a file")
        each.add_argument("--every", type=int, default=1, metavar="K", help="only every K-th file")
        each.add_argument("--solvable", action="store_true", help="only those that a peer in the table solves")
        each.add_argument("--failures", type=Path, metavar="RUN", help="only those that this run did not solve")
        each.add_argument("--successes", type=Path, metavar="RUN", help="only those that this run solved")
        each.add_argument("--jobs", type=int, default=1)
        each.add_argument("--cpu", action="store_true", help="count all times and limits in CPU seconds")
    run.add_argument("--method", default="auto", help="one of psopt's, or ipopt")
    run.add_argument("--option", action="append", default=[], metavar="NAME=VALUE", help="an option of the method")
    run.add_argument("--solve", action="append", default=[], metavar="NAME=VALUE", help="an argument of psopt.solve")
    run.add_argument(
        "--restate", type=int, default=0, metavar="DECADES", help="solve in random units, up to so far off"
    )
    run.add_argument("--seed", type=int, default=0, help="of the random units")
    run.add_argument("--beside-ipopt", action="store_true", help="time Ipopt just after each problem that is solved")
    run.add_argument("--time-limit", type=float, default=10.0, metavar="SECONDS")
    run.add_argument("--out", type=Path, metavar="RUN", help="write a line of JSON for each problem")
    run.add_argument("--resume", action="store_true", help="keep what --out already holds")
    summary = commands.add_parser("report", help="print the counts of an earlier run")
    summary.add_argument("run", type=Path)
    for each in (run, summary):
        each.add_argument("--against", type=Path, metavar="RUN", help="list what was gained and lost")
        each.add_argument("--show", choices=("none", "failed", "all"), default="none", help="a line for each problem")
    profile = commands.add_parser("profile", help="draw performance profiles")
    profile.add_argument("runs", type=Path, nargs="+")
    profile.add_argument("--plot", type=Path, required=True)
    return top


def chosen_files(options: Namespace) -> dict[str, Path]:
    if not options.folder or not options.folder.is_dir():
        raise SystemExit("Give a folder of SIF or .nl files, or set MASTSIF.")
    files, table = measures.problem_files(options.folder), measures.reference_table(options.folder)
    names = list(files)
    if options.names:
        texts = [Path(each[1:]).read_text() if each.startswith("@") else each for each in options.names]
        names = " ".join(texts).replace(",", " ").split()
        if missing := [name for name in names if name not in files]:
            raise SystemExit(f"Not in {options.folder}: {' '.join(missing)}")
    if options.failures:
        earlier = report.load(options.failures)[1]
        names = [name for name in names if name in earlier and not earlier[name].get("solved")]
    if options.successes:
        good = report.solved(report.load(options.successes)[1])
        names = [name for name in names if name in good]
    if options.solvable:
        names = [name for name in names if measures.best_objective(table.get(name, {}))]
    return {name: files[name] for name in names[:: options.every]}


def records(options: Namespace, files: dict[str, Path]) -> Iterator[Record]:
    if options.cpu:  # Before psopt is imported, so that its limits and its sharing of time use this clock too.
        time.perf_counter = time.thread_time  # The process's clock moves only at each tick while an alarm is set on it.
    import tasks

    tasks.warm_up(options)
    task = getattr(tasks, options.command)
    return outcomes(lambda name: tasks.guarded(task, name, files[name], options), files, options.jobs)


def show(record: Record, which: str) -> None:
    if which == "all" or (which == "failed" and not record.get("solved")) or record["status"] in ("crash", "hang"):
        print(report.line(record), flush=True)


def run(options: Namespace) -> bool:
    files = chosen_files(options)
    header = {"format": report.FORMAT, "folder": str(options.folder.resolve())}
    header |= {key: getattr(options, key) for key in ("method", "option", "solve", "time_limit", "cpu")}
    header |= {"restate": options.restate, "seed": options.seed} if options.restate else {}
    earlier = report.load(options.against)[1] if options.against else None
    done: report.Run = {}
    if options.resume and options.out and options.out.exists():
        kept, done = report.load(options.out)
        if kept != header:
            raise SystemExit(f"{options.out} was run with other settings: {kept}")
    pending = records(options, {name: path for name, path in files.items() if name not in done})
    with open(options.out or os.devnull, "w", buffering=1) as out:
        out.write("".join(json.dumps(each) + "\n" for each in (header, *done.values())))
        for record in pending:
            done[record["name"]] = record
            out.write(json.dumps(record) + "\n")
            show(record, options.show)
    return conclude(header, done, earlier)


def conclude(header: Record, done: report.Run, earlier: report.Run | None) -> bool:
    sound = report.summarize(done, measures.reference_table(Path(header["folder"])), header["time_limit"])
    return (earlier is None or report.compare(done, earlier)) and sound


def check(options: Namespace) -> bool:
    files = chosen_files(options)
    table = measures.reference_table(options.folder)
    if missing := [name for name in files if name not in table]:
        raise SystemExit(f"{options.folder}.csv has no row for {' '.join(missing[:10])}")
    matched, times = 0, []
    for record in records(options, files):
        name = record["name"]
        wrong = measures.mismatches(record["values"], table[name]) if "values" in record else [record["message"]]
        matched += not wrong
        times += [(record["reading"], name)] if "reading" in record else []
        if wrong:
            print(f"{name}: {'; '.join(wrong)}", flush=True)
    print(f"{matched} of {len(files)} match")
    if times := sorted(times):
        slowest = ", ".join(f"{name} {seconds:.2f} s" for seconds, name in times[:-4:-1])
        print(f"nine in ten are read within {times[len(times) * 9 // 10][0]:.2f} s; the slowest: {slowest}")
    return matched >= 0.99 * len(files)


def main() -> bool:
    options = parser().parse_args()
    if options.command == "profile":
        report.draw_profiles({path.stem: report.load(path)[1] for path in options.runs}, options.plot)
        return True
    if options.command == "report":
        header, done = report.load(options.run)
        for record in done.values():
            show(record, options.show)
        return conclude(header, done, report.load(options.against)[1] if options.against else None)
    return run(options) if options.command == "run" else check(options)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
