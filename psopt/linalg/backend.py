"""What every factorization offers to the augmented system."""

from typing import NamedTuple, Protocol

from psopt.basics.arrays import Vector
from psopt.linalg.matrix import ScaledMatrix

NOISE = 1e-14
"""A pivot counts as zero below this share of the terms that were summed to make it."""
ROW_FLOOR = 1e-16
"""The least size assumed for those terms in a constraint, whose entries have rounding errors too."""
REPLACEMENT = 1e-8
"""The size of the pivot that stands in for a zero one, so that the factors can still be used."""
FIRM = 1e-8
"""A regularization that can itself serve as a row's pivot, with refinement to make up for it."""


class Pivots(NamedTuple):
    """The signs of a factorization's pivots. The rest are positive."""

    negative: int
    zero_variables: int = 0
    zero_rows: int = 0
    doubtful: int = 0
    """How many of the zero pivots a more stable factorization might find to be merely small."""
    complete: bool = True
    """False if the factorization stopped at its first wrong pivot, and so cannot solve."""


class Congested(Exception):
    """So many pivots are delayed that another order, or regularization, would serve better."""


class NeedsPivoting(Exception):
    """A back end that keeps to one order has met an unsound pivot."""


class Backend(Protocol):
    """The factors of one matrix at a time, on one pattern."""

    def factor(self, matrix: ScaledMatrix, regularization: float, definite: bool) -> Pivots:
        """Factorize `matrix`, less `regularization` on its rows. If `definite`, a negative pivot may end it."""

    def solve(self, side: Vector) -> Vector:
        """A new array with the solution, unrefined."""
