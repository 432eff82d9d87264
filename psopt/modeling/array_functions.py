"""NumPy's array functions on terms. Those that move entries about are applied to the entries' positions."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from psopt.errors import InputError
from psopt.modeling import nodes, sums, tables, ufuncs
from psopt.modeling.terms import ARRAY_FUNCTIONS, BadIndex, Expression, Terms, as_terms, matmul, node_of

LONGEST_CUMULATIVE_SUM = 5000

MOVING = (
    "reshape ravel transpose swapaxes moveaxis squeeze expand_dims broadcast_to flip fliplr flipud rot90 roll "
    "tile repeat take delete diagonal atleast_1d atleast_2d copy"
)
JOINING = "concatenate stack hstack vstack dstack column_stack"
FILLING = "diag tril triu"


def _implements(*functions: Any) -> Callable[[Any], Any]:
    def register(implementation: Any) -> Any:
        ARRAY_FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def _moved(function: Any, terms: Any, *arguments: Any, **options: Any) -> Terms:
    node = node_of(terms)
    try:
        return Expression(nodes.rearranged(node, lambda array: function(array, *arguments, **options)))
    except (IndexError, ValueError) as error:
        kind = BadIndex if isinstance(error, IndexError) else InputError
        raise kind(f"np.{function.__name__} does not apply to {node}: {error}.") from None


def _assembled(name: str, parts: Any, arrange: Callable[[list[Any]], Any]) -> Terms:
    """Join some parts, and arrange the result as `arrange` does with their positions."""
    operands = [node_of(part) for part in parts]
    ends = np.cumsum([operand.size for operand in operands]).tolist()
    numbered = [np.arange(end - each.size, end).reshape(each.shape) for each, end in zip(operands, ends, strict=True)]
    try:
        positions = arrange(numbered)
    except ValueError as error:
        listed = ", ".join(map(str, operands[:4]))
        raise InputError(f"np.{name} does not apply to {listed}: {error}.") from None
    return Expression(sums.picked(nodes.join(operands), positions))


def _joined(function: Any, parts: Any, *arguments: Any, **options: Any) -> Terms:
    return _assembled(function.__name__, parts, lambda numbered: function(numbered, *arguments, **options))


def _with_zeros(function: Any, terms: Any, *arguments: Any, **options: Any) -> Terms:
    """The function fills in zeros, and position 0 holds the constant that stands for them."""
    return _assembled(function.__name__, [0.0, terms], lambda numbered: function(numbered[1], *arguments, **options))


for _names, _way in ((MOVING, _moved), (JOINING, _joined), (FILLING, _with_zeros)):
    ARRAY_FUNCTIONS.update({getattr(np, name): functools.partial(_way, getattr(np, name)) for name in _names.split()})
ARRAY_FUNCTIONS.update({np.sum: Terms.sum, np.mean: Terms.mean, np.prod: Terms.prod})
ARRAY_FUNCTIONS.update({np.shape: lambda a: a.shape, np.ndim: lambda a: a.ndim, np.size: lambda a: a.size})


@_implements(np.pad)
def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0.0) -> Terms:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap") or np.ndim(constant_values):
        raise ufuncs.unsupported("this kind of np.pad")
    pad: Any = np.pad
    return _assembled("pad", [constant_values, array], lambda numbered: pad(numbered[1], pad_width, mode))


@_implements(np.append)
def _append(arr: Any, values: Any, axis: int | None = None) -> Terms:
    return _joined(np.concatenate, [arr, values], axis=axis)


@_implements(np.split)
def _split(terms: Terms, sections: Any, axis: int = 0) -> list[Terms]:
    return [Expression(sums.picked(terms._node, part)) for part in np.split(terms._node.numbering, sections, axis)]


@_implements(np.where)
def _where(condition: Any, chosen: Any, otherwise: Any) -> Terms:
    mask = node_of(condition)
    if mask.kind is not nodes.Kind.CONSTANT or mask.fault:
        return Expression(ufuncs.where(mask, node_of(chosen), node_of(otherwise)))
    # With a fixed condition each entry comes from one branch, and the other leaves no trace in the pattern.
    nodes.broadcast([mask, node_of(chosen), node_of(otherwise)])
    return _assembled("where", [chosen, otherwise], lambda numbered: np.where(condition, *numbered))


@_implements(np.clip)
def _clip(terms: Any, low: Any = None, high: Any = None) -> Terms:
    terms = terms if low is None else np.maximum(as_terms(terms), low)
    return terms if high is None else np.minimum(as_terms(terms), high)


@_implements(np.dot)
def _dot(left: Any, right: Any) -> Terms:
    return matmul(left, right) if np.ndim(left) and np.ndim(right) else as_terms(left) * right


@_implements(np.inner)
def _inner(left: Any, right: Any) -> Terms:
    return _dot(left, np.transpose(right))


@_implements(np.vdot)
def _vdot(left: Any, right: Any) -> Terms:
    return matmul(np.ravel(left), np.ravel(right))


@_implements(np.outer)
def _outer(left: Any, right: Any) -> Terms:
    return as_terms(left).reshape(-1, 1) * as_terms(right).ravel()


@_implements(np.cross)
def _cross(left: Any, right: Any) -> Terms:
    left, right = as_terms(left), as_terms(right)
    if left.shape[-1:] != (3,) or right.shape[-1:] != (3,):
        raise InputError(f"np.cross needs a last axis of length 3, not shapes {left.shape} and {right.shape}.")
    following, preceding = [1, 2, 0], [2, 0, 1]
    return left[..., following] * right[..., preceding] - left[..., preceding] * right[..., following]


@_implements(np.trace)
def _trace(terms: Terms, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Terms:
    return _moved(np.diagonal, terms, offset, axis1, axis2).sum(axis=-1)


def _neighbours(terms: Terms, axis: int) -> tuple[Terms, Terms]:
    leading = (slice(None),) * np.lib.array_utils.normalize_axis_index(axis, terms.ndim)
    return terms[(*leading, slice(None, -1))], terms[(*leading, slice(1, None))]


@_implements(np.diff)
def _diff(terms: Terms, n: int = 1, axis: int = -1) -> Terms:
    for _ in range(n):
        before, after = _neighbours(terms, axis)
        terms = after - before
    return terms


@_implements(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Terms:
    before, after = _neighbours(as_terms(y), axis)
    if x is not None and np.ndim(x) == 1:
        dx = np.diff(x).reshape((-1,) + (1,) * (before.ndim - 1 - axis % before.ndim))
    elif x is not None:
        dx = np.diff(x, axis=axis)
    return (0.5 * dx * (before + after)).sum(axis)


@_implements(np.cumsum)
def _cumsum(terms: Terms, axis: int | None = None) -> Terms:
    lines = terms.ravel() if axis is None else _moved(np.moveaxis, terms, axis, 0)
    if len(lines) > LONGEST_CUMULATIVE_SUM:
        raise InputError(
            f"np.cumsum of {terms._node} would have a dense Jacobian. Declare the sums as variables s, with "
            "the rows s[0] == terms[0] and np.diff(s) == terms[1:]."
        )
    result = matmul(scipy.sparse.csr_array(np.tri(len(lines))), lines.reshape(len(lines), -1)).reshape(lines.shape)
    return result if axis is None else _moved(np.moveaxis, result, 0, axis)


@_implements(np.average)
def _average(terms: Any, axis: Any = None, weights: Any = None) -> Terms:
    terms = as_terms(terms)
    if weights is None:
        return terms.mean(axis)
    if np.shape(weights) != terms.shape:
        return _moved(np.moveaxis, terms, axis, -1) @ weights / np.sum(weights)
    return (terms * weights).sum(axis) / np.sum(weights, axis)


@_implements(np.var)
def _var(terms: Terms, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Terms:
    squares = ((terms - terms.mean(axis, keepdims=True)) ** 2).sum(axis, keepdims=keepdims)
    return squares / (terms.size // squares.size - ddof)


@_implements(np.std)
def _std(terms: Terms, axis: Any = None, **options: Any) -> Terms:
    return _var(terms, axis, **options) ** 0.5


@_implements(np.linalg.norm)
def _norm(terms: Terms, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Terms:
    of_vectors = isinstance(axis, int) or terms.ndim == 1
    if ord in (None, "fro") or (ord == 2 and of_vectors):
        return (terms**2).sum(axis, keepdims=keepdims) ** 0.5
    if not of_vectors or not 0 < ord < np.inf:
        raise ufuncs.unsupported("max" if ord == np.inf else f"this norm of order {ord}")
    return (abs(terms) ** ord).sum(axis, keepdims=keepdims) ** (1.0 / ord)


@_implements(np.polyval)
def _polyval(coefficients: Any, x: Any) -> Terms:
    return as_terms(functools.reduce(lambda total, coefficient: total * x + coefficient, coefficients, 0.0 * x))


@_implements(np.interp)
def _interp(x: Any, xp: Any, fp: Any) -> Terms:
    grid, values = tables.checked_grid("np.interp", xp), nodes.constant(fp).payload
    return Expression(tables.interpolated(node_of(x), grid, values, values[0], values[-1]))
