"""Shortens the command's start and end. These settings reach the whole process, so the library never makes them."""

import atexit
import gc
import importlib.util
import sys

FIRST_COLLECTION = 200_000
"""Imports make fewer objects than this, and nearly all of them last, so looking for garbage among them is in vain."""

SELDOM_USED = ("f2py", "testing", "ma", "polynomial", "fft", "ctypeslib", "char", "strings", "rec")
"""NumPy loads these on demand, but `scipy.sparse` fetches every name that NumPy has."""


def hasten() -> None:
    gc.set_threshold(FIRST_COLLECTION)
    atexit.register(gc.freeze)
    import numpy

    for name in SELDOM_USED:
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
