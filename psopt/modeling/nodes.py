"""The graph behind array expressions. Each node stands for a whole array, so building costs no loop."""

import math
import os
import sys
from collections.abc import Sequence
from enum import Enum, auto
from itertools import accumulate
from operator import attrgetter
from typing import Any

import numpy as np

from psopt.basics.arrays import Indices
from psopt.derivatives.operations import Operation
from psopt.errors import InputError
from psopt.names import subscript

PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Kind(Enum):
    """What a node is, and what its `payload` holds."""

    VARIABLE = auto()  # indices into x
    PARAMETER = auto()  # indices into the parameters
    CONSTANT = auto()  # values: one for all entries, or an array of the node's shape
    EXTERNAL = auto()  # a function, table or fault of `derivatives.native`; an operand of APPLY only
    APPLY = auto()  # an Operation, on operands of the node's shape
    GATHER = auto()  # for each entry, a flat position in the operand
    SUM = auto()  # a CSR matrix or one of `matrices`, which multiplies the flattened operand
    JOIN = auto()  # where each flattened operand starts; they lie end to end
    OPAQUE = auto()  # an OpaqueFunction and its number of variables, on operands of the node's shape


LEAVES = (Kind.VARIABLE, Kind.PARAMETER, Kind.CONSTANT)
UNSPREAD = (Kind.CONSTANT, Kind.EXTERNAL)
# A loop makes a node for each operation, and looking a member up takes a tenth of that time.
_VARIABLE, _CONSTANT, _APPLY = Kind.VARIABLE, Kind.CONSTANT, Kind.APPLY


class Node:
    """Immutable. Operands are always lower in `height`, which orders the graph without recursion."""

    __slots__ = (
        *("kind", "shape", "size", "operands", "payload", "height"),
        *("owner", "name", "varies", "fault", "carried", "_numbering"),
    )

    def __init__(self, kind: Kind, shape: tuple[int, ...], payload: Any, operands: Sequence["Node"] = ()) -> None:
        self.kind, self.shape, self.payload = kind, shape, payload
        self.operands = tuple(operands)
        self.size = math.prod(shape) if shape else 1
        height, varies, owner, name, fault = 0, kind is _VARIABLE, None, None, None
        for operand in operands:
            if operand.height >= height:
                height = operand.height + 1
            varies, fault = varies or operand.varies, fault or operand.fault
            if owner is None:
                owner, name = operand.owner, operand.name
            elif operand.owner is not None and operand.owner != owner:
                raise InputError(f"{name!r} and {operand.name!r} belong to different problems.")
        self.height: int = height
        self.varies: bool = varies
        self.owner: int | None = owner
        """Identifies the problem whose variables and parameters appear."""
        self.name: str | None = name
        """The first block that appears, for messages."""
        self.fault: str | None = fault
        """Bad data within. It is reported when the expression joins a problem, which can name it."""
        self.carried = False
        """Whether this is a subtotal of a running sum or product, which all later entries depend on."""
        self._numbering: Indices | None = None

    @property
    def numbering(self) -> Indices:
        """The flat position of each entry, to which NumPy's own indexing and reshaping can be applied."""
        if self._numbering is None:
            self._numbering = np.arange(self.size).reshape(self.shape)
        return self._numbering

    def __str__(self) -> str:
        if self.name is None:
            return f"data of shape {self.shape}"
        return f"{'' if self.kind in LEAVES else 'an expression in '}{self.name!r} of shape {self.shape}"


def leaf(kind: Kind, indices: Indices, owner: int | None, name: str | None) -> Node:
    node = Node(kind, indices.shape, indices)
    node.owner, node.name = owner, name
    return node


def is_masked(values: Any) -> bool:
    """Loading `np.ma` takes longer than building most models, so it is asked only about its own arrays."""
    return hasattr(values, "mask") and bool(np.ma.is_masked(values))


def constant(values: Any) -> Node:
    """A copy of some data, so that later changes to the user's array do not reach the model."""
    if isinstance(values, (float, int)) and values == values:
        return Node(_CONSTANT, (), np.array(float(values)))
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or is_masked(values):
        raise InputError(f"Data must be real numbers, with none missing, but this is {values!r:.80}.")
    node = Node(Kind.CONSTANT, array.shape, array.astype(np.float64, order="C"))
    missing = np.isnan(node.payload)
    if missing.any():
        place = f"entry {subscript(int(missing.argmax()), array.shape)} of the data" if array.ndim else "a number"
        node.fault = f"{place} is NaN{caller()}"
    return node


def caller() -> str:
    """The user's line that is being run, as a remark."""
    frame: Any = sys._getframe()
    while frame and frame.f_code.co_filename.startswith((PACKAGE, os.path.dirname(np.__file__))):
        frame = frame.f_back
    return f" (used at {os.path.basename(frame.f_code.co_filename)}, line {frame.f_lineno})" if frame else ""


