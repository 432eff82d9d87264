"""A problem at a glance."""

from collections.abc import Iterable

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.tables import Page, Table, span
from psopt.modeling.blocks import Parameters, Rows, Variables


def outline(title: str, variables: Iterable[Variables], rows: Iterable[Rows], parameters: Iterable[Parameters]) -> Page:
    """It lists the blocks and builds nothing, so it is quick at any size."""
    lines = [
        *(_bounded(each, "variables", span(each.start)) for each in variables),
        *(_bounded(each, "rows", "") for each in rows),
        *([each.name, "parameters", _shape(each), "", "", span(each.value)] for each in parameters),
    ]
    return Page([Table(title, ("block", "of", "shape", "lower", "upper", "start or value"), lines)])


def _shape(block: Variables | Rows | Parameters) -> str:
    return " x ".join(f"{size:,}" for size in block.shape) or "scalar"


def _bounded(block: Variables | Rows, kind: str, start: str) -> list[str]:
    return [block.name, kind, _shape(block), _bound(block.lower), _bound(block.upper), start]


def _bound(values: Vector) -> str:
    finite = values[np.isfinite(values)]
    return span(finite) + (f" (on {finite.size:,})" if 0 < finite.size < values.size else "")
