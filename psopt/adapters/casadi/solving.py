"""A solve, from the inputs of `nlpsol` to its outputs."""

from collections.abc import Callable, Mapping
from time import perf_counter, process_time
from typing import Any

import casadi
import numpy as np

from psopt.adapters.callbacks import Bounds, solved
from psopt.adapters.casadi.evaluations import Buffered, lagrangian_gradient
from psopt.adapters.casadi.models import Models
from psopt.adapters.casadi.settings import Settings
from psopt.adapters.casadi.simple_bounds import SimpleBounds
from psopt.adapters.casadi.statistics import statistics
from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.model import Model
from psopt.result import Iterate, Result

INPUTS = {
    "x0": 0.0,
    "p": 0.0,
    "lbx": -np.inf,
    "ubx": np.inf,
    "lbg": -np.inf,
    "ubg": np.inf,
    "lam_x0": 0.0,
    "lam_g0": 0.0,
}
"""With their defaults."""
OUTPUTS = ("x", "f", "g", "lam_x", "lam_g", "lam_p")

Watcher = Callable[[int, dict[str, Any]], None]
"""Gets the number and the outputs of each iteration."""


class Solving:
    def __init__(self, name: str, problem: Any, settings: Settings) -> None:
        problem = problem.expand() if settings.expand else problem
        self._name, self._problem, self._settings = name, problem, settings
        self.stats: dict[str, Any] = {}
        self._simple = SimpleBounds(problem) if settings.detect_simple_bounds else None
        self._models = Models(self._simple.rest if self._simple else problem, settings)
        self._sensitivity: Buffered | None = None
        x, p, (objective, rows) = problem.sparsity_in(0), problem.sparsity_in(1), map(problem.sparsity_out, range(2))
        self.shapes = dict(zip(INPUTS, (x, p, x, x, rows, rows, x, rows), strict=True))
        self.shapes |= zip(OUTPUTS, (x, objective, rows, x, rows, p), strict=True)
        self._sizes = {name: each.nnz() for name, each in self.shapes.items()}

    def __call__(self, given: Mapping[str, Any], watcher: Watcher | None = None) -> dict[str, Any]:
        settings, began = self._settings, (perf_counter(), process_time())
        x, p, *sides, z, y = (self._vector(name, given.get(name)) for name in INPUTS)
        bounds = Bounds(*sides).checked(settings.solver)
        model = self._model(x, p, bounds)
        y = self._simple.reduced(y) if self._simple and model.m < y.size else y

        def observe(iterate: Iterate) -> bool:
            if iterate.iteration % settings.iteration_callback_step:
                return False
            outputs = self._outputs(model, bounds, p, iterate)
            if watcher:
                watcher(iterate.iteration, outputs)
            return settings.iteration_callback is not None and self._stops(outputs)

        observer = None if settings.iteration_callback is None and watcher is None else observe
        answer = solved(model, settings.solver, observer, y=y, z=z)
        self.stats = statistics(answer, perf_counter() - began[0], process_time() - began[1])
        if settings.print_time:
            print(f"{self._name}: {self.stats['t_wall_total']:.3g} s, {self.stats['t_proc_total']:.3g} s of CPU")
        if settings.error_on_fail and not answer.success:
            raise RuntimeError(f"nlpsol process failed with {answer.ending.name}. {answer.result.message}")
        return self._outputs(model, bounds, p, answer.result)

    def _model(self, x: Vector, p: Vector, bounds: Bounds) -> Model:
        moved = self._simple.moved(bounds, p) if self._simple else bounds
        if (moved.lower <= moved.upper).all():
            return self._models.at(x, p, moved)
        # Rows that contradict each other are no fault in the input. Left as rows, they end as infeasible, by name.
        return Models(self._problem, self._settings).at(x, p, bounds)

    def _vector(self, name: str, given: Any) -> Vector:
        """As CasADi reads an argument: nothing is the default, and one number stands for all."""
        size = self._sizes[name]
        values = np.asarray(
            () if given is None else given if isinstance(given, np.ndarray) else casadi.DM(given), np.float64
        )
        if values.size > 1 and values.size != size:
            raise InputError(f"{name} has {values.size} entries, but the problem needs {size}.")
        vector = np.full(size, values.ravel(order="F") if values.size else INPUTS[name])
        for k in np.flatnonzero(np.isnan(vector))[:1]:
            raise InputError(f"Entry {k} of {name} is NaN.")
        return vector

    def _outputs(self, model: Model, bounds: Bounds, p: Vector, point: Result | Iterate) -> dict[str, Any]:
        rows = point.constraints if isinstance(point, Result) else model.constraints(point.x)
        y, z = point.y, np.nan_to_num(point.z)
        if self._simple and model.m < bounds.row_lower.size:
            rows, y, z = self._simple.restored(bounds, p, point.x, rows, y, z)
        wanted = p.size and self._settings.calc_lam_p and isinstance(point, Result)
        by_parameters = self._by_parameters(point.x, p, y) if wanted else np.zeros(p.size)
        values = (point.x, np.array([point.objective]), rows, z, y, by_parameters)
        return {name: casadi.DM(self.shapes[name], casadi.DM(each)) for name, each in zip(OUTPUTS, values, strict=True)}

    def _by_parameters(self, x: Vector, p: Vector, y: Vector) -> Vector:
        if self._sensitivity is None:
            self._sensitivity = Buffered(lagrangian_gradient(self._problem, "p"), [0])
        return 0.0 - self._sensitivity(x, p, 1.0, y)[0]

    def _stops(self, outputs: dict[str, Any]) -> bool:
        callback = self._settings.iteration_callback
        arguments = [each if callback.nnz_in(k) else casadi.DM() for k, each in enumerate(outputs.values())]
        try:
            returned: Any = (
                callback.eval(arguments) if isinstance(callback, casadi.Callback) else callback.call(arguments)
            )
        except Exception:
            if self._settings.iteration_callback_ignore_errors:
                return False
            raise
        return bool(float(returned[0]))
