"""Named blocks of variables, parameters and rows, with the numbers that can be assigned later."""

import math
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.modeling import frames
from psopt.modeling.nodes import Kind, Node, leaf
from psopt.modeling.terms import NUMBERS, Indexed, Terms
from psopt.names import Extent


def numbers_for(extent: Extent, role: str, values: Any) -> Vector:
    """A checked copy of some numbers, in the block's shape."""
    if type(values) in NUMBERS and (math.isfinite(values) if role == "start" else values == values):
        return np.full(extent.shape, float(values))
    is_ready = type(values) is np.ndarray and values.dtype == np.float64 and values.shape == extent.shape
    if is_ready and np.count_nonzero(np.isfinite(values)) == values.size:  # As a controller sets them at each step.
        return values.copy()
    if isinstance(values, Terms):
        raise InputError(f"The {role} of {extent.name!r} must be numbers. To relate terms, use constrain.")
    if values is None and role.endswith("bound"):
        values = -np.inf if role == "lower bound" else np.inf
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.asarray(frames.unlabelled(values), np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {role} of {extent.name!r} must be real numbers: {error}.") from None
    try:
        array = np.broadcast_to(array, extent.shape).copy()
    except ValueError:
        raise InputError(
            f"The {role} of {extent.name!r} has shape {array.shape}, which does not fit its shape {extent.shape}."
        ) from None
    check_defined(extent, role, array)
    return array


def check_defined(extent: Extent, role: str, values: Vector) -> None:
    bad = ~np.isfinite(values) if role == "start" else np.isnan(values)
    if bad.any():
        position = int(bad.argmax())
        value = "NaN" if np.isnan(values.flat[position]) else "infinite"
        raise InputError(f"The {role} of {extent.entry_name(position)} is {value}.")


def leave_room(lower: Vector, upper: Vector) -> bool:
    """Whether some number lies between each pair of bounds."""
    if lower.size == 1:  # A loop may make thousands of such blocks.
        return -math.inf < upper.item() >= lower.item() < math.inf
    return np.count_nonzero((lower <= upper) & (lower < np.inf) & (upper > -np.inf)) == lower.size


def check_bounds(extent: Extent, lower: Vector, upper: Vector) -> None:
    if leave_room(lower, upper):
        return
    check_defined(extent, "lower bound", lower)
    check_defined(extent, "upper bound", upper)
    position = int(((lower > upper) | (lower == np.inf) | (upper == -np.inf)).argmax())
    raise InputError(
        f"The bounds of {extent.entry_name(position)} are crossed: no number is at least its lower bound "
        f"{lower.flat[position]} and at most its upper bound {upper.flat[position]}."
    )


class Numbers:
    """An attribute that holds an array in its block's shape. It can be assigned, or changed in place."""

    def __init__(self, role: str) -> None:
        self.role = role

    def __get__(self, block: Any, owner: type | None = None) -> Vector:
        return self if block is None else block._numbers[self.role]  # type: ignore[return-value]

    def __set__(self, block: Any, values: Any) -> None:
        block._numbers[self.role] = numbers_for(block._extent, self.role, values)


def _indices(extent: Extent) -> Any:
    return np.arange(extent.offset, extent.offset + extent.size).reshape(extent.shape)


class Variables(Indexed, Terms):
    """A block of variables. Make one with `Problem.variables`."""

    __slots__ = ("_extent", "_numbers")
    start = Numbers("start")
    lower = Numbers("lower bound")
    upper = Numbers("upper bound")

    def __init__(self, extent: Extent, owner: int) -> None:
        super().__init__(leaf(Kind.VARIABLE, _indices(extent), owner, extent.name))
        frames.take_over_products(Terms, Terms.__rmatmul__)
        self._extent = extent
        self._numbers: dict[str, Vector] = {}

    @property
    def name(self) -> str:
        return self._extent.name


class Parameters(Indexed, Terms):
    """A block of numbers that can change between solves. Make one with `Problem.parameters`."""

    __slots__ = ("_extent", "_numbers")
    value = Numbers("value")

    def __init__(self, extent: Extent, owner: int) -> None:
        super().__init__(leaf(Kind.PARAMETER, _indices(extent), owner, extent.name))
        self._extent = extent
        self._numbers: dict[str, Vector] = {}

    @property
    def name(self) -> str:
        return self._extent.name


class RowBound(Numbers):
    """A row's bound may also be an expression in parameters, and then follows them."""

    def __get__(self, block: Any, owner: type | None = None) -> Vector:
        if block is None or self.role not in block._formulas:
            return super().__get__(block, owner)
        values = block._problem._bound_values(block._formulas[self.role]).reshape(block.shape)
        values.flags.writeable = False  # A change in place would be lost.
        return values

    def __set__(self, block: Any, values: Any) -> None:
        if isinstance(values, Terms) and not values._node.varies:
            block._formulas[self.role] = block._problem._bound_formula(block._extent, values._node)
        else:
            super().__set__(block, values)
            block._formulas.pop(self.role, None)


class Rows:
    """A block of constraints. Make one with `Problem.constrain`."""

    __slots__ = ("_extent", "_formulas", "_node", "_numbers", "_problem")
    lower = RowBound("lower bound")
    upper = RowBound("upper bound")

    def __init__(self, extent: Extent, node: Node, problem: Any) -> None:
        self._extent, self._node, self._problem = extent, node, problem
        self._numbers: dict[str, Vector] = {}
        self._formulas: dict[str, Node] = {}

    @property
    def name(self) -> str:
        return self._extent.name

    @property
    def shape(self) -> tuple[int, ...]:
        return self._extent.shape

    @property
    def size(self) -> int:
        return self._extent.size

    def __repr__(self) -> str:
        return f"<Rows: {self.name!r} of shape {self.shape}>"
