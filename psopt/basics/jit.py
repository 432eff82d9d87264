"""One way to compile a loop with Numba, with a disk cache that can never fail a run."""

import contextlib
import enum
import functools
import logging
import pickle
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

logger = logging.getLogger("psopt.compile")


@functools.cache
def _announce() -> None:
    logger.info("Compiling psopt's inner loops. This happens once; later runs load them from disk.")


class _CheckedFiles(IndexDataCacheFile):
    """Keeps a checksum with each piece of machine code, since damaged code could crash or miscalculate."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((key, data))
        super().save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        if found is None or zlib.crc32(found[1]) != found[0]:
            return None
        # Two processes that save at once can leave the index pointing at the other's signature.
        saved_key, data = pickle.loads(found[1])
        return data if saved_key == key else None


class ForgivingCache(FunctionCache):
    """Treats a damaged entry as a miss, and a failed write as no write."""

    def __init__(self, function: Any, announced: bool = True) -> None:
        super().__init__(function)
        self._announced = announced
        if type(getattr(self, "_cache_file", None)) is IndexDataCacheFile:
            self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports all that compiling needs, which takes longer than most
            # solves. Finished code needs the runtime alone.
            rtsys.initialize(context)
            found = self._load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None and self._announced:
            _announce()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, result)


class _Places(CompileResultCacheImpl):
    """An installed copy keeps its cache outside its own folder, where it can.

    pip leaves files that it did not install. Their folder would then import as an empty `psopt`, and hide
    an editable install.
    """

    if {"site-packages", "dist-packages"} & set(Path(__file__).parts):
        _locator_classes = sorted(CompileResultCacheImpl._locator_classes, key=lambda kind: "InTree" in kind.__name__)


class _LoopCache(ForgivingCache):
    """Numba watches a loop's own file alone, so it would run stale code after an upgrade that changed another."""

    _impl_class: Any = _Places

    def _index_key(self, signature: Any, generator: Any) -> Any:
        return (*super()._index_key(signature, generator), tuple(_built_in(self._py_func, set())))


def _built_in(function: Any, seen: set[Any]) -> Iterator[Any]:
    """What compiling copies into a loop: the constants that it reads, and the loops that it calls."""
    seen.add(function)
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float):
            yield name, repr(value)
        elif isinstance(value, enum.EnumMeta):
            yield name, repr(list(value))
        elif (called := getattr(value, "py_func", None)) and called not in seen:
            if called.__module__ != function.__module__:
                yield name, zlib.crc32(Path(called.__code__.co_filename).read_bytes())
            yield from _built_in(called, seen)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # Numba raises RuntimeError where no folder is writable; the loop then compiles in each process.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _LoopCache(function)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile on first use. The loop releases the GIL, and divides by zero as NumPy does."""
    return _compile(function, no_cfunc_wrapper=True)


def vectorized(function: Function) -> Function:
    """As `compiled`, but sums may be reordered and fused for SIMD. NaN and infinity still propagate."""
    return _compile(function, no_cfunc_wrapper=True, fastmath={"reassoc", "contract", "nsz"})


def c_function(function: Callable[..., Any], arguments: tuple[Any, ...], result: Any) -> Any:
    """Compile now, as a C function with an `address`, which is valid while the returned object lives."""
    made: Any = CFunc(function, (arguments, result), locals={}, options={"error_model": "numpy"})
    with contextlib.suppress(RuntimeError):
        made._cache = _LoopCache(function)
    made.compile()
    return made
