"""Presolve in a solve, poor starts, complementarity and flowsheets."""

import numpy as np
import pytest
from checks import ROW_METHODS, assert_consistent, assert_derivatives

import psopt
from psopt.basics.work import Work
from psopt.methods.automatic.doubts import Hollow
from psopt.point import Point
from psopt.reformulations.elastic import Elastic


def solved(problem, *method, **options):
    result = psopt.solve(problem, *method, **options)
    assert result.status == "optimal", result.message
    assert_consistent(problem, result)
    return result


def blend():
    """With a = 2b and a <= 1 binding, b = 1/2. The multipliers then follow by hand, from the cost down."""
    problem = psopt.Problem()
    a, b, cost = (problem.variables(name) for name in ("a", "b", "cost"))
    problem.minimize(2 * cost)
    problem.constrain("defined", (a - 2) ** 2 + (b - 1.25) ** 2 - cost == 0)
    problem.constrain("ratio", a - 2 * b == 0)
    problem.constrain("cap", 2 * a <= 2)
    problem.constrain("loose", a <= 7)
    return problem


@pytest.mark.parametrize("presolve", [True, False, None])
@pytest.mark.parametrize("method", ROW_METHODS.values(), ids=ROW_METHODS)
def test_presolve_changes_neither_the_point_nor_the_multipliers(method, presolve):
    result = solved(blend(), method, presolve=presolve)
    assert result.x == pytest.approx([1, 0.5, 1.5625], abs=1e-6)
    assert result.y == pytest.approx([2, -1.5, 2.75, 0], abs=1e-6)


def test_a_presolved_problem_is_solved_again_from_its_result():
    problem = blend()
    first = solved(problem, presolve=True)
    problem["cap"].upper = 2.2
    assert solved(problem, start=first, presolve=True).x[:2] == pytest.approx([1.1, 0.55], abs=1e-6)


def test_presolve_alone_solves_what_the_linear_rows_fix():
    problem = psopt.Problem()
    x = problem.variables("x", 3)
    problem.minimize(np.exp(x).sum())
    problem.constrain("first", x[0] == 1)
    problem.constrain("steps", x[1:] - x[:-1] == 1)
    result = solved(problem, presolve=True)
    assert result.iterations == 0 and result.x == pytest.approx([1, 2, 3])


def test_an_objective_defined_over_dense_data_is_folded_in():
    data = np.random.default_rng(0).normal(size=(3000, 60))
    problem = psopt.Problem()
    weights, loss = problem.variables("weights", 60), problem.variables("loss")
    problem.minimize(loss)
    problem.constrain("defined", loss == np.log1p(np.exp(data @ weights)).sum())
    problem.constrain("least", weights[2] >= 0.2)
    result = solved(problem, presolve=True)
    assert result.multipliers("defined") == -1.0 and result.iterations < 20


def test_presolve_must_be_a_truth_value():
    with pytest.raises(psopt.InputError, match="presolve must be"):
        psopt.solve(blend(), presolve="off")


@pytest.mark.parametrize("options", [{}, {"presolve": True}, {"max_iterations": 1}])
def test_contradicting_linear_rows_are_named(options):
    problem = psopt.Problem()
    feed, product, heat = (
        problem.variables(name, lower=0, upper=top) for name, top in zip("fph", (10, 99, 99), strict=True)
    )
    problem.minimize(heat)
    problem.constrain("duty", heat == feed**2)
    problem.constrain("yield", product <= 0.8 * feed)
    problem.constrain("demand", product >= 9)
    result = psopt.solve(problem, **options)
    assert result.status == "infeasible"
    proof = result.message.split(". ")[0]
    assert all(part in proof for part in ("no feasible point exists", "yield", "demand", "bounds of f"))
    assert "duty" not in proof and "another start" not in result.message
    assert "Presolve" not in psopt.solve(problem, presolve=False).message


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_start_is_found_inside_a_chain_of_logarithms(unit):
    """The gaps sum to 1 and have equal weights, so they are equal."""
    problem = psopt.Problem()
    x = problem.variables("x", 19, lower=0, upper=unit)
    problem.maximize(np.log(np.diff(np.concatenate([[0.0], x, [unit]]))).sum())
    assert solved(problem).x == pytest.approx(unit * np.arange(1, 20) / 20, rel=1e-6)


