"""Models in the units that their users have. Answers are by hand, by root finding, or from a linear fit."""

import numpy as np
import pytest
from checks import ALL_METHODS, ROW_METHODS, assert_consistent, plane, rosenbrock
from scipy import optimize

import psopt

with_rows = pytest.mark.parametrize("method", ROW_METHODS.values(), ids=ROW_METHODS)
without_rows = pytest.mark.parametrize("method", ALL_METHODS.values(), ids=ALL_METHODS)


def solution(problem, method="auto", **options):
    result = psopt.solve(problem, method, **options)
    assert result.status == "optimal", result.message
    assert_consistent(problem, result)
    return result.x


def agree(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-5, atol=0)


@with_rows
@pytest.mark.parametrize("start", [[1e-7, 1e-7, 0.05, 1e-7], 1e-3, 1.0])
def test_ammonia_in_water(method, start):
    problem = psopt.Problem()
    proton, hydroxide, ammonia, ammonium = problem.variables("molar", 4, start=start, lower=0)
    problem.constrain("water", proton * hydroxide == 1e-14)
    problem.constrain("base", ammonium * hydroxide == 1.8e-5 * ammonia)
    problem.constrain("nitrogen", ammonia + ammonium == 0.05)
    problem.constrain("charge", proton + ammonium == hydroxide)
    root = optimize.brentq(lambda t: 1e-14 / t + 0.05 * 1.8e-5 / (t + 1.8e-5) - t, 1e-6, 1, xtol=1e-20)
    agree(solution(problem, method)[:2], [1e-14 / root, root])


def test_the_solubility_of_a_salt_beside_a_common_ion():
    problem = psopt.Problem()
    silver, iodide = problem.variables("molar", 2, lower=0)
    problem.constrain("product", silver * iodide == 8.5e-17)
    problem.constrain("balance", iodide - silver == 1e-3)
    agree(solution(problem), [8.5e-14, 1e-3])


@pytest.mark.parametrize("method", ["auto", "interior-point"])
def test_a_trace_species_at_least_gibbs_energy(method):
    potentials = np.array([0.0, 3.0, 25.0])
    problem = psopt.Problem()
    moles = problem.variables("moles", 3, start=1 / 3, lower=0)
    problem.minimize(8.314 * 300 * (moles * (potentials + np.log(moles))).sum())
    problem.constrain("total", moles.sum() == 1)
    agree(solution(problem, method), np.exp(-potentials) / np.exp(-potentials).sum())


@with_rows
def test_a_diode_behind_a_resistor(method):
    problem = psopt.Problem()
    volts, amperes = problem.variables("state", 2, start=[0.3, 0])
    problem.constrain("diode", amperes == 1e-14 * (np.exp(volts / 0.02585) - 1))
    problem.constrain("resistor", amperes == (5 - volts) / 4.7e9)
    root = optimize.brentq(lambda v: 1e-14 * np.expm1(v / 0.02585) - (5 - v) / 4.7e9, 0, 1, xtol=1e-15)
    agree(solution(problem, method), [root, (5 - root) / 4.7e9])


@without_rows
def test_a_filter_in_ohms_and_farads(method):
    omega = 2 * np.pi * np.logspace(1, 5, 30)
    problem = psopt.Problem()
    ohms, farads = problem.variables("parts", 2, start=[1e6, 1e-10], lower=0)

    def impedance(resistance, capacitance):
        return resistance / np.sqrt(1 + (omega * resistance * capacitance) ** 2)

    problem.minimize(((impedance(ohms, farads) - impedance(2.2e6, 33e-12)) ** 2).sum())
    agree(solution(problem, method), [2.2e6, 33e-12])


@with_rows
@pytest.mark.parametrize("wealth", [1.0, 5e9])
def test_least_variance_of_daily_returns(method, wealth):
    factors = np.random.default_rng(0).normal(size=(40, 5)) * 1e-4
    covariance = factors.T @ factors / 40
    problem = psopt.Problem()
    holdings = problem.variables("holdings", 5, lower=0)
    problem.minimize(holdings @ (covariance @ holdings))
    problem.constrain("invested", holdings.sum() == wealth)
    weights = np.linalg.solve(covariance, np.ones(5))
    agree(solution(problem, method), wealth * weights / weights.sum())


@without_rows
@pytest.mark.parametrize(("amplitude", "time"), [(3e-12, 2e-9), (4e9, 7e5), (5e-7, 1e8)])
def test_a_decay_fitted_in_any_units(method, amplitude, time):
    times = time * np.linspace(0, 4, 25)
    problem = psopt.Problem()
    height, lifetime = problem.variables("fit", 2, start=[2 * amplitude, 0.5 * time], lower=0)
    problem.minimize(((height * np.exp(-times / lifetime) - amplitude * np.exp(-times / time)) ** 2).sum())
    agree(solution(problem, method), [amplitude, time])


