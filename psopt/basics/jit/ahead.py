"""After installing, a second process compiles the loops that a solve will need later, while this one is at the first.

Numba holds the GIL, so a thread would not do. The process is started once for a store, a version and a part, says
nothing, and is ended with this one. If it fails, this one compiles everything itself.
"""

import atexit
import contextlib
import os
import sys

from psopt.basics.jit import store
from psopt.basics.version import __version__

PROGRAM = (
    "import runpy, sys; sys.path[:] = sys.argv[2:]; runpy.run_module('psopt.solving.rehearsal', run_name='__main__')"
)

_expected = ["small"]


def expect(part: str) -> None:
    """What the program should rehearse if something has to be compiled. With "", no process is started."""
    _expected[0] = part


def start() -> None:
    part, is_python = _expected[0], os.path.basename(sys.executable or "").startswith("python")
    if not (part and is_python and len(os.sched_getaffinity(0)) > 1):
        return
    import subprocess

    with contextlib.suppress(OSError):
        store.folder().mkdir(parents=True, exist_ok=True)
        (store.folder() / f"rehearsed-{part}-{store.digest(__version__, sys.version)}").touch(exist_ok=False)
        silent = subprocess.DEVNULL
        command = [sys.executable, "-Pc", PROGRAM, part, *map(str, sys.path)]
        process, parent = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent), os.getpid()

        @atexit.register
        def end() -> None:
            if os.getpid() == parent:
                process.kill()
                process.wait()
