"""The result file: a zip archive of `result.json` and four `.npy` arrays. docs/results.md describes it."""

import io
import json
import math
import os
import zipfile
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.tables import plain
from psopt.basics.version import __version__
from psopt.errors import InputError
from psopt.names import Extent, Layout
from psopt.status import Status
from psopt.storage.atomic import FilePath, replacing

FORMAT, VERSION = "psopt-result", 1
HEADER = "result.json"
ARRAYS = ("x", "z", "constraints", "y")
LAYOUTS = ("variables", "rows")
MEASURES = ("objective", "violation", "optimality")
NOT_FINITE = ("nan", "inf", "-inf")
EXPANSION = 200
"""Members are stored as they are. One that someone has compressed may unpack to this many times the file."""

Fields = dict[str, Any]
"""The fields of a result, by their names in the file."""


def write_archive(fields: Fields, path: FilePath) -> None:
    header = {"format": FORMAT, "version": VERSION, "written_by": f"psopt {__version__}"}
    header |= {name: value for name, value in fields.items() if name not in (*ARRAYS, *LAYOUTS)}
    blocks = {
        kind: [{"name": each.name, "shape": each.shape, "labels": each.labels} for each in fields[kind]]
        for kind in LAYOUTS
    }
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(_strict(header) | blocks, allow_nan=False))
        for name in ARRAYS:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(fields[name], "<f8"), (1, 0), allow_pickle=False)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so those are written as text."""
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_strict(each) for each in value]
    if isinstance(value, np.generic | np.ndarray):
        return _strict(value.tolist())
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def read_archive(path: FilePath) -> Fields:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{path!r:.80} is not a path.")
    try:
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise InputError("this is not a psopt result file")
            return _Reader(zipfile.ZipFile(file), EXPANSION * os.fstat(file.fileno()).st_size).fields()
    except InputError as error:
        cause = str(error)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        cause = f"cannot read the file: {error.strerror}"
    except KeyError as error:
        cause = f"the result file is damaged: {error} is missing"
    except Exception as error:  # zipfile, json and NumPy each have their own ways to fail on damaged bytes.
        cause = f"the result file is damaged or cut short ({error!s:.120})"
    raise InputError(plain(f"{os.fspath(path)}: {cause}."))


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, most_bytes: int) -> None:
        self._archive, self._most_bytes = archive, most_bytes

    def fields(self) -> Fields:
        header = json.loads(self._member(HEADER)) if HEADER in self._archive.namelist() else None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise InputError("this is not a psopt result file, or its list of contents is damaged")
        if _typed(header, "version", int) > VERSION:
            raise InputError(f"the file has format version {header['version']}, which needs a later psopt")
        variables, rows = _layout(_typed(header, "variables", list)), _layout(_typed(header, "rows", list))
        n, m = (sum(each.size for each in layout) for layout in (variables, rows))
        numbers: dict[str, Any] = {name: float(header[name]) for name in MEASURES}
        numbers["relative_residual"] = float(header.get("relative_residual", "nan"))
        numbers |= {name: self._array(name, size) for name, size in zip(ARRAYS, (n, n, m, m), strict=True)}
        return dict(
            status=Status(header["status"]),
            message=_typed(header, "message", str),
            method=_typed(header, "method", str),
            iterations=_typed(header, "iterations", int),
            counts=_counts(header),
            timings={name: float(value) for name, value in _typed(header, "timings", dict).items()},
            history=[_record(each) for each in _typed(header, "history", list)],
            variables=variables,
            rows=rows,
            **numbers,
        )

    def _member(self, name: str) -> bytes:
        if name not in self._archive.namelist():
            raise KeyError(name)
        if self._archive.getinfo(name).file_size > self._most_bytes:
            raise ValueError(f"{name} unpacks to over {EXPANSION} times the size of the file")
        return self._archive.read(name)

    def _array(self, name: str, size: int) -> Vector:
        """Checked before anything is allocated, since a shape in a file can be anything."""
        data = self._member(f"{name}.npy")
        stream = io.BytesIO(data)
        np.lib.format.read_magic(stream)
        shape, _, kind = np.lib.format.read_array_header_1_0(stream)
        if (shape, kind, len(data) - stream.tell()) != ((size,), np.dtype("<f8"), 8 * size):
            raise ValueError(f"{name} must hold {size:,} float64 numbers")
        return np.frombuffer(data, "<f8", size, stream.tell()).astype(np.float64)


def _typed(fields: dict[str, Any], name: str, kind: type) -> Any:
    if not isinstance(fields[name], kind):
        raise ValueError(f"{name} is {fields[name]!r:.40}")
    return fields[name]


def _counts(fields: dict[str, Any]) -> dict[str, int]:
    return {name: int(value) for name, value in _typed(fields, "counts", dict).items()}


def _layout(blocks: list[Any]) -> Layout:
    extents, offset = [], 0
    for block in blocks:
        labels = None if block["labels"] is None else tuple(map(str, _typed(block, "labels", list)))
        extent = Extent(_typed(block, "name", str), tuple(_typed(block, "shape", list)), offset, labels)
        if not all(type(each) is int and each >= 0 for each in extent.shape) or (
            labels is not None and len(labels) != extent.size
        ):
            raise ValueError(f"the shape or the labels of {extent.name!r:.40} do not fit")
        extents.append(extent)
        offset += extent.size
    return Layout(tuple(extents))


def _record(fields: dict[str, Any]) -> Fields:
    details = _typed(fields, "details", dict)
    return dict(
        iteration=_typed(fields, "iteration", int),
        method=_typed(fields, "method", str),
        counts=_counts(fields),
        details={name: float(value) if value in NOT_FINITE else value for name, value in details.items()},
        **{name: float(fields[name]) for name in (*MEASURES, "seconds")},
    )
