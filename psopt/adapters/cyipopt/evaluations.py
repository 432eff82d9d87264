"""The methods of a cyipopt problem, as `Callbacks`."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from psopt.adapters.callbacks import Callbacks, Entries
from psopt.basics.arrays import Vector
from psopt.errors import InputError

# The numbers with which Ipopt answers each kind of fault.
BAD_HESSIAN_STRUCTURE, BAD_VALUES, BAD_JACOBIAN_STRUCTURE = -12, -13, -100


class CyIpoptEvaluationError(ArithmeticError):
    """Raise this in a callback to say that the model is undefined at x. The solver then tries another point."""


class Malformed(InputError):
    """What a callback returned does not fit the problem. cyipopt answers that with a status."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


def evaluation_errors() -> tuple[type[Exception], ...]:
    """Code that was written for cyipopt may still raise cyipopt's own class."""
    return CyIpoptEvaluationError, getattr(sys.modules.get("cyipopt"), "CyIpoptEvaluationError", CyIpoptEvaluationError)


def callbacks_of(methods: dict[str, Any], n: int, m: int, uses_hessian: bool, linear_rows: bool) -> Callbacks:
    jacobian = _jacobian_entries(methods["jacobianstructure"] if m else None, n, m)
    objective, gradient = _checked(methods, "objective", 1), _checked(methods, "gradient", n)
    rows, entries = _checked(methods, "constraints", m), _checked(methods, "jacobian", jacobian.count)
    triangle = _hessian_entries(methods["hessianstructure"], n) if uses_hessian and methods["hessian"] else None
    hessian = _checked(methods, "hessian", triangle.count if triangle else 0)
    return Callbacks(
        values=lambda x: (float(objective(x)[0]), rows(x)),
        derivatives=lambda x: (gradient(x), entries(x)),
        jacobian=jacobian,
        hessian=(lambda x, y, weight: hessian(x, y.copy(), weight)) if triangle else None,
        triangle=triangle,
        linear_rows=linear_rows,
    )


def _checked(methods: dict[str, Any], name: str, size: int) -> Callable[..., Vector]:
    method = methods[name]

    def call(x: Vector, *others: Any) -> Vector:
        if not size:
            return np.zeros(0)
        try:
            returned = method(x.copy(), *others)
        except evaluation_errors():
            return np.full(size, np.nan)
        values = np.array(returned, np.float64).reshape(-1)
        if returned is None or values.size != size:
            got = "None" if returned is None else f"{values.size} values"
            raise Malformed(f"{name} returned {got}, but the problem needs {size}.", BAD_VALUES)
        return values

    return call


def _jacobian_entries(structure: Any, n: int, m: int) -> Entries:
    if structure is None:
        return Entries((m, n), *np.divmod(np.arange(m * n), n))
    return Entries((m, n), *_places("jacobianstructure", structure(), (m, n), BAD_JACOBIAN_STRUCTURE))


def _hessian_entries(structure: Any, n: int) -> Entries:
    if structure is None:
        return Entries((n, n), *np.tril_indices(n))
    rows, columns = _places("hessianstructure", structure(), (n, n), BAD_HESSIAN_STRUCTURE)
    for k in np.flatnonzero(rows < columns)[:1]:
        message = f"Entry {k} of hessianstructure is ({rows[k]}, {columns[k]}), which is not in the lower triangle."
        raise Malformed(message, BAD_HESSIAN_STRUCTURE)
    return Entries((n, n), rows, columns)


def _places(name: str, given: Any, shape: tuple[int, int], status: int) -> tuple[Any, Any]:
    rows, columns = (np.array(given[k], np.int64).reshape(-1) for k in range(2))
    if rows.size != columns.size:
        raise Malformed(f"{name} returned {rows.size} rows, but {columns.size} columns.", status)
    for k in np.flatnonzero((rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1]))[:1]:
        raise Malformed(f"Entry {k} of {name} is ({rows[k]}, {columns[k]}), outside a matrix of {shape}.", status)
    return rows, columns
