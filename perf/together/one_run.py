"""One solve of the capacity model, timed from building it. With 0 workers it is solved as one problem."""

import functools
import json
import os
import resource
import sys
from pathlib import Path
from time import perf_counter

import psopt
from psopt_problems import capacity


def scenario(hours: int, seed: int) -> psopt.Problem:
    """Under a cap, each worker draws its own data, so that the client holds none."""
    return capacity.build(scenarios=1, hours=hours, seed=seed)


def peak() -> float:
    """In MB. `ru_maxrss` would begin at that of the process that started this one."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def run(workers: int, scenarios: int, hours: int, cap: int = 0) -> dict:
    if cap:
        resource.setrlimit(resource.RLIMIT_DATA, (cap * 2**20,) * 2)  # The workers inherit it.
    began = perf_counter()
    if not workers:
        result = psopt.solve(capacity.build(scenarios, hours))
    elif cap:
        result = psopt.solve_together(
            functools.partial(scenario, hours), range(scenarios), ["capacity"], workers=workers
        )
    else:
        result = psopt.solve_together(**capacity.together(scenarios, hours), workers=workers)
    return {
        "status": str(result.status) if result.success else f"{result.status} ({result.message:.70})",
        "n": result.n if workers else result.x.size,
        "objective": result.objective,
        "iterations": result.iterations,
        "seconds": perf_counter() - began,
        "cpu": sum(os.times()[:4]),
        "peak": peak(),
        "worker_peak": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024 if workers else 0.0,
    }


if __name__ == "__main__":
    print(json.dumps(run(**json.loads(sys.argv[1]))))
