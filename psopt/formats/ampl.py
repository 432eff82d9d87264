"""`psopt STUB -AMPL [NAME=VALUE ...]`: read STUB.nl, solve it, and write STUB.sol."""

import contextlib
import dataclasses
import os
import re
import shlex
from typing import Any

from psopt.basics.version import __version__
from psopt.errors import InputError
from psopt.formats.nl import read_nl, stub_of
from psopt.formats.nl.solution import solution_text
from psopt.formats.text import fault
from psopt.methods.base import Method
from psopt.methods.catalogue import METHODS, method_named
from psopt.names import unknown
from psopt.solving import solve

_SOLVE_OPTIONS = ("tol", "max_iterations", "time_limit", "verbose", "hessian", "scale", "threads")
_ALIASES = {"max_iter": "max_iterations", "maxit": "max_iterations", "timelim": "time_limit", "outlev": "verbose"}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


def main(arguments: list[str]) -> int:
    """The exit code is 0 once there is a solution file, whatever its status: clients look no further otherwise."""
    words = [word for word in arguments if word != "-AMPL"]
    if not words:
        raise InputError("-AMPL needs a stub: psopt STUB -AMPL [NAME=VALUE ...].")
    stub = stub_of(words[0])
    try:
        inherited = shlex.split(os.environ.get("psopt_options", ""))  # noqa: SIM112  (AMPL's own spelling)
    except ValueError as error:
        raise InputError(f"The variable psopt_options cannot be read: {error}.") from None
    options = _options(inherited) | _options(words[1:])
    objective = options.pop("objno", None)
    solve_options = {name: options.pop(name) for name in _SOLVE_OPTIONS if name in options}
    method = _method(options)
    if objective is not None and not (isinstance(objective, int) and objective >= 0):
        raise InputError(f"objno must be a whole number from 0, not {objective!r}.")
    read = read_nl(words[0] if stub != words[0] else stub + ".nl", 0 if objective is None else objective - 1)
    if (objective or 0) > read.header.objectives:
        raise InputError(f"objno is {objective}, but the problem has {read.header.objectives} objective(s).")
    model = read.problem.compile(hessian=solve_options.pop("hessian", "exact"))
    result = solve(model, method, **solve_options)
    message = (
        f"psopt {__version__}: {result.status}; objective {result.objective:.15g}\n{result.message}\n"
        f"{result.iterations} iterations of {result.method}"
    )
    _write(stub + ".sol", solution_text(read.header, model, result, message))
    return 0


def _options(words: list[str]) -> dict[str, Any]:
    """AMPL allows `name=value`, `name = value` and `name value`."""
    parts = [part for word in words for part in re.split(r"\s*=\s*", word, maxsplit=1) if part]
    if len(parts) % 2:
        raise InputError(f"Each option needs a name and a value, but these are {' '.join(words)!r}.")
    options = {_ALIASES.get(name, name): _value(text) for name, text in zip(parts[::2], parts[1::2], strict=True)}
    for name in options.keys() & {"verbose", "scale"}:
        if isinstance(options[name], str):
            raise InputError(f"{name} must be 0 or 1, not {options[name]!r}.")
        options[name] = bool(options[name])
    return options


def _value(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return _TRUTHS.get(text.lower(), text)


def _method(options: dict[str, Any]) -> str | Method:
    name = options.pop("method", "auto")
    own = [field.name for field in dataclasses.fields(METHODS[name])] if name in METHODS else []
    if name == "auto" or own:
        for option in [each for each in options if each not in own]:
            error = unknown("option", option, ["method", "objno", *_SOLVE_OPTIONS, *own])
            raise InputError(f"{error} A method's own options need method=NAME.") if name == "auto" else error
    return name if name == "auto" else method_named(name, **options)


def _write(path: str, text: str) -> None:
    """A client must never find half a solution."""
    draft = f"{path}.{os.getpid()}.part"
    try:
        with open(draft, "w", encoding="ascii", errors="backslashreplace") as file:
            file.write(text)
        os.replace(draft, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            os.remove(draft)
        raise fault(path, None, f"cannot write the file: {error.strerror}.") from None
