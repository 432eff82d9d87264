"""The file that names a snapshot's parts. They lie beside it, in a folder with `.parts` added to its name."""

import contextlib
import dataclasses
import json
import os
import shutil
import tempfile
import uuid
import weakref
from dataclasses import dataclass

from psopt.errors import InputError
from psopt.status import Status
from psopt.storage.atomic import FilePath, replacing
from psopt.together.parts import Folder, Part, Snapshot

FORMAT, VERSION = "psopt-cases", 1
MARK = "mark-"
LONGEST = 2**26
"""Bytes. No list of parts is this long."""


@dataclass(frozen=True)
class Kept:
    snapshot: Snapshot
    status: Status
    iterations: int
    digest: int
    """Tells the problem's blocks and sizes from another's."""


class Scratch:
    """A temporary folder, which goes when this object does."""

    def __init__(self) -> None:
        self.folder = marked(tempfile.mkdtemp(prefix="psopt-"))
        self.remove = weakref.finalize(self, _remove, self.folder.path, os.getpid())


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # Not in a forked copy.
        shutil.rmtree(path, ignore_errors=True)


def marked(path: str) -> Folder:
    os.makedirs(path, exist_ok=True)
    folder = Folder(path, MARK + uuid.uuid4().hex)
    folder.append(folder.mark, [])
    return folder


def parts_of(path: FilePath) -> str:
    return os.path.realpath(path) + ".parts"


def write(path: FilePath, kept: Kept) -> None:
    """The parts reach the disk before the file that names them, and those of the last one go only after it."""
    folder = parts_of(path)
    os.makedirs(folder, exist_ok=True)
    for part in kept.snapshot.parts:
        target = os.path.join(folder, part.name)
        if not os.path.exists(target):
            with open(os.path.join(kept.snapshot.folder.path, part.name), "rb") as source, replacing(target) as file:
                shutil.copyfileobj(source, file)
        with open(target, "ab") as file:
            os.fsync(file.fileno())
    parts = [dataclasses.asdict(part) for part in kept.snapshot.parts]
    figures = {"status": str(kept.status), "iterations": kept.iterations, "digest": kept.digest}
    with replacing(path) as file:
        file.write(json.dumps({"format": FORMAT, "version": VERSION, **figures, "parts": parts}).encode())
    for name in set(os.listdir(folder)) - {part.name for part in kept.snapshot.parts}:
        if name.endswith(".part") or (name.startswith(MARK) and name != kept.snapshot.folder.mark):
            with contextlib.suppress(OSError):
                os.unlink(os.path.join(folder, name))


def read(path: FilePath) -> Kept:
    try:
        with open(path, "rb") as file:
            stored = json.loads(file.read(LONGEST))
        if stored["format"] != FORMAT:
            raise ValueError
        if stored["version"] > VERSION:
            raise InputError(f"{os.fspath(path)}: format version {stored['version']} needs a later psopt.")
        parts = tuple(
            Part(os.path.basename(each["name"]), *(int(each[name]) for name in ("first", "count", "table")))
            for each in stored["parts"]
        )
        snapshot = Snapshot(Folder(parts_of(path), parts[0].name), parts)
        return Kept(snapshot, Status(stored["status"]), int(stored["iterations"]), int(stored["digest"]))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: cannot read the file: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{os.fspath(path)}: this is not a file of cases solved together, or it is damaged.") from None


def exists(path: FilePath) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0
