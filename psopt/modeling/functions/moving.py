"""Functions that only move entries about. NumPy's own is applied to the entries' positions."""

from functools import partial
from typing import Any

from psopt.modeling.dispatch import implements, np
from psopt.modeling.refusals import not_an_index, unsupported
from psopt.modeling.terms import Expression, Terms, as_terms, holds, node_of

VIEWING = (
    "reshape ravel transpose matrix_transpose swapaxes moveaxis rollaxis squeeze expand_dims broadcast_to flip fliplr "
    "flipud rot90 diagonal"
)
COPYING = "roll tile repeat take take_along_axis delete resize"
SPLITTING = "split array_split hsplit vsplit dsplit unstack"
ELSEWHERE = (np.linalg.diagonal, np.linalg.matrix_transpose, np.lib.stride_tricks.sliding_window_view)


def _moved(function: Any, may_alias: bool, terms: Any, *arguments: Any, **options: Any) -> Terms:
    if holds([*arguments, *options.values()], Terms):
        raise not_an_index()
    return as_terms(terms)._moved(lambda array: function(array, *arguments, **options), may_alias)


def _split(function: Any, terms: Any, *arguments: Any, **options: Any) -> Any:
    terms = as_terms(terms)
    parts = function(terms._node.numbering, *arguments, **options)
    axis = options.get("axis", arguments[1] if len(arguments) > 1 else 0)
    axis = {"hsplit": min(1, terms.ndim - 1), "dsplit": 2}.get(function.__name__, axis) % terms.ndim
    if function.__name__ == "unstack":
        return tuple(np.moveaxis(terms, axis, 0))
    firsts = [np.unravel_index(part.flat[0], terms.shape)[axis] if part.size else 0 for part in parts]
    spans = [slice(first, first + part.shape[axis]) for first, part in zip(firsts, parts, strict=True)]
    return [terms[(slice(None),) * axis + (span,)] for span in spans]


def _each(function: Any, *arrays: Any) -> Any:
    results = tuple(_moved(function, True, array) if holds(array, Terms) else function(array) for array in arrays)
    return results[0] if len(results) == 1 else results


def _together(function: Any, *arrays: Any, **options: Any) -> tuple[Any, ...]:
    """Result k holds entries of argument k."""
    placed = function(*(node_of(array).numbering for array in arrays), **options)
    return tuple(np.take(array, positions) for array, positions in zip(arrays, placed, strict=True))


for _function in (*(getattr(np, name) for name in VIEWING.split()), *ELSEWHERE):
    implements(_function)(partial(_moved, _function, True))
for _function in (*(getattr(np, name) for name in COPYING.split()), np.fft.fftshift, np.fft.ifftshift):
    implements(_function)(partial(_moved, _function, False))
for _name in SPLITTING.split():
    implements(_name)(partial(_split, getattr(np, _name, None)))
for _function in (np.atleast_1d, np.atleast_2d, np.atleast_3d):
    implements(_function)(partial(_each, _function))
for _function in (np.meshgrid, np.broadcast_arrays):
    implements(_function)(partial(_together, _function))


def _of_shape(function: Any, terms: Any, *arguments: Any, **options: Any) -> Any:
    return function(np.broadcast_to(0.0, as_terms(terms).shape), *arguments, **options)


for _name in ["shape", "ndim", "size", "iscomplexobj", "isrealobj", "iscomplex", "isreal"]:
    implements(_name)(partial(_of_shape, getattr(np, _name)))
for _function in (np.diag_indices_from, np.tril_indices_from, np.triu_indices_from):
    implements(_function)(partial(_of_shape, _function))


@implements(np.copy, np.array)
def _copy(a: Any, dtype: Any = None, order: Any = None, copy: Any = True, ndmin: int = 0) -> Terms:
    terms = Expression(node_of(a))
    return terms.reshape((1,) * (ndmin - terms.ndim) + terms.shape) if ndmin > terms.ndim else terms


@implements(np.real, np.real_if_close, np.asarray, np.asanyarray, np.ascontiguousarray)
def _same(a: Any, dtype: Any = None) -> Terms:
    return as_terms(a)


@implements(np.astype)
def _astype(x: Any, kind: Any = float, /, copy: bool = True) -> Terms:
    if np.dtype(kind).kind in "fO":
        return _copy(x)
    if np.dtype(kind).kind not in "biu":
        raise unsupported(f"astype({np.dtype(kind)})")
    return x != 0.0 if np.dtype(kind).kind == "b" else np.trunc(x)


@implements(np.result_type)
def _result_type(*arrays_and_dtypes: Any) -> Any:
    return np.dtype(object)


@implements(np.compress)
def _compress(condition: Any, a: Any, axis: int | None = None) -> Terms:
    if holds(condition, Terms):
        raise unsupported("np.compress")
    return _moved(partial(np.compress, condition), False, a, axis)


@implements(np.extract)
def _extract(condition: Any, arr: Any) -> Terms:
    return _compress(np.ravel(condition), arr)


@implements(np.apply_along_axis)
def _apply_along_axis(func1d: Any, axis: int, arr: Any, *arguments: Any, **options: Any) -> Terms:
    lines = np.moveaxis(as_terms(arr), axis, -1)
    results = as_terms([func1d(line, *arguments, **options) for line in lines.reshape(-1, lines.shape[-1])])
    added, first = np.arange(results.ndim - 1), axis % lines.ndim
    return np.moveaxis(results.reshape(lines.shape[:-1] + results.shape[1:]), added + lines.ndim - 1, added + first)


@implements(np.apply_over_axes)
def _apply_over_axes(func: Any, a: Any, axes: Any) -> Terms:
    for axis in np.atleast_1d(axes).tolist():
        result = func(a, axis)
        a = result if result.ndim == a.ndim else np.expand_dims(result, axis)
    return a
