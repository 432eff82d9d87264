"""Compiled kernels on disk, under a hash of their source.

Each has a folder with its source, Numba's cache files and a manifest of their checksums. A folder is
built aside and renamed into place, so processes can fill the store at once, and machine code that
fails its checksum is rebuilt instead of run. Where nothing is writable, kernels live in memory.
"""

import contextlib
import hashlib
import json
import os
import platform
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.ccallback import CFunc

from psopt.basics.jit import ForgivingCache

FORMAT_VERSION = 1
SIGNATURE = ((numba.types.CPointer(numba.float64), numba.int64), numba.void)


def root() -> Path:
    if chosen := os.environ.get("PSOPT_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(os.path.expanduser(base)) / "psopt"


def holds(source: str) -> bool:
    return os.path.isdir(_folder(source))


def load(source: str) -> Any:
    """The compiled `kernel` function of this source, as a Numba `CFunc`."""
    folder = _folder(source)
    # Whatever goes wrong with the disk, or with unpickling what it holds, costs a compilation only.
    with contextlib.suppress(Exception):
        if json.loads((folder / "manifest.json").read_text()) == _manifest(folder):
            return _compile(source, folder)
    with contextlib.suppress(Exception):
        return _build(source, folder)
    return _compile(source, None)


def _folder(source: str) -> Path:
    machine = (platform.machine(), llvmlite.binding.get_host_cpu_name())
    identity = repr((FORMAT_VERSION, numba.__version__, sys.version_info[:2], machine, source))
    return root() / "kernels" / hashlib.sha256(identity.encode()).hexdigest()[:32]


def _build(source: str, folder: Path) -> Any:
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix="draft-", dir=folder.parent))
    try:
        (draft / "kernel.py").write_text(source)
        kernel = _compile(source, draft)
        with contextlib.suppress(OSError):  # Another process may have been quicker.
            (draft / "manifest.json").write_text(json.dumps(_manifest(draft)))
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)
        return kernel
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _manifest(folder: Path) -> dict[str, Any]:
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != "manifest.json")
    checksums = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    return {"format_version": FORMAT_VERSION, "sha256": checksums}


def _compile(source: str, folder: Path | None) -> Any:
    # The text in hand is run, not the file, which only tells Numba where to keep its cache.
    namespace: dict[str, Any] = {"__name__": __name__}
    exec(compile(source, str(folder / "kernel.py") if folder else "<kernel>", "exec"), namespace)
    kernel: Any = CFunc(namespace["kernel"], SIGNATURE, locals={}, options={"error_model": "numpy"})
    if folder:
        kernel._cache = ForgivingCache(namespace["kernel"], announced=False)
    kernel.compile()
    return kernel
