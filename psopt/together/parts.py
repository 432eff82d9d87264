"""The cases' vectors in files, one for each member. docs/together.md describes them.

A member that can see the client's folder reads and writes there. Any other goes through the client, a
piece at a time, so the client never holds more than a piece for each member.
"""

import bisect
import contextlib
import json
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.names import Extent, Layout
from psopt.together.link import Link
from psopt.together.messages import Kind

PIECE = 2**20
HEAD = struct.Struct("<QI")
"""Of a record: the length of its JSON, and the CRC-32 of all that follows."""


@dataclass(frozen=True)
class Folder:
    """`mark` names a file in it, by which a member knows it from another machine's folder of the same name."""

    path: str
    mark: str

    def is_visible(self) -> bool:
        return os.path.exists(os.path.join(self.path, self.mark))

    def read(self, name: str, offset: int, length: int) -> bytes:
        with open(os.path.join(self.path, name), "rb") as file:
            file.seek(offset)
            return file.read(length)

    def append(self, name: str, pieces: Iterable[bytes]) -> None:
        with open(os.path.join(self.path, name), "ab") as file:
            file.writelines(pieces)


@dataclass(frozen=True)
class Part:
    """A file with the cases from `first` on. A table of where their records begin, and the last ends, closes it."""

    name: str
    first: int
    count: int
    table: int


@dataclass(frozen=True, eq=False)
class Stored:
    """One case. A snapshot for a restart has no z and no rows."""

    figures: dict[str, float]
    variables: Layout
    rows: Layout
    vectors: dict[str, Vector]

    def packed(self) -> bytes:
        blocks = [[[each.name, each.shape, each.labels] for each in layout] for layout in (self.variables, self.rows)]
        sizes = {name: vector.size for name, vector in self.vectors.items()}
        figures = {name: repr(float(value)) for name, value in self.figures.items()}
        header = json.dumps({"figures": figures, "blocks": blocks, "sizes": sizes}).encode()
        body = b"".join([header, *(np.asarray(each, "<f8").tobytes() for each in self.vectors.values())])
        return HEAD.pack(len(header), zlib.crc32(body)) + body

    @classmethod
    def unpacked(cls, record: bytes) -> "Stored":
        (length, checksum), body = HEAD.unpack_from(record), memoryview(record)[HEAD.size :]
        if zlib.crc32(body) != checksum:
            raise ValueError("its checksum is wrong")
        header, numbers = json.loads(bytes(body[:length])), np.frombuffer(body[length:], "<f8").astype(float)
        vectors = np.split(numbers, np.cumsum(list(header["sizes"].values()))[:-1])
        figures = {name: float(value) for name, value in header["figures"].items()}
        variables, rows = map(_layout, header["blocks"])
        return cls(figures, variables, rows, dict(zip(header["sizes"], vectors, strict=True)))


def _layout(blocks: list[Any]) -> Layout:
    extents: list[Extent] = []
    for name, shape, labels in blocks:
        extents.append(Extent(name, tuple(shape), extents[-1].span.stop if extents else 0, labels and tuple(labels)))
    return Layout(tuple(extents))


@dataclass(frozen=True)
class Snapshot:
    """All the cases at one iterate."""

    folder: Folder
    parts: tuple[Part, ...]

    def __len__(self) -> int:
        return sum(part.count for part in self.parts)

    def case(self, number: int, link: Link | None = None) -> Stored:
        part = self.parts[bisect.bisect_right(self.parts, number, key=lambda each: each.first) - 1]
        read = _through(link, self.folder).read if link else self.folder.read
        try:
            begin, end = struct.unpack("<QQ", read(part.name, part.table + 8 * (number - part.first), 16))
            if not begin < end <= part.table:
                raise ValueError("its table is wrong")
            return Stored.unpacked(read(part.name, begin, end - begin))
        except (OSError, ValueError, struct.error) as error:
            path = os.path.join(self.folder.path, part.name)
            raise InputError(f"{path}: cannot read case {number}: the file is missing or damaged ({error}).") from None

    def remove(self) -> None:
        for part in self.parts:
            with contextlib.suppress(OSError):
                os.unlink(os.path.join(self.folder.path, part.name))


def write_part(link: Link, folder: Folder, name: str, first: int, cases: Iterable[Stored]) -> Part:
    offsets = [0]

    def records() -> Iterator[bytes]:
        for case in cases:
            record = case.packed()
            offsets.append(offsets[-1] + len(record))
            yield record
        yield np.array(offsets, "<u8").tobytes()

    _through(link, folder).append(name, records())
    return Part(name, first, len(offsets) - 1, offsets[-1])


def _through(link: Link, folder: Folder) -> "Folder | _Remote":
    return folder if folder.is_visible() else _Remote(link, folder)


@dataclass(frozen=True)
class _Remote:
    link: Link
    folder: Folder

    def read(self, name: str, offset: int, length: int) -> bytes:
        starts, end = range(offset, offset + length, PIECE), offset + length
        return b"".join(self._ask(Kind.READ, name, start, min(PIECE, end - start)) for start in starts)

    def append(self, name: str, pieces: Iterable[bytes]) -> None:
        waiting = bytearray()
        for piece in pieces:
            waiting += piece
            while len(waiting) > PIECE:
                self._ask(Kind.WRITE, name, [bytes(waiting[:PIECE])])
                del waiting[:PIECE]
        self._ask(Kind.WRITE, name, [bytes(waiting)])

    def _ask(self, kind: Kind, *arguments: Any) -> Any:
        if isinstance(answer := self.link.ask(kind, (self.folder, *arguments)), OSError):
            raise answer
        return answer
