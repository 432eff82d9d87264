"""`@`, `einsum` and their relatives."""

import functools
import math
import string
from collections.abc import Sequence
from typing import Any

import scipy.sparse

from psopt.errors import InputError
from psopt.modeling import sums
from psopt.modeling.dispatch import implements, np
from psopt.modeling.functions.pairs import stacked_product, zeros
from psopt.modeling.terms import Expression, Terms, as_terms, terms_or_data

LETTERS = string.ascii_uppercase + string.ascii_lowercase
Labelled = tuple[Any, list[int]]
"""Terms or data, with a label for each axis."""


@implements(np.matmul, np.linalg.matmul)
def matmul(left: Any, right: Any) -> Terms:
    left, right = terms_or_data(left), terms_or_data(right)
    if not (left.ndim and right.ndim) or left.shape[-1] != right.shape[max(right.ndim - 2, 0)]:
        described = (each._node if isinstance(each, Terms) else f"data of shape {each.shape}" for each in (left, right))
        raise InputError("These shapes do not fit together in a product with @: " + " and ".join(map(str, described)))
    if max(left.ndim, right.ndim) <= 2 and not isinstance(left, Terms):
        right = right.toarray() if scipy.sparse.issparse(right) else right
        return Expression(sums.matrix_product(left, as_terms(right)._node))
    if max(left.ndim, right.ndim) <= 2 and not isinstance(right, Terms):
        return matmul(right.T, left.T).T
    # A few zeros in short rows of data are not worth a sum: without one, an element contains the product.
    with_zeros = left.shape[-1] > sums.SHORT or any(
        isinstance(each, Terms) and zeros(each).any() for each in (left, right)
    )
    if right.ndim == 1 and not with_zeros:
        return (left * right).sum(axis=-1)
    product = stacked_product(
        left if left.ndim > 1 else left[None], right if right.ndim > 1 else right[:, None], with_zeros
    )
    return product.squeeze(tuple(axis for axis, each in ((-2, left), (-1, right)) if each.ndim == 1))


@implements(np.einsum)
def _einsum(*operands: Any, optimize: Any = None, order: Any = None) -> Terms:
    if not isinstance(operands[0], str):  # Each operand is followed by a list of its axes' numbers.
        lists = [*operands[1::2], *operands[-1:][: len(operands) % 2]]
        words = ["".join("..." if each is ... else LETTERS[each] for each in labels) for labels in lists]
        count = len(operands) // 2
        operands = ("->".join([",".join(words[:count]), *words[count:]]), *operands[: 2 * count : 2])
    arrays = [terms_or_data(each) for each in operands[1:]]
    # NumPy finds what is wrong with the subscripts, on arrays of one entry.
    np.einsum(operands[0], *(np.zeros((1,) * each.ndim) for each in arrays))
    inputs, arrow, output = operands[0].replace(" ", "").partition("->")
    labels = [_labels(word, each.ndim - len(word) + 3) for word, each in zip(inputs.split(","), arrays, strict=True)]
    if not arrow:
        output = "..." + "".join(letter for letter in LETTERS if inputs.count(letter) == 1)
    unnamed = -min((label for each in labels for label in each if label < 0), default=0)
    return contracted(list(zip(arrays, labels, strict=True)), _labels(output, unnamed))


def _labels(word: str, unnamed: int) -> list[int]:
    """The axes under `...` count back from -1, so that they broadcast."""
    before, dots, after = word.partition("...")
    return [*map(ord, before), *range(-unnamed if dots else 0, 0), *map(ord, after)]


def contracted(factors: list[Labelled], output: list[int]) -> Terms:
    """The sum of the product over all labels but those of the output, two factors at a time, cheapest pair first."""
    sizes: dict[int, int] = {}
    for array, labels in factors:
        for label, size in zip(labels, array.shape, strict=True):
            if size != 1 and sizes.setdefault(label, size) != size:
                raise ValueError(f"axes that must match have the lengths {sizes[label]} and {size}")
    factors = [_plain(*factor) for factor in factors]
    while len(factors) > 1:
        pairs = [(i, j) for j in range(len(factors)) for i in range(j)]
        i, j = min(pairs, key=lambda pair: math.prod(sizes[k] for k in {*factors[pair[0]][1], *factors[pair[1]][1]}))
        others = [factor for k, factor in enumerate(factors) if k not in (i, j)]
        needed = {*output, *(label for _, labels in others for label in labels)}
        factors = [*others, _product(factors[i], factors[j], needed, sizes)]
    array, labels = _summed(*factors[0], set(output))
    array = array.transpose([labels.index(label) for label in output if label in labels])
    return as_terms(array).reshape([sizes.get(label, 1) for label in output])


def _plain(array: Any, labels: list[int]) -> Labelled:
    """Without the axes of length 1, and with the diagonal of axes that share a label."""
    kept = [(label, size) for label, size in zip(labels, array.shape, strict=True) if size != 1]
    array, distinct = array.reshape([size for _, size in kept]), dict(kept)
    if len(distinct) < len(kept):
        ranges = dict(zip(distinct, np.ix_(*map(range, distinct.values())), strict=True))
        array = array[tuple(ranges[label] for label, _ in kept)]
    return array, list(distinct)


def _summed(array: Any, labels: list[int], needed: set[int]) -> Labelled:
    axes = tuple(axis for axis, label in enumerate(labels) if label not in needed)
    return array.sum(axes) if axes else array, [label for label in labels if label in needed]


