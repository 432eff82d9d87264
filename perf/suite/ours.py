"""One measurement of psopt. The request is JSON on the command line, and the record is printed."""

import importlib
import json
import statistics
import sys
import time
from typing import Any

from processes import Record, peak_megabytes


def solved(build: Any, setting: Any) -> tuple[Any, Any, Record]:
    """The clock starts after the imports, as the peers' does. Loading compiled code is inside it."""
    from psopt import solve

    began = time.perf_counter()
    problem = build(setting)
    built = time.perf_counter() - began
    result = solve(problem)
    seconds = time.perf_counter() - began
    split = {name: value for name, value in result.timings.items() if name != "total"}
    return (
        problem,
        result,
        {
            "seconds": seconds,
            "split": split | {"building": split["building"] + built},
            "status": str(result.status),
            "method": result.method,
            "objective": result.objective,
            "violation": result.violation,
            "iterations": result.iterations,
            "factorizations": result.counts["factorizations"],
            "n": problem.n,
            "m": problem.m,
        },
    )


def hessian_seconds(problem: Any) -> float:
    """The lower triangle, assembled, at a new point each time."""
    import numpy as np

    model, times = problem.compile(), []
    for repeat in range(7):
        x, y = model.start + 1e-6 * repeat, np.ones(model.m)
        began = time.perf_counter()
        model.curvature(x, y)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def solved_again(problem: Any, result: Any, parameter: str) -> Record:
    """Solve again from the result, with the parameter moved by 1%."""
    import psopt

    problem[parameter].value = 1.01 * problem[parameter].value
    began = time.perf_counter()
    again = psopt.solve(problem, start=result)
    return {"seconds": time.perf_counter() - began, "iterations": again.iterations, "status": str(again.status)}


def main(request: Record) -> Record:
    if request.get("without_cholmod"):
        sys.modules["sksparse"] = None  # type: ignore[assignment]
    build = importlib.import_module(f"psopt_problems.{request['model']}").build
    problem, result, record = solved(build, request["setting"])
    record |= {"process_seconds": time.time() - request["launched"], "megabytes": peak_megabytes()}
    if not request.get("once"):
        del problem, result
        problem, result, second = solved(build, request["setting"])
        record["second_seconds"] = second["seconds"]
    if request.get("hessian") and not problem.compile().quadratic:  # A constant one is assembled only once.
        record["hessian_seconds"] = hessian_seconds(problem)
    if request.get("parameter"):
        record["again"] = solved_again(problem, result, request["parameter"])
    return record


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1]))))
