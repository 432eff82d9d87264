"""Calls of imported functions, as opaque elements."""

import ctypes
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.formats.nl.libraries import Arguments, Function, function_named
from psopt.modeling.elements import opaque_element
from psopt.modeling.terms import Terms


def called(name: str, arguments: list[Any]) -> Any:
    """Each argument is a string as bytes, or numbers or terms with an entry for each instance."""
    wanted = function_named(name).arguments
    if len(arguments) != wanted if wanted >= 0 else len(arguments) < -wanted - 1:
        expected = wanted if wanted >= 0 else f"at least {-wanted - 1}"
        raise InputError(f"the imported function {name!r} takes {expected} argument(s), not {len(arguments)}.")
    reals = [each for each in arguments if not isinstance(each, bytes)]
    varying = [k for k, each in enumerate(reals) if isinstance(each, Terms)]
    order = varying + [k for k in range(len(reals)) if k not in varying]
    call = Call(name, [each if isinstance(each, bytes) else None for each in arguments], order, len(varying))

    def value(*columns: Any) -> Vector:
        return call.evaluated(columns, 0)

    value.__name__ = name
    element = opaque_element(
        value,
        gradient=lambda *columns: list(call.evaluated(columns, 1)),
        hessian=lambda *columns: [list(row) for row in call.evaluated(columns, 2)],
        vectorized=True,
    )
    return element(*(reals[k] for k in order))


@dataclass
class Call:
    """Holds no pointer, so that a problem can go to another process."""

    name: str
    strings: list[bytes | None]
    """For each argument, None if it is a number."""
    order: list[int]
    """The numbers among the arguments as the element takes them, those that vary first."""
    varying: int
    _has_warned: bool = field(default=False, init=False)

    def evaluated(self, columns: tuple[Any, ...], derivative: int) -> Vector:
        """The values, gradients or Hessians, with the instance as the last index. An error gives NaN."""
        function, count = function_named(self.name), len(self.order)
        reals = np.empty((max(map(np.size, columns), default=1), count))
        for place, column in zip(self.order, columns, strict=True):
            reals[:, place] = column
        values, gradients = np.empty(len(reals)), np.zeros(reals.shape)
        hessians = np.zeros((len(reals), count * (count + 1) // 2))
        arguments = self._arguments(function)
        arrays = dict(list({"reals": reals, "gradient": gradients, "hessian": hessians}.items())[: derivative + 1])
        places = [(name, array.ctypes.data, array.strides[0]) for name, array in arrays.items()]
        for k, is_defined in enumerate(np.all(np.isfinite(reals), axis=1).tolist()):
            for name, address, stride in places:
                setattr(arguments, name, address + k * stride)
            arguments.error = None
            values[k] = function.call(arguments) if is_defined else np.nan
            if arguments.error is not None or not is_defined:
                values[k] = gradients[k] = hessians[k] = np.nan
                self._report(arguments.error)
            function.library.scratch.clear()
        chosen = np.array(self.order[: self.varying], int)
        if derivative < 2:
            return gradients.T[chosen] if derivative else values
        first, last = np.minimum.outer(chosen, chosen), np.maximum.outer(chosen, chosen)
        return hessians.T[first + last * (last + 1) // 2]

    def _arguments(self, function: Function) -> Arguments:
        strings = [each for each in self.strings if each is not None]
        is_string = np.array([each is not None for each in self.strings], bool)
        positions = np.where(is_string, -np.cumsum(is_string), np.cumsum(~is_string) - 1).tolist()
        return Arguments(
            count=len(positions),
            inputs=len(positions),
            real_count=len(self.order),
            string_inputs=len(strings),
            positions=(ctypes.c_int * len(positions))(*positions),
            strings=(ctypes.c_char_p * len(strings))(*strings),
            constant=bytes(k not in self.order[: self.varying] for k in range(len(self.order))),
            own_data=function.own_data,
            exports=ctypes.addressof(function.library.exports),
        )

    def _report(self, error: bytes | None) -> None:
        """Once, since a line search may well try several points at which the function is undefined."""
        if error is not None and not self._has_warned:
            self._has_warned = True
            # A leading quote says which derivative failed.
            words = error.decode(errors="replace").lstrip("'\"").strip()
            warnings.warn(f"The imported function {self.name!r} failed at a point: {words!r}", stacklevel=2)
