"""Pieces with the same expression become one batch, and numbers that all instances share become constants."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psopt.assembly.structure import Batch
from psopt.basics.arrays import Indices, Vector
from psopt.derivatives.element_type import element_type
from psopt.derivatives.operations import Code, Instruction, Operation, is_leaf
from psopt.modeling.pieces import Piece

Renumbering = Callable[[Indices], Indices]

SHALLOW = 4
"""Up to this level each has batches of its own. Deeper ones share theirs, so a loop's steps are not a batch each."""


def batches(pieces: list[Piece], place: Renumbering, target: Renumbering) -> tuple[list[Batch], Indices | None]:
    """In order of level, and with their stages if that is not enough.

    `place` and `target` turn the pieces' provisional numbers into final ones.
    """
    alike: dict[Any, list[Piece]] = {}
    for piece in sorted(pieces, key=lambda each: each.level):
        level = piece.level if piece.opaque else min(piece.level, SHALLOW)
        alike.setdefault((level, piece.opaque or tuple(piece.code)), []).append(piece)
    groups = list(alike.values())
    found = [_batch(group, place, target) for group in groups]
    if all(group[0].level == _deepest(piece) for group in groups for piece in group):
        return found, None
    return _staged(found, [np.concatenate([_levels(piece) for piece in group]) for group in groups])


def _deepest(piece: Piece) -> int:
    return piece.level if piece.levels is None else int(piece.levels.max())


def _levels(piece: Piece) -> Indices:
    return np.full(piece.targets.size, piece.level) if piece.levels is None else piece.levels


def _staged(unordered: list[Batch], levels: list[Indices]) -> tuple[list[Batch], Indices]:
    """Sort each batch's instances by level. The runs of all batches, in order of level, are the stages."""
    ordered, runs = [], []
    for number, (batch, level) in enumerate(zip(unordered, levels, strict=True)):
        order = level.argsort(kind="stable")
        arrays: Any = (batch.variables, batch.parameters, batch.data, batch.targets, batch.coefficients)
        ordered.append(Batch(batch.function, *(array.take(order, axis=-1) for array in arrays)))
        distinct, begins = np.unique(level[order], return_index=True)
        runs.append(np.array([distinct, np.full(begins.size, number), begins, np.append(begins[1:], order.size)]))
    table = np.concatenate(runs, axis=1, dtype=np.int64)
    return ordered, np.ascontiguousarray(table[1:, table[0].argsort(kind="stable")].T)


def _batch(group: list[Piece], place: Renumbering, target: Renumbering) -> Batch:
    first = group[0]
    targets = np.concatenate([piece.targets for piece in group])

    def table(columns: list[Any], dtype: Any) -> Any:
        return np.array(columns, dtype).reshape(len(columns), targets.size)

    def stacked(parts: Any) -> list[Any]:
        return [each[0] if len(each) == 1 else np.concatenate(each) for each in zip(*parts, strict=True)]

    variables = table(stacked(piece.variables for piece in group), np.int32)
    parameters = table(stacked(piece.parameters for piece in group), np.int32)
    data = [_column(group, number) for number in range(len(first.data))]
    if first.opaque:
        function: Any = first.opaque
        data = [np.broadcast_to(column, targets.size) for column in data]
    else:
        code, data = _folded(first.code, data)
        function = element_type(code, (len(variables), len(parameters), len(data)))
    coefficients = np.concatenate([piece.coefficients for piece in group])
    return Batch(function, place(variables), place(parameters), table(data, np.float64), target(targets), coefficients)


def _column(group: list[Piece], number: int) -> Vector:
    """One datum over all instances, or a single number if they all have the same."""
    parts = [piece.data[number] for piece in group]
    if len(parts) == 1:
        values = parts[0]
        return values if not values.ndim or values[0] != values[-1] or (values != values[0]).any() else values[0]
    if all(not part.ndim for part in parts):
        values = np.array(parts)
        sizes = [piece.targets.size for piece in group]
        return values[0] if (values == values[0]).all() else np.repeat(values, sizes)
    values = np.concatenate(
        [np.broadcast_to(part, piece.targets.size) for part, piece in zip(parts, group, strict=True)]
    )
    return values[0] if (values == values[0]).all() else values


def _folded(code: list[Instruction], data: list[Vector]) -> tuple[Code, list[Vector]]:
    """Put shared numbers into the code, keep one copy of equal columns, and drop repeated instructions."""
    kept: list[Vector] = []
    by_ends: dict[tuple[float, float], int] = {}
    numbers: dict[Instruction, int] = {}
    places: list[int] = []
    for instruction in code:
        operation, *operands = instruction
        if operation is Operation.DATUM and not (column := data[operands[0]]).ndim:
            instruction = (Operation.CONSTANT, float(column))
        elif operation is Operation.DATUM:
            twin = by_ends.get((column[0], column[-1]))
            if twin is None or not np.array_equal(kept[twin], column):
                twin = by_ends[column[0], column[-1]] = len(kept)
                kept.append(column)
            instruction = (operation, twin)
        elif not is_leaf(operation):
            instruction = (operation, *(places[operand] for operand in operands))
        places.append(numbers.setdefault(instruction, len(numbers)))
    return tuple(numbers)[: places[-1] + 1], kept
