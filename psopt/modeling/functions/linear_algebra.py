"""`numpy.linalg` for small dense matrices, and for stacks of them."""

import functools
import math
import operator
from collections import namedtuple
from typing import Any

from psopt.basics.arrays import EPSILON
from psopt.errors import IS_SINGULAR, InputError
from psopt.modeling import nodes
from psopt.modeling.dispatch import implements, np
from psopt.modeling.functions import elimination
from psopt.modeling.functions.filling import full
from psopt.modeling.functions.pairs import held, stacked_product
from psopt.modeling.functions.piecewise import required
from psopt.modeling.functions.products import matmul
from psopt.modeling.terms import Terms, as_terms, terms_or_data

SlogdetResult = namedtuple("SlogdetResult", "sign logabsdet")
QRResult = namedtuple("QRResult", "Q R")


def _square(name: str, a: Any) -> Any:
    a = terms_or_data(a)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise InputError(f"{name} needs a square matrix, or a stack of them, not {as_terms(a)._node}.")
    return a


def _cause(name: str, a: Any, detail: str = "") -> str:
    """It holds no shape, so that like calls in a loop stay one element type."""
    block = as_terms(a)._node.name
    return f"the matrix {f'made of {block!r} ' if block else ''}in {name}{nodes.caller()}{IS_SINGULAR}{detail}"


@implements(np.linalg.det)
def _det(a: Any) -> Terms:
    factors = elimination.determinant_factors("np.linalg.det", as_terms(_square("np.linalg.det", a)))
    return as_terms(functools.reduce(operator.mul, factors))


