"""The table of NumPy's functions that accept terms. `psopt.modeling.functions` fills it."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy

from psopt.errors import InputError
from psopt.modeling.refusals import unsupported

np: Any = numpy
"""NumPy without its type stubs, which take every result for an ndarray, also where it is terms."""

Implementation = TypeVar("Implementation", bound=Callable[..., Any])

ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {}
"""By NumPy's function. A ufunc's methods are under names such as "ufunc.reduce", and get the ufunc first."""


class BadIndex(InputError, IndexError):
    """Both an input error and what NumPy raises."""


def implements(*functions: Any) -> Callable[[Implementation], Implementation]:
    """A name stands for NumPy's function of that name, if this version has it."""

    def register(implementation: Implementation) -> Implementation:
        for function in functions:
            ARRAY_FUNCTIONS[getattr(np, function, function) if isinstance(function, str) else function] = implementation
        return implementation

    return register


def dispatch(function: Any, *arguments: Any, **options: Any) -> Any:
    """Call the function's implementation. Whatever is wrong with the call becomes an error that names it."""
    if function not in ARRAY_FUNCTIONS:
        raise unsupported(_name(function, arguments))
    implementation = ARRAY_FUNCTIONS[function]
    options = {key: value for key, value in options.items() if not _is_idle(key, value)}
    if "out" in options and function != "ufunc.__call__":
        out = options.pop("out")
        out = out[0] if isinstance(out, tuple) else out
        dispatch(np.copyto, out, dispatch(function, *arguments, **options))
        return out
    try:
        return implementation(*arguments, **options)
    except (IndexError, TypeError, ValueError) as error:
        if isinstance(error, InputError) and not error.__cause__:
            raise
        # One implementation may call another, and the user knows only of the first.
        origin = error.__cause__ if isinstance(error, InputError) else error
        name, cause = _name(function, arguments), str(origin).rstrip(".")
        try:
            inspect.signature(implementation).bind(*arguments, **options)
        except TypeError as mismatch:
            positional, named = _plainly(function, arguments, options)
            if len(positional) != len(arguments):
                return dispatch(function, *positional, **named)
            raise InputError(
                f"On terms, {name} does not take all of NumPy's options: {mismatch}. Leave it out."
            ) from None
        kind = BadIndex if isinstance(error, IndexError) else InputError
        raise kind(f"{name} does not apply to {' and '.join(_described(arguments)[:4])}: {cause}.") from origin


def _plainly(function: Any, arguments: Any, options: Any) -> tuple[Any, Any]:
    """The same call with NumPy's required arguments by position, and the others by name."""
    try:
        bound = inspect.signature(function).bind(*arguments, **options)
    except (TypeError, ValueError):
        return arguments, options
    named, parameters = dict(bound.arguments), bound.signature.parameters.values()
    if any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in parameters):
        return arguments, options
    return [named.pop(each.name) for each in parameters if each.default is each.empty], named


def _is_idle(key: str, value: Any) -> bool:
    """Terms are always real, and have no place in memory."""
    if key == "dtype":
        return value is None or np.dtype(value).kind in "fOb"
    return key in ("subok", "casting", "device", "like") or (key == "out" and value is None)


def _name(function: Any, arguments: tuple[Any, ...]) -> str:
    if isinstance(function, str):
        return function.replace("ufunc", arguments[0].__name__).removesuffix(".__call__")
    return f"{getattr(function, '__module__', 'numpy').replace('numpy', 'np')}.{function.__name__}"


def _described(arguments: Any) -> list[str]:
    found = []
    for each in arguments:
        if hasattr(type(each), "_node"):
            found.append(str(each._node))
        elif isinstance(each, np.ndarray):
            found.append(f"data of shape {each.shape}")
        elif isinstance(each, list | tuple):
            found += _described(each[:4])
    return found
