"""`psopt solve`."""

import argparse
import contextlib
import functools
import json
import math
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

from psopt.basics.tables import plain
from psopt.command import targets, together
from psopt.display import plots
from psopt.display.progress import is_terminal
from psopt.display.reports import report
from psopt.errors import InputError
from psopt.methods.base import Method
from psopt.methods.catalogue import method_named
from psopt.modeling.problem import Problem
from psopt.result import Result, load_result
from psopt.solving import solve
from psopt.storage.atomic import check_writable

PASSED_ON = ("tol", "time_limit", "max_iterations", "hessian", "threads", "checkpoint")


def run(arguments: argparse.Namespace) -> int:
    method = _method(arguments.method, dict(arguments.option))
    for path in arguments.out:
        check_writable(path)
    if arguments.plot is not None:
        plots.check_plot(arguments.plot)
    options = {name: getattr(arguments, name) for name in PASSED_ON}
    has_table = not (arguments.json or arguments.quiet)
    verbose: bool | str = has_table or ("progress" if is_terminal(sys.stderr) else False)
    # With --json, whatever a model's own code prints must stay out of the object.
    with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        began = perf_counter()
        target = targets.find(arguments.target)
        if together.is_wanted(arguments, target):
            problem, result = None, together.solve(arguments, target, method=method, verbose=verbose, **options)
        else:
            start = None if arguments.start is None else load_result(arguments.start)
            problem = target.build(dict(arguments.set))
            if has_table:
                sizes = f"{problem.n:,} variables, {problem.m:,} rows"
                print(f"{plain(arguments.target)}: {sizes}, in {perf_counter() - began:.2f} s\n")
            result = solve(problem, method, start=start, verbose=verbose, **options)
        seconds = perf_counter() - began
        all_written = _write_files(arguments, problem, result)
        if arguments.quiet and not arguments.json:
            print(result)
        if arguments.report and problem is not None:
            print(f"\n{report(problem, result)}")
    if arguments.json:
        print(json.dumps(_figures(result, seconds)))
    return 0 if result.success and all_written else 1


def _write_files(arguments: argparse.Namespace, problem: Problem | None, result: Result) -> bool:
    """Whether all were written. One that fails does not stop the others."""
    writers: dict[str, Callable[[str], None]] = {
        path: result.to_csv if path.lower().endswith(".csv") else result.save for path in arguments.out
    }
    if arguments.plot is not None and problem is not None:
        writers[arguments.plot] = functools.partial(plots.save_plots, problem=problem, result=result)
    return sum(written(path, write) for path, write in writers.items()) == len(writers)


def written(path: str, write: Callable[[str], None]) -> bool:
    try:
        write(path)
    except OSError as error:
        print(plain(f"psopt: {path}: cannot write the file: {error.strerror}."), file=sys.stderr)
        return False
    return True


def _method(name: str, options: dict[str, Any]) -> str | Method:
    if name == "auto" and options:
        raise InputError("--option sets an option of one method, so it needs --method.")
    return name if name == "auto" else method_named(name, **options)


def _figures(result: Result, seconds: float) -> dict[str, Any]:
    """JSON has no NaN or infinity, so those become null."""
    measures = {"objective": result.objective, "violation": result.violation, "optimality": result.optimality}
    return {
        "status": str(result.status),
        **{name: value if math.isfinite(value) else None for name, value in measures.items()},
        "method": result.method,
        "iterations": result.iterations,
        **({"n": result.x.size, "m": result.y.size} if isinstance(result, Result) else together.figures(result)),
        "seconds": seconds,
        "message": result.message,
        "counts": result.counts,
        "timings": result.timings,
    }
