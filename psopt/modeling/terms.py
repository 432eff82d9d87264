"""Array expressions that behave as NumPy arrays do."""

import functools
import sys
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import scipy.sparse

from psopt.errors import InputError
from psopt.modeling import frames, nodes, refusals, sums
from psopt.modeling.arithmetic import Arithmetic
from psopt.modeling.as_ndarray import ATTRIBUTES, OTHER_METHODS, unpacked
from psopt.modeling.cells import Store, View
from psopt.modeling.dispatch import BadIndex, dispatch
from psopt.modeling.nodes import Node
from psopt.modeling.ufuncs import UFUNCS

COMPARISONS = frozenset(("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"))
NUMBERS = frozenset((float, int, np.float64, np.int64))


def _binary(name: str, reflected: bool = False) -> Callable[..., Any]:
    """A loop over scalars spends its time here, so the usual operands are taken first."""
    function = UFUNCS[name]

    def operator(self: "Terms", other: Any) -> Any:
        if type(other) is Expression:
            node = other._latest if other._view is None else other._node
        elif type(other) in NUMBERS:
            node = nodes.constant(other)
        else:
            return self._elementwise(name, *((other, self) if reflected else (self, other)))
        own = self._latest if self._view is None else self._node
        return Expression(function(node, own) if reflected else function(own, node))

    return operator


def _in_place(name: str) -> Callable[..., Any]:
    plain = _binary(name)

    def operator(self: "Terms", other: Any) -> Any:
        result = plain(self, other)
        if result is NotImplemented or not (self._view and self._view.store.in_place and self.shape):
            return result
        self[...] = result
        return self

    return operator


