"""`derivative_test`: a model's derivatives beside differences of its values, one variable at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from psopt.basics.arrays import EPSILON, Vector
from psopt.model import Model

STEP = EPSILON ** (1.0 / 3.0)
"""Balances truncation and rounding in a difference of second order."""
ROUNDING = 100.0 * EPSILON


def derivative_faults(model: Model, x: Vector, order: str, tolerance: float) -> Iterator[str]:
    """A line for each entry that differs by more than `tolerance`, relative to its size."""
    x = np.clip(x, model.lower, model.upper)
    # Unequal weights keep the faults of two rows from cancelling.
    y = np.random.default_rng(0).uniform(0.5, 1.0, model.m)
    if order != "only-second-order":
        gradient, jacobian = model.gradient(x), model.jacobian(x).tocsc()
        for k, expected, noise in _differences(model, x, lambda at: np.append(*model.values(at))):
            given = np.append(gradient[k], jacobian[:, [k]].toarray())
            for i in _wrong(given, expected, noise, tolerance):
                name = f"the derivative of {model.row_name(i - 1) if i else 'the objective'}"
                yield _line(f"{name} by {model.variable_name(k)}", given[i], expected[i])
    if order != "first-order" and model.exact_curvature:
        hessian = model.hessian(x, y)
        for k, expected, noise in _differences(model, x, lambda at: model.lagrangian_gradient(at, y)):
            given = hessian[[k]].toarray()[0]
            for i in _wrong(given[: k + 1], expected[: k + 1], noise[: k + 1], tolerance):
                name = f"the Hessian's entry for {model.variable_name(k)} and {model.variable_name(i)}"
                yield _line(name, given[i], expected[i])


def _differences(model: Model, x: Vector, function: Callable[[Vector], Vector]) -> Iterator[tuple[int, Vector, Vector]]:
    """One-sided, so as to stay within the bounds. With each comes its uncertainty."""
    here = function(x)
    for k in np.flatnonzero(model.lower < model.upper).tolist():
        above, below = model.upper[k] - x[k], x[k] - model.lower[k]
        step = min(STEP * (abs(x[k]) or 1.0), 0.5 * max(above, below)) * (1.0 if above >= below else -1.0)
        move = np.where(np.arange(model.n) == k, step, 0.0)
        near, far = function(x + move), function(x + 2.0 * move)
        noise = (ROUNDING * np.abs(here) + np.abs(far - 2.0 * near + here)) / abs(step)
        yield k, (4.0 * near - 3.0 * here - far) / (2.0 * step), noise


def _wrong(given: Vector, expected: Vector, noise: Vector, tolerance: float) -> list[int]:
    return np.flatnonzero(~(np.abs(given - expected) <= tolerance * np.abs(expected) + noise)).tolist()


def _line(name: str, given: float, expected: float) -> str:
    return f"* {name} is {given:.8g}, but differences give {expected:.8g}."
