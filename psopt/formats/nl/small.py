"""A small file is read by the same loops, run as plain Python. A first solve then need not wait for their compiling."""

import functools
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from psopt.basics.jit import Loop

MOST_BYTES = 3000
"""Python takes about 10 ms for so much text."""


def suited(loop: Callable[..., Any], data: bytes) -> Callable[..., Any]:
    """The loop for this file. Binary numbers need the compiled one, in which whole numbers wrap round."""
    return loop if len(data) > MOST_BYTES or data.startswith(b"b") else functools.partial(_run, loop)


def _run(loop: Any, *arguments: Any) -> Any:
    """A memoryview yields Python's integers, which are quicker than NumPy's. Only NumPy's reals divide by zero."""
    views = [each.data if isinstance(each, np.ndarray) and each.dtype.kind in "iu" else each for each in arguments]
    function = loop.source.function
    with np.errstate(all="ignore"):
        return _module_of(function.__module__)[function.__name__](*views)


@functools.cache
def _module_of(name: str) -> dict[str, Any]:
    """A copy of a module's names, in which each compiled loop is its function, and calls the others as such."""
    names = dict(vars(sys.modules[name]))
    for key, value in names.items():
        if isinstance(value, Loop):
            function = value.source.function
            home = names if function.__module__ == name else _module_of(function.__module__)
            names[key] = types.FunctionType(function.__code__, home)
    return names
