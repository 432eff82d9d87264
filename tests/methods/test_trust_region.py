import numpy as np
import pytest
import scipy.sparse.linalg
from checks import assert_consistent, plane, rosenbrock

import psopt
from psopt import InputError, TrustRegion
from psopt_problems import minsurf, torsion


def exact_inverse(matrix):
    return scipy.sparse.linalg.splu(matrix.tocsc()).solve


VARIANTS = [
    {},
    {"region": "ball"},
    {"cauchy": "exact"},
    {"cauchy": "exact", "region": "ball", "subspace": "cg"},
    {"memory": 3},
    {"backtracks": 0},
    {"scaling": "curvature"},
    {"subspace": "direct"},
    {"subspace": "products"},
    *(
        {"subspace": "cg", "preconditioner": name}
        for name in ("none", "diagonal", "band", "incomplete-cholesky", "modified-cholesky")
    ),
]


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_every_variant_solves_an_obstacle_problem(options):
    result = psopt.solve(minsurf.build(size=50), TrustRegion(**options))
    assert result.success
    assert result.objective == pytest.approx(2.388573516, rel=1e-8)
    iterative = options.get("subspace") in ("cg", "products")
    assert (result.counts["cg_iterations"] > 0) == iterative
    assert (result.counts["factorizations"] > 0) == (not iterative or "modified-cholesky" in options.values())


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_every_variant_follows_a_curved_valley_to_a_bound(options):
    problem, x, y = plane([-1.2, 1.0], upper=[0.5, np.inf])
    problem.minimize(rosenbrock(x, y))
    result = psopt.solve(problem, TrustRegion(**options))
    assert_consistent(problem, result)
    assert result.x[0] == 0.5 and result.x[1] == pytest.approx(0.25) and result.z[0] == pytest.approx(1)


@pytest.mark.parametrize("subspace", ["direct", "cg", "products"])
def test_negative_curvature_leads_off_a_saddle(subspace):
    """The gradient along y is 0 on the whole line y = 0."""
    problem, x, y = plane([3.0, 0.0])
    problem.minimize(x**2 + (y**2 - 1) ** 2)
    result = psopt.solve(problem, TrustRegion(subspace=subspace))
    assert result.success
    np.testing.assert_allclose(np.abs(result.x), [0, 1], atol=1e-7)


def test_without_the_second_order_test_cg_stops_at_the_saddle():
    """In a model too large for the driver's own challenge."""
    problem = psopt.Problem()
    x, y = problem.variables("x", 40, start=3.0), problem.variables("y", start=0.0)
    problem.minimize((x**2).sum() + (y**2 - 1) ** 2)
    assert psopt.solve(problem, TrustRegion(subspace="cg", second_order=False)).objective == pytest.approx(1)


def test_one_bad_direction_among_many_is_found():
    problem = psopt.Problem()
    x = problem.variables("x", 20_000, start=np.arange(20_000) != 777)
    problem.minimize(((x**2 - 1) ** 2 + 0.0).sum() + (x[0] - 2) ** 2 * 1e-3)
    assert psopt.solve(problem, TrustRegion()).objective < 1e-2


def test_only_memory_lets_the_objective_rise():
    problem, x, y = plane([-1.2, 1.0])
    problem.minimize(rosenbrock(x, y))
    for memory in (0, 4):
        result = psopt.solve(problem, TrustRegion(memory=memory))
        values = [record.objective for record in result.history]
        assert result.success and (np.diff(values) > 0).any() == bool(memory)
        assert all(values[k] <= max(values[max(k - 1 - memory, 0) : k]) for k in range(1, len(values)))


@pytest.mark.parametrize(("region", "length"), [("box", 0.1), ("ball", 0.01)])
def test_the_first_step_has_the_regions_length(region, length):
    problem = psopt.Problem()
    problem.minimize(((problem.variables("x", 100) - 5) ** 2).sum())
    result = psopt.solve(problem, TrustRegion(region=region, radius=0.1), max_iterations=1)
    np.testing.assert_allclose(result.x, length, rtol=1e-6)