def test_a_start_is_found_inside_a_long_chain():
    problem = psopt.Problem()
    x = problem.variables("x", 5000)
    problem.minimize((np.diff(x) - np.log(np.diff(x))).sum() + x[0] ** 2)
    assert np.diff(solved(problem).x) == pytest.approx(1, abs=1e-6)


def test_a_start_is_found_inside_nested_domains_and_long_sums():
    problem = psopt.Problem()
    x, angle = problem.variables("x", 20), problem.variables("angle", start=5.0)
    level = problem.parameters("level", 300.0)
    inner = np.log(x.sum() - level) - 2
    problem.minimize(inner - 2 * np.sqrt(inner) + (np.diff(x) ** 2).sum() + (np.arcsin(angle) - 0.5) ** 2)
    assert solved(problem).x == pytest.approx([(300 + np.exp(3)) / 20] * 20 + [np.sin(0.5)], rel=1e-6)


def test_a_start_is_found_where_a_likelihood_does_not_underflow():
    data = np.array([880.0, 900.0, 920.0])
    problem = psopt.Problem()
    mean, spread = problem.variables("mean"), problem.variables("spread", lower=0)
    problem.maximize(np.log(np.exp(-0.5 * ((data - mean) / spread) ** 2) / spread).sum())
    assert solved(problem).x == pytest.approx([900, data.std()])


def test_other_starts_come_before_infeasible():
    """From 0 the violation falls to a local minimum at x = 1. The one root is at -2.3553."""
    problem = psopt.Problem()
    x = problem.variables("x", lower=-5, upper=5)
    problem.constrain("cubic", x**3 - 3 * x + 6 == 0)
    assert psopt.solve(problem, "interior-point").status == "infeasible"
    first, second = solved(problem), solved(problem)
    assert first.x == pytest.approx([np.roots([1, 0, -3, 6]).real.min()])
    assert first.iterations == second.iterations


def test_other_starts_stop_soon_when_they_agree():
    problem = psopt.Problem()
    x = problem.variables("x", 2, start=1.0)
    problem.constrain("discs", np.stack([x @ x, (x - 3) @ (x - 3)]) <= 1)
    alone, result = psopt.solve(problem, "interior-point"), psopt.solve(problem)
    assert result.status == "infeasible" and result.x == pytest.approx([1.5, 1.5], abs=1e-4)
    assert result.iterations < 20 * alone.iterations


@pytest.mark.parametrize("written", ["complements", "products", "inner product"])
def test_each_pair_keeps_its_better_side(written):
    first, second = np.random.default_rng(0).uniform(1, 3, (2, 40))
    problem = psopt.Problem()
    a, b = problem.variables("a", 40, lower=0), problem.variables("b", 40, lower=0)
    problem.minimize(((a - first) ** 2 + (b + second) ** 2 * (first > 2) + (b - second) ** 2 * (first <= 2)).sum())
    forms = {"complements": psopt.complements(a, b), "products": a * b == 0, "inner product": a @ b <= 0}
    problem.constrain("pairs", forms[written])
    result = solved(problem)
    is_a = result[a] > result[b]
    assert np.minimum(result[a], result[b]).max() < 1e-8
    assert np.where(is_a, result[a], result[b]) == pytest.approx(np.where(is_a, first, second), abs=1e-6)
    assert is_a[first > 2].all()


def test_a_leader_and_a_follower():
    """The follower's best reply to x is y = max(0, (10 - x) / 2), so the leader's profit x (10 - x - y) peaks at 5."""
    problem = psopt.Problem()
    x, y = problem.variables("x", lower=0), problem.variables("y")
    problem.maximize(x * (10 - x - y))
    problem.constrain("reply", psopt.complements(y, x + 2 * y - 10))
    assert solved(problem).x == pytest.approx([5, 2.5], abs=1e-6)


