"""Problem files: SIF, MPS and QPS, and AMPL's .nl."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from psopt.formats.text import FilePath, fault
from psopt.names import unknown

if TYPE_CHECKING:
    from psopt.modeling.problem import Problem

_EXTENSIONS = (".sif", ".mps", ".qps", ".nl")


def read(path: FilePath, /, **settings: object) -> "Problem":
    """Read a problem from a SIF, MPS, QPS or `.nl` file, which may be gzipped.

    The extension tells the format. A bare name, such as `"NAME"`, is a SIF file in the folder that the
    environment variable `MASTSIF` names. `settings` replace the values that a SIF file marks with
    `$-PARAMETER`. A file that cannot be read raises `InputError`, with the place and the cause.
    """
    path = _locate(path)
    extension = _extension(path)
    if extension != ".sif" and settings:
        raise fault(path, None, str(unknown("setting", next(iter(settings)), [])))
    # Each reader is imported on demand, so that `import psopt` pays for none of them.
    try:
        if extension == ".sif":
            from psopt.formats.sif import read_sif

            return read_sif(path, settings)
        if extension == ".nl":
            from psopt.formats.nl import read_nl

            return read_nl(path).solvable()
        from psopt.formats.mps import read_mps

        return read_mps(path)
    except MemoryError:
        raise fault(path, None, "the problem is too large for the memory at hand.") from None


def settings_of(path: FilePath) -> dict[str, int | float]:
    """The settings that `read` takes for a file, with their defaults."""
    from psopt.formats.sif import sif_settings

    path = _locate(path)
    return sif_settings(path) if _extension(path) == ".sif" else {}


def is_problem_file(target: FilePath) -> bool:
    """Whether `read` takes this: a path with one of its extensions, or the name of a SIF file that exists."""
    return _extension(target) in _EXTENSIONS or _named_sif(target) is not None


def _extension(path: FilePath) -> str:
    return os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]


def _named_sif(target: FilePath) -> Path | None:
    name, folder = os.fspath(target), os.environ.get("MASTSIF")
    if not folder or os.path.basename(name) != name:
        return None
    endings = ("",) if _extension(name) == ".sif" else (".SIF", ".sif", ".SIF.gz", ".sif.gz")
    paths = (Path(folder, stem + ending) for stem in (name, name.upper()) for ending in endings)
    return next(filter(os.path.isfile, paths), None)


def _locate(target: FilePath) -> FilePath:
    if not isinstance(target, str | os.PathLike):
        raise fault(repr(target)[:60], None, "this is not a path.")
    known = _extension(target) in _EXTENSIONS
    if known and os.path.exists(target):
        return target
    if found := _named_sif(target):
        return found
    if known:
        return target
    if _extension(target) or os.path.dirname(target) or os.path.exists(target):
        raise fault(target, None, f"the extension must tell the format: {', '.join(_EXTENSIONS)}, each also with .gz.")
    folder = os.environ.get("MASTSIF")
    cause = f"no such SIF file in MASTSIF ({folder})." if folder else "set MASTSIF to look up a SIF file by its name."
    raise fault(target, None, cause)
