"""Functions that choose among branches, and the elementwise functions that NumPy does not make ufuncs."""

import math
from typing import Any

from psopt.derivatives.native import Fault
from psopt.modeling import nodes, ufuncs
from psopt.modeling.dispatch import implements, np
from psopt.modeling.functions.building import assembled
from psopt.modeling.refusals import unsupported
from psopt.modeling.terms import Expression, Terms, as_terms, elementwise, holds, node_of, terms_or_data


def required(condition: Any, cause: str) -> Terms:
    """1 where the condition holds, and elsewhere a NaN that a run reports with this cause."""
    return Expression(ufuncs.where(node_of(condition), ufuncs.ONE, nodes.external(Fault(cause))))


@implements(np.where)
def where(condition: Any, chosen: Any = None, otherwise: Any = None) -> Terms:
    if chosen is None or otherwise is None:
        raise unsupported("np.where")
    mask = node_of(condition)
    if mask.kind is not nodes.Kind.CONSTANT or mask.fault:
        return Expression(ufuncs.where(mask, node_of(chosen), node_of(otherwise)))
    # With a fixed condition each entry comes from one branch, and the other leaves no trace in the pattern.
    nodes.broadcast([mask, node_of(chosen), node_of(otherwise)])
    return assembled([chosen, otherwise], lambda numbered: np.where(terms_or_data(condition), *numbered))


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Terms:
    if len(condlist) != len(choicelist):
        raise ValueError(f"it has {len(condlist)} conditions but {len(choicelist)} choices")
    for condition, choice in zip(list(condlist)[::-1], list(choicelist)[::-1], strict=True):
        default = where(condition, choice, default)
    return default


@implements(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any, *arguments: Any, **options: Any) -> Terms:
    x = as_terms(x)
    conditions = (
        [condlist] if not isinstance(condlist, list | tuple) and np.ndim(condlist) <= x.ndim else list(condlist)
    )
    if len(funclist) - len(conditions) not in (0, 1):
        raise ValueError(f"it has {len(conditions)} conditions but {len(funclist)} functions")
    values = [each(x, *arguments, **options) if callable(each) else each for each in funclist]
    # Here the last condition that holds wins.
    return np.broadcast_to(
        _select(conditions[::-1], values[: len(conditions)][::-1], *values[len(conditions) :]), x.shape
    )


@implements(np.choose)
def _choose(a: Any, choices: Any, mode: Any = "raise") -> Terms:
    if not holds(a, Terms):
        return assembled(choices, lambda numbered: np.choose(a, numbered, mode=mode))
    index = a % len(choices) if mode == "wrap" else _clip(a, 0, len(choices) - 1) if mode == "clip" else a
    result = _select([index == k for k in range(len(choices))], choices)
    return required((index >= 0) & (index < len(choices)), "the index of np.choose is out of range") * result


@implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Terms:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    a = as_terms(a) if low is None else elementwise("maximum", a, low)
    return a if high is None else elementwise("minimum", a, high)


@implements(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Terms:
    return np.rint(as_terms(a) * 10.0**decimals) / 10.0**decimals


@implements(np.isclose)
def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Terms:
    return abs(as_terms(a) - b) <= atol + rtol * abs(as_terms(b))


implements(np.fix)(lambda x: elementwise("trunc", x))
implements(np.sinc)(lambda x: elementwise("sinc", x))
implements(np.i0)(lambda x: elementwise("i0", x))
implements(np.isposinf)(lambda x: as_terms(x) == math.inf)
implements(np.isneginf)(lambda x: as_terms(x) == -math.inf)
implements(np.angle)(lambda z, deg=False: (as_terms(z) < 0.0) * (180.0 if deg else math.pi))
implements(np.divmod)(lambda a, b: (elementwise("floor_divide", a, b), elementwise("remainder", a, b)))
implements(np.modf)(lambda x: (x - np.trunc(x), np.trunc(x)))
