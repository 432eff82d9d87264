"""A line that shows how far a long job has come: redrawn in place on a terminal, repeated plainly in a pipe."""

import contextlib
import os
import threading
from time import perf_counter
from typing import Any, TextIO

from psopt.basics.tables import plain

DELAY = 0.5
"""A job that ends sooner than this shows nothing."""
REDRAW = 0.2
REPEAT = 5.0
BAR = 20
ERASE = "\x1b[K"


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


class Progress:
    """A thread keeps the clock going, so that one long factorization does not look like a hang."""

    def __init__(self, stream: TextIO, text: str) -> None:
        self._stream, self._live = stream, is_terminal(stream)
        self._state, self._began, self._drawn = (0.0, text), perf_counter(), False
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._tick, name="psopt-progress", daemon=True)

    def __enter__(self) -> "Progress":
        self._thread.start()
        return self

    def __exit__(self, *error: Any) -> None:
        self._ended.set()
        self._thread.join()
        if self._drawn:
            self._send(ERASE)

    def update(self, share: float, text: str) -> None:
        self._state = min(max(share, 0.0), 1.0), text

    def write(self, line: str) -> None:
        """A line that stays, above the moving one."""
        with self._lock:
            self._send(f"{ERASE}{line}\n{self._line()}" if self._drawn else f"{line}\n")

    def _tick(self) -> None:
        pause = DELAY if self._live else REPEAT
        with contextlib.suppress(OSError, ValueError):  # The stream may close before the job ends.
            while not self._ended.wait(pause):
                with self._lock:
                    self._send(self._line())
                    self._drawn, pause = self._live, REDRAW if self._live else REPEAT

    def _line(self) -> str:
        (share, text), (minutes, seconds) = self._state, divmod(int(perf_counter() - self._began), 60)
        line = f"{share:4.0%} {minutes}:{seconds:02d}  {plain(text)}"
        if not self._live:
            return f"{line}\n"
        # The cursor goes back to the margin, so that whatever else prints overwrites this line.
        return f"[{'#' * int(BAR * share):.<{BAR}}] {line}"[: self._columns() - 1] + f"{ERASE}\r"

    def _columns(self) -> int:
        try:
            return os.get_terminal_size(self._stream.fileno()).columns or 80
        except (OSError, ValueError):
            return 80

    def _send(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()
