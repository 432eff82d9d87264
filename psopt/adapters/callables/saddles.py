"""The second-order check for a model whose Hessian is an estimate, which cannot show a saddle or a maximum.

Lanczos' method looks for negative curvature along the active rows and bounds, with a difference of gradients
for each product. It is complete up to `PRODUCTS` degrees of freedom, and beyond finds the marked cases.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from psopt.adapters.callables.model import CallableModel
from psopt.basics.arrays import Mask, Vector, largest
from psopt.result import Result

PRODUCTS = 10
STEP = 1e-4
"""Of a product, relative to the variables' sizes: long enough for gradients that are differences themselves."""
LENGTHS = (0.5, 0.1, 1e-2, 1e-3)
SIGNIFICANT = 1e-10
"""The least fall that counts, relative to the terms of the Lagrangian."""
DEPENDENT = 1e-10
"""Lets the projection pass over dependent rows, once those have length 1."""


def off_saddle(model: CallableModel, result: Result) -> Vector | None:
    """From a first-order point, a point where the Lagrangian is lower."""
    x, jacobian, sizes = result.x, model.derivatives(result.x)[1], model.box.sizes(result.x)
    # Within this reach of a bound, a product has no room.
    free = ~_near(x, model.lower, model.upper, STEP * sizes)
    active = _near(result.constraints, model.row_lower, model.row_upper, STEP * jacobian.magnitudes().dot(sizes))
    sizes, y, here = sizes * free, result.y * active, model.lagrangian_gradient(x, result.y * active)
    if not (free.any() and np.isfinite(here).all()):
        return None

    def product(direction: Vector) -> Vector:
        moved = np.clip(x + STEP * sizes * direction, model.lower, model.upper)
        return model.sense * sizes * (model.lagrangian_gradient(moved, y) - here) / STEP

    project = _projection(jacobian.to_scipy()[np.flatnonzero(active)] * sizes, free)
    direction = _lowest(product, project, x.size)
    if direction is None:
        return None

    def merit(point: Vector) -> float:
        objective, rows = model.values(point)
        is_within = ((model.row_lower <= rows) & (rows <= model.row_upper))[~active].all()
        value = model.sense * float(objective + y @ rows)
        return value if is_within and np.isfinite(value) else np.inf

    level = merit(x) - SIGNIFICANT * (abs(result.objective) + np.abs(y) @ np.abs(result.constraints))
    for length in LENGTHS:
        step = length * sizes * direction / largest(direction)
        best, k = min((merit(np.clip(x + sign * step, model.lower, model.upper)), sign) for sign in (1.0, -1.0))
        if best < level - 2.0 * abs(here @ step):
            return np.clip(x + k * step, model.lower, model.upper)
    return None


def _near(values: Vector, lower: Vector, upper: Vector, reach: Vector) -> Mask:
    return (values - lower <= reach) | (upper - values <= reach)


def _projection(rows: scipy.sparse.csr_array, free: Mask) -> Callable[[Vector], Vector]:
    """Onto the directions that move only free variables, and no active row."""
    m, n = rows.shape
    if not m:
        return lambda vector: vector * free
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    rows = scipy.sparse.diags_array(1.0 / np.where(lengths > 0.0, lengths, 1.0)) @ rows
    blocks = [[scipy.sparse.eye_array(n), rows.T], [rows, -DEPENDENT * scipy.sparse.eye_array(m)]]
    factor = splu(scipy.sparse.block_array(blocks, format="csc"), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-6)
    return lambda vector: factor.solve(np.append(vector * free, np.zeros(m)))[:n]


def _lowest(product: Callable[[Vector], Vector], project: Callable[[Vector], Vector], n: int) -> Vector | None:
    """The Ritz vector of the lowest curvature, if that is negative."""
    random = np.random.default_rng(0)
    basis, images, vector = np.zeros((0, n)), np.zeros((0, n)), np.zeros(n)
    for _ in range(min(PRODUCTS, n)):
        # The random part goes on where the Krylov space ends.
        for candidate in (vector, random.normal(size=n)):
            vector = project(candidate)
            for _ in range(2):
                vector = vector - (basis @ vector) @ basis
            if is_new := np.linalg.norm(vector) > STEP * np.linalg.norm(candidate):
                break
        if not is_new:
            break
        unit = vector / np.linalg.norm(vector)
        if not np.isfinite(vector := product(unit)).all():
            break
        basis, images = np.vstack([basis, unit]), np.vstack([images, vector])
    reduced = basis @ images.T
    curvatures, directions = np.linalg.eigh(reduced + reduced.T)
    return directions[:, 0] @ basis if curvatures.size and curvatures[0] < 0.0 else None
