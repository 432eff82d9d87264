"""Tables and splines against SciPy's and NumPy's own values."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import interpolate
from spellings import assert_exact, compiled

import psopt
from psopt.special import spline

RANDOM = np.random.default_rng(0)
GRID, OTHER = np.cumsum(RANDOM.uniform(0.1, 1, 9)), np.linspace(-1, 7, 7)
CURVE, SURFACE = np.sin(GRID), np.sin(GRID[:, None] * OTHER / 4)
POINTS = np.concatenate([RANDOM.uniform(GRID[0], GRID[-1], 10), [GRID[0] - 0.4, GRID[-1] + 0.7]])

CURVES = {
    "cubic": interpolate.CubicSpline(GRID, CURVE),
    "periodic": interpolate.CubicSpline(GRID, np.append(CURVE[:-1], CURVE[0]), bc_type="periodic"),
    "vector": interpolate.CubicSpline(GRID, SURFACE[:, :2]),
    "vector first": interpolate.CubicSpline(GRID, SURFACE.T[:2], axis=1),
    "pchip": interpolate.PchipInterpolator(GRID, CURVE),
    "akima": interpolate.Akima1DInterpolator(GRID, CURVE, extrapolate=True),
    "derivative": interpolate.CubicSpline(GRID, CURVE).derivative(),
    "descending": interpolate.PPoly(RANDOM.normal(size=(3, 8)), GRID[::-1]),
    "bernstein": interpolate.BPoly(RANDOM.normal(size=(4, 8)), GRID),
    "b-spline": interpolate.make_interp_spline(GRID, CURVE, 5),
    "b-spline of vectors": interpolate.make_interp_spline(GRID, SURFACE.T[:2], 2, axis=1),
    **{f"ext {ext}": interpolate.UnivariateSpline(GRID, CURVE, s=0.01, ext=ext) for ext in (0, 1, 3)},
    "interp1d": interpolate.interp1d(GRID, CURVE, bounds_error=False, fill_value=(2, 3)),
    "interp1d cubic": interpolate.interp1d(GRID, CURVE, "cubic", fill_value="extrapolate"),
}


@pytest.mark.parametrize("name", CURVES)
def test_curves(name):
    fitted = CURVES[name]
    assert_exact(compiled(spline(fitted), POINTS), lambda x: fitted(x).ravel(), POINTS)


def test_knots_coefficients_and_degree_as_a_tuple():
    tck = interpolate.splrep(GRID, CURVE)
    assert_exact(compiled(spline(tck), POINTS), lambda x: interpolate.splev(x, tck), POINTS)


SURFACES = {
    "bivariate": interpolate.RectBivariateSpline(GRID, OTHER, SURFACE, ky=2),
    "linear": interpolate.RegularGridInterpolator((GRID, OTHER), SURFACE, bounds_error=False, fill_value=None),
    "cubic": interpolate.RegularGridInterpolator((GRID, OTHER), SURFACE, "cubic", bounds_error=False, fill_value=4),
    "tensor": interpolate.NdBSpline((np.linspace(-9, 9, 12), np.linspace(-9, 9, 11)), SURFACE, (2, 3)),
}


@pytest.mark.parametrize("name", SURFACES)
def test_surfaces(name):
    fitted = SURFACES[name]
    values = (lambda x: fitted.ev(x[:6], x[6:])) if name == "bivariate" else (lambda x: fitted(x.reshape(2, 6).T))
    assert_exact(compiled(lambda x: spline(fitted)(x[:6], x[6:]), POINTS), values, POINTS)
    np.testing.assert_array_equal(spline(fitted)(POINTS[:6], POINTS[6:]), values(POINTS))


def test_points_along_the_last_axis_and_in_an_element():
    fitted = interpolate.RegularGridInterpolator((OTHER,) * 3, RANDOM.normal(size=(7, 7, 7)))
    table = spline(fitted)
    for build in (lambda x: table(x.reshape(4, 3)), lambda x: psopt.element(lambda *p: table(*p))(*x.reshape(4, 3).T)):
        assert_exact(compiled(build, POINTS), lambda x: fitted(x.reshape(4, 3)), POINTS)


@pytest.mark.parametrize("grid", [np.linspace(0, 1, 101), np.geomspace(1e-12, 1e6, 300), np.array([1.0, 2, 2, 3])])
def test_every_piece_of_a_table_is_found(grid):
    values = RANDOM.normal(size=grid.size)
    x = np.concatenate([grid, np.nextafter(grid, -np.inf), np.nextafter(grid, np.inf), [-1e300, 1e300, np.nan]])
    model = compiled(lambda x: [np.interp(x, grid, values), np.searchsorted(grid, x[:-1])], x)
    expected = np.concatenate([np.interp(x, grid, values), np.searchsorted(grid, x[:-1])])
    np.testing.assert_allclose(model.constraints(x), expected, atol=1e-14)


def test_the_program_does_not_grow_with_the_table():
    def length(count):
        grid = np.linspace(0, 9, count)
        model = compiled(spline(interpolate.CubicSpline(grid, np.sin(grid))), POINTS)
        return sum(len(batch.function.code) for batch in model.plan.structure.batches)

    assert length(10) == length(100_000)


def test_outside_its_grid_a_spline_says_so():
    problem = psopt.Problem()
    problem.minimize(spline(interpolate.CubicSpline(GRID, CURVE, extrapolate=False))(problem.variables("x", start=-5)))
    assert "outside its grid" in psopt.solve(problem).message


def test_a_compiled_model_finds_its_tables_in_another_process():
    model = compiled(lambda x: psopt.special.gammaln(2 + spline(CURVES["cubic"])(x)), POINTS)
    expected = model.jacobian(POINTS).sum()
    script = "import pickle, sys; model, x = pickle.load(sys.stdin.buffer); print(float(model.jacobian(x).sum()))"
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps((model, POINTS)), capture_output=True)
    assert float(done.stdout) == expected, done.stderr
