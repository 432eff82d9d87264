"""An element's expression together with everything that is derived from it once."""

from functools import cached_property, lru_cache

import numpy as np

from psopt.basics.arrays import Vector
from psopt.derivatives.differentiation import differentiate
from psopt.derivatives.graph import Graph
from psopt.derivatives.operations import Code, Operation, is_leaf
from psopt.derivatives.program import Program, schedule

SIGNS = {Operation.ADD: (1.0, 1.0), Operation.SUBTRACT: (1.0, -1.0), Operation.NEGATE: (-1.0,)}


class ElementType:
    """A function of `counts` variables, parameters and data, with exact derivatives."""

    def __init__(self, code: Code, counts: tuple[int, int, int]) -> None:
        self.code = code
        self.counts = counts
        self._graph = graph = Graph()
        jet = differentiate(graph, code)
        self.gradient_entries = sorted(jet.gradient)
        self.hessian_entries = sorted(jet.hessian)
        """Pairs `(i, j)` with `i >= j` whose second derivative is not structurally 0."""
        gradient = [jet.gradient[variable] for variable in self.gradient_entries]
        # The diagonal is halved because assembly forms T and returns T + T^T. A cross term between
        # two arguments that are the same variable then counts twice, with no special case.
        hessian = [graph.scale(0.5 if i == j else 1.0, jet.hessian[i, j]) for i, j in self.hessian_entries]
        self._results = ([jet.value], gradient, hessian)
        self._programs: dict[int, Program] = {}

    def __getstate__(self) -> dict[str, object]:
        """Programs may hold addresses, which mean nothing in another process."""
        return self.__dict__ | {"_programs": {}}

    def program(self, order: int) -> Program:
        """The program for the value (0), the gradient's entries (1) or the Hessian's (2)."""
        if order not in self._programs:
            self._programs[order] = schedule(self._graph, self._results[order], self.counts)
        return self._programs[order]

    @cached_property
    def degree(self) -> int:
        """That of the expression as a polynomial in the variables, from 1 to 3, which stands for anything above 2."""
        degrees: list[float] = []
        for operation, *operands in self.code:
            if is_leaf(operation):
                degrees.append(operation is Operation.VARIABLE)
            else:
                exponent = self.code[operands[-1]]
                known = exponent[1] if exponent[0] is Operation.CONSTANT else None
                degrees.append(min(_degree(operation, [degrees[operand] for operand in operands], known), 3))
        return max(int(degrees[-1]), 1)

    @cached_property
    def internal(self) -> Vector:
        """Rows W such that the Hessian is `W^T B W`: the internal variables are W times the variables."""
        size = self.counts[0]
        curved = sorted({variable for pair in self.hessian_entries for variable in pair})
        basis: list[Vector] = []
        for form in _linear_forms(self.code, size):
            if np.linalg.matrix_rank(np.array([*basis, form])) > len(basis):
                basis.append(form)
        return np.array(basis) if 0 < len(basis) < len(curved) else np.eye(size)[curved]


def _degree(operation: Operation, operands: list[float], exponent: float | None) -> float:
    if operation is Operation.MULTIPLY:
        return sum(operands)
    if operation in SIGNS or (operation is Operation.DIVIDE and not operands[1]):
        return max(operands)
    if operation is Operation.POWER and exponent in (0.0, 1.0, 2.0):
        return operands[0] * exponent
    return 3 * any(operands)


def _linear_forms(code: Code, size: int) -> list[Vector]:
    """The combinations of variables, with constant coefficients, that enter a nonlinear operation."""
    forms: list[Vector | None] = []
    entering = []
    for operation, *operands in code:
        if is_leaf(operation):
            forms.append(np.eye(size)[operands[0]] if operation is Operation.VARIABLE else np.zeros(size))
            continue
        parts = [forms[operand] for operand in operands]
        varying = [part for part in parts if part is not None and part.any()]
        factors = _linear_factors(code, operation, operands)
        if any(part is None for part in parts) or (varying and factors is None):
            entering += varying
            forms.append(None)
        else:
            pairs = zip(factors or (), parts, strict=False)
            forms.append(sum((factor * part for factor, part in pairs if part is not None), np.zeros(size)))
    return entering


def _linear_factors(code: Code, operation: Operation, operands: list[int]) -> tuple[float, ...] | None:
    values = [code[operand][1] if code[operand][0] is Operation.CONSTANT else None for operand in operands]
    if operation is Operation.MULTIPLY and values != [None, None]:
        return values[1] or 0.0, values[0] or 0.0
    if operation is Operation.DIVIDE and values[1]:
        return 1.0 / values[1], 0.0
    return SIGNS.get(operation)


@lru_cache(maxsize=256)
def element_type(code: Code, counts: tuple[int, int, int]) -> ElementType:
    return ElementType(code, counts)
