"""Python's operators, for anything that can apply an elementwise function by name."""

import re
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from psopt.errors import InputError
from psopt.modeling import refusals

ZERO_TESTS = re.compile(r"numpy\.polynomial\.\w+\.(?:(trimseq)|\w+mulx|\w+int)")
"""To drop a coefficient, the first asks whether it is not 0, and the others whether it is. One of terms never is."""


def _operator(name: str) -> Callable[..., Any]:
    return lambda self, *others: self._elementwise(name, self, *others)


def _reflected(name: str) -> Callable[..., Any]:
    return lambda self, other: self._elementwise(name, other, self)


class Arithmetic:
    __slots__ = ()

    def _elementwise(self, name: str, *operands: Any) -> Any:
        raise NotImplementedError

    __add__, __radd__ = _operator("add"), _reflected("add")
    __sub__, __rsub__ = _operator("subtract"), _reflected("subtract")
    __mul__, __rmul__ = _operator("multiply"), _reflected("multiply")
    __truediv__, __rtruediv__ = _operator("divide"), _reflected("divide")
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _reflected("floor_divide")
    __mod__, __rmod__ = _operator("remainder"), _reflected("remainder")
    __pow__, __rpow__ = _operator("power"), _reflected("power")
    __and__, __rand__ = _operator("logical_and"), _reflected("logical_and")
    __or__, __ror__ = _operator("logical_or"), _reflected("logical_or")
    __xor__, __rxor__ = _operator("logical_xor"), _reflected("logical_xor")
    __neg__ = _operator("negative")
    __pos__ = _operator("positive")
    __abs__ = _operator("absolute")
    __invert__ = _operator("logical_not")
    __lt__ = _operator("less")
    __le__ = _operator("less_equal")
    __gt__ = _operator("greater")
    __ge__ = _operator("greater_equal")
    __eq__ = _operator("equal")
    __ne__ = _operator("not_equal")
    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        if test := ZERO_TESTS.fullmatch(refusals.name_of(sys._getframe(1))):
            return bool(test[1])
        raise InputError(
            "A variable, or an element's array argument, has no one value, so `if`, `and`, `or`, `min`, `max` "
            "and `sorted` cannot test it. Write np.where(condition, a, b), with & and | between conditions, or "
            "np.minimum and np.maximum. For low <= terms <= high, write psopt.between(low, terms, high). To compare "
            "an np.array of terms, make it with np.stack instead."
        )

    def __float__(self) -> NoReturn:
        refusals.refuse_conversion()
        raise refusals.not_a_number()

    def __int__(self) -> NoReturn:
        raise refusals.not_an_index()

    __index__ = __int__

    def __round__(self, digits: int | None = None) -> Any:
        scale = 10.0 ** (digits or 0)
        return self._elementwise("rint", self * scale) / scale

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other
