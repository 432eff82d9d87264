"""A problem as batches of elements: what modelling hands to assembly.

Everything is addressed in one *state* vector: `[x | sums | f | c | parameters]`. A *sum* is the
argument of a group. The sums, f and c are the *targets*: each is a constant, plus linear terms in x,
plus instances of elements. An instance reads variables, earlier sums and parameters.
"""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.derivatives.element_type import ElementType
from psopt.derivatives.opaque import OpaqueType


@dataclass(frozen=True, eq=False)
class Batch:
    """Instances of one element type. The two-dimensional arrays have a column per instance."""

    function: ElementType | OpaqueType
    variables: Indices
    """Places in the state of the arguments that are differentiated: variables and sums."""
    parameters: Indices
    data: Vector
    targets: Indices
    """Which target each instance is added to, counted from the first sum."""
    coefficients: Vector

    @property
    def size(self) -> int:
        return self.targets.size


@dataclass(frozen=True, eq=False)
class DenseProduct:
    """`table @ x[variables]`, whose entries, row by row, stand in a `span` of the structure's last variables."""

    table: Vector
    variables: Indices
    span: slice


@dataclass(frozen=True, eq=False)
class Structure:
    n: int
    sums: int
    m: int
    parameters: int
    constants: Vector
    """One per target."""
    linear: tuple[Indices, Indices, Vector]
    """Target, variable and coefficient of each linear term. Places may repeat."""
    batches: list[Batch]
    """A sum reads only sums numbered before it. Without `stages`, each is complete before a batch reads it."""
    stages: Indices | None = None
    """For a deep model, where a batch holds the like instances of every stage: see `schedule`."""
    products: tuple[DenseProduct, ...] = ()
    """If there are any, the structure is for a `DensePlan`."""
    carries: Indices | None = None
    """The sums that are subtotals of a running sum or product."""

    @property
    def schedule(self) -> Indices:
        """Rows of a batch, a first instance and an end, in an order that completes each sum before it is read."""
        return whole_batches(self.batches) if self.stages is None else self.stages

    @property
    def targets(self) -> int:
        return self.sums + 1 + self.m


def whole_batches(batches: list[Batch]) -> Indices:
    return np.array([(number, 0, batch.size) for number, batch in enumerate(batches)], np.int64).reshape(-1, 3)
