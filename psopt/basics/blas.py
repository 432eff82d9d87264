"""SciPy's BLAS for compiled loops."""

import contextlib
import ctypes
import functools
import importlib
import importlib.machinery
import importlib.util
import os
import sys
from typing import Any

from psopt.basics.threads import serial_blas

MODULE = "scipy.linalg.cython_blas"


@functools.cache
def gemm_address() -> int:
    """Where `dgemm` is in this process."""
    serial_blas.include(module := _cython_blas())
    capsule = module.__pyx_capi__["dgemm"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule)))


def _cython_blas() -> Any:
    """The one extension, if it will load without the rest of `scipy.linalg`, which takes several times as long."""
    if "scipy.linalg" not in sys.modules:
        with contextlib.suppress(Exception):
            folders = [os.path.join(folder, "linalg") for folder in importlib.import_module("scipy").__path__]
            found: Any = importlib.machinery.PathFinder.find_spec(MODULE, folders)
            module = importlib.util.module_from_spec(found)
            found.loader.exec_module(module)
            del sys.modules[MODULE]  # So that a later import still makes it an attribute of its package.
            return module
    return importlib.import_module(MODULE)
