"""`sensitivity`: differentiate `grad f + J^T y + z = 0` and the active rows, and solve with the KKT matrix."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from psopt.basics.arrays import Vector
from psopt.basics.work import Work
from psopt.errors import InputError
from psopt.model import checked_vector
from psopt.modeling.blocks import Parameters, Rows, numbers_for
from psopt.modeling.problem import Problem
from psopt.names import Layout
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.result import Result, located
from psopt.sensitivities.conditions import Conditions
from psopt.sensitivities.partials import partials
from psopt.solving.measures import Gauge
from psopt.solving.starting import first_point


class NoDerivativeError(ArithmeticError):
    """The derivative that was asked for does not exist. The message says why."""


def sensitivity(problem: Problem, result: Result, by: Parameters | Rows | str) -> "Sensitivity":
    """The derivatives of a solution by a block of parameters, or by the right-hand sides of a block of rows.

    Call it before changing the problem again. It factorizes at the solution; each derivative is then a solve.
    """
    if not (isinstance(problem, Problem) and isinstance(result, Result)):
        raise InputError(f"sensitivity takes a Problem and its Result, not {problem!r:.60} and {result!r:.60}.")
    block = problem[by] if isinstance(by, str) else by
    if not any(block is each for each in (*problem._parameters.values(), *problem._rows.values())):
        raise InputError(f"{by!r:.80} is not a whole block of this problem's parameters or rows.")
    if (result.x.size, result.y.size) != (problem.n, problem.m):
        raise InputError("The result is of another problem: its sizes differ.")
    with np.errstate(all="ignore"):
        return Sensitivity(problem, result, block)


@dataclass(frozen=True, kw_only=True, eq=False)
class Change:
    """The rates at which a solution moves along one direction, laid out as in `Result`."""

    x: Vector
    y: Vector
    z: Vector
    constraints: Vector
    objective: float
    _variables: Layout = field(repr=False)
    _rows: Layout = field(repr=False)

    __getitem__, multipliers, _part = Result.__getitem__, Result.multipliers, Result._part


class Sensitivity:
    """Arrays have the shape of what is differentiated, followed by the parameter's. None is made until it is read.

    Reading a derivative that does not exist raises `NoDerivativeError`.
    """

    def __init__(self, problem: Problem, result: Result, block: Parameters | Rows) -> None:
        self._extent, self._user = block._extent, problem.compile()
        self._kink: str | None = None
        self._obstacle: str | None = f"the run ended as {result.status}, not at a solution"
        if result.success:
            self._obstacle = self._prepare(problem, result, block)

    def _prepare(self, problem: Problem, result: Result, block: Parameters | Rows) -> str | None:
        work = Work()
        plain = WorkingModel(self._user, work)
        point = Point.at(plain, np.array(result.x[plain.free]), plain.working_y(result.y))
        _check_present(plain, result, point)
        with np.errstate(all="ignore"):  # What is small or singular is judged in the units that the solve had.
            self._model = model = first_point(plain, result.x, result.y, True)[0].model
        point = model.carried(point, plain)
        self._conditions = conditions = Conditions(model, point.x, point.y, work)
        if conditions.obstacle:
            return conditions.obstacle
        self._x, self._y = model.user_x(conditions.point.x), model.user_y(conditions.point.y)
        try:
            self._partials = found = partials(problem, block, self._x, self._y)
        except InputError as error:
            return str(error)[0].lower() + str(error)[1:].rstrip(".")
        active, at_upper = conditions.active[model.n :], conditions.at_upper[model.n :]
        for row in np.flatnonzero(conditions.equal[model.n :] & (abs(found.upper - found.lower).sum(axis=1) > 0))[:1]:
            return f"the two bounds of {model.row_name(int(row))} meet, and would cross on one side"
        self._gaps = _chosen(found.upper, active & at_upper) + _chosen(found.lower, active & ~at_upper)
        self._gaps -= _chosen(found.rows, active)
        self._gradient = found.objective - self._gaps.T @ self._y  # The envelope theorem.
        self._curvature, self._jacobian = self._user.curvature(self._x, self._y), self._user.derivatives(self._x)[1]
        self._kink = conditions.kink
        if not np.isfinite(found.mixed_dot(np.ones(block.size))[model.free]).all():
            self._kink = f"a second derivative by {block.name!r} is undefined at the solution"
        return None if np.isfinite(self._gradient).all() else f"a derivative by {block.name!r} is undefined there"

    @property
    def exists(self) -> bool:
        """Whether the solution and its multipliers have derivatives."""
        return not (self._obstacle or self._kink)

    @property
    def message(self) -> str:
        name = repr(self._extent.name)
        if self._obstacle:
            return f"No derivative by {name} can be given: {self._obstacle}."
        if self._kink:
            return f"The objective has a derivative by {name}, but none can be given for the solution: {self._kink}."
        return f"The solution, its multipliers and the objective have derivatives by {name}."

    @property
    def objective(self) -> Vector:
        """Of the optimal value. It costs no solve."""
        if self._obstacle:
            raise NoDerivativeError(self.message)
        return self._gradient.reshape(self._extent.shape).copy()[()]

    @property
    def x(self) -> Vector:
        """Of all the variables, at one solve for each parameter."""
        return self._matrix("x", slice(0, self._user.n), (self._user.n,))

    @property
    def y(self) -> Vector:
        return self._matrix("y", slice(0, self._user.m), (self._user.m,))

    @property
    def z(self) -> Vector:
        return self._matrix("z", slice(0, self._user.n), (self._user.n,))

    def __getitem__(self, block: Any) -> Vector:
        """Of the values of a block of variables or of rows."""
        extent, is_rows = located(block, self._user.variable_layout, self._user.row_layout)
        return self._matrix("constraints" if is_rows else "x", extent.span, extent.shape)

    def multipliers(self, block: Any) -> Vector:
        """Of the multipliers of a block."""
        extent, is_rows = located(block, self._user.variable_layout, self._user.row_layout)
        return self._matrix("y" if is_rows else "z", extent.span, extent.shape)

    def along(self, direction: ArrayLike) -> Change:
        """All derivatives as the parameters move along `direction`, from one solve."""
        self._require()
        step = numbers_for(self._extent, "direction", direction).reshape(-1)
        pull = self._partials.mixed_dot(step)
        dx, dy = self._solve(-pull, self._gaps @ step)
        return Change(
            x=dx,
            y=dy,
            z=-(self._curvature.dot(dx) + self._jacobian.transposed_dot(dy) + pull),
            constraints=self._jacobian.dot(dx) + self._partials.rows @ step,
            objective=float(self._gradient @ step),
            _variables=self._user.variable_layout,
            _rows=self._user.row_layout,
        )

    def gradient(self, weights: ArrayLike) -> Vector:
        """The derivative of `weights @ x` by every parameter, from one solve."""
        self._require()
        u, v = self._solve(checked_vector("weights", weights, self._user.n), np.zeros(self._user.m))
        return (self._gaps.T @ v - self._partials.mixed_transposed_dot(u)).reshape(self._extent.shape)[()]

    def __repr__(self) -> str:
        return f"<Sensitivity: {self.message}>"

    def _require(self) -> None:
        if not self.exists:
            raise NoDerivativeError(self.message)

    def _solve(self, primal: Vector, dual: Vector) -> tuple[Vector, Vector]:
        """With the user's own, symmetric, KKT matrix. The factors are those of the minimization."""
        model, x = self._model, np.zeros(self._user.n)
        if not model.n:
            return x, np.zeros(model.m)
        side = model.scaling.gradient(primal[model.free], self._user.sense)
        step, y = self._conditions.system.solve(side, dual * model.row_scale, 1e-13)
        x[model.free] = model.scaling.old_x(step)
        return x, model.user_y(y)

    def _matrix(self, name: str, span: slice, shape: tuple[int, ...]) -> Vector:
        """By columns, or by rows if those are fewer."""
        self._require()
        extent = self._extent
        out = np.empty((span.stop - span.start, extent.size))
        if name == "x" and len(out) < extent.size:
            for k in range(len(out)):
                out[k] = np.reshape(self.gradient(np.eye(1, self._user.n, span.start + k)[0]), -1)
        else:
            for k in range(extent.size):
                out[:, k] = getattr(self.along(np.eye(1, extent.size, k).reshape(extent.shape)), name)[span]
        return out.reshape(shape + extent.shape)[()]


def _chosen(matrix: Any, rows: Any) -> Any:
    """The other rows become empty, even if they held NaN."""
    listed = matrix.tocoo()
    kept = rows[listed.row]
    return scipy.sparse.csr_array((listed.data[kept], (listed.row[kept], listed.col[kept])), shape=matrix.shape)


def _check_present(model: WorkingModel, result: Result, point: Point) -> None:
    residuals = Gauge(model).read(point)[0]
    allowed = max(10.0 * max(result.violation, result.optimality), 1e-7)
    inside = ((model.user.lower <= result.x) & (result.x <= model.user.upper)).all()
    if not (inside and max(residuals.violation, residuals.optimality) <= allowed):
        raise InputError("The result does not solve the problem as it is now. After a change, solve it again first.")
