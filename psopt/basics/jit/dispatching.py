"""Loops as Numba's own objects, made by its public names alone."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba import extending, types

from psopt.basics.jit.sources import Intrinsic, Source

logger = logging.getLogger("psopt.compile")

_c_functions: list[Any] = []
"""Their code lives as long as they do."""


@functools.cache
def announce() -> None:
    logger.info("Compiling psopt's inner loops. This happens once; later runs load them from disk.")


def jitted(source: Source, **options: Any) -> Any:
    options |= {"fastmath": set(source.fastmath) or False, "no_cfunc_wrapper": True}
    made: Any = numba.njit(nogil=True, error_model="numpy", **options)(source.function)
    if typed := getattr(made, "get_call_template", None):  # Or it compiles anew for each literal that it is given.
        made.get_call_template = lambda arguments, keywords: typed(tuple(map(types.unliteral, arguments)), keywords)
    return made


@functools.cache
def dispatcher(source: Source) -> Any:
    made = jitted(source, no_cpython_wrapper=not source.has_entry)
    return _cached(made, source) if source.has_entry else made


def c_function(source: Source, signature: str) -> int:
    """Its address."""
    try:
        from numba.core.ccallback import CFunc
        from numba.core.sigutils import normalize_signature

        made = _cached(CFunc(source.function, normalize_signature(signature), {}, {"error_model": "numpy"}), source)
        made.compile()
    except (ImportError, AttributeError, TypeError):
        made = numba.cfunc(signature, error_model="numpy")(source.function)
    _c_functions.append(made)
    return int(made.address)


def _cached(made: Any, source: Source) -> Any:
    """Where no folder is writable, or Numba's cache has changed its ways, the loop compiles in each process."""
    with contextlib.suppress(Exception):
        from psopt.basics.jit.caches import LoopCache

        made._cache = LoopCache(source, announce)
    return made


_callees: list[Callable[[Source], Any]] = [dispatcher]


@contextlib.contextmanager
def callees_from(make: Callable[[Source], Any]) -> Iterator[None]:
    """Choose what a loop gets when it calls another. The caller holds Numba's lock."""
    _callees.append(make)
    try:
        yield
    finally:
        _callees.pop()


@extending.typeof_impl.register(Source)
@extending.typeof_impl.register(functools.partial)
def _type_of_loop(loop: Any, context: Any) -> Any:
    source = getattr(loop, "source", loop)
    return numba.typeof(_callees[-1](source)) if isinstance(source, Source) else None


@extending.typeof_impl.register(Intrinsic)
def _type_of_intrinsic(intrinsic: Intrinsic, context: Any) -> Any:
    return _intrinsic_type(intrinsic)


@functools.cache
def _intrinsic_type(intrinsic: Intrinsic) -> Any:
    made, typing = extending.intrinsic(intrinsic.function), jitted(Source(lambda: None)).typingctx
    typing.refresh()
    return typing.resolve_value_type(made)
