"""pandas objects as data. They count by position, as arrays do: their labels play no part."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np


def unlabelled(value: Any) -> Any:
    """The array in a Series, DataFrame or Index, with NaN for what is missing. Anything else stays as it is."""
    if not type(value).__module__.startswith("pandas"):
        return value
    array = np.asarray(value)
    kinds = {dtype.kind for dtype in (value.dtypes if array.ndim == 2 else [getattr(value, "dtype", array.dtype)])}
    return value.to_numpy(np.float64, na_value=np.nan) if array.dtype == object and kinds <= set("biuf") else array


def take_over_products(kind: type, product: Callable[[Any, Any], Any]) -> None:
    """Make `frame @ terms` call `product(terms, frame)`, if pandas is in use.

    Its other operators yield to `__pandas_priority__`. This one offers no hook, and would multiply entry by entry.
    """
    for name in ("DataFrame", "Series"):
        owner: Any = getattr(sys.modules.get("pandas"), name, None)
        if owner is not None and not hasattr(owner.dot, "yields_to_terms"):
            owner.dot = _yielding(owner.dot, kind, product)


def _yielding(original: Any, kind: type, product: Callable[[Any, Any], Any]) -> Any:
    @functools.wraps(original)
    def dot(self: Any, other: Any) -> Any:
        return product(other, self) if isinstance(other, kind) else original(self, other)

    dot.yields_to_terms = True  # type: ignore[attr-defined]
    return dot
