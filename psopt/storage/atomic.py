"""Writes that replace a file whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from typing import BinaryIO

from psopt.basics.tables import plain
from psopt.errors import InputError

FilePath = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` once all of it is on the disk."""
    if _is_stream(path):
        with open(path, "wb") as file:
            yield file
        return
    target = os.path.realpath(path)  # A link stays a link.
    temporary = _beside(target)
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def check_writable(path: FilePath) -> None:
    """So that a mistyped folder is found before a long run, not after it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{path!r:.80} is not a path.")
    if os.path.isdir(os.path.realpath(path)):
        raise InputError(plain(f"{os.fspath(path)}: cannot write the file: it is a folder."))
    if not _is_stream(path):
        temporary = _beside(os.path.realpath(path))
        try:
            open(temporary, "xb").close()
            os.unlink(temporary)
        except OSError as error:
            raise InputError(plain(f"{os.fspath(path)}: cannot write the file: {error.strerror}.")) from None


def _is_stream(path: FilePath) -> bool:
    """A pipe or a device must not be replaced by a file."""
    return os.path.exists(path) and not os.path.isfile(path)


def _beside(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f".{name[:40]}.{uuid.uuid4().hex[:8]}.tmp")
