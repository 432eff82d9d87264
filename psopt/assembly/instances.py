"""Results of one batch instance by instance, for what cannot be added up straight away."""

from dataclasses import replace

import numpy as np

from psopt.assembly.structure import Batch
from psopt.assembly.sweep import Instances, Sweep
from psopt.basics.arrays import Vector
from psopt.derivatives.opaque import OpaqueType


class BatchEvaluator:
    """`lower` and `upper` bound the state's variables and sums, for differences."""

    def __init__(self, batch: Batch, lower: Vector, upper: Vector) -> None:
        self.batch = batch
        self.lower, self.upper = lower[batch.variables], upper[batch.variables]
        self._sweeps: dict[int, Sweep] = {}
        self._gradients: tuple[Vector, Vector] | None = None

    def inputs(self, state: Vector) -> Vector:
        return np.concatenate([state[self.batch.variables], state[self.batch.parameters], self.batch.data])

    def results(self, order: int, state: Vector) -> Vector:
        """What a sweep of this order would add, before weighting: a row per entry, a column per instance."""
        function = self.batch.function
        if not isinstance(function, OpaqueType):
            return self._swept(order, state)
        if order == 0:
            return function.values(self.inputs(state))[None]
        if order == 2:
            return halved_triangle(function.hessians(self.inputs(state)), function.hessian_entries)
        # Assembly and the quasi-Newton update ask in turn, and the user's code may be slow.
        if self._gradients is None or self._gradients[0] is not state:
            self._gradients = state, function.gradients(self.inputs(state), self.lower, self.upper)
        return self._gradients[1]

    def _swept(self, order: int, state: Vector) -> Vector:
        batch = self.batch
        assert not isinstance(batch.function, OpaqueType)
        program = batch.function.program(order)
        out = np.zeros((program.outputs.size, batch.size))
        if order not in self._sweeps:
            unweighted = [replace(batch, coefficients=np.ones(batch.size))]
            slots = np.arange(out.size, dtype=np.int32)
            self._sweeps[order] = Sweep(unweighted, Instances.of(unweighted), [program], [len(out)], slots)
        self._sweeps[order].run(state, out.reshape(-1))
        return out


def halved_triangle(hessians: Vector, entries: list[tuple[int, int]]) -> Vector:
    """Entries of full matrices as assembly wants them: the diagonal at half its value."""
    rows, columns = np.array(entries, int).reshape(-1, 2).T
    return hessians[rows, columns] * np.where(rows == columns, 0.5, 1.0)[:, None]
