"""What is known of a model at one point, and how much of it holds for the same problem with other numbers."""

from dataclasses import dataclass

import numpy as np

from psopt.assembly.patterns import joined
from psopt.assembly.structure import Structure
from psopt.basics.arrays import Indices, Vector
from psopt.basics.caching import cached
from psopt.basics.jit import compiled
from psopt.basics.sparse import Curvature, Sparse

SMALL = 20_000
"""Up to this many numbers, a Hessian is kept beyond its use, and a state beyond its model."""


@dataclass(slots=True, eq=False)
class Evaluation:
    """A new point gets a new record, so threads can share a model."""

    state: Vector
    has_values: bool
    extended: Sparse | None = None
    expanded: Sparse | None = None
    derivatives: tuple[Vector, Sparse] | None = None
    curvature: tuple[Vector, float, Curvature] | None = None
    """With the multipliers and the weight that it is for."""

    def with_state(self, state: Vector, has_values: bool) -> "Evaluation":
        return Evaluation(state, has_values, self.extended, self.expanded, self.derivatives, self.curvature)

    def known_curvature(self, y: Vector, weight: float) -> Curvature | None:
        known = self.curvature
        return known[2] if known and known[1] == weight and begins_with(known[0], y) else None

    def keep_curvature(self, y: Vector, weight: float, curvature: Curvature) -> None:
        if self.state.size + curvature.triangle.values.size + curvature.factor.values.size <= SMALL:
            self.curvature = y.copy(), weight, curvature


class Handover:
    """Passes derivatives from one model of a problem to the next, where they would come out the same, bit for bit.

    A controller solves again from its last solution with a new initial state, which no derivative depends on.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self.latest: Evaluation | None = None

    @cached
    def _shaping(self) -> Indices:
        """The places in the state of the parameters that elements with variables read."""
        return joined([batch.parameters for batch in self._structure.batches if batch.variables.size], np.int32)

    def completed(self, fresh: Evaluation) -> Evaluation:
        """The first evaluation of a model, with what still holds of the last model's latest."""
        earlier, state = self.latest, fresh.state
        if earlier is None or not begins_with(earlier.state, state[: self._structure.n + self._structure.sums]):
            return fresh
        holds = begins_with(earlier.state.take(self._shaping), state.take(self._shaping))
        return earlier.with_state(state, fresh.has_values) if holds else fresh


@compiled
def begins_with(state: Vector, x: Vector) -> bool:
    """A new point most often differs in its first entries, so this seldom reads it to the end."""
    for i in range(x.size):  # noqa: SIM110
        if state[i] != x[i]:
            return False
    return True
