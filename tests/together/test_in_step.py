"""Members with unlike cases take the same branches on every path of the solver, and end where one problem does."""

import numpy as np
import pytest
from joined_cases import DEMANDS, Statement, newsvendor, on_threads

import psopt
from psopt.basics.team import Team
from psopt.methods.interior_point.schedule import Schedule
from psopt.together import merging
from psopt.together.link import Link


def shared(size=2, **settings):
    return lambda problem: problem.variables("s", size, **settings)


def unlike(problem, s, case, tag):
    """One case has no variables of its own, one no rows and no bounds, one only equalities, one everything."""
    if case == 0:
        return ((s - 1) ** 2).sum()
    x = problem.variables(f"x{tag}", case + 1, start=0.5, **({"lower": 0.0, "upper": 2.0} if case == 3 else {}))
    if case >= 2:
        problem.constrain(f"circle{tag}", (x**2).sum() + s[0] == 3)
    if case == 3:
        problem.constrain(f"order{tag}", x[1:] - x[:-1] >= 0.1 * s[1])
        problem.constrain(f"idle{tag}", x[0] <= np.inf)
        x.lower[0] = x.upper[0] = 0.25
    return ((x - s[1]) ** 2).sum() + np.cosh(x[0] - case)


def valley(problem, s, case, tag):
    x = problem.variables(f"x{tag}", 3, start=[-1.2, 1.0, -1.2])
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - s[0]) ** 2).sum() + (s[0] - case) ** 2 + (s[1] ** 2 - 1) ** 2


def first_stage_rows(problem, s, case, tag):
    """Every case repeats rows of the shared variables alone, so with those held its block is singular."""
    x = problem.variables(f"x{tag}", 3, lower=0.0)
    problem.constrain(f"budget{tag}", s.sum() == 3)
    problem.constrain(f"order{tag}", s[0] - s[1] <= -0.5)
    problem.constrain(f"limit{tag}", x <= s)
    return ((x - np.array([3.0, 1.0, 0.5]) * case) ** 2).sum()


def linear(problem, s, case, tag):
    x = problem.variables(f"x{tag}", 3, lower=0.0)
    problem.constrain(f"limit{tag}", x[:2] <= s)
    problem.constrain(f"demand{tag}", x.sum() == 100 * case)
    return np.array([2.0, 1.15]) @ s + np.array([1.0, 2.0, 9.0]) @ x


def needs_restoration(problem, s, case, tag):
    """The example of Wächter and Biegler (2000), whose Newton steps get stuck away from the feasible set."""
    x = problem.variables(f"x{tag}", 3, start=[-2.0, 3.0, 1.0], lower=[-np.inf, 0.0, 0.0])
    problem.constrain(f"rows{tag}", x[0] ** 2 - x[1] == 1)
    problem.constrain(f"line{tag}", case * (x[0] - x[2]) == 0.5 * case)
    return x[0] + ((s - x[0]) ** 2).sum()


def overdetermined(problem, s, case, tag):
    times = np.arange(3.0) + case
    problem.constrain(f"fit{tag}", s[0] * np.exp(-s[1] * times) == 2 * np.exp(-0.3 * times))
    return s[0]


def wide(problem, s, case, tag):
    x = problem.variables(f"x{tag}", 300, start=0.1)
    return ((x**2).sum() + s[0] - case) ** 2 + ((x - s[1]) ** 2).sum() + (s[0] - 1) ** 2 + (s[1] - 0.2) ** 2


def dense_rows(problem, s, case, tag):
    """The larger case has a sparse form, and the others none."""
    x = problem.variables(f"x{tag}", 1100 if case == 1 else 5)
    problem.constrain(f"spread{tag}", x - x.mean() <= s[0])
    return ((x - np.linspace(0, case, x.size)) ** 2).mean() + (s**2).sum()


def odd_units(problem, s, case, tag):
    x = problem.variables(f"x{tag}", 2, start=1e-7, lower=0.0)
    problem.constrain(f"limit{tag}", 1e12 * x <= 1e-1 * s)
    return 1e-9 * (((1e7 * x - case) ** 2).sum() + 1e-6 * s.sum())


def singular_start(problem, s, case, tag):
    x = problem.variables(f"x{tag}", 2, start=float(case > 1))
    return np.sqrt((x**2).sum()) + ((x - 3 * s) ** 2).sum() + ((s - case) ** 2).sum()


def concave(problem, s, case, tag):
    x = problem.variables(f"x{tag}", start=1.0, lower=0.1)
    problem.constrain(f"limit{tag}", x <= s[0] * s[1])
    return case * np.log(x) - (s**2).sum()


