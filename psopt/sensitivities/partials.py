"""The partial derivatives of the optimality conditions by one block of parameters, all sparse."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from psopt.assembly.element_model import ElementModel
from psopt.basics.arrays import Vector
from psopt.modeling.blocks import Parameters, Rows
from psopt.modeling.nodes import Node
from psopt.modeling.problem import Problem
from psopt.names import Layout


@dataclass(frozen=True, eq=False)
class Partials:
    """Each matrix has a column for each parameter. The mixed Hessian is `mixed + left @ right`."""

    objective: Vector
    rows: Any
    lower: Any
    upper: Any
    mixed: Any
    left: Any
    right: Any

    def mixed_dot(self, direction: Vector) -> Vector:
        return self.mixed @ direction + self.left @ (self.right @ direction)

    def mixed_transposed_dot(self, vector: Vector) -> Vector:
        return self.mixed.T @ vector + self.right.T @ (self.left.T @ vector)


def partials(problem: Problem, block: Parameters | Rows, x: Vector, y: Vector) -> Partials:
    n, m, size, zeros = problem.n, problem.m, block.size, scipy.sparse.csr_array
    if isinstance(block, Rows):
        shift = scipy.sparse.eye_array(m, size, k=-block._extent.offset, format="csr")
        return Partials(
            np.zeros(size), zeros((m, size)), shift, shift, zeros((n, size)), zeros((n, 0)), zeros((0, size))
        )
    own = slice(n + block._extent.span.start, n + block._extent.span.stop)
    point = np.append(x, problem._parameter_values())
    model = _extended(problem, "by parameters", problem._objective, problem._bodies())
    gradient, jacobian = model.derivatives(point)
    curvature = model.curvature(point, y)
    factor = curvature.factor.to_scipy()
    return Partials(
        gradient[own],
        jacobian.to_scipy()[:, own],
        _bounds(problem, "lower bound", point, own),
        _bounds(problem, "upper bound", point, own),
        mixed=curvature.triangle.to_scipy()[own, :n].T,
        left=factor[:, :n].T,
        right=scipy.sparse.csr_array(factor[:, own] * curvature.weights[:, None]),
    )


def _bounds(problem: Problem, role: str, point: Vector, own: slice) -> Any:
    parts = [scipy.sparse.csr_array((0, own.stop - own.start))]
    for rows in problem._rows.values():
        if formula := rows._formulas.get(role):
            parts.append(_extended(problem, ("by parameters", formula), None, [formula]).jacobian(point)[:, own])
        else:
            parts.append(scipy.sparse.csr_array((rows.size, own.stop - own.start)))
    return scipy.sparse.vstack(parts, format="csr")


def _extended(problem: Problem, key: Any, objective: Node | None, rows: list[Node]) -> ElementModel:
    """A model over `[x | parameters]`."""
    plan, declared = problem._plan(key, objective, rows, by_parameters=True), problem._declaration()
    room, free = np.full(declared.parameters.size, np.inf), np.full(plan.structure.m, np.inf)
    extended = replace(
        declared,
        start=np.append(declared.start, declared.parameters),
        lower=np.append(declared.lower, -room),
        upper=np.append(declared.upper, room),
        row_lower=-free,
        row_upper=free,
        parameters=np.zeros(0),
        rows=Layout(),
    )
    return ElementModel(plan, extended)
