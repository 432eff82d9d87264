"""The kinds of argument that a loop's entry can tell apart and unpack."""

from typing import Any, NamedTuple

import numpy as np


class Unsupported(Exception):
    """This loop must run under Numba's own dispatcher."""


class ArrayKind(NamedTuple):
    code: str
    """NumPy's character for the type of the items."""
    dimensions: int
    is_contiguous: bool


Kind = Any
"""An `ArrayKind`; "none", "bool", "int" or "float"; or a tuple of kinds, named if the argument is."""


def kind_of(value: Any) -> Kind:
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "biuf" and value.dtype.isnative and value.flags.aligned:
            return ArrayKind(value.dtype.char, value.ndim, value.flags.c_contiguous)
    elif isinstance(value, tuple):
        return tuple.__new__(type(value), map(kind_of, value))
    elif value is None:
        return "none"
    elif isinstance(value, bool | np.bool_):
        return "bool"
    elif isinstance(value, int | np.integer):
        return "int"
    elif isinstance(value, float):
        return "float"
    raise Unsupported
