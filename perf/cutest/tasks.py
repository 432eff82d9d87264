"""What a worker does with one file: solve it and judge the result, or compare it with the table."""

import ast
import dataclasses
import itertools
import time
import traceback
import warnings
import zlib
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import measures
import numpy as np
from workers import Record, end_after

import psopt
from psopt.methods.catalogue import method_named
from psopt.reformulations.restated import Restated

MOST_READING = 300.0


def guarded(task: Callable[[Path, Namespace], Record], name: str, path: Path, options: Namespace) -> Record:
    try:
        end_after(MOST_READING, options.cpu)
        record = task(path, options)
    except psopt.InputError as error:
        record = {"status": "refused", "message": str(error)}
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        record = {"status": "crash", "message": f"{error!r:.300} at {frame.filename}:{frame.lineno}"}
    end_after(0.0, options.cpu)
    return {"name": name, **record}


def _read(path: Path) -> tuple[psopt.Problem, float]:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        return psopt.read(path), time.perf_counter() - began


def check(path: Path, options: Namespace) -> Record:
    problem, seconds = _read(path)
    return {"status": "read", "reading": seconds, "values": measures.fingerprint(problem.compile())}


def run(path: Path, options: Namespace) -> Record:
    problem, reading = _read(path)
    end_after(2.0 * options.time_limit + 10.0, options.cpu)
    began = time.perf_counter()
    model = problem.compile()
    building = time.perf_counter() - began
    restated = Restated.at_random(model, options.restate, zlib.crc32(path.name.encode()) + options.seed)
    began = time.perf_counter()
    x, y, record = solve(restated if options.restate else model, options)
    seconds = time.perf_counter() - began
    if options.restate:
        x, y = restated.original_point(x, y)
    violation, optimality = measures.residuals(model, x, y)
    objective = model.objective(x)
    if record["status"] == "optimal" and not measures.passes(violation, optimality):
        record["rounding"] = measures.passes(*measures.residuals(model, x, y, measures.ROUNDING))
    if options.beside_ipopt and measures.passes(violation, optimality):
        record |= _ipopts_time(path, options)
    return record | {
        "solved": measures.passes(violation, optimality) and bool(np.isfinite(objective)),
        "objective": objective,
        "violation": violation,
        "optimality": optimality,
        "seconds": seconds,
        "reading": reading,
        "building": building,
        "sense": model.sense,
        "n": model.n,
        "m": model.m,
    }


def _ipopts_time(path: Path, options: Namespace) -> Record:
    """On a model of its own, since the first solve of one works out its patterns. Nothing if Ipopt fails."""
    from ipopt import solve_with_ipopt

    end_after(MOST_READING, options.cpu)
    model, began = _read(path)[0].compile(), time.perf_counter()
    try:
        x, y, _ = solve_with_ipopt(model, options.time_limit, {})
    except psopt.InputError:
        return {}
    seconds = time.perf_counter() - began
    return {"ipopt_seconds": seconds} if measures.passes(*measures.residuals(model, x, y)) else {}


def warm_up(options: Namespace) -> None:
    """Load the compiled loops before forking, so that no problem's time includes that."""
    unhurried = Namespace(**vars(options) | {"time_limit": MOST_READING})
    for size, rows in itertools.product((30, 300), (0, 1)):  # Each kind takes other loops.
        model = psopt.read(Path(__file__).with_name("WARMUP.SIF"), N=size, ROWS=rows).compile()
        if options.command == "run" and not (rows and options.method == "trust-region"):
            solve(model, unhurried)
    if options.command == "run" and options.beside_ipopt:
        _ipopts_time(Path(__file__).with_name("WARMUP.SIF"), unhurried)


def assignments(texts: list[str]) -> dict[str, Any]:
    def value_of(text: str) -> Any:
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError):
            return text

    return {text.partition("=")[0]: value_of(text.partition("=")[2]) for text in texts}


def solve(model: psopt.Model, options: Namespace) -> tuple[np.ndarray, np.ndarray, Record]:
    if options.method == "ipopt":
        from ipopt import solve_with_ipopt

        return solve_with_ipopt(model, options.time_limit, assignments(options.option))
    method = options.method
    if options.option:
        method = dataclasses.replace(method_named(method), **assignments(options.option))
    result = psopt.solve(model, method, **{"time_limit": options.time_limit, "threads": 1} | assignments(options.solve))
    record = {"status": str(result.status), "message": result.message, "method": result.method}
    record |= {"iterations": result.iterations, "factorizations": result.counts.get("factorizations", 0)}
    return result.x, result.y, record | {"counts": result.counts, "timings": result.timings}
