"""What a loop is made from, and a stamp that changes whenever its machine code would."""

import enum
import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


class Source:
    """A function with the options to compile it by. Other loops can call it."""

    def __init__(self, function: Any, fastmath: frozenset[str] = frozenset(), has_entry: bool = True) -> None:
        self.function, self.fastmath, self.has_entry = function, fastmath, has_entry

    @cached_property
    def stamp(self) -> bytes:
        """A digest of the code, and of all that compiling copies into it: constants, and the loops that it calls."""
        return hashlib.sha256(repr(list(_built_in(self, set()))).encode()).digest()

    def positional(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        bound = inspect.signature(self.function).bind(*arguments, **keywords)
        bound.apply_defaults()
        return bound.args


class Intrinsic:
    """Code that is written in LLVM's own terms."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _built_in(value: Any, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, int | float | str | bytes | np.generic | None):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, tuple | frozenset):
        yield [list(_built_in(item, seen)) for item in (value if isinstance(value, tuple) else sorted(value))]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_argcount, value.co_names, list(_built_in(value.co_consts, seen))
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _inside(value, seen)


def _inside(value: Any, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, enum.EnumMeta):
        yield [(name, member._value_) for name, member in value.__members__.items()]  # type: ignore[var-annotated]
    elif isinstance(value, Source | Intrinsic):
        yield sorted(getattr(value, "fastmath", ()))
        yield from _built_in(value.function, seen)
    elif isinstance(value, FunctionType):
        yield from _built_in((value.__code__, value.__defaults__), seen)
        for name, taken in _taken_by(value):
            yield name, list(_built_in(taken, seen))
    elif isinstance(source := getattr(value, "source", None), Source):
        yield from _built_in(source, seen)
    else:
        yield getattr(value, "__name__", None), isinstance(value, type) and getattr(value, "_fields", None)


def _taken_by(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Its closure, its globals, and what it may read from those that are modules."""
    yield from zip(
        function.__code__.co_freevars, (cell.cell_contents for cell in function.__closure__ or ()), strict=True
    )
    names = _names(function.__code__)
    for name in names:
        if isinstance(value := function.__globals__.get(name), ModuleType):
            yield name, value.__name__
            if value.__name__ not in ("math", "numpy"):
                yield from ((member, vars(value)[member]) for member in names if member in vars(value))
        elif value is not None:
            yield name, value


def _names(code: CodeType) -> tuple[str, ...]:
    return sum((_names(each) for each in code.co_consts if isinstance(each, CodeType)), code.co_names)