def _product(first: Labelled, second: Labelled, needed: set[int], sizes: dict[int, int]) -> Labelled:
    """As a product of two stacks of matrices."""
    first, second = _summed(*first, needed | {*second[1]}), _summed(*second, needed | {*first[1]})
    stack = [label for label in first[1] if label in second[1] and label in needed]
    inner = [label for label in first[1] if label in second[1] and label not in needed]
    rows, columns = ([label for label in each[1] if label not in stack + inner] for each in (first, second))

    def arranged(factor: Labelled, *groups: list[int]) -> Any:
        array = factor[0].transpose([factor[1].index(label) for group in groups for label in group])
        return array.reshape([math.prod(sizes[label] for label in group) for group in groups])

    left, right = arranged(first, stack, rows, inner), arranged(second, stack, inner, columns)
    count = isinstance(left, Terms) + isinstance(right, Terms)
    if count == 0:
        product = left.astype(np.float64) @ right
    elif count == 1 and not stack and (inner or zeros(right if isinstance(left, Terms) else left).any()):
        product = matmul(left[0], right[0])
    else:
        product = stacked_product(left, right)
    return product.reshape([sizes[label] for label in stack + rows + columns]), stack + rows + columns


@implements(np.tensordot, np.linalg.tensordot)
def tensordot(a: Any, b: Any, axes: Any = 2) -> Terms:
    a, b = terms_or_data(a), terms_or_data(b)
    ours, theirs = axes if np.iterable(axes) else (range(-axes, 0), range(axes))
    ours, theirs = (np.lib.array_utils.normalize_axis_tuple(*each) for each in ((ours, a.ndim), (theirs, b.ndim)))
    if [a.shape[axis] for axis in ours] != [b.shape[axis] for axis in theirs]:
        raise ValueError(f"their axes {ours} and {theirs} differ in length")
    labels = [ours[theirs.index(axis)] if axis in theirs else a.ndim + axis for axis in range(b.ndim)]
    output = [label for label in (*range(a.ndim), *labels) if label not in ours]
    return contracted([(a, list(range(a.ndim))), (b, labels)], output)


@implements(np.dot)
def _dot(a: Any, b: Any) -> Terms:
    a, b = terms_or_data(a), terms_or_data(b)
    if not (a.ndim and b.ndim):
        return as_terms(a) * b
    return matmul(a, b) if b.ndim <= 2 else tensordot(a, b, (-1, -2))


@implements(np.inner)
def _inner(a: Any, b: Any) -> Terms:
    b = terms_or_data(b)
    return _dot(a, np.moveaxis(b, -1, -2) if b.ndim > 1 else b)


@implements(np.vdot)
def _vdot(a: Any, b: Any) -> Terms:
    return matmul(terms_or_data(a).ravel(), terms_or_data(b).ravel())


@implements(np.outer, np.linalg.outer)
def _outer(a: Any, b: Any) -> Terms:
    return tensordot(terms_or_data(a).ravel(), terms_or_data(b).ravel(), 0)


@implements(np.vecdot, np.linalg.vecdot)
def _vecdot(x1: Any, x2: Any, axis: int = -1, keepdims: bool = False) -> Terms:
    left, right = (np.moveaxis(terms_or_data(each), axis, -1) for each in (x1, x2))
    result = matmul(left[..., None, :], right[..., None])[..., 0, 0]
    return np.expand_dims(result, axis) if keepdims else result


@implements("matvec")
def _matvec(x1: Any, x2: Any) -> Terms:
    return matmul(x1, terms_or_data(x2)[..., None])[..., 0]


@implements("vecmat")
def _vecmat(x1: Any, x2: Any) -> Terms:
    return matmul(terms_or_data(x1)[..., None, :], x2)[..., 0, :]


@implements(np.kron)
def _kron(a: Any, b: Any) -> Terms:
    a, b = terms_or_data(a), terms_or_data(b)
    count = max(a.ndim, b.ndim)
    a, b = (each.reshape((1,) * (count - each.ndim) + each.shape) for each in (a, b))
    product = contracted([(a, list(range(0, 2 * count, 2))), (b, list(range(1, 2 * count, 2)))], list(range(2 * count)))
    return product.reshape([ours * theirs for ours, theirs in zip(a.shape, b.shape, strict=True)])


@implements(np.linalg.multi_dot)
def _multi_dot(arrays: Sequence[Any]) -> Terms:
    arrays = [terms_or_data(each) for each in arrays]
    return functools.reduce(matmul, arrays) if arrays[-1].ndim > 1 else functools.reduce(_after, arrays[::-1])


def _after(right: Any, left: Any) -> Terms:
    return matmul(left, right)


@implements(np.cross, np.linalg.cross)
def _cross(a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None) -> Terms:
    axisa, axisb, axisc = (axisa, axisb, axisc) if axis is None else (axis,) * 3
    a, b = np.moveaxis(as_terms(a), axisa, -1), np.moveaxis(as_terms(b), axisb, -1)
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if a.shape[-1] != 3 or b.shape[-1] != 3:
        raise InputError(f"np.cross needs a last axis of length 3, not shapes {a.shape} and {b.shape}.")
    following, preceding = [1, 2, 0], [2, 0, 1]
    return np.moveaxis(a[..., following] * b[..., preceding] - a[..., preceding] * b[..., following], -1, axisc)


@implements(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Terms:
    return np.diagonal(as_terms(a), offset, axis1, axis2).sum(axis=-1)


@implements(np.linalg.trace)
def _stacked_trace(x: Any, offset: int = 0) -> Terms:
    return _trace(x, offset, -2, -1)