@without_rows
@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_a_line_fitted_from_zero(method, size):
    times = np.linspace(0, 3e4, 50)
    measured = size * (2 + 1e-4 * times + 0.1 * np.sin(times))
    problem, slope, offset = plane(0.0)
    problem.minimize(((slope * times + offset - measured) ** 2).sum())
    agree(solution(problem, method), np.polyfit(times, measured, 1))


@with_rows
@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_a_demand_far_from_1_with_ordinary_coefficients(method, size):
    problem, a, b = plane(0.0, lower=0)
    problem.minimize(a**2 + 3 * b**2)
    problem.constrain("demand", a + b >= 4 * size)
    agree(solution(problem, method), [3 * size, size])


@with_rows
@pytest.mark.parametrize("price", [1e6, 1e12])
def test_a_heavy_price_on_a_slack_hides_nothing(method, price):
    problem = psopt.Problem()
    x, slack = problem.variables("x", 2, start=[-1.2, 1]), problem.variables("slack", 2, lower=0)
    problem.minimize(rosenbrock(*x) + price * slack.sum())
    problem.constrain("soft", x - slack <= 2)
    agree(solution(problem, method)[:2], [1, 1])


@without_rows
def test_one_stiff_variable_hides_no_other(method):
    problem, stiff, soft = plane([2.0, 2.0])
    problem.minimize(1e10 * (stiff - 1) ** 2 + 1e-10 * (np.exp(soft) - 3 * soft))
    agree(solution(problem, method), [1, np.log(3)])


@without_rows
@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e20])
def test_terms_that_all_vanish(method, scale):
    problem = psopt.Problem()
    problem.minimize(scale * problem.variables("x", start=3e-5) ** 4)
    assert abs(solution(problem, method)) < 3e-10


@without_rows
@pytest.mark.parametrize("goal", [np.log, np.sqrt, lambda x: 1e-15 * x, lambda x: np.log(np.log(x + 2))])
def test_what_grows_without_limit_has_no_maximum(method, goal):
    problem = psopt.Problem()
    problem.maximize(goal(problem.variables("x", start=1, lower=0.5)))
    assert not psopt.solve(problem, method, max_iterations=600).success


@with_rows
def test_rows_that_conflict_by_a_trace(method):
    problem, a, b = plane(0.0, lower=0)
    problem.minimize(a - b)
    problem.constrain("most", a + b <= 2e-11)
    problem.constrain("least", a + 2 * b >= 5e-11)
    assert psopt.solve(problem, method).status == "infeasible"


def heater():
    problem = psopt.Problem()
    kelvin = problem.variables("kelvin", start=900.0, lower=200)
    problem.constrain("energy", 30 * kelvin + 0.4 * kelvin**2 + 1e-4 * kelvin**3 == 1e5)
    return problem


@with_rows
def test_large_terms_cancel_beyond_the_tolerance(method):
    for tol in (1e-4, 1e-5, 1e-6):
        result = psopt.solve(heater(), method, tol=tol)
        assert result.success
        assert abs(result.constraints[0] - 1e5) <= 10 * tol


def test_an_absolute_limit_on_the_violation():
    assert abs(psopt.solve(heater(), tol=0.1, max_violation=1e-9).constraints[0] - 1e5) <= 1e-9
    problem = psopt.Problem()
    problem.constrain("square", problem.variables("x", start=1e9) ** 2 == 2e18 + 256)
    assert psopt.solve(problem).success
    result = psopt.solve(problem, max_violation=1e-3)
    assert result.success == (abs(result.constraints[0] - (2e18 + 256)) <= 1e-3)
    with pytest.raises(psopt.InputError, match="max_violation"):
        psopt.solve(problem, max_violation=0)


def test_a_run_that_ends_short_names_what_holds_it_up():
    problem = psopt.Problem()
    done, lagging = problem.variables("done", start=1.0), problem.variables("lagging", start=5.0)
    problem.minimize(1e9 * (done - 1) ** 2 + 1e-9 * np.cosh(lagging))
    result = psopt.solve(problem, max_iterations=1)
    assert result.status == "iteration_limit"
    assert result.relative_residual > 0.01
    assert "lagging" in result.message


def test_scales_of_the_users_own():
    problem, x, y = plane([-1.2e6, 1e-6])
    problem.minimize(1e-9 * rosenbrock(x / 1e6, y * 1e6))
    problem.constrain("cap", 1e5 * x <= 1e12)
    scales = psopt.Scales(objective=1e9, variables=[1e-6, 1e6], rows=1e-11)
    agree(solution(problem, scale=scales), [1e6, 1e-6])
    for wrong in (psopt.Scales(variables=[1, 2, 3]), psopt.Scales(rows=0), psopt.Scales(objective=np.nan)):
        with pytest.raises(psopt.InputError, match="Scales"):
            psopt.solve(problem, scale=wrong)


