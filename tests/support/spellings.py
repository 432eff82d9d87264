"""Checks that a line of NumPy means on terms what it means on numbers.

A line may use `u` (8 positive numbers), `M` (3 by 3), `B` (5 by 5), `S` (2 by 3 by 3), all of them variables, and data.
"""

import re

import numpy as np
import scipy.special

import psopt
import psopt.special

RANDOM = np.random.default_rng(7)
DATA = {"w": RANDOM.uniform(0.5, 2.0, 8), "C": RANDOM.normal(size=(3, 3)), "D": RANDOM.normal(size=(5, 8))}
DATA |= {"t": np.cumsum(RANDOM.uniform(0.1, 0.4, 8)), "np": np, "la": np.linalg, "P": np.polynomial}
STARTS = {
    "u": np.array([0.83, 0.31, 1.47, 0.62, 1.91, 1.13, 0.44, 1.69]),
    "M": RANDOM.normal(size=(3, 3)),
    "B": RANDOM.normal(size=(5, 5)),
    "S": RANDOM.normal(size=(2, 3, 3)),
}


def flat(value):
    if isinstance(value, tuple | list):
        return np.concatenate([flat(each) for each in value])
    return np.ravel(value)


def shapes(value):
    return [shapes(each) for each in value] if isinstance(value, tuple | list) else np.shape(value)


class Line:
    """Statements may come first, each ended by a semicolon."""

    def __init__(self, text, **names):
        self.used = [name for name in STARTS if re.search(rf"\b{name}\b", text)]
        self.start = flat([STARTS[name] for name in self.used])
        *statements, last = text.split("; ")
        sizes = np.cumsum([0] + [STARTS[name].size for name in self.used])
        parts = [
            f"{k} = v[{a}:{b}].reshape({STARTS[k].shape})" for k, a, b in zip(self.used, sizes, sizes[1:], strict=False)
        ]
        source = "def line(v):\n " + "\n ".join([*parts, *statements, f"return {last}"])
        source += "\ndef of_scalars(*scalars):\n return tuple(flat(line(np.array(scalars))))"
        ours, theirs = ({**DATA, **names, "special": each, "flat": flat} for each in (psopt.special, scipy.special))
        exec(source, ours)
        exec(source, theirs)
        self.on_terms, self.on_scalars, self.on_numbers = ours["line"], ours["of_scalars"], theirs["line"]

    def values(self, point):
        return flat(self.on_numbers(point.copy())).astype(float)


def compiled(build, start):
    problem = psopt.Problem()
    problem.constrain("rows", psopt.between(None, flat(build(problem.variables("v", start.shape))), 0))
    return problem.compile()


def assert_exact(model, function, point):
    """Values against NumPy's, and derivatives against differences along a random direction."""
    random, step = np.random.default_rng(0), 1e-6
    direction, y = random.normal(size=point.size), random.normal(size=model.m)

    def close(actual, expected, tolerance):
        np.testing.assert_allclose(actual, expected, 0, tolerance * np.abs(expected).max(initial=1), equal_nan=False)

    ahead, behind = point + step * direction, point - step * direction
    close(model.constraints(point), function(point), 1e-11)
    close(model.jacobian(point) @ direction, (function(ahead) - function(behind)) / (2 * step), 1e-6)
    bend = (model.jacobian(ahead) - model.jacobian(behind)).T @ y / (2 * step)
    close(model.hessian(point, y) @ direction, bend, 1e-6)
    close(model.hessian_product(point, y, direction), bend, 1e-6)


def assert_like_numpy(text, **names):
    line = Line(text, **names)
    terms = line.on_terms(psopt.Problem().variables("v", line.start.size))
    assert shapes(terms) == shapes(line.on_numbers(line.start.copy()))
    assert_exact(compiled(line.on_terms, line.start), line.values, line.start)


def assert_like_numpy_in_an_element(text, **names):
    line = Line(text, **names)
    starts = np.stack([line.start, 1.01 * line.start], axis=1)
    model = compiled(lambda v: psopt.element(line.on_scalars)(*v), starts)

    def values(point):
        return np.stack([line.values(each) for each in point.reshape(-1, 2).T], axis=1).ravel()

    assert_exact(model, values, starts.ravel())


def assert_true_sparsity(text, **names):
    """No entry of a pattern is 0 at a point in general position."""
    line = Line(text, **names)
    model = compiled(line.on_terms, line.start)
    y = np.random.default_rng(0).normal(size=model.m)
    for matrix in (model.jacobian(line.start), model.hessian(line.start, y)):
        assert (np.abs(matrix.data) > 1e-13).all(), f"{(np.abs(matrix.data) <= 1e-13).sum()} of {matrix.nnz}"
