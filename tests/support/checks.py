"""Independent references for the tests: finite differences, and the first-order conditions."""

import numpy as np

import psopt


def differenced(function, x, step=1e-5):
    """The derivative of a function of a vector, by central differences, with the variable as last index."""
    columns = [(function(x + step * unit) - function(x - step * unit)) / (2 * step) for unit in np.eye(x.size)]
    return np.moveaxis(np.array(columns), 0, -1)


def assert_derivatives(model, x, seed=0, tolerance=1e-6):
    """Every derivative that the model offers agrees with differences of the order below."""
    random = np.random.default_rng(seed)
    y, v, weight = random.normal(size=model.m), random.normal(size=model.n), 0.7

    def close(actual, expected):
        np.testing.assert_allclose(actual, expected, atol=tolerance * max(1, np.abs(expected).max(initial=0)))

    close(model.gradient(x), differenced(model.objective, x))
    close(model.jacobian(x).toarray(), differenced(model.constraints, x))
    hessian = differenced(lambda z: weight * model.gradient(z) + model.jacobian(z).T @ y, x)
    close(model.hessian(x, y, weight).toarray(), hessian)
    close(model.hessian_product(x, y, v, weight), hessian @ v)
    close(model.curvature(x, y, weight).dot(v), hessian @ v)


def measures(model, x, y, rounding=0.0):
    """Violation and optimality of a point, written out plainly and apart from the solver's own verdict.

    `rounding` is the share of its own terms that is taken off each residual.
    """
    gradient, y = model.sense * model.gradient(x), model.sense * y
    z = -(gradient + model.jacobian(x).T @ y)
    values = np.concatenate([x, model.constraints(x)])
    lower, upper = (
        np.concatenate([model.lower, model.row_lower]),
        np.concatenate([model.upper, model.row_upper]),
    )
    nearest = np.clip(values, lower, upper)
    multipliers = np.concatenate([z, y])
    distance = np.abs(np.where(multipliers > 0, upper, lower) - values)
    excess, sizes = np.abs(values - nearest), np.abs(multipliers)
    if rounding:
        jacobian, bending = abs(model.jacobian(x)), model.curvature(x, y, model.sense).magnitudes().dot(np.abs(x))
        for each in (excess, distance):
            each[model.n :] -= rounding * (jacobian @ np.abs(x) + np.abs(values[model.n :]))
        sizes[: model.n] -= rounding * np.nan_to_num(bending + np.abs(gradient) + jacobian.T @ np.abs(y), posinf=0)
    violation = np.max(excess / np.maximum(1, np.abs(nearest)), initial=0)
    largest = np.max(np.maximum(sizes, 0) * np.minimum(1, distance), initial=0)
    return violation, largest / max(1, np.abs(gradient).max(initial=0))


ROW_METHODS = {
    "auto": "auto",
    "interior-point": "interior-point",
    "interior-point-cg": psopt.InteriorPoint(step="cg"),
    "augmented-lagrangian": "augmented-lagrangian",
    "lagrangian-barrier": "lagrangian-barrier",
    "penalty": "penalty",
}
ALL_METHODS = {**ROW_METHODS, "trust-region": "trust-region"}


def plane(start, lower=-np.inf, upper=np.inf):
    """A problem with two variables, and those."""
    problem = psopt.Problem()
    return problem, *problem.variables("v", 2, start=start, lower=lower, upper=upper)


def rosenbrock(x, y):
    return (1 - x) ** 2 + 100 * (y - x**2) ** 2


def assert_consistent(problem, result):
    """Every field of the result belongs to its x, and `optimal` is true."""
    model, x = problem.compile(), result.x
    assert ((model.lower <= x) & (x <= model.upper)).all()
    assert result.objective == model.objective(x)
    np.testing.assert_array_equal(result.constraints, model.constraints(x))
    gradient, jacobian = model.gradient(x), model.jacobian(x)
    terms = np.abs(gradient) + abs(jacobian).T @ np.abs(result.y)
    assert (np.abs(gradient + jacobian.T @ result.y + result.z) <= 1e-12 * (1 + terms)).all()
    violation, optimality = measures(model, x, result.y)
    np.testing.assert_allclose(result.violation, violation, rtol=1e-9)
    np.testing.assert_allclose(result.optimality, optimality, rtol=1e-6, atol=1e-14 * (1 + terms.max(initial=0)))
    assert result.success == (result.status == "optimal")
    assert result.iterations == len(result.history) - 1
    if result.success:
        violation, optimality = measures(model, x, result.y, rounding=1000 * np.finfo(float).eps)
        assert violation <= 1e-6
        assert optimality <= 1e-5
