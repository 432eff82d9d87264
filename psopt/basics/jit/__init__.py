"""Loops that Numba compiles once, and that later processes run without importing it.

A loop takes arrays, numbers and tuples of them, and returns numbers. Its machine code is stored with an entry for
Python, so that loading it takes a fraction of a millisecond and a call costs about as much as one to `len`.
A loop that allocates, raises or takes other arguments runs under Numba's own dispatcher instead. So do all loops on
systems other than Linux, and under a Numba whose inner workings have changed. That is slower, and otherwise the same.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from psopt.basics.jit import ahead, linking, store
from psopt.basics.jit.kinds import Kind, Unsupported, kind_of
from psopt.basics.jit.sources import Intrinsic, Source

Function = TypeVar("Function", bound=Callable[..., Any])

SIMD = frozenset({"reassoc", "contract", "nsz"})


class Loop(functools.partial[Any]):
    """Calls the entry for the latest kinds of argument, which passes others on to the entry before it.

    A `partial` does so with no Python frame in between. The last in the line is `_extend`.
    """

    source: Source
    _linked: set[Kind]
    _earlier: list[Any]

    def __new__(cls, source: Source) -> "Loop":
        loop = super().__new__(cls, lambda *arguments, **keywords: loop._extend(arguments, keywords))
        functools.update_wrapper(loop, source.function)
        loop.source, loop._linked, loop._earlier = source, set(), []
        return loop

    def __reduce__(self) -> Any:
        return self.source.function.__qualname__

    def _extend(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if keywords or len(arguments) != self.source.function.__code__.co_argcount:
            return self(*self.source.positional(arguments, keywords))
        if _noting and self.source.is_plain():
            with contextlib.suppress(ArithmeticError, ValueError):  # Where compiled code would give NaN.
                return _noting[0].run(self.source, arguments)
        with linking.lock():
            try:
                kinds = kind_of(arguments)
                if kinds not in self._linked:
                    self._lead_to(linking.python_entry(_address(self.source, kinds), self.func))
                    self._linked.add(kinds)
            except Unsupported:
                from psopt.basics.jit import dispatching

                self._lead_to(dispatching.dispatcher(self.source))
        return self.func(*arguments)

    def _lead_to(self, entry: Callable[..., Any]) -> None:
        self._earlier.append(self.func)  # Another thread may be inside it.
        self.__setstate__((entry, (), {}, vars(self)))  # type: ignore[attr-defined]


def compiled(function: Function) -> Function:
    """Compile on first use. The loop releases the GIL, and divides by zero as NumPy does."""
    return cast(Function, Loop(Source(function)))


def vectorized(function: Function) -> Function:
    """As `compiled`, but sums may be reordered and fused for SIMD. NaN and infinity still propagate."""
    return cast(Function, Loop(Source(function, SIMD)))


def inner(function: Function) -> Function:
    """As `vectorized`, for a part that only other loops call."""
    return cast(Function, Source(function, SIMD, has_entry=False))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, put off until a loop is compiled. The definition imports what it needs of Numba itself."""
    return cast(Callable[..., Any], Intrinsic(definition))


def c_function(function: Callable[..., Any], signature: str, folder: Path | None = None) -> int:
    """The address of a C function, whose signature is in Numba's names: `void(CPointer(float64), int64)`."""
    with linking.lock():
        try:
            return _address(Source(function), signature, folder)
        except Unsupported:
            from psopt.basics.jit import dispatching

            return dispatching.c_function(Source(function), signature)


class _Notes:
    """The loops that were called from Python, in order, with the kinds of their arguments."""

    def __init__(self) -> None:
        self.calls: dict[tuple[Source, Kind], None] = {}
        self._depth = 0

    def run(self, source: Source, arguments: tuple[Any, ...]) -> Any:
        if not self._depth:
            self.calls[source, kind_of(arguments)] = None
        self._depth += 1
        try:
            return source(*arguments)
        finally:
            self._depth -= 1


_noting: list[_Notes] = []


@contextlib.contextmanager
def compiling_backwards() -> Iterator[None]:
    """Inside, loops run as plain Python if they can. Afterwards they are compiled, the last first.

    Another process that needs them in their order then meets this one only once, and neither waits for the other.
    """
    _noting.append(notes := _Notes())
    try:
        yield
    finally:
        _noting.clear()
        for source, kinds in reversed(notes.calls):
            with linking.lock(), contextlib.suppress(Unsupported):
                _address(source, kinds)


def _address(source: Source, kinds: Kind, folder: Path | None = None) -> int:
    name = f"{source.function.__name__}_{store.digest(source.stamp, kinds, linking.machine())}"
    path = (folder or store.folder()) / name
    code = store.read(path)
    if code is None or not code.text:
        if code is None and folder is None:
            ahead.start()
        from psopt.basics.jit import compiling  # It imports Numba, which takes longer than most solves.

        with store.claim(path):
            code = store.read(path)
            if code is None or not (code.text or code == compiling.NO_CODE):
                code = store.write(path, compiling.machine_code(source, kinds, name))
    return linking.link(code, name)