STATEMENTS = {
    "unlike": Statement(shared(), unlike, [0, 1, 2, 3]),
    "valley": Statement(shared(start=0.3), valley, [0.5, 1.0, 1.5]),
    "first stage rows": Statement(shared(3, lower=0.0), first_stage_rows, [0.5, 1.0, 1.5, 2.0]),
    "linear": Statement(shared(lower=0.0), linear, [1, 2, 3, 4, 5], [0.1, 0.3, 0.0, 0.4, 0.2]),
    "restoration": Statement(shared(), needs_restoration, [1.0, 2.0, 1e3]),
    "overdetermined": Statement(shared(start=1.0), overdetermined, [0, 1, 2]),
    "wide groups": Statement(shared(), wide, [1, 2, 3]),
    "sparse form": Statement(shared(), dense_rows, [1, 2, 3]),
    "odd units": Statement(shared(start=1e6, lower=0.0), odd_units, [1, 2, 3]),
    "singular start": Statement(shared(), singular_start, [1, 2, 3]),
    "maximum": Statement(shared(start=1.0, lower=[0.0, 1.5], upper=[9.0, 1.5]), concave, [1, 2, 3], goal="maximize"),
}


def assert_same_end(statement, whole, joint):
    assert (whole.status, joint.status) == ("optimal", "optimal"), joint.message
    assert joint.objective == pytest.approx(whole.objective, rel=1e-6)
    assert joint.shared["s"] == pytest.approx(whole["s"], rel=1e-5, abs=1e-6)
    assert all(np.array_equal(each["s"], joint.shared["s"]) for each in joint)


@pytest.mark.parametrize("name", STATEMENTS)
@pytest.mark.parametrize("schur", ["dense", "cg"])
def test_the_optimum_is_that_of_one_problem_in_about_as_many_iterations(name, schur):
    statement = STATEMENTS[name]
    whole, joint = psopt.solve(statement.whole(), "interior-point"), statement.together(schur=schur, workers=4)
    assert_same_end(statement, whole, joint)
    assert joint.iterations <= 1.5 * whole.iterations + 1


@pytest.mark.parametrize("name", ["unlike", "valley", "restoration"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": psopt.InteriorPoint(step="cg")},
        {"method": psopt.InteriorPoint(mu_strategy="monotone"), "scale": False},
        {"hessian": "sr1", "max_violation": 1e-9},
    ],
    ids=["trust region", "monotone", "updates"],
)
def test_other_settings_keep_in_step(name, options):
    statement = STATEMENTS[name]
    assert_same_end(statement, psopt.solve(statement.whole()), statement.together(workers=4, **options))


@pytest.mark.parametrize("name", ["unlike", "linear", "sparse form"])
def test_a_run_goes_on_from_a_limit_and_ends_at_the_rounding_level(name):
    statement = STATEMENTS[name]
    early = statement.together(max_iterations=2, workers=4)
    assert (early.status, early.iterations) == ("iteration_limit", 2)
    joint = statement.together(start=early, tol=1e-17, max_iterations=150, workers=2)
    assert joint.objective == pytest.approx(psopt.solve(statement.whole()).objective, rel=1e-6)


@pytest.mark.parametrize("name", STATEMENTS)
def test_many_cases_on_one_member_are_merged_to_the_same_end(name, monkeypatch):
    monkeypatch.setattr(merging, "FEWEST", 2)
    statement = STATEMENTS[name]
    whole, joint = psopt.solve(statement.whole(), "interior-point"), statement.together(workers=1)
    assert_same_end(statement, whole, joint)
    for number, each in enumerate(joint):
        model = statement.one(statement.cases[number]).compile()
        assert each.objective == model.objective(each.x) and each.violation < 1e-7


def test_a_sum_that_one_member_skips_is_an_error(monkeypatch):
    def skipping(link, value):
        return value if link.is_first else link.combine((value,))[0]

    monkeypatch.setattr(Link, "sum", skipping)
    with pytest.raises(RuntimeError, match=r"out of step: worker 0 is at .*; worker 1 is at .*skipping"):
        on_threads(newsvendor(), DEMANDS, ["stock"])


def test_a_decision_from_a_sum_that_no_member_passes_on_is_an_error(monkeypatch):
    probe = Schedule.probe

    def local_probe(schedule, at, affine):
        probe(schedule, at, affine)
        schedule.mu *= 1 + 1e-3 * Team().sum(at.x.sum())

    monkeypatch.setattr(Schedule, "probe", local_probe)
    with pytest.raises(RuntimeError, match="out of step"):
        on_threads(newsvendor(), DEMANDS, ["stock"])
