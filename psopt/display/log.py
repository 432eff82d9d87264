"""The iteration table, and the progress line below it."""

import logging
import math
import sys
from typing import Any

from psopt.display.progress import Progress, is_terminal
from psopt.errors import InputError
from psopt.result import Record

logger = logging.getLogger("psopt.iterations")

DETAILS = ("mu", "radius", "step")
HEADER = (
    f"{'iter':>5} {'objective':>17} {'violation':>10} {'optimality':>10} "
    + " ".join(f"{name:>8}" for name in DETAILS)
    + f" {'seconds':>8}"
)


class Log:
    """Writes to the `psopt.iterations` logger at level INFO, and shows what `verbose` asks for."""

    def __init__(self, verbose: bool | str, tolerance: float = 1e-8) -> None:
        if isinstance(verbose, str) and verbose != "progress":
            raise InputError(f"verbose must be True, False or 'progress', not {verbose!r}.")
        self._prints = bool(verbose) and verbose != "progress"
        self._enabled = self._prints or logger.isEnabledFor(logging.INFO)
        self._stream = (
            sys.stderr if verbose == "progress" else sys.stdout if verbose and is_terminal(sys.stdout) else None
        )
        self._progress: Progress | None = None
        self._method: str | None = None
        self._tolerance, self._worst, self._best = tolerance, 0.0, math.inf

    def __enter__(self) -> "Log":
        if self._stream is not None:
            self._progress = Progress(self._stream, "preparing the model").__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        if self._progress:
            self._progress.__exit__()
            self._progress = None

    def _write(self, line: str) -> None:
        logger.info("%s", line)
        if self._prints and self._progress:
            self._progress.write(line)
        elif self._prints:
            print(line, flush=True)

    def iteration(self, record: Record) -> None:
        is_new, self._method = record.method != self._method, record.method
        if self._progress:
            figures = f"f {record.objective:.6g}  residual {max(record.violation, record.optimality):.0e}"
            self._progress.update(
                self._share(record, is_new), f"iteration {record.iteration}  {figures}  {record.method}"
            )
        if not self._enabled:
            return
        if is_new:
            self._write(record.method)
            self._write(HEADER)
        figures = " ".join(_figure(record.details.get(name)) for name in DETAILS)
        self._write(
            f"{record.iteration:5d} {record.objective:17.9e} {record.violation:10.2e} {record.optimality:10.2e} "
            f"{figures} {record.seconds:8.2f}  {record.details.get('note', '')}".rstrip()
        )

    def _share(self, record: Record, is_new: bool) -> float:
        """How many of the digits between the method's first residual and the tolerance have been won."""
        digits = math.log(min(max(record.violation, record.optimality, self._tolerance), 1e100) / self._tolerance)
        self._worst, self._best = (digits, digits) if is_new else (self._worst, min(self._best, digits))
        return 1.0 - self._best / self._worst if self._worst > 0.0 else 0.0

    def finish(self, result: object) -> None:
        if self._enabled:
            self._write(f"\n{result}")


def _figure(value: Any) -> str:
    return f"{'-':>8}" if value is None else f"{value:8.1e}"
