"""Machine code on disk, under a digest of all that it was made from. Nothing that happens to it can fail a run."""

import contextlib
import functools
import hashlib
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

FORMAT = b"psopt machine code 1"


class Code(NamedTuple):
    text: bytes
    """An object file. It is empty for a loop that needs Numba's runtime."""
    symbols: tuple[str, ...]
    """What it takes from the process."""


def user_folder() -> Path:
    if chosen := os.environ.get("PSOPT_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(os.path.expanduser(base)) / "psopt"


@functools.cache
def folder() -> Path:
    """An installed copy keeps its cache outside its own folder.

    pip leaves files that it did not install. Their folder would then import as an empty `psopt`, and hide
    an editable install.
    """
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / "psopt-loops"
    package = Path(__file__).parents[2]
    if {"site-packages", "dist-packages"} & set(package.parts) or not os.access(package, os.W_OK):
        return user_folder() / "loops"
    return package / "__pycache__" / "loops"


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr((_generator(), parts)).encode()).hexdigest()[:32]


@functools.cache
def _generator() -> int:
    """A checksum of the code that makes the entries."""
    names = ("compiling.py", "entries.py", "shortcuts.py")
    with contextlib.suppress(OSError):
        return zlib.crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in names))
    return 0


def read(path: Path) -> Code | None:
    """None unless the file is whole, since damaged code could crash or miscalculate."""
    try:
        with open(path, "rb", buffering=0) as file:
            header, checksum, body = file.read().split(b"\n", 2)
    except (OSError, ValueError):
        return None
    if header != FORMAT or checksum != _checksum(path, body):
        return None
    symbols, text = body.split(b"\n", 1)
    return Code(text, tuple(symbols.decode().split()))


def write(path: Path, code: Code) -> Code:
    """Where the folder cannot be written, each process compiles for itself."""
    body, draft = " ".join(code.symbols).encode() + b"\n" + code.text, path.with_suffix(f".{os.getpid()}")
    try:
        draft.write_bytes(b"\n".join((FORMAT, _checksum(path, body), body)))
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
    return code


def _checksum(path: Path, body: bytes) -> bytes:
    return b"%08x" % zlib.crc32(body, zlib.crc32(path.name.encode()))


@contextlib.contextmanager
def claim(path: Path) -> Iterator[None]:
    """Wait while another process compiles the same code, so that many that start at once share the work."""
    import fcntl

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            # One byte of one file stands for each name. The system lets go of it if its holder dies.
            fcntl.lockf(
                stack.enter_context(open(path.with_name("claims"), "ab")), fcntl.LOCK_EX, 1, int(path.name[-7:], 16)
            )
        yield