def test_the_mixed_form_solves_an_obstacle_problem():
    """It is the first-order condition of the bounded quadratic below."""
    n, load = 30, 0.02 * np.sin(np.linspace(0, 2 * np.pi, 30))
    matrix = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    problem, energy = psopt.Problem(), psopt.Problem()
    u, v = problem.variables("u", n), energy.variables("v", n, lower=-0.2, upper=0.3)
    problem.constrain("contact", psopt.complements(psopt.between(-0.2, u, 0.3), matrix @ u - load))
    energy.minimize(0.5 * v @ (matrix @ v) - load @ v)
    assert solved(problem).x == pytest.approx(solved(energy).x, abs=1e-6)


def test_a_solution_with_no_multipliers_is_reached():
    """Both sides are 0 at the solution, and relaxing the pair would gain at first order (Scheel and Scholtes 2000)."""
    problem = psopt.Problem()
    z = problem.variables("z", 3, lower=(0, 0, -np.inf), start=(0, 1, 0))
    problem.minimize(z[0] + z[1] - z[2])
    problem.constrain("cone", z[2] <= 4 * z[:2])
    problem.constrain("pair", psopt.complements(z[0], z[1]))
    assert solved(problem).x == pytest.approx([0, 0, 0], abs=1e-7)


def test_both_sides_of_a_pair_vanish_to_the_tolerance_and_not_just_their_product():
    problem = psopt.Problem()
    a, b = problem.variables("a", start=1.0), problem.variables("b", start=1.0)
    problem.minimize(a**2 + b**2 + 1)
    problem.constrain("pair", psopt.complements(a, b))
    assert np.abs(solved(problem).x).min() < 1e-7


def test_pairs_that_cannot_hold_are_infeasible():
    problem = psopt.Problem()
    a, b = problem.variables("a", lower=1), problem.variables("b", lower=2)
    problem.minimize(a + b)
    problem.constrain("pair", psopt.complements(a, b))
    assert psopt.solve(problem).status == "infeasible"


def test_the_elastic_models_derivatives_match_differences():
    problem = psopt.Problem()
    x = problem.variables("x", 15, lower=0)
    problem.minimize(np.sin(x).sum() ** 2)
    problem.constrain("rows", psopt.between([0, -np.inf, 1, 0], x[:4] * x[1:5], [0, 0, 2, np.inf]))
    elastic = Elastic(problem.compile(), np.array([0, 2]), np.array([1]), 3.0)
    assert (elastic.n, elastic.m) == (19, 3)
    assert_derivatives(elastic, np.linspace(0.5, 2, 19))


@pytest.mark.parametrize(("wanted", "has_ports"), [(0.3, False), (4.0, False), (0.3, True)])
def test_a_flow_does_not_slide_to_zero(wanted, has_ports):
    """Ports are copies of the concentrations, which keep those in an equation even at zero flow."""
    problem = psopt.Problem()
    q = problem.variables("q", start=0.1, lower=0)
    out, a, b = (problem.variables(name, lower=0) for name in ("out", "a", "b"))
    passed = problem.variables("ports", 2) if has_ports else [a]
    problem.minimize((q - wanted) ** 2)
    problem.constrain("balances", np.stack([q - out, 5 * q - out * a - passed[0], 0.01 * q + passed[0] - out * b]) == 0)
    if has_ports:
        problem.constrain("copies", passed == np.stack([a, b]))
    assert solved(problem)[q] == pytest.approx(wanted, abs=1e-6)


