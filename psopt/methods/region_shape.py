"""Shapes the trust region by the Hessian's diagonal, for problems on which a round one crawls."""

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.sparse import Operator

FADING = 0.5
"""What each step keeps of earlier curvature. Tuned: a steady shape against one that suits the present point."""
LARGEST_STRETCH = 1e6
"""Either way, beside the typical variable. Tuned: a diagonal entry that passes through 0 must not open the region."""


class RegionShape:
    """Remembers how much the function has lately curved in each variable."""

    def __init__(self, size: int) -> None:
        self._diagonal = np.zeros(size)

    def scale(self, hessian: Operator, plain: Vector) -> Vector:
        """Stretch the region along the variables in which the function curves little. Flat ones keep `plain`."""
        self._diagonal = sizes = np.maximum(np.abs(hessian.diagonal()), FADING * self._diagonal)
        curved = (sizes > 0) & (sizes < np.inf)
        if not curved.any():
            return plain
        typical = np.exp(np.mean(np.log(sizes[curved])))
        return np.where(curved, np.clip(np.sqrt(typical / sizes), 1 / LARGEST_STRETCH, LARGEST_STRETCH), plain)