def test_a_function_undefined_on_its_bound():
    problem = psopt.Problem()
    x = problem.variables("x", 3, start=1.0, lower=0.0)
    problem.minimize((x * np.log(x) + np.array([0.0, 5.0, 12.0]) * x).sum())
    np.testing.assert_allclose(psopt.solve(problem, TrustRegion()).x, np.exp([-1.0, -6.0, -13.0]), rtol=1e-5)


def test_better_preconditioners_take_fewer_iterations():
    problem = torsion.build(size=40)
    counts = [
        psopt.solve(problem, TrustRegion(subspace="cg", preconditioner=choice)).counts["cg_iterations"]
        for choice in ("diagonal", "band", "incomplete-cholesky", exact_inverse)
    ]
    assert counts == sorted(set(counts), reverse=True)


@pytest.mark.parametrize(
    ("build", "cause"),
    [(lambda a: None, "must return"), (lambda a: lambda r: r[1:], "shape"), (lambda a: -a, "positive definite")],
)
def test_a_wrong_preconditioner_is_named(build, cause):
    with pytest.raises(InputError, match=cause):
        psopt.solve(torsion.build(size=5), TrustRegion(subspace="cg", preconditioner=build))


@pytest.mark.parametrize("model", [torsion, minsurf])
def test_multigrid_agrees_with_factorizations_on_a_fine_grid(model):
    problem = model.build(size=110)
    fast, direct = (psopt.solve(problem, TrustRegion(subspace=subspace)) for subspace in ("auto", "direct"))
    assert fast.success and direct.success and fast.counts["factorizations"] == 0
    assert fast.counts["cg_iterations"] < 150
    assert fast.objective == pytest.approx(direct.objective, rel=1e-9)


def test_multigrid_gives_way_on_a_grid_that_is_not_convex():
    problem = psopt.Problem()
    v = problem.variables("v", (110, 110), start=0.01)
    smoothness = ((v[1:] - v[:-1]) ** 2).sum() + ((v[:, 1:] - v[:, :-1]) ** 2).sum()
    problem.minimize(smoothness + 0.01 * ((v**2 - 1) ** 2).sum())
    result = psopt.solve(problem, TrustRegion())
    assert result.success and result.objective < 1e-9


def test_rows_are_refused():
    problem, x, y = plane([0.0, 0.0])
    problem.constrain("total", x + y == 0)
    with pytest.raises(InputError, match=r"bounds alone.*total"):
        psopt.solve(problem, "trust-region")


@pytest.mark.parametrize(
    "options",
    [
        {"region": "disc"},
        {"memory": -1},
        {"memory": 1.5},
        {"radius": 0},
        {"expand_ratio": 0.001},
        {"preconditioner": "amg"},
        {"preconditioner": "band", "subspace": "products"},
        {"preconditioner": "band", "subspace": "direct"},
        {"cauchy": "exact", "subspace": "products"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        TrustRegion(**options)


@pytest.mark.parametrize("start", [-400.0, -1000.0, -3000.0])
def test_a_step_that_leaps_past_a_minimum_and_far_down_a_cliff_is_refused(start):
    """The slope is 0 where `t / sqrt(1 + t**2) = exp(t) / 1000`: at 0.001001, and on a ridge near 7."""
    problem = psopt.Problem()
    t = problem.variables("x", start=start) - 100
    problem.minimize(np.sqrt(1 + t**2) - np.exp(t) / 1000)
    assert psopt.solve(problem).x[0] == pytest.approx(100.001001, abs=1e-6)


def test_steps_go_further_than_newtons_on_a_quartic():
    """Newton's own steps shrink x by 2/3, and would take 28 to bring it from 10 to 1e-4."""
    problem = psopt.Problem()
    problem.minimize(((problem.variables("x", 3, start=11.0) - 1) ** 4).sum())
    result = psopt.solve(problem, "trust-region")
    assert result.success and result.iterations < 14
    np.testing.assert_allclose(result.x, 1, atol=1e-4)
