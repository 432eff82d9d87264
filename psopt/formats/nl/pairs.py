"""Rows that complement a variable.

Such a row keeps its place among the file's rows, with no bounds. The condition itself follows them as a block.
"""

import numpy as np

from psopt.basics.arrays import Vector
from psopt.formats.nl.grammar import COMPLEMENT, INDEX
from psopt.formats.nl.scanner import Items
from psopt.modeling.complementarity import complements
from psopt.modeling.problem import Problem
from psopt.modeling.relations import between
from psopt.modeling.terms import Terms
from psopt.result import Result


class Pairs:
    def __init__(self, items: Items, lower: Vector, upper: Vector) -> None:
        chosen, self._count = items.of_kind(COMPLEMENT), items.header.rows
        self._rows = items.table[INDEX, chosen] - items.header.variables
        self._variables, flags = np.divmod(items.values[chosen].astype(np.int64), 4)
        self._lower = np.where(flags & 1, lower[self._variables], -np.inf)
        self._upper = np.where(flags & 2, upper[self._variables], np.inf)

    def add_to(self, problem: Problem, x: Terms, functions: Terms, row_names: list[str] | None) -> None:
        if self._rows.size:
            box = between(self._lower, x[self._variables], self._upper)
            names = [row_names[row] if row_names else f"rows[{row}]" for row in self._rows.tolist()]
            labels = [f"{name} ({part})" for part in ("its variable", "upper side", "lower side") for name in names]
            problem.constrain("complements", complements(box, functions[self._rows]), labels=labels)

    def multipliers(self, result: Result) -> tuple[Vector, Vector]:
        """y and z for the file's own rows and variables, by the product rule."""
        y, z = result.y[: self._count].copy(), result.z.copy()
        box, above, below = result.y[self._count :].reshape(3, -1)
        x, body = result.x[self._variables], result.constraints[self._rows]
        has_lower, has_upper = np.isfinite(self._lower), np.isfinite(self._upper)
        y[self._rows] += above * np.where(has_upper, self._upper - x, 1.0)
        y[self._rows] += below * np.where(has_lower, x - self._lower, 1.0)
        np.add.at(z, self._variables, box + body * (below * has_lower - above * has_upper))
        return y, z