def rearranged(node: Node, rearrange: Any) -> Node:
    """Apply a function that selects or moves entries, such as indexing. On a leaf it makes a view."""
    if node.kind is _VARIABLE:
        return leaf(_VARIABLE, np.asarray(rearrange(node.payload)), node.owner, node.name)
    if node.kind is _CONSTANT:
        values = np.asarray(rearrange(np.broadcast_to(node.payload, node.shape)))
        result = Node(Kind.CONSTANT, values.shape, values if node.payload.ndim else node.payload)
        result.fault = node.fault
        return result
    if node.kind in LEAVES:
        return leaf(node.kind, np.asarray(rearrange(node.payload)), node.owner, node.name)
    operand, positions = (node.operands[0], node.payload) if node.kind is Kind.GATHER else (node, node.numbering)
    positions = np.asarray(rearrange(positions))
    if operand.kind is Kind.JOIN and positions.size:
        joined, (operand, positions) = operand, _source(operand, positions)
        if operand.kind in LEAVES:
            return picked(operand, positions)
        if operand is not joined and positions.shape == operand.shape and (positions == operand.numbering).all():
            return operand
    return Node(Kind.GATHER, positions.shape, positions, (operand,))


def _source(node: Node, positions: Indices) -> tuple[Node, Indices]:
    """Entries of one part of a join are taken from that part, so that an element can contain them."""
    while node.kind in (Kind.JOIN, Kind.GATHER):
        if node.kind is Kind.GATHER:
            node, positions = node.operands[0], _at(node.payload, positions)
            continue
        part = int(node.payload.searchsorted(positions.min(), "right")) - 1
        if positions.max() >= node.payload[part + 1]:
            break
        node, positions = node.operands[part], positions - node.payload[part]
    return node, np.asarray(positions)


def _at(array: Any, positions: Any) -> Any:
    """Flattening an array that is not contiguous would copy all of it."""
    return array.reshape(-1)[positions] if array.flags.c_contiguous else array.flat[positions]


def picked(node: Node, positions: Any) -> Node:
    """The entries at some flat positions."""
    return rearranged(node, lambda array: _at(array, positions))


def external(content: Any) -> Node:
    return Node(Kind.EXTERNAL, (), content)


def broadcast(operands: Sequence[Node]) -> tuple[tuple[int, ...], Sequence[Node]]:
    """The common shape, and the operands in it. A single number stays as it is."""
    shapes = [each.shape for each in operands if each.shape or each.kind not in UNSPREAD] or [()]
    if shapes.count(shapes[0]) == len(shapes):
        return shapes[0], operands
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"These shapes do not fit together: {' and '.join(map(str, operands))}.") from None
    return shape, [spread(each, shape) if each.shape or each.kind not in UNSPREAD else each for each in operands]


def spread(node: Node, shape: tuple[int, ...]) -> Node:
    return node if node.shape == shape else rearranged(node, lambda array: np.broadcast_to(array, shape))


def apply(operation: Operation, *operands: Node) -> Node:
    first, last = operands[0], operands[-1]
    if len(operands) < 3 and (first.shape == last.shape or (last.kind is _CONSTANT and not last.shape)):
        return Node(_APPLY, first.shape, operation, operands)
    shape, fitted = broadcast(operands)
    return Node(_APPLY, shape, operation, fitted)


def is_linear(node: Node) -> bool:
    """Whether an APPLY node is a combination of its operands with constant coefficients."""
    operation, operands = node.payload, node.operands
    if operation is Operation.MULTIPLY:
        return operands[0].kind is Kind.CONSTANT or operands[1].kind is Kind.CONSTANT
    if operation is Operation.DIVIDE:
        return operands[1].kind is Kind.CONSTANT
    return operation in (Operation.ADD, Operation.SUBTRACT, Operation.NEGATE)


def join(operands: Sequence[Node]) -> Node:
    """The flattened operands, end to end."""
    starts = np.array([*accumulate([operand.size for operand in operands], initial=0)])
    node = Node(Kind.JOIN, (int(starts[-1]),), starts, operands)
    kind = operands[0].kind
    if kind in (Kind.VARIABLE, Kind.PARAMETER) and all(operand.kind is kind for operand in operands):
        indices = np.concatenate([operand.payload for operand in operands], axis=None)
        return leaf(kind, indices, node.owner, node.name)
    return node


def ancestry(roots: Sequence[Node]) -> list[Node]:
    """Every node that the roots depend on, operands first."""
    found = dict.fromkeys(roots)
    pending = list(found)
    while pending:
        for operand in pending.pop().operands:
            if operand not in found:
                found[operand] = None
                pending.append(operand)
    return sorted(found, key=attrgetter("height"))
