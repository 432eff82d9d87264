"""One solve of the capacity model, timed from building it. With 0 workers it is solved as one problem."""

import functools
import json
import os
import resource
import sys
from time import perf_counter

import psopt
from psopt_problems import capacity


def scenario(hours: int, seed: int) -> psopt.Problem:
    """Under a cap, each worker draws its own data, so that the client holds none."""
    return capacity.build(scenarios=1, hours=hours, seed=seed)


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
    own, children = (
        resource.getrusage(each).ru_maxrss / 1024 for each in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return {
        "status": str(result.status) if result.success else f"{result.status} ({result.message:.70})",
        "n": result.n if workers else result.x.size,
        "objective": result.objective,
        "iterations": result.iterations,
        "seconds": perf_counter() - began,
        "cpu": sum(os.times()[:4]),
        "peak": own,
        "worker_peak": children if workers else 0.0,
    }


if __name__ == "__main__":
    print(json.dumps(run(**json.loads(sys.argv[1]))))
