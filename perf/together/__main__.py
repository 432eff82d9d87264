"""Cases that share variables, beside the same model as one problem: python perf/together COMMAND."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import messages

import psopt
from psopt_problems import capacity, scopf

MODELS = [
    (capacity, {}),
    (capacity, {"scenarios": 40, "hours": 120, "plants": 12}),
    (scopf, {"case": "case14_ieee"}),
    (scopf, {"case": "case30_ieee"}),
    (scopf, {"case": "case57_ieee"}),
    (scopf, {"case": "case73_ieee_rts", "outages": 30}),
]


def optimum(arguments: argparse.Namespace) -> None:
    print(f"{'model':<52} {'variables':>9} {'one problem':>16} {'difference':>10} {'iterations':>10} {'ratio':>6}")
    for module, settings in MODELS:
        whole = psopt.solve(module.build(**settings), "interior-point", max_iterations=300)
        joint = psopt.solve_together(**module.together(**settings), workers=arguments.workers)
        name = f"{module.__name__.rpartition('.')[2]} " + " ".join(f"{key}={value}" for key, value in settings.items())
        print(
            f"{name:<52} {joint.n:9,} {whole.objective:16.8f} {abs(joint.objective / whole.objective - 1):10.1e} "
            f"{whole.iterations:5}{joint.iterations:5} {joint.iterations / whole.iterations:6.2f}"
            + ("" if whole.success and joint.success else f"  {whole.status}, {joint.status}")
        )


def measured(**request: object) -> dict:
    """One solve in a new process."""
    command = [sys.executable, str(Path(__file__).with_name("one_run.py")), json.dumps(request)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        return {"status": f"failed: {(done.stderr.strip().splitlines() or [done.returncode])[-1]}"}
    return json.loads(done.stdout)


def show(name: str, run: dict) -> None:
    if "seconds" not in run:
        return print(f"{name:<28} {run['status']:.150}", flush=True)
    workers = f", largest worker {run['worker_peak']:,.0f} MB" if run["worker_peak"] else ""
    print(
        f"{name:<28} {run['status']}, {run['n']:,} variables, objective {run['objective']:.8f}, "
        f"{run['iterations']} iterations, {run['seconds']:.1f} s ({run['cpu']:.1f} of CPU), "
        f"this process {run['peak']:,.0f} MB{workers}",
        flush=True,
    )


def speed(arguments: argparse.Namespace) -> None:
    size = {"scenarios": arguments.scenarios, "hours": arguments.hours}
    measured(workers=1, scenarios=2, hours=arguments.hours)  # Fills the disk caches.
    runs = {}
    for name, workers in (("one problem", 0), ("one worker", 1), ("two workers", 2)):
        show(name, runs.setdefault(name, measured(workers=workers, **size)))
    for name, target in (("one worker", 1.6), ("one problem", 1.0)):
        ratio = runs[name]["seconds"] / runs["two workers"]["seconds"]
        print(f"Two workers are {ratio:.2f} times as fast as {name} (target: {target}).")


def memory(arguments: argparse.Namespace) -> None:
    common = {"scenarios": arguments.scenarios, "cap": arguments.cap}
    print(f"Each process may take {arguments.cap:,} MB of data (RLIMIT_DATA).")
    show("one problem", measured(workers=0, hours=arguments.hours, **common))
    for hours in (arguments.hours, arguments.hours // 10):
        name = f"{arguments.workers} workers, {hours:,} hours"
        show(name, measured(workers=arguments.workers, hours=hours, **common))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    for run, purpose, settings in (
        (optimum, "the optimum and the iterations", {"workers": 2}),
        (speed, "one problem, one worker and two", {"scenarios": 400, "hours": 720}),
        (memory, "under a cap on each process", {"scenarios": 48, "hours": 3000, "workers": 6, "cap": 700}),
        (messages.report, "round trips and bytes on Dask, and a projection", {"workers": 8, "delay": 0.005}),
    ):
        command = commands.add_parser("messages" if run is messages.report else run.__name__, help=purpose)
        command.set_defaults(run=run)
        for name, default in settings.items():
            command.add_argument(f"--{name}", type=type(default), default=default, help=f"(default {default})")
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
