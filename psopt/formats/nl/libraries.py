"""Loads imported functions, by the interface of AMPL's `funcadd.h`.

A file names only its functions. The libraries are those that the variable AMPLFUNC lists, one to a line, so that
reading a file can never run code that the user has not chosen.
"""

import ctypes
import functools
import os
import sys
from ctypes import POINTER, c_char_p, c_double, c_int, c_long, c_size_t, c_void_p
from typing import Any, NamedTuple

from psopt.errors import InputError

ASL_DATE = 20160307
"""Tells a library which fields `Exports` has."""
STRING_VALUED, RANDOM_VALUED = 2, 4


class Arguments(ctypes.Structure):
    """AMPL's `arglist`."""

    _fields_ = (
        *((name, c_int) for name in ("count", "real_count")),
        ("positions", POINTER(c_int)),
        ("reals", c_void_p),
        ("strings", POINTER(c_char_p)),
        *((name, c_void_p) for name in ("gradient", "hessian")),
        ("constant", c_char_p),
        *((name, c_void_p) for name in ("own_data", "exports", "function", "tuples")),
        ("error", c_char_p),
        *((name, c_void_p) for name in ("memory", "private")),
        *((name, c_int) for name in ("inputs", "outputs", "string_inputs", "string_outputs")),
    )


# Fields that the C library can fill are named after its symbols.
_FIELDS = """
fprintf printf sprintf vfprintf vsprintf strtod Crypto Asl AtExit AtReset Tempmem AddTableHandler Private qsort_r
stdin stdout clearerr fclose fdopen feof ferror fflush fgetc fgets fileno fopen fputc fputs fread freopen fscanf fseek
ftell fwrite pclose perror popen puts rewind scanf setbuf setvbuf sscanf tempnam tmpfile tmpnam ungetc AuxInfo getenv
Breakfunc Breakarg snprintf vsnprintf Addrand Addrandinit
"""
_OTHER_SYMBOLS = {
    "darwin": {"stdin": "__stdinp", "stdout": "__stdoutp", "stderr": "__stderrp", "qsort_r": ""},
    "win32": {name: f"_{name}" for name in ("fdopen", "fileno", "pclose", "popen", "tempnam", "snprintf", "vsnprintf")},
}.get(sys.platform, {})


class Exports(ctypes.Structure):
    """AMPL's `AmplExports`: what the solver offers to a library."""

    _fields_ = (
        ("stderr", c_void_p),
        ("Addfunc", c_void_p),
        ("date", c_long),
        *((name, c_void_p) for name in _FIELDS.split()),
    )


class Function(NamedTuple):
    call: Any
    kind: int
    arguments: int
    """That many, or if negative at least `-arguments - 1`."""
    own_data: int | None
    library: "Library"


class Library:
    """It must outlive every call, since the functions hold pointers to its exports."""

    def __init__(self, path: str) -> None:
        self.functions: dict[str, Function] = {}
        self.scratch: list[Any] = []
        """Memory that a function asked for, which lasts until its call has ended."""
        # Tables, random numbers and work at exit mean nothing to one solve.
        unheeded = ctypes.CFUNCTYPE(None)(lambda: None)
        self._services = {
            "Addfunc": ctypes.CFUNCTYPE(None, c_char_p, c_void_p, c_int, c_int, c_void_p, c_void_p)(self._add),
            "Tempmem": ctypes.CFUNCTYPE(c_void_p, c_void_p, c_size_t)(self._allocate),
            **dict.fromkeys(("AtExit", "AtReset", "AddTableHandler", "Addrand", "Addrandinit"), unheeded),
        }
        addresses = {name: ctypes.cast(each, c_void_p).value for name, each in self._services.items()}
        self.exports = Exports(date=ASL_DATE, **_from_c_library(), **addresses)
        self._code = ctypes.CDLL(os.path.abspath(path) if os.path.exists(path) else path)
        register = getattr(self._code, "funcadd_ASL", None) or getattr(self._code, "funcadd", None)
        if register is None:
            raise OSError("it has no function funcadd_ASL")
        register.restype = None
        register(ctypes.byref(self.exports))

    def _add(self, name: bytes, address: int, kind: int, arguments: int, own_data: int | None, _: int) -> None:
        # This kind of call keeps Python's lock, for few such libraries are safe under threads.
        call = ctypes.PYFUNCTYPE(c_double, POINTER(Arguments))(address)
        self.functions.setdefault(name.decode("latin-1"), Function(call, kind, arguments, own_data, self))

    def _allocate(self, _: int, size: int) -> int:
        self.scratch.append((c_double * (size // 8 + 1))())
        return ctypes.addressof(self.scratch[-1])


def _from_c_library() -> dict[str, int | None]:
    library = ctypes.CDLL("msvcrt" if sys.platform == "win32" else None)
    found = {}
    for name in filter(str.islower, ["stderr", *_FIELDS.split()]):
        symbol = _OTHER_SYMBOLS.get(name, name)
        if symbol and hasattr(library, symbol):
            place = c_void_p.in_dll(library, symbol)
            found[name] = place.value if name.startswith("std") else ctypes.addressof(place)
    return found


_loaded = functools.cache(Library)


def function_named(name: str) -> Function:
    """From the first library that has it."""
    paths = [line.strip().strip("\"'") for line in os.environ.get("AMPLFUNC", "").splitlines() if line.strip()]
    notes = []
    for path in paths:
        try:
            function = _loaded(path).functions.get(name)
        except OSError as error:
            notes.append(f"{path} cannot be loaded ({error})")
            continue
        if function and function.kind & (STRING_VALUED | RANDOM_VALUED):
            raise InputError(f"the imported function {name!r} gives strings or random numbers, which is not supported.")
        if function:
            return function
        notes.append(f"{path} does not have it")
    listed = "; ".join(notes) or "it names none"
    raise InputError(f"the imported function {name!r} must be in a library that the variable AMPLFUNC names: {listed}.")
