"""`psopt solve` for a model of many cases, on this machine's cores or on a Dask cluster."""

import argparse
import contextlib
from collections.abc import Mapping
from typing import Any

from psopt.command.targets import Target
from psopt.errors import InputError

PATIENCE = 10.0
"""Seconds to wait for a scheduler to answer."""


def is_wanted(arguments: argparse.Namespace, target: Target) -> bool:
    return arguments.workers is not None or arguments.scheduler is not None or target.builder is target.together


def solve(arguments: argparse.Namespace, target: Target, **options: Any) -> Any:
    from psopt.together.entry import solve_together

    if target.together is None:
        raise InputError(
            f"--workers and --scheduler need a model of many cases, but {target.name} defines no `together`."
        )
    if arguments.report or arguments.plot is not None:
        raise InputError("--report and --plot need the whole problem, which cases solved together never form.")
    given = target.together(**dict(arguments.set))
    if not (isinstance(given, Mapping) and {"problem", "cases", "shared"} <= given.keys()):
        raise InputError(f"`together` in {target.name} must give a dict with problem, cases and shared.")
    with contextlib.nullcontext() if arguments.scheduler is None else _client(arguments.scheduler) as executor:
        placed = {"executor": executor, "workers": arguments.workers, "start": arguments.start}
        chosen = {name: value for name, value in (options | placed).items() if value is not None}
        return solve_together(**{**given, **chosen})


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: run `pip install distributed`.") from None
    try:
        return Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None


def figures(result: Any) -> dict[str, Any]:
    shared = {name: values.tolist() for name, values in result.shared.items()}
    return {"n": result.n, "m": result.m, "cases": len(result), "shared": shared}
