"""A warm start from multipliers that come without a `Result`."""

import math

import numpy as np
from numpy.typing import ArrayLike

from psopt.basics.arrays import Vector
from psopt.model import Model, checked_vector
from psopt.result import Result
from psopt.status import Status


def first_point(
    model: Model, start: ArrayLike | None, y: ArrayLike | None, z: ArrayLike | None
) -> Result | ArrayLike | None:
    """What `solve` takes as its start. In psopt z follows from x and y, so z is needed only where y is missing.

    Multipliers that are all 0 were never filled in, as in the first solve of a control loop. That start is cold.
    """
    if not any(each is not None and np.any(each) for each in (y, z)):
        return start
    x = model.start if start is None else checked_vector("start", start, model.n)
    bounds = np.zeros(model.n) if z is None else checked_vector("z", z, model.n)
    rows = _fitted(model, x, bounds) if y is None else checked_vector("y", y, model.m)
    return Result(
        status=Status.INTERRUPTED,
        message="",
        method="",
        x=x,
        y=rows,
        z=bounds,
        objective=math.nan,
        constraints=np.full(model.m, math.nan),
        violation=math.nan,
        optimality=math.nan,
        iterations=0,
        counts={},
        timings={},
        history=[],
    )


def _fitted(model: Model, x: Vector, z: Vector) -> Vector:
    """The y that best fits `grad f + J^T y + z = 0`."""
    from scipy.sparse.linalg import lsmr

    inside = np.clip(x, model.lower, model.upper)
    target, jacobian = -(model.gradient(inside) + z), model.jacobian(inside)
    if not (model.m and np.isfinite(target).all() and np.isfinite(jacobian.data).all()):
        return np.zeros(model.m)
    return lsmr(jacobian.T, target, atol=1e-12, btol=1e-12, maxiter=min(10 * model.m, 1000))[0]
