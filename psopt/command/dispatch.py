"""Hands the command line to the part that serves it, which alone is imported, and reports errors."""

import contextlib
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator

from psopt.basics.tables import plain
from psopt.errors import InputError

COMMANDS = ("solve", "info", "list")


def dispatch(words: list[str], as_ipopt: bool) -> int:
    try:
        with _notices():
            return _run_solver(words, as_ipopt) if as_ipopt or _is_for_solver(words) else _run_command(words)
    except InputError as error:
        print(plain(f"psopt: {_place(error)}{error}"), file=sys.stderr)
        return 2
    except (KeyboardInterrupt, MemoryError) as error:
        reason = "interrupted" if isinstance(error, KeyboardInterrupt) else f"out of memory. {error}"
        print(f"psopt: {reason}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if not _place(error):
            raise
        traceback.print_exc()
        return 2


def _is_for_solver(words: list[str]) -> bool:
    """Whether this is the command line of a solver in AMPL's sense."""
    if "-AMPL" in words:
        return True
    first = words[0] if words else COMMANDS[0]
    is_stub = first.lower().endswith((".nl", ".nl.gz")) or os.path.isfile(f"{first}.nl")
    return first not in COMMANDS and (is_stub or first in ("-s", "-e", "-=", "-?", "--print-options"))


def _run_solver(words: list[str], as_ipopt: bool) -> int:
    from psopt.command import ampl

    return ampl.main(words, as_ipopt)


def _run_command(words: list[str]) -> int:
    from psopt.command.arguments import parser

    parsed = parser().parse_args(words)
    if parsed.command == "solve":
        from psopt.command import solving

        return solving.run(parsed)
    from psopt.command import describing

    return describing.show_info(parsed) if parsed.command == "info" else describing.list_models(parsed)


def _place(error: Exception) -> str:
    """The line of the user's Python file at which an error arose, if it did there."""
    frames = traceback.walk_tb(error.__traceback__)
    own = [(frame, line) for frame, line in frames if frame.f_globals.get("__name__") == "psopt_model"]
    return f"{own[-1][0].f_code.co_filename}, line {own[-1][1]}: " if own else ""


@contextlib.contextmanager
def _notices() -> Iterator[None]:
    """Warnings, and the lines about compiling and checkpoints, go to standard error as plain lines."""
    handler = logging.StreamHandler()
    levels = {logger: logger.level for logger in map(logging.getLogger, ("psopt.compile", "psopt.checkpoint"))}
    for logger in levels:
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"psopt: warning: {message}", file=sys.stderr)
            yield
    finally:
        for logger, level in levels.items():
            logger.removeHandler(handler)
            logger.setLevel(level)
