"""Everyday shapes of model beside Ipopt, each in a new process, at default settings. Run it on a quiet machine.

python perf/everyday             our building and solving against Ipopt's solve call; exits with 1 on a slowdown
python perf/everyday loops       the time to build a loop over scalars, by its length
python perf/everyday threads     one evaluation with derivatives, on one thread and on two
python perf/everyday optima      the optima that the tests expect, from Ipopt at a tight tolerance
"""

import argparse
import importlib
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple


class Entry(NamedTuple):
    size: int
    test_size: int
    least: float
    """A lower ratio of Ipopt's time to ours is a slowdown. Each is under half of what was measured."""


MODELS = {
    "fishing": Entry(200, 40, 2.0),
    "crane": Entry(50, 30, 0.3),
    "choice": Entry(2000, 300, 4.0),
    "claims": Entry(4000, 400, 6.0),
    "ratings": Entry(120, 40, 7.0),
    "road": Entry(10_000, 300, 0.3),
}
EVALUATED = {"rosentrig": 100_000, "minsurf": 300, "electrons": 200, "rocket": 12_800}
Clock = Callable[[], float]


def builder(name: str) -> Callable[..., Any]:
    return importlib.import_module(f"psopt_problems.{name}").build


def ours(name: str, clock: Clock) -> dict[str, Any]:
    import psopt

    build = builder(name)
    psopt.solve(builder("rocket")(size=100))  # As the peer does, it first loads its own code.
    began = clock()
    result = psopt.solve(build(size=MODELS[name].size))
    return {"seconds": clock() - began, "objective": result.objective, "success": bool(result.success)}


def peer(name: str, clock: Clock) -> dict[str, Any]:
    import peers

    for problem, arguments in (peers.road(3), getattr(peers, name)(MODELS[name].size)):
        solver = peers.solver_of(problem)
        began = clock()
        objective = float(solver(**arguments)["f"])
    return {"seconds": clock() - began, "objective": objective, "success": solver.stats()["success"]}


def compare(names: list[str], cpu: bool) -> bool:
    def measured(side: str, name: str) -> dict[str, Any]:
        command = [sys.executable, sys.argv[0], side, "--models", name, *["--cpu"] * cpu]
        return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])

    print("| Model | psopt, s | Ipopt, s | Ratio | |\n|---|---|---|---|---|")
    ratios, faults = [], []
    for name in names:
        mine = min((measured("ours", name) for _ in range(3)), key=lambda record: record["seconds"])
        theirs = measured("peer", name)
        ratios.append(theirs["seconds"] / mine["seconds"])
        is_right = mine["success"] and mine["objective"] <= theirs["objective"] + 1e-6 * abs(theirs["objective"])
        faults.append("misses the optimum" if not is_right else "slowdown" if ratios[-1] < MODELS[name].least else "")
        print(
            f"| {name} | {mine['seconds']:.3f} | {theirs['seconds']:.3f} | {ratios[-1]:.1f} | {faults[-1]} |",
            flush=True,
        )
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.1f}")
    return not any(faults)


def loops(clock: Clock) -> None:
    builder("road")(size=100).compile()
    print("| Model | Steps of its loop | Building and compiling, s |\n|---|---|---|")
    for name, sizes in (("road", (1000, 10_000, 40_000)), ("fishing", (100, 1000, 4000))):
        for size in sizes:
            began = clock()
            builder(name)(size=size).compile()
            print(f"| {name} | {size:,} | {clock() - began:.2f} |", flush=True)


def threads() -> None:
    from psopt.assembly.splitting import evaluating_on

    print("| Model | One thread, ms | Two, ms |\n|---|---|---|")
    for name, size in EVALUATED.items():
        model = builder(name)(size=size).compile()
        y, best = model.row_scale, {1: float("inf"), 2: float("inf")}
        for turn in range(60):
            x, count, began = model.start + 1e-4 * turn, 1 + turn % 2, time.perf_counter()
            with evaluating_on(count):
                model.values(x), model.derivatives(x), model.curvature(x, y)
            best[count] = min(best[count], time.perf_counter() - began)
        print(f"| {name} | {1e3 * best[1]:.1f} | {1e3 * best[2]:.1f} |", flush=True)


def optima(names: list[str]) -> None:
    import peers

    for name in names:
        problem, arguments = getattr(peers, name)(MODELS[name].test_size)
        solver = peers.solver_of(problem, tol=1e-11, bound_relax_factor=0)
        print(name, MODELS[name].test_size, f"{float(solver(**arguments)['f']):.11g}", solver.stats()["return_status"])


def main() -> int:
    parser = argparse.ArgumentParser(
        "python perf/everyday", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("task", nargs="?", choices=("loops", "threads", "optima", "ours", "peer"))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--cpu", action="store_true", help="count processor time, for a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter
    match arguments.task:
        case None:
            return 0 if compare(arguments.models, arguments.cpu) else 1
        case "loops":
            loops(clock)
        case "threads":
            threads()
        case "optima":
            optima(arguments.models)
        case side:
            print(json.dumps((ours if side == "ours" else peer)(arguments.models[0], clock)))
    return 0


if __name__ == "__main__":
    sys.exit(main())
