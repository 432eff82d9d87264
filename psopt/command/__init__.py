"""The `psopt` command."""

import contextlib
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence

from psopt.basics.tables import plain
from psopt.command import describing, solving
from psopt.command.arguments import parser
from psopt.errors import InputError

COMMANDS = {"solve": solving.run, "info": describing.show_info, "list": describing.list_models}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code: 0 optimal, 1 any other end, 2 bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with _notices():
            if "-AMPL" in words:
                from psopt.formats import ampl

                return ampl.main(words)
            parsed = parser().parse_args(words)
            return COMMANDS[parsed.command](parsed)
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