def test_a_cascade_is_started_unit_after_unit():
    """Each stage's equation is gentle given the one before, and together they overshoot beyond all measure."""
    problem = psopt.Problem()
    x = problem.variables("x", 60, start=3.0)
    problem.constrain("feed", x[0] == 0.5)
    problem.constrain("stages", np.arctan(x[1:]) == np.arctan(np.cos(3 * x[:-1])))
    expected = [0.5]
    for _ in range(59):
        expected.append(np.cos(3 * expected[-1]))
    result = solved(problem, max_iterations=60)
    assert result.x[:8] == pytest.approx(expected[:8], abs=1e-5)


def test_the_parts_with_too_many_and_too_few_equations_are_named():
    problem = psopt.Problem()
    t, p, split, flow = (
        problem.variables(name, shape, start=1.0) for name, shape in zip("tpsf", ((), (), 2, ()), strict=True)
    )
    problem.constrain("heater", t**3 == 8)
    problem.constrain("valve", p**3 == 27)
    problem.constrain("boiling", p == np.exp(t))
    problem.constrain("feed", flow * t == 4)
    problem.constrain("splitter", split.sum() == flow)
    result = psopt.solve(problem)
    assert result.status == "infeasible"
    assert "Over-determined: 3 equations (heater, valve and boiling) in 2 free variables (t and p)." in result.message
    assert "Under-determined: 2 variables (s[0] and s[1]) in 1 equation (splitter)" in result.message


def runs(result):
    return 1 + sum(each.details.get("note") == "second opinion" for each in result.history)


def concave(slope):
    """On [0, 1] each term has a minimum at 0. It has a lower one at 1 if the slope is below 1."""
    problem = psopt.Problem()
    x = problem.variables("x", 3, lower=0, upper=1)
    problem.minimize((slope * x - x**2).sum())
    problem.constrain("loose", x.sum() <= 5)
    return problem


@pytest.mark.parametrize(
    ("slope", "narrow", "very_narrow"), [(0.2, True, True), (0.8, True, False), (1.2, False, False)]
)
def test_the_hollow_around_a_vertex_ends_where_the_objective_is_back_at_its_value(slope, narrow, very_narrow):
    model = concave(slope).compile()
    hollow = Hollow(model, Point.at(model, np.zeros(3), np.zeros(1)), Work())
    assert (hollow.ends_within(1.0), hollow.ends_within(1 / 3)) == (narrow, very_narrow)


def test_with_no_start_only_a_doubtful_solution_gets_a_second_opinion():
    assert runs(solved(concave(4.0))) == 1
    problem = psopt.Problem()
    x = problem.variables("x", 2, lower=0, upper=10)
    problem.minimize(x.sum() - x[0] * x[1] * 6)
    problem.constrain("loose", x.sum() <= 30)
    assert solved(problem, "interior-point").objective == pytest.approx(0, abs=1e-6)
    assert solved(problem).x == pytest.approx([10, 10])


def test_a_defined_objective_takes_no_more_steps_than_the_plain_one():
    """Newton's method needs one step for a quadratic, but not along the parabola that its row draws."""
    problem = psopt.Problem()
    x, cost = problem.variables("x", 4), problem.variables("cost")
    problem.minimize(cost)
    problem.constrain("defined", cost == ((x - np.arange(4.0)) ** 2).sum())
    problem.constrain("total", x.sum() == 10)
    result = solved(problem)
    assert result.iterations == 1 and result.x == pytest.approx([1, 2, 3, 4, 4])


def test_a_long_descent_that_needs_no_factors_is_not_handed_to_a_method_that_does():
    """Each term is least at `s = 1.8955`, where `s = 2 sin(s)`, with the value 2.3168. The sparsity is as if random."""
    problem, index = psopt.Problem(), np.arange(size := 2500)
    x = problem.variables("x", size, start=index + 1.0)
    sums = x + x[(3 * index + 1) % size] + x[(7 * index + 4) % size]
    problem.minimize((sums**2 + 4 * np.cos(sums)).mean())
    result = psopt.solve(problem)
    assert result.success and result.objective == pytest.approx(2.3168, rel=1e-2)
    assert result.iterations > 500 and {record.method for record in result.history} == {"trust-region"}
