"""The processes that run one solve in step, each on its own part of the variables and rows.

Every member runs the same loop, and so must take the same branches. Three rules see to that.

- A sum, extreme or count over variables, rows or bounds passes through the team before anything depends on it.
  The objective that a model returns is that of the whole problem already.
- Every member makes the same calls to the team, so none may hang on a local fact, such as having no bounds.
- The shared variables come first in x, and each member has a copy of them. In a vector of forces, such as a
  gradient or `J^T y`, a member has only its part of their entries. That serves as it is in a product with a step
  and as a right side. Before its entries are looked at one by one, it is `joined` or `spread`.
"""

from collections.abc import Callable
from typing import Any

from psopt.basics.arrays import Vector, largest

Numbers = tuple[float, ...]


class Team:
    """A team of one, as in an ordinary solve: every answer is the member's own."""

    size = 1
    shared = 0
    """How many variables each member has a copy of."""
    augmented: Callable[..., Any] | None = None
    """Makes the system that stands in for an `AugmentedSystem`, from the same arguments."""

    def combine(self, sums: Numbers, maxima: Numbers = ()) -> Numbers:
        """The sums and then the maxima over all members, in one exchange. NaN in one member is NaN in all."""
        return sums + maxima

    def sum(self, value: float) -> float:
        return value

    def max(self, value: float) -> float:
        return value

    def min(self, value: float) -> float:
        return value

    def any(self, holds: bool) -> bool:
        return holds

    def all(self, holds: bool) -> bool:
        return holds

    def dot(self, left: Vector, right: Vector) -> float:
        return self.sum(float(left @ right))

    def largest(self, values: Vector) -> float:
        """The maximum norm."""
        return self.max(largest(values))

    def joined(self, forces: Vector) -> Vector:
        """Give each shared variable the sum of all members' entries, in place."""
        return forces

    def spread(self, forces: Vector) -> Vector:
        """Give each shared variable the mean of all members' entries, in place: equal parts of the same sum."""
        return forces

    def gathered(self, *forces: Vector) -> tuple[Vector, ...]:
        """Vectors in which the first member has those sums and the others 0, so that each counts once."""
        return forces

    def widest(self, sizes: Vector) -> Vector:
        """Give each shared variable the largest of all members' entries, in place."""
        return sizes


ALONE = Team()
