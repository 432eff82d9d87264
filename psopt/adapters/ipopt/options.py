"""A set of Ipopt's options, checked as they are set."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psopt.adapters.ipopt.insides import INSIDES
from psopt.adapters.ipopt.table import ALIASES, CHECKED, TABLE, converted, unquoted
from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.formats.text import fault, read_text
from psopt.methods.base import Method
from psopt.methods.catalogue import METHODS, method_named
from psopt.names import unknown

_WORD = re.compile(r'#.*|"[^"\n]*"|[^\s#]+')


class Options:
    """`options[name]` is the value that was set, or else the default. A bad name or value raises `InputError`."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self.given: dict[str, Any] = {}
        self.file: str | None = None
        self._taken: set[str] = set()
        for name, value in (values or {}).items():
            self.set(name, value)

    def __getitem__(self, name: str) -> Any:
        return self.given[name] if name in self.given else TABLE[name].default

    def set(self, name: str | bytes, value: Any) -> None:
        """The value may be text, with or without quotes, whatever the option's kind."""
        name = str(unquoted(name)).lower()
        name, value = ALIASES.get(name, name), unquoted(value)
        if kind := TABLE[name].kind if name in TABLE else CHECKED.get(name):
            value = converted(name, kind, value)
        elif not (_is_ipopts(name) or any(name in _fields(method) for method in METHODS)):
            raise unknown("option", name, [*TABLE, *sorted(INSIDES)])
        self.given[name], self.file = value, None

    def take(self, name: str, default: Any = None) -> Any:
        """The value of an option outside the table that the caller honours itself. It then counts as used."""
        self._taken.add(name)
        return self.given.get(name, default)

    def unused(self) -> list[str]:
        used = {*TABLE, *self._taken, *_fields(self["method"])}
        return [name for name in self.given if name not in used]

    def with_file(self) -> "Options":
        """These options and those in the file `option_file_name`, if it exists. As in Ipopt, the file's win."""
        path = self["option_file_name"]
        if self.file or not os.path.isfile(path):
            return self
        merged = _read(path)
        merged.given, merged._taken, merged.file = self.given | merged.given, self._taken, path
        return merged

    @property
    def hessian(self) -> str:
        """For `Problem.compile`: "exact", "sr1" or "bfgs"."""
        exact = self["hessian_approximation"] == "exact"
        return self["hessian"] or ("exact" if exact else self["limited_memory_update_type"])

    def method(self) -> str | Method:
        name = self["method"]
        own = {option: _guessed(self.given[option]) for option in _fields(name) if option in self.given}
        chosen = name if name == "auto" else method_named(name, **own)
        for option in [each for each in self.unused() if not _is_ipopts(each)]:
            owner = next(method for method in METHODS if option in _fields(method))
            raise InputError(f"{option} is one method's own option, so it needs method={owner}.")
        return chosen

    def bounds(self, lower: ArrayLike, upper: ArrayLike) -> tuple[Vector, Vector]:
        """With infinity in place of the large numbers that stand for it."""
        low, high = np.asarray(lower, float), np.asarray(upper, float)
        return (
            np.where(low <= self["nlp_lower_bound_inf"], -np.inf, low),
            np.where(high >= self["nlp_upper_bound_inf"], np.inf, high),
        )


def _is_ipopts(name: str) -> bool:
    """The prefix sets an option for Ipopt's restoration phase alone."""
    bare = name.removeprefix("resto.")
    return bare in INSIDES or (bare != name and bare in TABLE)


def _fields(method: str) -> list[str]:
    return [field.name for field in dataclasses.fields(METHODS[method])] if method in METHODS else []


def _guessed(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(value)
    return {"true": True, "yes": True, "false": False, "no": False}.get(value.lower(), value)


def _read(path: str) -> Options:
    """Names and values, parted by white space, with comments from `#` on. As in Ipopt, a name's first value stands."""
    lines = enumerate(read_text(path).split("\n"), 1)
    words = [(word, number) for number, line in lines for word in _WORD.findall(line) if not word.startswith("#")]
    options = Options()
    for position, (name, number) in list(enumerate(words))[::2]:
        try:
            if "=" in name or position + 1 == len(words):
                raise InputError(f"{name!r} must be a name, followed by a space and a value.")
            options.given = Options({name: words[position + 1][0]}).given | options.given
        except InputError as error:
            raise fault(path, number, str(error)) from None
    return options
