"""Arrays of terms that are made to be assigned to, and the functions that assign."""

from functools import partial
from typing import Any

import numpy as np

from psopt.errors import InputError
from psopt.modeling import nodes
from psopt.modeling.dispatch import implements
from psopt.modeling.functions.building import assembled
from psopt.modeling.refusals import FILLING
from psopt.modeling.terms import Expression, Terms, as_terms, node_of


@implements(np.full)
def full(shape: Any, fill_value: Any, order: Any = None) -> Terms:
    terms = Expression(nodes.spread(node_of(fill_value), np.broadcast_shapes(shape)))
    terms._own_view().store.in_place = True
    return terms


@implements(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, order: Any = None, shape: Any = None) -> Terms:
    return full(as_terms(a).shape if shape is None else shape, fill_value)


def _filled_like(value: float, a: Any, dtype: Any = None, order: Any = None, shape: Any = None) -> Terms:
    return _full_like(a, value, shape=shape)


def _made(function: Any, *arguments: Any, **options: Any) -> Terms:
    """NumPy comes here for `like=terms`."""
    values = function(*arguments, **options)
    return full(values.shape, values)


implements(np.zeros_like, np.empty_like, np.imag)(partial(_filled_like, 0.0))
implements(np.ones_like)(partial(_filled_like, 1.0))
implements(np.empty)(partial(_made, np.zeros))
for _function in (np.zeros, np.ones, np.eye, np.identity, np.tri):
    implements(_function)(partial(_made, _function))


def assignable(name: str, target: Any) -> Terms:
    if not isinstance(target, Terms):
        raise InputError(
            f"A NumPy array cannot hold terms, so {name} cannot change it. Write `a = a + terms`, not `a += terms` or "
            f"out=, and psopt.add_at(rows, terms, size) for np.add.at. {FILLING}"
        )
    return target


@implements(np.copyto)
def _copyto(dst: Any, src: Any, where: Any = True) -> None:
    assignable("an assignment", dst)[...] = src if where is True else np.where(where, as_terms(src), dst)


def _assigning(function: Any, place: int, name: str, target: Any, *arguments: Any, **options: Any) -> None:
    """The values are the argument at `place` after the target, or the one of that `name`."""
    before, after = arguments[:place], arguments[place + 1 :]
    values = options.pop(name) if name in options else arguments[place]

    def arrange(numbered: list[Any]) -> Any:
        function(numbered[0], *before, numbered[1], *after, **options)
        return numbered[0]

    assignable(f"np.{function.__name__}", target)[...] = assembled([target, values], arrange)


implements(np.fill_diagonal)(partial(_assigning, np.fill_diagonal, 0, "val"))
for _assign, _name in ((np.put, "v"), (np.putmask, "values"), (np.place, "vals"), (np.put_along_axis, "values")):
    implements(_assign)(partial(_assigning, _assign, 1, _name))
