"""The command's flags."""

import argparse
import contextlib
from typing import Any

from psopt.basics.version import __version__
from psopt.methods.catalogue import METHODS
from psopt.modeling.problem import HESSIANS

TARGET = "a name from `psopt list`, a SIF, MPS or .nl file, or a Python file that defines `problem` or `build`"


def assignment(text: str) -> tuple[str, Any]:
    """`NAME=VALUE`, where the value is a number, true, false, or else text."""
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return name, number(value)
    return name, {"true": True, "false": False}.get(value.lower(), value)


def parser() -> argparse.ArgumentParser:
    # Abbreviations would stop working whenever a later release added a flag.
    top = argparse.ArgumentParser(
        prog="psopt",
        description="Solve large, smooth, constrained optimization problems.",
        epilog="As an AMPL solver: psopt STUB -AMPL [NAME=VALUE ...]. "
        "Exit codes: 0 optimal, 1 any other end, 2 bad input.",
        allow_abbrev=False,
    )
    top.add_argument("-v", "--version", action="version", version=f"psopt {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    solve = commands.add_parser("solve", help="solve a model", allow_abbrev=False)
    info = commands.add_parser("info", help="show a model's sizes, structure and settings", allow_abbrev=False)
    commands.add_parser("list", help="list the built-in models", allow_abbrev=False)
    repeated: dict[str, Any] = {
        "type": assignment,
        "action": "append",
        "default": [],
        "metavar": "NAME=VALUE",
    }
    for command in (solve, info):
        command.add_argument("target", metavar="TARGET", help=TARGET)
        command.add_argument("--set", help="a setting of the model, such as size=1000", **repeated)
    solve.add_argument("--method", default="auto", metavar="NAME", help=", ".join(["auto (the default)", *METHODS]))
    solve.add_argument("--option", help="an option of the method, such as step=cg", **repeated)
    solve.add_argument("--tol", type=float, default=1e-8, help="for violation and optimality (default 1e-8)")
    solve.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop after this long in the solver")
    solve.add_argument("--max-iterations", type=int, metavar="COUNT", help="stop after this many iterations")
    solve.add_argument("--hessian", choices=HESSIANS, default="exact", help="second derivatives, or updates")
    solve.add_argument("--threads", type=int, metavar="COUNT", help="to evaluate and factor (default: up to 4)")
    solve.add_argument("--workers", type=int, metavar="COUNT", help="solve a model's cases together, on this many")
    solve.add_argument("--scheduler", metavar="ADDRESS", help="solve a model's cases together, on this Dask cluster")
    solve.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    solve.add_argument("--quiet", action="store_true", help="print the summary without the iteration table")
    solve.add_argument("--start", metavar="FILE", help="start from a saved result")
    solve.add_argument("--checkpoint", metavar="FILE", help="keep each iteration here, and go on from it if it exists")
    solve.add_argument(
        "--out", action="append", default=[], metavar="FILE", help="save the result; values only if .csv"
    )
    solve.add_argument("--report", action="store_true", help="list worst rows, largest multipliers and bad scaling")
    solve.add_argument("--plot", metavar="FILE", help="draw convergence and sparsity, as .png, .svg or .pdf")
    info.add_argument("--report", action="store_true", help="list worst rows and bad scaling at the start")
    info.add_argument("--plot", metavar="FILE", help="draw the sparsity pattern, as .png, .svg or .pdf")
    return top