@implements(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    name = "np.linalg.slogdet"
    factors = elimination.determinant_factors(name, as_terms(_square(name, a)), _cause(name, a))
    sign = functools.reduce(operator.mul, map(np.sign, factors))
    return SlogdetResult(
        as_terms(sign), as_terms(functools.reduce(operator.add, (np.log(abs(each)) for each in factors)))
    )


def _solved(name: str, a: Any, sides: Any) -> Terms:
    if isinstance(a, Terms):
        return elimination.solution(name, a, sides, _cause(name, a))
    if not np.isfinite(a).all() or (np.linalg.slogdet(a)[0] == 0.0).any():
        raise InputError(f"The matrix of data in {name} is singular, or has entries that are not finite.")
    return matmul(np.linalg.inv(a), sides)


@implements(np.linalg.solve)
def _solve(a: Any, b: Any) -> Terms:
    a, b = _square("np.linalg.solve", a), terms_or_data(b)
    if not b.ndim or b.shape[max(b.ndim - 2, 0)] != a.shape[-1]:
        raise InputError(
            f"np.linalg.solve has a matrix of shape {a.shape}, but a right-hand side of shape {b.shape}. For a stack "
            "of vectors, write np.linalg.solve(A, b[..., None])[..., 0]."
        )
    return _solved("np.linalg.solve", a, b) if b.ndim > 1 else _solved("np.linalg.solve", a, b[:, None])[..., 0]


@implements(np.linalg.inv)
def _inv(a: Any, name: str = "np.linalg.inv") -> Terms:
    a = _square(name, a)
    return _solved(name, a, np.eye(a.shape[-1]))


@implements(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Terms:
    a, n = as_terms(_square("np.linalg.matrix_power", a)), operator.index(n)
    if n < 0:
        a, n = _inv(a, "np.linalg.matrix_power"), -n
    if n <= 1:
        return a.copy() if n else as_terms(np.broadcast_to(np.eye(a.shape[-1]), a.shape))
    root = _matrix_power(a, n // 2)
    root = held(root) if n > 3 else root
    return root @ root @ a if n % 2 else root @ root


@implements(np.linalg.cholesky)
def _cholesky(a: Any, *, upper: bool = False) -> Terms:
    """Column by column, from the lower triangle alone, and only where the factor fills in."""
    name = "np.linalg.cholesky"
    a, cause = as_terms(_square(name, a)), _cause(name, a, " or not positive definite")
    if upper:
        return _cholesky(a.mT).mT
    order, factor = a.shape[-1], full(a.shape, 0.0)
    elimination.check_order(name, order)
    pattern = np.tril(elimination.pattern_of(a)) | np.eye(order, dtype=bool)
    for k in range(order):
        earlier = np.flatnonzero(pattern[k, :k])
        pattern[k:, k] |= pattern[k:, earlier].any(axis=1)
        rows = np.flatnonzero(pattern[:, k])
        column = a[..., rows, k]
        if earlier.size:
            column = (
                column
                - stacked_product(factor[..., rows[:, None], earlier], factor[..., k, earlier][..., None])[..., 0]
            )
        root = np.sqrt(required(column[..., 0] > EPSILON * abs(a[..., k, k]), cause) * column[..., 0])
        if order > elimination.LARGEST_BY_COFACTORS:
            root = held(root)
        below = column[..., 1:] / root[..., None]
        factor[..., k, k], factor[..., rows[1:], k] = (
            root,
            held(below) if order > elimination.LARGEST_BY_COFACTORS else below,
        )
    return factor.copy()


def _reflected(name: str, a: Terms, others: Any) -> tuple[Terms, Terms]:
    """R and `Q.T @ others` by Householder's reflections, with LAPACK's signs."""
    rows, columns = a.shape[-2:]
    elimination.check_order(name, min(rows, columns))
    stack = np.broadcast_shapes(a.shape[:-2], others.shape[:-2])
    work = held(np.concatenate([np.broadcast_to(each, stack + each.shape[-2:]) for each in (a, others)], axis=-1))
    noise, cause = held((EPSILON * rows) ** 2 * (a**2).sum(axis=-2)), _cause(name, a, ": it lacks full rank")
    for k in range(min(rows, columns)):
        column, rest = work[..., k:, k], work[..., k:, k + 1 :]
        squared = (column**2).sum(axis=-1)
        regular = required(squared > noise[..., k], cause)
        if k == rows - 1:
            work[..., k, k] = regular * column[..., 0]
            break
        length = held(np.where(column[..., 0] < 0.0, -1.0, 1.0) * np.sqrt(regular * squared))
        normal = np.concatenate([(column[..., 0] + length)[..., None], column[..., 1:]], axis=-1)
        shares = held((normal[..., None] * rest).sum(axis=-2) / (length * normal[..., 0])[..., None])
        work[..., k:, k + 1 :] = held(rest - normal[..., None] * shares[..., None, :])
        work[..., k, k], work[..., k + 1 :, k] = -length, 0.0
    return work[..., :columns], work[..., columns:]


@implements(np.linalg.qr)
def _qr(a: Any, mode: str = "reduced") -> Any:
    a = as_terms(a)
    if a.ndim < 2 or mode not in ("reduced", "complete", "r"):
        raise ValueError("it takes a matrix, and the mode 'reduced', 'complete' or 'r'")
    rows, rank = a.shape[-2], min(a.shape[-2:])
    r, transposed = _reflected("np.linalg.qr", a, np.eye(rows, rows if mode == "complete" else 0))
    if mode == "complete":
        return QRResult(transposed.mT, r)
    r = r[..., :rank, :]
    return r if mode == "r" else QRResult(_solved("np.linalg.qr", r[..., :rank].mT, a[..., :rank].mT).mT, r)


@implements(np.linalg.pinv)
def _pinv(a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = None) -> Terms:
    """For full rank, where it is smooth. No singular value is cut off."""
    a = as_terms(a)
    if a.ndim < 2:
        raise ValueError("it is not a matrix")
    if a.shape[-2] < a.shape[-1]:
        return _pinv(a.mT).mT
    r = _reflected("np.linalg.pinv", a, np.eye(a.shape[-2], 0))[0][..., : a.shape[-1], :]
    return _solved("np.linalg.pinv", r, _solved("np.linalg.pinv", r.mT, a.mT))


@implements(np.linalg.lstsq)
def _lstsq(a: Any, b: Any, rcond: Any = None) -> tuple[Any, ...]:
    """For a matrix of terms, the rank must be full, and None stands for the singular values."""
    a, b = terms_or_data(a), terms_or_data(b)
    if a.ndim != 2 or b.ndim not in (1, 2) or len(a) != len(b):
        raise ValueError("it takes a matrix, and a vector or matrix with as many rows")
    (rows, columns), sides = a.shape, b.reshape(len(b), -1)
    rank, values = min(rows, columns), None
    if not isinstance(a, Terms):
        rank, values = np.linalg.lstsq(a, np.zeros(rows), rcond)[2:]  # type: ignore[assignment]
        x = matmul(np.linalg.pinv(a, EPSILON * max(a.shape) if rcond is None or rcond < 0 else rcond), sides)
    elif rows < columns:
        x = _pinv(a) @ sides
    else:
        r, turned = _reflected("np.linalg.lstsq", a, sides)
        x = _solved("np.linalg.lstsq", r[:columns], turned[:columns])
    residuals = ((a @ x - sides) ** 2).sum(axis=0) if rank == columns < rows else np.zeros(0)
    return x.reshape(columns, *b.shape[1:]), residuals, rank, values


@implements(np.linalg.tensorinv)
def _tensorinv(a: Any, ind: int = 2) -> Terms:
    a = as_terms(a)
    return _inv(a.reshape(-1, math.prod(a.shape[ind:])), "np.linalg.tensorinv").reshape(a.shape[ind:] + a.shape[:ind])


@implements(np.linalg.tensorsolve)
def _tensorsolve(a: Any, b: Any, axes: Any = None) -> Terms:
    a, b = terms_or_data(a), terms_or_data(b)
    a = a if axes is None else np.moveaxis(a, axes, range(-len(axes), 0))
    return _solve(a.reshape(b.size, -1), b.ravel()).reshape(a.shape[b.ndim :])
