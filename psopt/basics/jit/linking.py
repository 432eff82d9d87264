"""Brings stored machine code into the process, by LLVM's linker."""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numpy as np

from psopt.basics.jit.kinds import Unsupported
from psopt.basics.jit.store import Code, digest

Item = TypeVar("Item")

NUMPY_TYPES = {"psopt_ndarray": np.ndarray, "psopt_integer": np.integer, "psopt_bool": np.bool_}
"""The entries know them by these names."""
NUMBA_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK")
"""Those of its environment variables that change the code."""
FASTCALL_WITH_KEYWORDS = 0x82

_locks = [threading.RLock()]
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _locks.append(threading.RLock()))


def lock() -> threading.RLock:
    """One thread at a time loads or compiles."""
    return _locks[-1]


def keep(item: Item) -> Item:
    """For good, since machine code holds its bare address. A list would be cleared too early when Python exits."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(item))
    return item


@functools.cache
def machine() -> str:
    """A digest of all about this process that stored code depends on."""
    if sys.platform != "linux" or sys.implementation.name != "cpython" or sys.maxsize < 2**32:
        raise Unsupported
    try:
        processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except (AttributeError, RuntimeError):
        raise Unsupported from None
    settings = [os.environ.get(f"NUMBA_{name}") for name in NUMBA_SETTINGS]
    return digest(processor, sys.version_info[:2], object.__basicsize__, np.__version__.partition(".")[0], settings)


@functools.cache
def _engine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    empty = llvm.parse_assembly("")
    engine = llvm.create_mcjit_compiler(empty, llvm.Target.from_default_triple().create_target_machine(jit=True))
    engine.remove_module(empty)  # Or it would start the code generator, to compile nothing.
    return keep(engine)


@functools.cache
def symbol_address(name: str) -> int:
    """In Python or the C library. 0 for any other symbol."""
    if name in NUMPY_TYPES:
        return id(NUMPY_TYPES[name])
    try:
        return ctypes.addressof(ctypes.c_char.in_dll(ctypes.pythonapi, name))
    except ValueError:
        return 0


def link(code: Code, entry: str) -> int:
    """The address of the entry. The symbols are checked first, since LLVM ends the process over a missing one."""
    if not code.text or not all(map(symbol_address, code.symbols)):
        raise Unsupported
    try:
        return _link(code, entry)
    except (AttributeError, TypeError, RuntimeError):  # Another llvmlite.
        raise Unsupported from None


@functools.cache
def _link(code: Code, entry: str) -> int:
    engine = _engine()
    for name in code.symbols:
        _define(name)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.text))
    engine.finalize_object()
    if not (address := engine.get_function_address(entry)):
        raise Unsupported
    return int(address)


@functools.cache
def _define(name: str) -> None:
    llvm.add_symbol(name, symbol_address(name))


class _MethodDefinition(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


@functools.cache
def _new_function() -> Any:
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return prototype(("PyCFunction_NewEx", ctypes.pythonapi))


def python_entry(address: int, otherwise: Callable[..., Any]) -> Callable[..., Any]:
    """A built-in function that calls `otherwise` with any arguments that are not of its kinds."""
    definition = keep(_MethodDefinition(b"loop", address, FASTCALL_WITH_KEYWORDS, None))
    entry: Callable[..., Any] = _new_function()(ctypes.addressof(definition), otherwise, None)
    return entry
