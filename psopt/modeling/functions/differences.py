"""Differences, quadrature and convolution."""

from typing import Any

from psopt.modeling.dispatch import implements, np
from psopt.modeling.functions.pairs import paired
from psopt.modeling.terms import Terms, as_terms, terms_or_data


def _neighbours(terms: Any, axis: int) -> tuple[Any, Any]:
    leading = (slice(None),) * np.lib.array_utils.normalize_axis_index(axis, terms.ndim)
    return terms[(*leading, slice(None, -1))], terms[(*leading, slice(1, None))]


@implements(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Terms:
    a = as_terms(a)
    if n < 0:
        raise ValueError(f"the order must not be negative, but is {n}")
    if n and (prepend is not None or append is not None):
        edge = [1 if k == axis % a.ndim else size for k, size in enumerate(a.shape)]
        parts = [as_terms(each) for each in (prepend, a, append) if each is not None]
        a = np.concatenate([part if part.ndim else np.broadcast_to(part, edge) for part in parts], axis)
    for _ in range(n):
        before, after = _neighbours(a, axis)
        a = after - before
    return a


@implements(np.ediff1d)
def _ediff1d(ary: Any, to_end: Any = None, to_begin: Any = None) -> Terms:
    parts = (to_begin, _diff(as_terms(ary).ravel()), to_end)
    return np.concatenate([part for part in parts if part is not None], axis=None)


@implements(np.unwrap)
def _unwrap(p: Any, discont: float = 0.0, axis: int = -1, *, period: float = 2.0 * np.pi) -> Terms:
    steps = _diff(p, axis=axis, prepend=np.take(p, [0], axis))
    turns = np.where(abs(steps) < (discont or 0.0), 0.0, np.rint(steps / period))
    return p - period * np.cumsum(turns, axis)


@implements(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Terms:
    before, after = _neighbours(as_terms(y), axis)
    if x is not None and (x := terms_or_data(x)).ndim == 1:
        dx = np.diff(x).reshape((-1,) + (1,) * (before.ndim - 1 - axis % before.ndim))
    elif x is not None:
        dx = np.diff(x, axis=axis)
    return (0.5 * dx * (before + after)).sum(axis)


@implements(np.gradient)
def _gradient(f: Any, *varargs: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = as_terms(f)
    axes = np.lib.array_utils.normalize_axis_tuple(range(f.ndim) if axis is None else axis, f.ndim)
    spacings = [terms_or_data(each) for each in varargs or (1.0,)]
    if len(spacings) == 1 and not spacings[0].ndim:
        spacings *= len(axes)
    if len(spacings) != len(axes) or edge_order not in (1, 2):
        raise ValueError("it takes one spacing, or one for each axis, and an edge_order of 1 or 2")
    slopes = [
        np.moveaxis(_slopes(np.moveaxis(f, each, -1), spacing, edge_order), -1, each)
        for each, spacing in zip(axes, spacings, strict=True)
    ]
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


def _slopes(lines: Terms, spacing: Any, edge_order: int) -> Terms:
    """Along the last axis: the slope of the parabola through three neighbours, or at the ends of a chord."""
    length = lines.shape[-1]
    if length <= edge_order or spacing.shape not in ((), (length,)):
        raise ValueError(f"it needs at least {edge_order + 1} samples, and a coordinate for each or one spacing")
    steps = np.diff(spacing) if spacing.ndim else np.ones(length - 1)
    chords = _diff(lines) / steps
    behind, ahead = steps[:-1], steps[1:]
    if isinstance(steps, Terms) or (behind != ahead).any():
        inside = (chords[..., :-1] * ahead + chords[..., 1:] * behind) / (behind + ahead)
    else:  # The sample in the middle drops out.
        inside = (lines[..., 2:] - lines[..., :-2]) / (behind + ahead)
    first, last = chords[..., :1], chords[..., -1:]
    if edge_order == 2:
        first, last = 2.0 * first - inside[..., :1], 2.0 * last - inside[..., -1:]
    slopes = np.concatenate([first, inside, last], axis=-1)
    return slopes if spacing.ndim else slopes / spacing


@implements(np.convolve)
def convolve(a: Any, v: Any, mode: str = "full") -> Terms:
    return _convolved(a, v, mode, 0)


@implements(np.correlate)
def _correlate(a: Any, v: Any, mode: str = "valid") -> Terms:
    # When the second is the longer, NumPy rounds the middle the other way.
    return _convolved(a, np.atleast_1d(terms_or_data(v))[::-1], mode, int(np.size(v) > np.size(a)))


def _convolved(a: Any, v: Any, mode: str, rounding: int) -> Terms:
    short, long = sorted((np.atleast_1d(terms_or_data(each)) for each in (a, v)), key=np.size)
    taps = short.size
    spans = {"full": (0, long.size + taps - 1), "same": ((taps - 1 + rounding) // 2, long.size)}
    spans["valid"] = (taps - 1, long.size - taps + 1)
    if short.ndim > 1 or long.ndim > 1 or not taps or mode not in spans:
        raise ValueError("it takes two vectors that are not empty, and the mode 'full', 'same' or 'valid'")
    first, count = spans[mode]
    positions = np.arange(first, first + count)[:, None] - np.arange(taps)
    rows, tap = np.nonzero((positions >= 0) & (positions < long.size))
    return paired(short, long, tap, positions[rows, tap], rows, (count,))
