"""What the expressions show and no evaluation can: which derivatives are constant, and which rows are products."""

from dataclasses import dataclass

import numpy as np

from psopt.assembly.structure import Batch, Structure
from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.jit import compiled
from psopt.basics.sparse import Pattern
from psopt.derivatives.element_type import ElementType
from psopt.derivatives.operations import Code, Operation, is_leaf


def varying_derivatives(structure: Structure, jacobian: Pattern) -> tuple[Mask, Mask]:
    """Of the gradient's entries and of the Jacobian's, those that may depend on x."""
    n, sums = structure.n, structure.sums
    gradient, varying = np.zeros(n, bool), np.zeros(jacobian.size, bool)
    reads_sum = np.zeros(structure.m + 1, bool)
    for batch in structure.batches:
        if not _is_linear(batch, n):
            places = np.asarray(batch.targets - sums, np.int32), np.ascontiguousarray(batch.variables, np.int32)
            _mark(*places, jacobian.starts, jacobian.columns, gradient, varying, reads_sum)
    if sums:
        summed = _in_sums(structure)
        gradient |= summed & reads_sum[0]
        varying |= reads_sum[1:][jacobian.rows] & summed[jacobian.columns]
    return gradient, varying


@compiled
def _mark(
    rows: Indices, variables: Indices, starts: Indices, columns: Indices, gradient: Mask, varying: Mask, reads_sum: Mask
) -> None:
    """The entries that these instances read. Row 0 is f, and a negative row is a sum."""
    for instance in range(rows.size):
        row = rows[instance]
        for argument in range(variables.shape[0] if row >= 0 else 0):
            column = variables[argument, instance]
            if column >= gradient.size:
                reads_sum[row] = True
            elif row == 0:
                gradient[column] = True
            else:
                low, high = starts[row - 1], starts[row]
                while low < high:
                    middle = (low + high) >> 1
                    low, high = (middle + 1, high) if columns[middle] < column else (low, middle)
                if low < starts[row] and columns[low] == column:
                    varying[low] = True


def _is_linear(batch: Batch, n: int) -> bool:
    return not batch.variables.size or (batch.function.degree == 1 and batch.variables.max() < n)


def _in_sums(structure: Structure) -> Mask:
    """The variables that any sum depends on."""
    summed = np.zeros(structure.n + structure.targets, bool)
    if structure.sums:
        targets, variables, _ = structure.linear
        summed[variables[targets < structure.sums]] = True
        for batch in structure.batches:
            summed[batch.variables[:, batch.targets < structure.sums]] = True
    return summed[: structure.n]


@dataclass(frozen=True, eq=False)
class Products:
    """Rows that are a constant plus one product, or plus products of two variables that all have one sign."""

    rows: Indices
    constants: Vector
    is_sum: Mask

    @classmethod
    def of(cls, structure: Structure) -> "Products":
        size, first = structure.targets, structure.sums + 1
        batches = [(batch, _is_product(batch)) for batch in structure.batches if batch.targets.max(initial=0) >= first]
        if not any(is_product for _, is_product in batches):
            return cls(np.zeros(0, np.intp), np.zeros(0), np.zeros(0, bool))
        targets, _, coefficients = structure.linear
        others = np.bincount(targets[coefficients != 0.0], minlength=size)
        count, signs = np.zeros(size), np.zeros(size)
        for batch, is_product in batches:
            if not is_product:
                others[batch.targets] = 1
                continue
            count += np.bincount(batch.targets, minlength=size)
            if isinstance(batch.function, ElementType) and len(batch.function.code) == 3:
                signs += np.bincount(batch.targets, np.sign(batch.coefficients), size)
        rows = np.flatnonzero(((others == 0) & (count > 0) & ((count == 1) | (np.abs(signs) == count)))[first:])
        return cls(rows, structure.constants[first + rows], count[first + rows] > 1)

    def vanishing(self, jacobian: Pattern, lower: Vector, row_lower: Vector, row_upper: Vector) -> Indices:
        """Those whose bounds compare the products with 0. A sum counts only if no variable in it can be negative."""
        if not self.rows.size:
            return self.rows
        low, high = row_lower[self.rows], row_upper[self.rows]
        at_low, at_high = low == self.constants, high == self.constants
        chosen = (at_low | at_high) & (at_low | np.isinf(low)) & (at_high | np.isinf(high))
        if (chosen & self.is_sum).any():
            signed = np.bincount(jacobian.rows, lower[jacobian.columns] < 0.0, row_lower.size)[self.rows] > 0
            chosen &= ~(self.is_sum & signed)
        return self.rows[chosen]


def _is_product(batch: Batch) -> bool:
    """Whether the expression is, but for constant factors, the product of two different terms that vary."""
    if not isinstance(batch.function, ElementType) or batch.variables.shape[0] < 2:
        return False
    code = batch.function.code
    varies, place = varying_instructions(code), len(code) - 1
    while code[place][0] in (Operation.MULTIPLY, Operation.NEGATE):
        moving = [operand for operand in code[place][1:] if varies[operand]]
        if len(moving) != 1:
            return len(set(moving)) == 2
        place = moving[0]
    return False


def varying_instructions(code: Code) -> list[bool]:
    """Which instructions depend on a variable."""
    varies: list[bool] = []
    for operation, *operands in code:
        varies.append(operation is Operation.VARIABLE or (not is_leaf(operation) and any(varies[k] for k in operands)))
    return varies
