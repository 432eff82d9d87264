"""Functions that make one array of several. The parts are joined, and NumPy's own function arranges their positions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from psopt.errors import InputError
from psopt.modeling import nodes
from psopt.modeling.dispatch import implements
from psopt.modeling.terms import Expression, Terms, as_terms, holds, node_of

JOINING = "concatenate stack hstack vstack dstack column_stack"
FILLING = "diag diagflat tril triu"


def assembled(parts: Any, arrange: Callable[[list[Any]], Any]) -> Terms:
    """Join some parts, and arrange the result as `arrange` does with their positions."""
    operands = [node_of(part) for part in parts]
    ends = np.cumsum([operand.size for operand in operands]).tolist()
    numbered = [np.arange(end - each.size, end).reshape(each.shape) for each, end in zip(operands, ends, strict=True)]
    return Expression(nodes.picked(nodes.join(operands), arrange(numbered)))


def _joined(function: Any, arrays: Any, *arguments: Any, **options: Any) -> Terms:
    return assembled(arrays, lambda numbered: function(numbered, *arguments, **options))


def _with_zeros(function: Any, terms: Any, *arguments: Any, **options: Any) -> Terms:
    """The function fills in zeros, and position 0 holds the constant that stands for them."""
    return assembled([0.0, terms], lambda numbered: function(numbered[1], *arguments, **options))


for _names, _way in ((JOINING, _joined), (FILLING, _with_zeros)):
    for _name in _names.split():
        implements(_name)(partial(_way, getattr(np, _name)))


@implements(np.append)
def _append(arr: Any, values: Any, axis: int | None = None) -> Terms:
    return _joined(np.concatenate, [arr, values], axis=axis)


@implements(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Terms:
    return assembled([arr, values], lambda numbered: np.insert(numbered[0], obj, numbered[1], axis))


@implements(np.block)
def _block(arrays: Any) -> Terms:
    def leaves(nested: Any) -> list[Any]:
        return [leaf for each in nested for leaf in leaves(each)] if isinstance(nested, list) else [nested]

    def refilled(nested: Any, numbered: Iterator[Any]) -> Any:
        return [refilled(each, numbered) for each in nested] if isinstance(nested, list) else next(numbered)

    return assembled(leaves(arrays), lambda numbered: np.block(refilled(arrays, iter(numbered))))


@implements(np.pad)
def _pad(array: Any, pad_width: Any, mode: Any = "constant", constant_values: Any = 0.0, **options: Any) -> Terms:
    pad: Any = np.pad
    if mode in ("constant", "empty") and not options:
        return assembled([constant_values, array], lambda both: pad(both[1], pad_width, constant_values=both[0]))
    if mode in ("edge", "reflect", "symmetric", "wrap") and options.get("reflect_type", "even") == "even":
        return as_terms(array)._moved(lambda positions: pad(positions, pad_width, mode, **options), may_alias=False)
    raise InputError(
        f"psopt cannot differentiate np.pad with mode {mode!r} and the options {options}. Instead, write the borders "
        "out, and join them with np.concatenate."
    )


@implements(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False, axis: int = 0) -> Any:
    start, stop = np.broadcast_arrays(as_terms(start), as_terms(stop))
    shares, step = np.linspace(0.0, 1.0, num, endpoint, retstep=True)
    shares = shares.reshape((-1,) + (1,) * start.ndim)
    # The ends are taken as they are, so that each depends on one argument alone.
    last = num - 1 if endpoint and num > 1 else num
    parts = [start[None][:num], (1.0 - shares[1:last]) * start + shares[1:last] * stop, stop[None][: num - last]]
    points = np.moveaxis(np.concatenate(parts), 0, axis)
    return (points, step * (stop - start)) if retstep else points


@implements(np.logspace)
def _logspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, base: Any = 10.0, axis: int = 0) -> Terms:
    start, stop, _ = np.broadcast_arrays(as_terms(start), stop, base)
    return np.moveaxis(base ** _linspace(start, stop, num, endpoint), 0, axis)


@implements(np.geomspace)
def _geomspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, axis: int = 0) -> Terms:
    logarithms = _linspace(np.log(np.abs(start)), np.log(np.abs(stop)), num, endpoint)
    sign = np.sign(stop if holds(start, Terms) else start)
    return np.moveaxis(sign * np.exp(logarithms), 0, axis)
