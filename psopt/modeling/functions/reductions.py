"""Sums, means, norms and covariances."""

from functools import partial
from typing import Any

from psopt.basics.arrays import Mask
from psopt.errors import InputError
from psopt.modeling import nodes, sums
from psopt.modeling.dispatch import implements, np
from psopt.modeling.functions.pairs import combined
from psopt.modeling.functions.running import accumulated
from psopt.modeling.matrices import as_scipy
from psopt.modeling.nodes import Kind, Node
from psopt.modeling.refusals import ADVICE, not_an_index
from psopt.modeling.terms import Expression, Terms, add_at, as_terms, holds, node_of, terms_or_data


def _chosen(a: Any, where: Any, otherwise: float) -> Node:
    return node_of(a if where is True else np.where(where, as_terms(a), otherwise))


def _count(a: Terms, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is not True:
        return np.broadcast_to(where, a.shape).sum(axis, keepdims=keepdims)
    return int(np.prod(a.shape if axis is None else np.take(a.shape, axis)))


@implements(np.sum)
def _sum(a: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = None, where: Any = True) -> Terms:
    total = Expression(sums.total(_chosen(a, where, 0.0), axis, keepdims))
    return total if initial is None else total + initial


@implements(np.prod)
def _prod(a: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = None, where: Any = True) -> Terms:
    product = Expression(sums.product(_chosen(a, where, 1.0), axis, keepdims))
    return product if initial is None else product * initial


@implements(np.mean)
def _mean(a: Any, axis: Any = None, *, keepdims: bool = False, where: Any = True) -> Terms:
    return _sum(a, axis, keepdims=keepdims, where=where) / _count(as_terms(a), axis, keepdims, where)


@implements(np.var)
def _var(
    a: Any,
    axis: Any = None,
    *,
    ddof: float = 0,
    keepdims: bool = False,
    where: Any = True,
    mean: Any = None,
    **options: Any,
) -> Terms:
    a, ddof = as_terms(a), options.pop("correction", ddof)
    deviations = a - (_mean(a, axis, keepdims=True, where=where) if mean is None else mean)
    return _sum(deviations**2, axis, keepdims=keepdims, where=where, **options) / (
        _count(a, axis, keepdims, where) - ddof
    )


@implements(np.std)
def _std(a: Any, axis: Any = None, **options: Any) -> Terms:
    return _var(a, axis, **options) ** 0.5


@implements(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None, returned: bool = False, *, keepdims: bool = False) -> Any:
    a = as_terms(a)
    if weights is None:
        total = _count(a, axis, keepdims, True)
    else:
        weights = terms_or_data(weights)
        if weights.shape != a.shape:
            if axis is None or weights.shape != tuple(np.take(a.shape, np.atleast_1d(axis))):
                raise ValueError("the weights must have its shape, or that of the axes that are averaged")
            spread = weights.reshape(weights.shape + (1,) * (a.ndim - weights.ndim))
            weights = np.moveaxis(spread, range(weights.ndim), axis)
        a, total = a * weights, weights.sum(axis, keepdims=keepdims)
    mean = a.sum(axis, keepdims=keepdims) / total
    return (mean, np.broadcast_to(total, mean.shape)) if returned else mean


@implements(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Terms:
    return (as_terms(a) != 0.0).sum(axis, keepdims=keepdims)


implements(np.any)(lambda a, axis=None, *, keepdims=False: _count_nonzero(a, axis, keepdims=keepdims) > 0.0)
implements(np.all)(lambda a, axis=None, *, keepdims=False: (as_terms(a) == 0.0).sum(axis, keepdims=keepdims) == 0.0)


def _missing(root: Node) -> Mask:
    """Which entries have NaN among their data."""
    found: dict[Node, Any] = {}
    for node in nodes.ancestry([root]):
        parts = [found[operand] for operand in node.operands]
        if not node.fault:
            missing: Any = False
        elif node.kind is Kind.CONSTANT:
            missing = np.isnan(node.payload)
        elif node.kind is Kind.GATHER:
            missing = parts[0].reshape(-1)[node.payload]
        elif node.kind is Kind.JOIN:
            missing = np.concatenate(parts, axis=None)
        elif node.kind is Kind.SUM:
            missing = ((abs(as_scipy(node.payload)) @ parts[0].reshape(-1)) != 0.0).reshape(node.shape)
        else:
            missing = np.any(np.broadcast_arrays(*parts), axis=0)
        found[node] = np.broadcast_to(missing, node.shape)
    return found[root]


def _without_missing(a: Any, otherwise: float) -> tuple[Terms, Mask]:
    """With a number in place of each entry whose data is missing, and which the other entries are."""
    node = node_of(a)
    present = ~_missing(node)
    kept = np.flatnonzero(present)
    cleared = combined(node, kept, kept, 1.0, node.shape)
    cleared.fault = None
    return Expression(cleared) + np.where(present, 0.0, otherwise), present


def _ignoring_missing(function: Any, a: Any, axis: Any = None, **options: Any) -> Terms:
    terms, present = _without_missing(a, 0.0)
    return function(terms, axis, where=present & options.pop("where", True), **options)


for _name, _function in (("sum", _sum), ("prod", _prod), ("mean", _mean), ("var", _var), ("std", _std)):
    implements(f"nan{_name}")(partial(_ignoring_missing, _function))
implements(np.nancumsum)(lambda a, axis=None: accumulated(np.add, _without_missing(a, 0.0)[0], axis))
implements(np.nancumprod)(lambda a, axis=None: accumulated(np.multiply, _without_missing(a, 1.0)[0], axis))


@implements(np.nan_to_num)
def _nan_to_num(x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Terms:
    x, largest = _without_missing(x, nan)[0] if node_of(x).fault else as_terms(x), np.finfo(float).max
    cases = [x != x, x > largest, x < -largest]
    return np.select(cases, [nan, largest if posinf is None else posinf, -largest if neginf is None else neginf], x)


@implements(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Terms:
    if holds(x, Terms):
        raise not_an_index()
    if np.shape(x) != as_terms(weights).shape:
        raise ValueError(f"there must be a weight for each of the {np.size(x)} bins given")
    return add_at(x, weights, len(np.bincount(x, minlength=minlength)))


@implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Terms:
    x = as_terms(x)
    if ord in (None, "fro"):
        return _vector_norm(x, axis=axis, keepdims=keepdims)
    if (x.ndim if axis is None else np.size(axis)) != 1:
        advice = ADVICE["svd" if ord in (2, -2, "nuc") else "max"]
        raise InputError(
            f"psopt cannot differentiate the np.linalg.norm of order {ord} of a matrix. Instead, write {advice}."
        )
    return _vector_norm(x, axis=axis, keepdims=keepdims, ord=ord)


@implements(np.linalg.vector_norm)
def _vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Terms:
    if abs(ord) == np.inf:
        raise InputError(
            f"psopt cannot differentiate the np.linalg.norm of order {ord}, a max or min. Instead, write a variable t "
            "with the rows x <= t and -t <= x."
        )
    if ord == 0:
        return _count_nonzero(x, axis, keepdims=keepdims)
    return _sum((as_terms(x) if ord == 2 else abs(as_terms(x))) ** ord, axis, keepdims=keepdims) ** (1.0 / ord)


@implements(np.linalg.matrix_norm)
def _matrix_norm(x: Any, *, keepdims: bool = False, ord: Any = "fro") -> Terms:
    return _norm(x, ord, (-2, -1), keepdims)


@implements(np.cov)
def _cov(
    m: Any,
    y: Any = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: Any = None,
    fweights: Any = None,
    aweights: Any = None,
) -> Terms:
    parts = [terms_or_data(each) for each in (m, y) if each is not None]
    if max(part.ndim for part in parts) > 2:
        raise ValueError("it has more than two dimensions")
    samples = np.vstack([part if rowvar else part.T for part in parts])
    ddof = int(not bias) if ddof is None else ddof
    counts, trust = (
        np.ones(samples.shape[1]) if each is None else terms_or_data(each) for each in (fweights, aweights)
    )
    weights = counts * trust
    total = weights.sum()
    deviations = samples - (samples @ weights / total)[:, None]
    return ((deviations * weights) @ deviations.T / (total - ddof * (weights * trust).sum() / total)).squeeze()


@implements(np.corrcoef)
def _corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Terms:
    covariance = _cov(x, y, rowvar)
    if not covariance.ndim:
        return as_terms(1.0)
    scales = np.diagonal(covariance) ** -0.5
    return np.where(np.eye(len(scales), dtype=bool), 1.0, covariance * scales * scales[:, None])
