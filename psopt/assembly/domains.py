"""The arguments that must lie in some range for a model to be defined, as the rows of a model of their own."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psopt.assembly.anatomy import varying_instructions
from psopt.assembly.element_model import ElementModel
from psopt.assembly.plan import Plan
from psopt.assembly.structure import Batch
from psopt.basics.arrays import Mask, Vector
from psopt.derivatives.element_type import ElementType, element_type
from psopt.derivatives.operations import Code, Instruction, Operation, is_leaf
from psopt.names import Layout

LARGEST_EXPONENT = 0.5 * math.log(np.finfo(np.float64).max)
"""Above it, an exponential overflows as soon as it is squared."""
RANGES = {
    Operation.LOG: (0.0, math.inf),
    Operation.SQRT: (0.0, math.inf),
    Operation.LOG1P: (-1.0, math.inf),
    Operation.ARCCOSH: (1.0, math.inf),
    Operation.ARCSIN: (-1.0, 1.0),
    Operation.ARCCOS: (-1.0, 1.0),
    Operation.ARCTANH: (-1.0, 1.0),
    Operation.EXP: (-math.inf, LARGEST_EXPONENT),
    Operation.EXPM1: (-math.inf, LARGEST_EXPONENT),
    Operation.SINH: (-LARGEST_EXPONENT, LARGEST_EXPONENT),
    Operation.COSH: (-LARGEST_EXPONENT, LARGEST_EXPONENT),
}


def domain_model(model: ElementModel) -> ElementModel | None:
    """Its rows lie strictly inside their bounds wherever `model` is smooth. None if nothing restricts it."""
    structure = model.plan.structure
    batches: list[Batch] = []
    bounds: list[Vector] = []
    end = structure.targets
    for batch in structure.batches:
        for function, limits, chosen in _restrictions(batch):
            if chosen.any():
                batches.append(_selected(batch, function, chosen, end))
                bounds.append(np.full((batches[-1].size, 2), limits))
                end += batches[-1].size
    if not batches:
        return None
    added, first_parameter = end - structure.targets, structure.n + structure.targets
    further = [(len(structure.batches) + number, 0, batch.size) for number, batch in enumerate(batches)]
    extended = replace(
        structure,
        m=structure.m + added,
        constants=np.append(structure.constants, np.zeros(added)),
        batches=[
            replace(each, parameters=each.parameters + np.int32(added) * (each.parameters >= first_parameter))
            for each in structure.batches + batches
        ],
        stages=None if structure.stages is None else np.concatenate([structure.stages, further]),
    )
    lower, upper = np.concatenate([np.tile((-np.inf, np.inf), (structure.m, 1)), *bounds]).T
    return ElementModel(Plan(extended), replace(model.declaration, row_lower=lower, row_upper=upper, rows=Layout()))


def _selected(batch: Batch, function: ElementType, chosen: Mask, first: int) -> Batch:
    """Another function of some instances' arguments, each into a target of its own."""
    targets = first + np.arange(np.count_nonzero(chosen), dtype=np.int32)
    variables, parameters = batch.variables.compress(chosen, 1), batch.parameters.compress(chosen, 1)
    return Batch(function, variables, parameters, batch.data.compress(chosen, 1), targets, np.ones(targets.size))


def _restrictions(batch: Batch) -> Iterator[tuple[ElementType, tuple[float, float], Mask]]:
    """Each restricted argument's expression, its range, and the instances that it holds for."""
    if not isinstance(batch.function, ElementType):
        return
    code = batch.function.code
    varies, needed, counts = varying_instructions(code), _always_needed(code), batch.coefficients != 0.0
    for place, (operation, *operands) in enumerate(code):
        if is_leaf(operation) or not (needed[place] and varies[operands[0]]):
            continue
        if operation in RANGES:
            yield element_type(code[: operands[0] + 1], batch.function.counts), RANGES[operation], counts
        elif operation is Operation.POWER and (chosen := counts & ~_is_whole(batch, code[operands[1]])).any():
            yield element_type(code[: operands[0] + 1], batch.function.counts), (0.0, math.inf), chosen


def _always_needed(code: Code) -> list[bool]:
    """A branch of `np.where` may be undefined where it is not taken."""
    needed = [False] * (len(code) - 1) + [True]
    for place in reversed(range(len(code))):
        operation, *operands = code[place]
        if needed[place] and not is_leaf(operation):
            for operand in operands[:1] if operation is Operation.WHERE else operands:
                needed[operand] = True
    return needed


def _is_whole(batch: Batch, exponent: Instruction) -> Mask:
    """A whole power takes a base of either sign."""
    operation, number = exponent[:2]
    if operation not in (Operation.CONSTANT, Operation.DATUM):
        return np.zeros(batch.size, bool)
    values = batch.data[number] if operation is Operation.DATUM else np.full(batch.size, number)
    return values == np.rint(values)
