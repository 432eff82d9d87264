"""What a loop is made from, and a stamp that changes whenever its machine code would."""

import enum
import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

PLAIN = (int, float, str, bytes, np.generic, type(None))


class Source:
    """A function with the options to compile it by. Other loops can call it."""

    def __init__(self, function: Any, fastmath: frozenset[str] = frozenset(), has_entry: bool = True) -> None:
        self.function, self.fastmath, self.has_entry = function, fastmath, has_entry
        self._stamp = b""

    @property
    def stamp(self) -> bytes:
        """A digest of the code, and of all that compiling copies into it: constants, and the loops that it calls."""
        return self.stamp_within(())

    def stamp_within(self, callers: tuple[Any, ...]) -> bytes:
        if not self._stamp:
            parts = sorted(self.fastmath), _function(self.function, callers)
            self._stamp = hashlib.sha256(repr(parts).encode()).digest()
        return self._stamp

    def __call__(self, *arguments: Any) -> Any:
        """As plain Python."""
        return self.function(*arguments)

    def is_plain(self, callers: tuple[Any, ...] = ()) -> bool:
        """Whether Python itself can run it, and all that it calls."""
        parts = [getattr(value, "source", value) for value in _taken_by(self.function)]
        called = [part for part in parts if isinstance(part, Source) and part not in callers]
        has_intrinsics = any(isinstance(part, Intrinsic) for part in parts)
        return not has_intrinsics and all(part.is_plain((*callers, self)) for part in called)

    def positional(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        bound = inspect.signature(self.function).bind(*arguments, **keywords)
        bound.apply_defaults()
        return bound.args


class Intrinsic:
    """Code that is written in LLVM's own terms."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _built_in(value: Any, callers: tuple[Any, ...]) -> Any:
    """Something whose `repr` stands for the value. `callers` lead to it, and end a recursion."""
    if isinstance(value, PLAIN):
        return value
    if isinstance(value, tuple):
        return [item if isinstance(item, PLAIN) else _built_in(item, callers) for item in value]
    if isinstance(source := getattr(value, "source", value), Source):
        return source.function in callers or source.stamp_within(callers)
    if isinstance(value, FunctionType | Intrinsic):
        return _function(getattr(value, "function", value), callers)
    if isinstance(value, CodeType):
        return value.co_code, value.co_argcount, value.co_names, _built_in(value.co_consts, callers)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, enum.EnumMeta):
        return [(name, member._value_) for name, member in value.__members__.items()]  # type: ignore[var-annotated]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return getattr(value, "__name__", None), isinstance(value, type) and getattr(value, "_fields", None)


def _function(function: Any, callers: tuple[Any, ...]) -> Any:
    if function in callers:
        return None
    parts = (function.__code__, function.__defaults__, *_taken_by(function))
    return _built_in(parts, (*callers, function))


def _taken_by(function: FunctionType) -> Iterator[Any]:
    """Its closure, its globals, and what it may read from those that are modules."""
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    names = _names(function.__code__)
    for value in map(function.__globals__.get, names):
        yield value
        if isinstance(value, ModuleType) and value.__name__ not in ("math", "numpy"):
            yield from map(vars(value).get, names)


def _names(code: CodeType) -> tuple[str, ...]:
    return sum((_names(each) for each in code.co_consts if isinstance(each, CodeType)), code.co_names)
