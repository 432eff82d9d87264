"""What a ufunc can do besides a plain call: options, `reduce`, `accumulate`, `reduceat`, `outer` and `at`."""

import functools
import itertools
from typing import Any

from psopt.modeling.dispatch import ARRAY_FUNCTIONS, dispatch, implements, np
from psopt.modeling.functions.filling import assignable
from psopt.modeling.functions.running import accumulated, added_lines, reduced
from psopt.modeling.refusals import unsupported
from psopt.modeling.terms import Terms, add_at, as_terms, elementwise

ASSOCIATIVE = "add multiply hypot logaddexp logaddexp2 maximum minimum fmax fmin logical_and logical_or logical_xor"
INVERSES = {np.subtract: np.add, np.divide: np.multiply}


@implements("ufunc.__call__")
def _call(ufunc: Any, *operands: Any, out: Any = None, where: Any = True, **options: Any) -> Any:
    if ufunc in ARRAY_FUNCTIONS:
        result = dispatch(ufunc, *operands, **options)
    elif options:
        raise unsupported(f"{ufunc.__name__} with {', '.join(options)}=")
    else:
        result = elementwise(ufunc.__name__, *operands)
    if out is None:
        return result if where is True else np.where(where, result, 0.0)
    dispatch(np.copyto, out[0], result, where=where)
    return out[0]


@implements("ufunc.reduce")
def _reduce(ufunc: Any, array: Any, axis: Any = 0, keepdims: bool = False, **options: Any) -> Terms:
    if ufunc in (np.add, np.multiply):
        return dispatch(np.sum if ufunc is np.add else np.prod, array, axis, keepdims=keepdims, **options)
    initial = options.pop("initial", None)
    if options:
        raise unsupported(f"{ufunc.__name__}.reduce with {', '.join(options)}=")
    if ufunc.__name__ in ASSOCIATIVE.split():
        result = reduced(ufunc, array, axis, keepdims)
        return result if initial is None else ufunc(initial, result)
    lines = np.moveaxis(as_terms(array), axis or 0, 0)
    first, rest = (lines[0], lines[1:]) if initial is None else (initial, lines)
    result = ufunc(first, INVERSES[ufunc].reduce(rest)) if ufunc in INVERSES else functools.reduce(ufunc, rest, first)
    return np.expand_dims(result, axis or 0) if keepdims else result


@implements("ufunc.accumulate")
def _accumulate(ufunc: Any, array: Any, axis: int = 0) -> Terms:
    if ufunc.__name__ in ASSOCIATIVE.split():
        return accumulated(ufunc, array, axis)
    lines = np.moveaxis(as_terms(array), axis, 0)
    if ufunc in INVERSES:
        result = np.concatenate([lines[:1], ufunc(lines[:1], accumulated(INVERSES[ufunc], lines[1:], 0))])
    else:
        result = np.stack(list(itertools.accumulate(lines, ufunc)))
    return np.moveaxis(result, 0, axis)


@implements("ufunc.reduceat")
def _reduceat(ufunc: Any, array: Any, indices: Any, axis: int = 0) -> Terms:
    lines = np.moveaxis(as_terms(array), axis, 0)
    np.add.reduceat(np.zeros(len(lines)), indices)  # NumPy checks the indices.
    starts = np.asarray(indices)
    lengths = np.maximum(np.diff(starts, append=len(lines)), 1)
    if ufunc is np.add:
        segments = np.repeat(np.arange(starts.size), lengths)
        sources = np.arange(segments.size) + (starts - np.cumsum(lengths) + lengths)[segments]
        return np.moveaxis(added_lines(lines, segments, sources, starts.size), 0, axis)
    # Segments of one length are reduced together.
    parts = [
        ufunc.reduce(lines[np.arange(length)[:, None] + starts[lengths == length]]) for length in np.unique(lengths)
    ]
    return np.moveaxis(np.concatenate(parts)[np.argsort(np.argsort(lengths, kind="stable"))], 0, axis)


@implements("ufunc.outer")
def _outer(ufunc: Any, first: Any, second: Any) -> Terms:
    if ufunc is np.multiply:
        return dispatch(np.tensordot, first, second, 0)
    first, second = as_terms(first), as_terms(second)
    return elementwise(ufunc.__name__, first.reshape(first.shape + (1,) * second.ndim), second)


@implements("ufunc.at")
def _at(ufunc: Any, target: Any, indices: Any, *values: Any) -> None:
    target = assignable(f"np.{ufunc.__name__}.at", target)
    places = np.asarray(np.arange(target.size).reshape(target.shape)[indices])
    operands = [np.broadcast_to(as_terms(each), places.shape).ravel() for each in values]
    places, coordinates = places.ravel(), np.unravel_index(places.ravel(), target.shape)
    if ufunc in (np.add, np.subtract):
        distinct, rows = np.unique(places, return_inverse=True)
        key = np.unravel_index(distinct, target.shape)
        target[key] = ufunc(target[key], add_at(rows, operands[0], distinct.size))
        return
    pending = np.arange(places.size)
    while pending.size:  # Each round takes the next operation on every entry that has one left.
        _, firsts = np.unique(places[pending], return_index=True)
        key = tuple(each[pending[firsts]] for each in coordinates)
        target[key] = ufunc(target[key], *(each[pending[firsts]] for each in operands))
        pending = np.delete(pending, firsts)