def test_a_solution_is_recognized_again():
    problem = psopt.Problem()
    x = problem.variables("x", 3, start=1e-7, lower=0)
    problem.minimize(((1e7 * x - np.array([-1.0, 2.0, 3.0])) ** 2).sum())
    problem.constrain("total", x.sum() <= 4e-7)
    again = psopt.solve(problem, start=psopt.solve(problem))
    assert (again.status, again.iterations) == ("optimal", 0)


def test_sensitivities_in_small_units():
    problem = psopt.Problem()
    x, supply = problem.variables("x", 2, start=1e-9, lower=0), problem.parameters("supply", 4e-9)
    problem.minimize(x[0] ** 2 + 3 * x[1] ** 2)
    problem.constrain("total", x.sum() >= supply)
    agree(psopt.sensitivity(problem, psopt.solve(problem), supply).x, [0.75, 0.25])


def test_a_row_that_only_touches_the_solution():
    problem, x, y = plane([-1.2, 1.0])
    problem.minimize(rosenbrock(x, y))
    problem.constrain("disc", x**2 + y**2 <= 2)
    agree(solution(problem), [1, 1])


def test_a_start_that_holds_the_rounding_of_an_earlier_solve():
    problem = psopt.Problem()
    flow = problem.variables("flow", 3, start=[2e4, 3e4, 5e4])
    trace = problem.variables("trace", 3, start=[7e-30, 2e-29, 1e-31])
    problem.constrain("flows", flow == [2e4, 3e4, 6e4])
    problem.constrain("passed", trace[1:] * flow[1:] == trace[:-1] * flow[:-1])
    problem.constrain("fed", trace[0] * (1 + trace[0]) * flow[0] == flow[2] - 5e4)
    result = psopt.solve(problem)
    first = (3**0.5 - 1) / 2
    agree(result[trace], [first, first * 2 / 3, first / 3])
    assert result.iterations < 15


@pytest.mark.parametrize("start", [0.0, 0.1])
def test_a_solution_far_below_the_start_is_not_taken_for_zero(start):
    problem = psopt.Problem()
    farads = problem.variables("farads", 2, start=start, lower=0)
    problem.minimize((1e9 * (farads - np.array([4.7e-11, 1e-11])) ** 2).sum())
    problem.constrain("room", farads.sum() <= 1)
    agree(solution(problem), [4.7e-11, 1e-11])


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_solving_again_after_the_data_changed_by_orders_of_magnitude(factor):
    problem, a, b = plane(0.0, lower=0)
    demand = problem.parameters("demand", 4.0)
    problem.minimize(a**2 + 3 * b**2 - demand * a)
    problem.constrain("met", a + b - demand >= 0)
    first = psopt.solve(problem)
    demand.value = 4.0 * factor
    agree(solution(problem, start=first), [3.5 * factor, 0.5 * factor])


def test_rounding_at_a_pole_excuses_no_violation():
    """The two differences agree to their last bits, so the computed slopes of their logarithmic mean are noise."""
    problem, hot, cold = plane([20.0, 10.0])
    problem.constrain("duty", 6e4 * (hot - cold) / np.log(hot / cold) == 1e5)
    problem.constrain("equal", hot - cold == 2e-14)
    result = psopt.solve(problem, max_iterations=300)
    assert not result.success or abs(result.constraints[0] - 1e5) < 0.1


def test_rounding_in_terms_that_have_grown_exponentially_is_excused():
    """The terms are 5e12 at the solution, and under 10 at the start."""
    problem = psopt.Problem()
    a, b = problem.variables("x", 2, start=1.0)
    problem.constrain("balance", np.exp(a) - np.pi * np.exp(b) == 0)
    problem.constrain("total", a + b == 57.5)
    result = psopt.solve(problem)
    assert result.success
    np.testing.assert_allclose(result.x, (57.5 + np.log(np.pi) * np.array([1, -1])) / 2, rtol=1e-12)


def test_rounding_at_a_pole_is_not():
    """The mean of two equal differences in temperature is 0 / 0, and its computed derivative is huge only there."""
    problem = psopt.Problem()
    hot, cold = problem.variables("difference", 2, start=[2.0, 1.0], lower=1e-8)
    problem.constrain("duty", 6e4 * (hot - cold) / np.log(hot / cold) == 78019.0)
    problem.constrain("equal", hot - cold == 1e-12)
    result = psopt.solve(problem, "interior-point")
    assert not result.success or result.violation <= 1e-6
