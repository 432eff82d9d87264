"""Values by name, as CSV."""

import csv
import io
import re
from collections.abc import Iterable
from itertools import product, repeat

from psopt.basics.arrays import Vector
from psopt.names import Extent
from psopt.storage.atomic import FilePath, replacing

# A spreadsheet set up for another country starts a new cell at a semicolon or a tab.
FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"\x00-\x1f\ufeff]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r\n])')


def write_csv(blocks: Iterable[tuple[Extent, str, Vector, Vector]], path: FilePath) -> None:
    """Each block comes with its kind, and with the values and multipliers of all that are of that kind."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow(["name", "value", "multiplier", "block", "kind"])
        for extent, kind, values, multipliers in blocks:
            numbers = values[extent.span].tolist(), multipliers[extent.span].tolist()
            writer.writerows(zip(_names(extent), *numbers, repeat(_inert(extent.name)), repeat(kind), strict=False))
        text.detach()


def _inert(name: str) -> str:
    """An apostrophe makes a spreadsheet take what follows as text."""
    return FORMULA.sub(lambda match: f"{match[0]}'", name)


def _names(extent: Extent) -> Iterable[str]:
    if extent.labels is not None:
        return map(_inert, extent.labels)
    name, subscripts = _inert(extent.name), product(*(map(str, range(size)) for size in extent.shape))
    return (f"{name}[{', '.join(each)}]" for each in subscripts) if extent.shape else [name]