class Terms(Arithmetic):
    """An array of expressions in a problem's variables and parameters.

    Every concrete class derives from this one directly. Python would try `b >= a` for `a <= b` if b's
    class derived from a's, and that would flip the sign of the row and its multiplier.
    """

    __slots__ = ("_latest", "_view")
    __array_priority__ = 1000.0
    __pandas_priority__ = 5000

    def __init__(self, node: Node) -> None:
        self._latest = node
        self._view: View | None = None

    @property
    def _node(self) -> Node:
        if self._view is not None and self._view.is_stale:
            self._latest = self._view.read()
        return self._latest

    @property
    def shape(self) -> tuple[int, ...]:
        return self._latest.shape

    @property
    def ndim(self) -> int:
        return len(self._latest.shape)

    @property
    def size(self) -> int:
        return self._latest.size

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._node}>"

    def __getstate__(self) -> Any:
        state: Any = super().__getstate__()
        return None, state[1] | {"_latest": self._node, "_view": None}

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"{self._node} is a scalar, and has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator["Terms"]:
        return (self[index] for index in range(len(self)))

    if TYPE_CHECKING:  # `Indexed` has it.

        def __getitem__(self, key: Any) -> "Terms": ...

    def __setitem__(self, key: Any, value: Any) -> None:
        view = self._own_view()
        if view.store.fixed:
            raise InputError(
                f"Cannot assign to entries of {self._node}. Assign to a copy, made with .copy(). To fix a variable, "
                "give it equal bounds."
            )
        if isinstance(key, Comparison) and key.shape == self.shape and not np.ndim(value):
            key, value = ..., np.where(key, value, self)
        node = node_of(value)
        try:
            view.store.write(view.cells, _checked(key, self), node)
        except InputError:
            raise
        except (IndexError, ValueError) as error:
            kind = BadIndex if isinstance(error, IndexError) else InputError
            raise kind(f"Cannot assign {node} to entries of {self._node}: {error}.") from None

    __add__, __radd__ = _binary("add"), _binary("add", reflected=True)
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", reflected=True)
    __mul__, __rmul__ = _binary("multiply"), _binary("multiply", reflected=True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", reflected=True)
    __pow__ = _binary("power")
    __iadd__, __isub__, __imul__ = _in_place("add"), _in_place("subtract"), _in_place("multiply")
    __itruediv__, __ipow__ = _in_place("divide"), _in_place("power")

    def _own_view(self) -> View:
        if self._view is None:
            store = Store(self._latest, fixed=not isinstance(self, Expression))
            self._view = View(store, store.cells)
        return self._view

    def _moved(self, rearrange: Callable[[Any], Any], may_alias: bool = True) -> "Terms":
        """The entries that a function of arrays selects. Where NumPy would give a view, assignments reach both."""
        if self._view is not None and self._view.is_stale:
            result = Expression(self._view.store.read(rearrange(self._view.cells)))
        else:
            result = Expression(nodes.rearranged(self._latest, rearrange))
        if may_alias and result._latest.shape:
            result._view = self._own_view().rearranged(rearrange)
        return result

    def _rearranged(self, method: str, *arguments: Any, **options: Any) -> "Terms":
        try:
            return self._moved(lambda each: getattr(each, method)(*arguments, **options))
        except ValueError as error:
            raise InputError(f"Cannot {method} {self._node}: {error}.") from None

    def reshape(self, *shape: Any, order: str = "C") -> "Terms":
        return self._rearranged("reshape", *shape, order=order)

    def ravel(self, order: str = "C") -> "Terms":
        return self.reshape(-1, order=order)

    def flatten(self, order: str = "C") -> "Terms":
        return Expression(self.ravel(order)._node)

    def transpose(self, *axes: Any) -> "Terms":
        return self._rearranged("transpose", *axes)

    @property
    def T(self) -> "Terms":
        return self.transpose()

    def squeeze(self, axis: Any = None) -> "Terms":
        return self._rearranged("squeeze", axis)

    def sum(self, axis: Any = None, *, keepdims: bool = False, **options: Any) -> "Terms":
        return dispatch(np.sum, self, axis, keepdims=keepdims, **options)

    def mean(self, axis: Any = None, *, keepdims: bool = False, **options: Any) -> "Terms":
        return dispatch(np.mean, self, axis, keepdims=keepdims, **options)

    def prod(self, axis: Any = None, *, keepdims: bool = False, **options: Any) -> "Terms":
        return dispatch(np.prod, self, axis, keepdims=keepdims, **options)

    def dot(self, other: Any) -> "Terms":
        return dispatch(np.dot, self, other)

    def __matmul__(self, other: Any) -> "Terms":
        return NotImplemented if _defers([other]) else dispatch(np.matmul, self, other)

    def __rmatmul__(self, other: Any) -> "Terms":
        return dispatch(np.matmul, other, self)

    def _elementwise(self, name: str, *operands: Any) -> Any:
        if name in ("equal", "not_equal") and any(isinstance(each, str | None) for each in operands):
            return NotImplemented
        return NotImplemented if _defers(operands) else elementwise(name, *operands)

    def __getattr__(self, name: str) -> Any:
        """NumPy's other methods, and those that a ufunc calls on each entry of an object array."""
        if name in UFUNCS:
            return functools.partial(elementwise, name, self)
        if name in OTHER_METHODS:
            return functools.partial(OTHER_METHODS[name], self)
        if name in ATTRIBUTES:
            return ATTRIBUTES[name](self)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return unpacked(self, dtype, sys._getframe(1))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if _defers(operands):
            return NotImplemented
        if method == "__call__" and not options and ufunc.__name__ in UFUNCS:
            return elementwise(ufunc.__name__, *operands)
        return dispatch(f"ufunc.{method}", ufunc, *operands, **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if any(hasattr(kind, "_in_element") for kind in types):
            return NotImplemented
        return dispatch(function, *arguments, **options)


def _defers(operands: Any) -> bool:
    """Inside an element, its arguments decide what an operation means, also with terms from outside."""
    for each in operands:  # A generator would take twice as long.
        if type(each) is not Expression and type(each) not in NUMBERS and hasattr(type(each), "_in_element"):
            return True
    return False


def _checked(key: Any, terms: Terms) -> Any:
    if any(isinstance(part, Arithmetic) for part in (key if type(key) is tuple else (key,))):
        raise InputError(f"The index of {terms._node} depends on variables. Write np.where(condition, a, b).")
    return key


class Indexed:
    """What all terms have, but for `Unindexed`."""

    __slots__ = ()

    def __getitem__(self: Any, key: Any) -> Terms:
        is_fancy = False
        if not NUMBERS.issuperset(map(type, parts := key if type(key) is tuple else (key,))):
            is_fancy = any(isinstance(part, list | np.ndarray) for part in _checked(parts, self))
        try:
            return self._moved(itemgetter(key), not is_fancy)
        except IndexError as error:
            raise BadIndex(f"Cannot index {self._node}: {error}.") from None


class Expression(Indexed, Terms):
    __slots__ = ()

    def __float__(self) -> NoReturn:
        if not self.shape and refusals.is_at(sys._getframe(1), "STORE_SUBSCR"):
            self.__class__ = Unindexed  # type: ignore[assignment]
        Arithmetic.__float__(self)


class Unindexed(Terms):
    """A scalar that failed to enter an array of numbers.

    NumPy replaces our advice by "setting an array element with a sequence" if the scalar has a `__getitem__`.
    """

    __slots__ = ()


class Comparison(Indexed, Terms):
    """A condition for `np.where`, or a relation for `Problem.constrain`."""

    __slots__ = ("relation", "sides")

    def __init__(self, relation: str, left: Node, right: Node) -> None:
        super().__init__(UFUNCS[relation](left, right))
        self.relation, self.sides = relation, (left, right)


def node_of(value: Any) -> Node:
    """The node for terms, data, or a list or object array that mixes them."""
    if isinstance(value, Terms):
        return value._node
    if type(value) in NUMBERS:
        return nodes.constant(value)
    value = frames.unlabelled(value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
        return node_of(value) if isinstance(value, Terms | list) else nodes.constant(value)
    if isinstance(value, list | tuple) and holds(value, Terms):
        return dispatch(np.stack, value)._node
    if scipy.sparse.issparse(value):
        raise InputError("A sparse matrix combines with terms only through @, as in `matrix @ terms`.")
    return nodes.constant(value)


def holds(value: Any, kind: type) -> bool:
    """Whether this is of that kind, or a list, tuple or object array that has such an entry."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(holds(item, kind) for item in np.asarray(value).flat)
    return isinstance(value, kind) or (isinstance(value, list | tuple) and any(holds(item, kind) for item in value))


def as_terms(value: Any) -> Terms:
    return value if isinstance(value, Terms) else Expression(node_of(value))


def terms_or_data(value: Any) -> Any:
    """Terms if there are variables or parameters in it, and otherwise an array, or the sparse matrix that it is."""
    if scipy.sparse.issparse(value):
        return value
    value = frames.unlabelled(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and not nodes.is_masked(value):
        return np.asarray(value)
    node = node_of(value)
    return np.broadcast_to(node.payload, node.shape) if node.kind is nodes.Kind.CONSTANT else as_terms(value)


def elementwise(name: str, *operands: Any) -> Terms:
    if name not in UFUNCS:
        raise refusals.unsupported(name)
    if name in COMPARISONS:
        return Comparison(name, *map(node_of, operands))
    return Expression(UFUNCS[name](*map(node_of, operands)))


def add_at(rows: Any, terms: Any, size: int) -> Terms:
    """A vector of `size` sums: each entry of `terms` is added to the one that `rows` gives for it."""
    return Expression(sums.scattered(rows, node_of(terms), size))
