"""The arguments of an element, and the small arrays that its function builds from them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from psopt.derivatives.operations import Operation
from psopt.modeling import nodes
from psopt.modeling.arithmetic import Arithmetic
from psopt.modeling.dispatch import ARRAY_FUNCTIONS, dispatch
from psopt.modeling.matrices import compressed
from psopt.modeling.nodes import Kind, Node
from psopt.modeling.refusals import not_an_index
from psopt.modeling.terms import Expression, Terms, elementwise, holds, node_of
from psopt.modeling.ufuncs import UFUNCS, where

ASSIGNING = (np.copyto, np.fill_diagonal, np.put, np.putmask, np.place, np.put_along_axis)
VIEWING = (np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.shape, np.ndim, np.size)


def _array_ufunc(self: Any, ufunc: Any, method: str, *operands: Any, out: Any = None, **options: Any) -> Any:
    if method == "at":
        return ufunc.at(*(each.view(np.ndarray) if isinstance(each, Entries) else each for each in operands))
    if method == "__call__" and ufunc.__name__ in UFUNCS and not options:
        result = _each_entry(ufunc.__name__, *operands)
    else:
        result = unrolled(getattr(ufunc, method), *operands, **options)
    if out is None:
        return result
    out[0][...] = result
    return out[0]


def _array_function(self: Any, function: Any, types: Any, arguments: Any, options: Any) -> Any:
    if function in ASSIGNING or function in VIEWING:
        return function._implementation(*arguments, **options)
    if not any(_is_array(each) for each in arguments):  # Terms from outside then have an entry for each instance.
        if function is np.where and len(arguments) == 3:
            return Scalar(Expression(where(*(node_of(unwrapped(each)) for each in arguments))))
        if function is np.clip:
            return Scalar(
                dispatch(function, *map(unwrapped, arguments), **{k: unwrapped(v) for k, v in options.items()})
            )
    if function not in ARRAY_FUNCTIONS and not holds(arguments, Scalar):
        return function._implementation(*arguments, **options)
    return unrolled(functools.partial(dispatch, function), *arguments, **options)


class Scalar(Arithmetic):
    """One argument of all instances, disguised as a single number.

    NumPy sees a plain object, so `np.array([a, b])`, `np.dot` and the like mean in an element what they
    would for numbers.
    """

    __slots__ = ("terms",)
    __array_ufunc__, __array_function__ = _array_ufunc, _array_function
    _in_element = True

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    def _elementwise(self, name: str, *operands: Any) -> Any:
        return _each_entry(name, *operands)

    def __getattr__(self, name: str) -> Any:
        """A ufunc on an object array calls the method of its own name on each entry."""
        if name in UFUNCS:
            return functools.partial(_each_entry, name, self)
        if name in ("clip", "round", "astype", "copy", "sum"):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"An element's argument is one number, and has no attribute {name!r}.")


class Entries(np.ndarray):
    """An object array of scalars and numbers, on which all that terms can do works."""

    __array_ufunc__, __array_function__ = _array_ufunc, _array_function  # type: ignore[assignment]
    _in_element = True

    def __getitem__(self, key: Any) -> Any:
        if holds(key, Scalar):
            raise not_an_index()
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if holds(key, Scalar):
            if np.shape(key) != self.shape or np.ndim(value):
                raise not_an_index()
            key, value = ..., np.where(key, value, self)
        super().__setitem__(key, value)

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        return np.astype(self, dtype) if holds(self, Scalar) else np.asarray(self).astype(dtype, *arguments, **options)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _each_entry(name: str, *operands: Any) -> Any:
    if any(map(_is_array, operands)):
        function = np.frompyfunc(functools.partial(_each_entry, name), len(operands), 1)
        return function(*(np.asarray(each, object) for each in operands)).view(Entries)
    operands = tuple(map(unwrapped, operands))
    if not any(isinstance(each, Terms) for each in operands) and hasattr(np, name):
        return getattr(np, name)(*operands)
    return Scalar(elementwise(name, *operands))


def unwrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    return value.terms if isinstance(value, Scalar) else value


def unrolled(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call a function of terms on scalars: it runs on placeholders, and its graph is then redone entry by entry."""
    given: list[Node] = []

    def placeholders(value: Any) -> Any:
        if isinstance(value, Scalar | Terms) and not np.shape(value):
            given.append(node_of(unwrapped(value)))
            return Expression(nodes.leaf(Kind.VARIABLE, np.array(len(given) - 1), None, given[-1].name))
        if isinstance(value, Terms) or (isinstance(value, np.ndarray) and value.dtype == object):
            entries = placeholders(value.tolist())
            return Expression(node_of(entries)) if holds(entries, Terms) else np.array(entries)
        if isinstance(value, list | tuple):
            return (list if isinstance(value, list) else tuple)(map(placeholders, value))
        return value

    def scalars(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return getattr(value, "_make", type(value))(map(scalars, value))
        if not isinstance(value, Terms):
            return value
        entries = np.empty(value.size, object)
        entries[:] = [_as_entry(node) for node in _entries_of(value._node, given)]
        return entries.reshape(value.shape).view(Entries) if value.shape else entries[0]

    return scalars(function(*placeholders(arguments), **{key: placeholders(each) for key, each in options.items()}))


def _as_entry(node: Node) -> Any:
    return (
        float(node.payload)
        if node.kind is Kind.CONSTANT and not node.shape and not node.fault
        else Scalar(Expression(node))
    )


def _entries_of(root: Node, given: list[Node]) -> list[Node]:
    """For each entry of a graph on placeholders, its node over all instances."""
    done: dict[Node, list[Node]] = {}
    for node in nodes.ancestry([root]):
        parts = [done[operand] for operand in node.operands]
        if node.kind is Kind.VARIABLE:
            entries = [given[k] for k in node.payload.flat]
        elif node.kind is Kind.CONSTANT:
            entries = [nodes.constant(float(value)) for value in np.broadcast_to(node.payload, node.shape).flat]
        elif node.kind is Kind.EXTERNAL:
            entries = [node]
        elif node.kind is Kind.GATHER:
            entries = [parts[0][k] for k in node.payload.flat]
        elif node.kind is Kind.JOIN:
            entries = [entry for part in parts for entry in part]
        elif node.kind is Kind.SUM:
            entries = _sums(node.payload, parts[0])
        else:
            entries = [_operation(node, [part[k % len(part)] for part in parts]) for k in range(node.size)]
        done[node] = entries
    return done[root]


def _sums(payload: Any, entries: list[Node]) -> list[Node]:
    matrix = compressed(payload)
    terms = [
        entries[column] if weight == 1.0 else nodes.apply(Operation.MULTIPLY, nodes.constant(weight), entries[column])
        for column, weight in zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
    ]
    rows = (
        terms[begin:end] or [nodes.constant(0.0)] for begin, end in zip(matrix.indptr, matrix.indptr[1:], strict=False)
    )
    return [functools.reduce(functools.partial(nodes.apply, Operation.ADD), row) for row in rows]


def _operation(like: Node, operands: list[Node]) -> Node:
    if like.kind is Kind.APPLY:
        return nodes.apply(like.payload, *operands)
    shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    return Node(like.kind, shape, like.payload, [nodes.spread(operand, shape) for operand in operands])
