"""The search for a point where the model is defined, when the start is not one."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from psopt.assembly.dense.model import elements_of
from psopt.assembly.domains import domain_model
from psopt.basics.arrays import Mask, Vector
from psopt.basics.sparse import Sparse
from psopt.basics.work import Work
from psopt.methods.starts import near
from psopt.model import Model
from psopt.reformulations.restated import Restated
from psopt.reformulations.working import WorkingModel

DEPTH = 0.25
"""How far inside its range an argument is put, as a share of what its variables' sizes can move it by."""
SHALLOWER = 0.7
"""Each step asks for this share of the depth before, in case the domains are too narrow for it."""
STEPS = 40
SOFTNESS = 1e-13
"""For arguments that depend on one another. It is below the square of the least singular value of a long chain."""
SPREADS = (1e-2, 1.0, 1.0, 1e1, 1e2, 1e3, 1e-1, 1e4, 1e6, 1e-4, 1e-8)
"""Of the random starts, relative to `max(1, |x|)`. They reach what no slope leads to, such as an underflow."""


def candidates(model: WorkingModel, x: Vector) -> Iterator[Vector]:
    """Points within the bounds that may lie inside the domains of all the model's functions, the nearest first."""
    domains = _domains(model.user)
    sizes, generator, work = np.maximum(np.abs(x), 1.0), np.random.default_rng(0), model.work
    for spread in SPREADS:
        if work.is_over:
            return
        start = near(model, x, spread * sizes, generator)
        if domains is not None:
            reach = model.user_x(max(spread, 1.0) * sizes)  # A fixed variable has no room, whatever its entry.
            start = model.working_x(_projected(domains, model.user_x(start), np.abs(reach), work))
        yield start


def _domains(model: Model) -> Model | None:
    if isinstance(model, Restated):
        domains = _domains(model.model)
        return model.alike(domains) if domains else None
    elements = elements_of(model)
    return domain_model(elements) if elements else None


def _projected(domains: Model, x: Vector, sizes: Vector, work: Work) -> Vector:
    """Gauss-Newton steps on the arguments that are outside. Those that are undefined wait for the ones within them."""
    low, high, depth = domains.row_lower, domains.row_upper, DEPTH
    watched = np.zeros(domains.m, bool)
    for _ in range(STEPS):
        values = domains.values(x)[1]
        outside = ((values <= low) & (low > -np.inf)) | ((values >= high) & (high < np.inf))
        if not outside.any() or work.is_over:
            break
        watched |= outside
        jacobian = domains.derivatives(x)[1]
        reaches = jacobian.magnitudes().dot(np.maximum(sizes, np.abs(x)))
        # The size of a bound other than 0 is the function's own scale, as it is for an exponential.
        own = np.fmin(*(np.where(bound != 0.0, 4.0 * np.abs(bound), np.inf) for bound in (low, high)))
        margins = depth * np.minimum(reaches, np.minimum(own, high - low))
        wanted = np.clip(values, low + margins, high - margins) - values
        # Those that were outside and are now well inside are held still, or two neighbours would take turns for ever.
        pressed = watched & np.isfinite(wanted) & (reaches > 0.0) & (reaches < np.inf)
        if not wanted[pressed].any():
            break
        x, depth = _step(domains, x, jacobian, wanted / reaches, pressed, reaches, sizes), SHALLOWER * depth
    return x


def _step(
    domains: Model, x: Vector, jacobian: Sparse, wanted: Vector, rows: Mask, reaches: Vector, sizes: Vector
) -> Vector:
    """The shortest move that gives these rows their changes. A bound stops a variable most of the way to it."""
    from scipy.sparse.linalg import splu  # Few solves come here, and it is slow to load.

    matrix = scipy.sparse.csr_array(jacobian.to_scipy()[rows].multiply(1.0 / reaches[rows, None]))
    room = np.where(matrix.T @ wanted[rows] > 0.0, domains.upper - x, x - domains.lower)
    units = np.minimum(np.maximum(sizes, np.abs(x)), room)
    scaled, count = matrix.multiply(units), matrix.shape[0]
    blocks = [[scipy.sparse.eye_array(x.size), scaled.T], [scaled, -SOFTNESS * scipy.sparse.eye_array(count)]]
    system = scipy.sparse.block_array(blocks, format="csc")
    step = units * splu(system).solve(np.concatenate([np.zeros(x.size), wanted[rows]]))[: x.size]
    return x + np.clip(np.nan_to_num(step), 0.9 * (domains.lower - x), 0.9 * (domains.upper - x))
