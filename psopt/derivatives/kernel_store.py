"""Compiled kernels on disk: a folder for each, under a hash of its source, with that source and its machine code.

Where nothing is writable, kernels live in memory.
"""

import contextlib
import hashlib
import os
from pathlib import Path
from typing import Any

from psopt.basics.jit import c_function, store

FORMAT_VERSION = 2
SIGNATURE = "void(CPointer(float64), int64)"


def holds(source: str) -> bool:
    return os.path.isdir(_folder(source))


def load(source: str) -> int:
    """The address of the compiled `kernel` function of this source."""
    folder = _folder(source)
    path = folder / "kernel.py"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with open(path, "x") as file:
            file.write(source)
    # The text in hand is run, not the file, which is there to be read, and tells Numba where to keep its cache.
    namespace: dict[str, Any] = {"__name__": __name__}
    exec(compile(source, str(path), "exec"), namespace)
    return c_function(namespace["kernel"], SIGNATURE, folder)


def _folder(source: str) -> Path:
    return store.user_folder() / "kernels" / hashlib.sha256(repr((FORMAT_VERSION, source)).encode()).hexdigest()[:32]
