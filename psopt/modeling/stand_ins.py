"""Running an element's function so that the arrays that it makes are `Entries`.

`np.array([[a, b], [c, d]])` is a plain array of objects, which `np.linalg.det` refuses without asking its entries, and
`np.zeros(3)` cannot hold a scalar at all. So a copy of the function is run, which finds stand-ins under the names of
NumPy and of its own helpers. NumPy itself is not changed, and no other code sees them.
"""

import functools
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from psopt.modeling.dispatch import dispatch
from psopt.modeling.scalars import Entries, Scalar, unrolled
from psopt.modeling.terms import holds

CONVERTING = (np.array, np.asarray, np.asanyarray)
MAKING = (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity)
LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "numba", "pandas", "psopt"}


def with_stand_ins(value: Any) -> Any:
    """What the copy finds in place of a value."""
    if isinstance(value, types.ModuleType):
        return value if value.__name__.partition(".")[0] in LIBRARIES - {"numpy"} else _Module(value)
    if isinstance(value, types.MethodType):
        return types.MethodType(with_stand_ins(value.__func__), value.__self__)
    if isinstance(value, np.ufunc | type) or not callable(value):
        return value
    if any(value is each for each in CONVERTING):
        return functools.partial(_converted, value)
    if any(value is each for each in MAKING):
        return functools.partial(_made, np.zeros if value is np.empty else value)
    if isinstance(value, type(np.concatenate)):
        return functools.partial(_called, value)
    return _copied(value) if _is_users(value) else value


def _is_users(value: Any) -> bool:
    return (
        isinstance(value, types.FunctionType)
        and value.__globals__.get("__name__", "").partition(".")[0] not in LIBRARIES
    )


class _Module:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return with_stand_ins(getattr(self._module, name))


class _Globals(dict[str, Any]):
    def __init__(self, real: dict[str, Any]) -> None:
        super().__init__({name: real[name] for name in ("__builtins__", "__name__", "__package__") if name in real})
        self._real = real

    def __missing__(self, name: str) -> Any:
        return with_stand_ins(self._real[name])


def _copied(function: types.FunctionType) -> Callable[..., Any]:
    """Its closure is looked at when it is called, since a helper may be in its own closure."""

    def run(*arguments: Any, **keywords: Any) -> Any:
        closure = tuple(map(_cell, function.__closure__ or ()))
        copy = types.FunctionType(
            function.__code__, _Globals(function.__globals__), None, function.__defaults__, closure
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy(*arguments, **keywords)

    return functools.update_wrapper(run, function)


def _cell(cell: types.CellType) -> types.CellType:
    try:
        stand_in = with_stand_ins(cell.cell_contents)
    except ValueError:  # It is empty.
        return cell
    return cell if stand_in is cell.cell_contents else types.CellType(stand_in)


def _converted(function: Any, value: Any, *arguments: Any, **options: Any) -> Any:
    if not (holds(value, Scalar) or isinstance(value, Entries)):
        return function(value, *arguments, **options)
    return function(value, **options | {"dtype": object}).view(Entries)


def _made(function: Any, *arguments: Any, **options: Any) -> Any:
    array = function(*arguments, **options)
    return array.astype(object).view(Entries) if array.dtype.kind in "fO" else array


def _called(function: Any, *arguments: Any, **options: Any) -> Any:
    """NumPy would not look for scalars in a list."""
    if any(isinstance(each, Scalar | Entries) for each in arguments[:1]) or not holds(arguments, Scalar):
        return function(*arguments, **options)
    return unrolled(functools.partial(dispatch, function), *arguments, **options)
