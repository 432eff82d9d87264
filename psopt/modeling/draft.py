"""A structure in the making, which either way of lowering fills.

Until the number of sums is known, places are numbered `[x | parameters | f | c | sums]`, and a target
has the number of its place.
"""

from typing import Any

import numpy as np

from psopt.assembly.patterns import joined
from psopt.assembly.structure import DenseProduct, Structure
from psopt.basics.arrays import Indices, Vector
from psopt.modeling.batching import batches
from psopt.modeling.pieces import Piece


class Draft:
    """With `by_parameters`, the parameters are differentiated too: they follow x as further variables."""

    def __init__(self, n: int, parameters: int, m: int, by_parameters: bool) -> None:
        self.n, self.parameters, self.m, self.by_parameters = n, parameters, m, by_parameters
        self.objective = n + parameters
        self.first_sum = self.places = self.objective + 1 + m
        self.constants: list[tuple[Indices, Vector]] = []
        self.linear: list[tuple[Indices, Indices, Vector]] = []
        self.pieces: list[Piece] = []
        self.carries: list[Indices] = []

    def new_sums(self, count: int) -> Indices:
        self.places += count
        return np.arange(self.places - count, self.places)

    def structure(self, levels: Indices, products: tuple[DenseProduct, ...] = ()) -> Structure:
        """`levels` says how deeply each sum is nested."""
        sums, declared = levels.size, self.objective
        n = declared if self.by_parameters else self.n
        final = np.empty(self.places, np.int32)
        final[:declared] = np.arange(declared)
        final[n:declared] += sums + 1 + self.m
        final[declared : self.first_sum] = np.arange(n + sums, n + sums + 1 + self.m)
        final[self.first_sum + levels.argsort(kind="stable")] = np.arange(n, n + sums)

        def target(numbers: Indices) -> Indices:
            return final[numbers] - np.int32(n)

        def gathered(parts: list[Any], which: int, dtype: Any) -> Any:
            return joined([part[which] for part in parts], dtype)

        constants = np.zeros(sums + 1 + self.m)
        np.add.at(constants, target(gathered(self.constants, 0, np.intp)), gathered(self.constants, 1, float))
        linear = (
            target(gathered(self.linear, 0, np.intp)),
            gathered(self.linear, 1, np.int32),
            gathered(self.linear, 2, float),
        )
        batched, stages = batches(self.pieces, final.take, target)
        carries = target(np.concatenate(self.carries)) if self.carries else None
        return Structure(n, sums, self.m, declared - n, constants, linear, batched, stages, products, carries)
