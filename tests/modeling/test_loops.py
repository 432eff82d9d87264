"""Models written as Python loops: the same code runs on numbers and on terms, and derivatives match differences."""

import numpy as np
import pytest
import scipy.special
from checks import assert_derivatives

import psopt
from psopt.assembly.panels import PanelCurvature
from psopt.modeling import lowering

RANDOM = np.random.default_rng(11)
MIXING, DRIVE = np.eye(3) + 0.2 * RANDOM.normal(size=(3, 3)), 0.2 * RANDOM.normal(size=(3, 2))


def pendulum(u, stack=np.array):
    """Angles after each Runge-Kutta step."""

    def rates(state, torque):
        return stack([state[1], torque - np.sin(state[0]) - 0.1 * state[1] ** 3])

    state, angles, step = np.array([0.5, 0.0]), [], 2 / len(u)
    for torque in u:
        k1 = rates(state, torque)
        k2 = rates(state + step / 2 * k1, torque)
        k3 = rates(state + step / 2 * k2, torque)
        k4 = rates(state + step * k3, torque)
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        angles.append(state[0])
    return np.stack(angles)


def network(u):
    state, outputs = np.ones(3), []
    for drive in u.reshape(-1, 2):
        state = MIXING @ np.tanh(state) + DRIVE @ drive
        outputs.append(state @ state)
    return np.stack(outputs)


def ensemble(x):
    """Many trajectories at once, in a few unknowns."""
    prey, hunters = np.linspace(0.5, 1.5, 400), np.linspace(1.0, 0.7, 400)
    seen = 0.0
    for _ in range(40):
        prey, hunters = prey + 0.05 * prey * (x[0] - x[1] * hunters), hunters + 0.05 * hunters * (x[2] * prey - x[3])
        seen += prey.mean()
    return np.stack([seen, hunters.mean()])


def doubling(x):
    total = x[0]
    for k in range(150):
        total = 0.5 * (total + total) - 0.01 * x[k % len(x)]
    return np.stack([total, total * total])


def at_random(seed):
    """Each step combines earlier values, so sharing is irregular."""
    steps = [
        lambda a, b: 0.5 * (a + b),
        lambda a, b: a - b / 3,
        lambda a, b: np.tanh(a * b),
        lambda a, b: a / (2 + b**2),
        lambda a, b: np.sin(a) * 1.5,
        lambda a, b: -np.arctan2(a, 3 + np.cos(b)),
        lambda a, b: np.where(a > 50, np.sqrt(abs(a - 50)), b + 0.1),
        lambda a, b: scipy.special.gammaln(3 + np.tanh(a)) + (2 + np.cos(b)) ** 0.3,
        lambda a, b: (np.stack([a, b, 1.0, a, 2 * b]) * [0.1, 0.2, 0.3, 0.0, 0.1]).sum(),
    ]

    def function(x):
        random, values = np.random.default_rng(seed), list(x)
        for _ in range(150):
            first, second = len(values) - 1 - random.geometric(0.2, 2) % len(values)
            values.append(steps[random.integers(len(steps))](values[first], values[second]))
        return np.stack(values[::7])

    return function


LOOPS = {
    "pendulum": (pendulum, 14),
    "pendulum of stacks": (lambda u: pendulum(u, np.stack), 14),
    "pendulum of several panels": (pendulum, 70),
    "network": (network, 40),
    "ensemble": (ensemble, 4),
    "doubling": (doubling, 5),
} | {f"random {seed}": (at_random(seed), 6) for seed in range(4)}


def problem_of(function, size):
    problem = psopt.Problem()
    values = function(problem.variables("x", size))
    problem.minimize(sum(value**2 for value in values))
    problem.constrain("values", values <= 1)
    return problem


@pytest.mark.parametrize("as_scalars", [True, False])
@pytest.mark.parametrize("name", LOOPS)
def test_either_lowering_gives_the_values_and_derivatives(name, as_scalars, monkeypatch):
    monkeypatch.setattr(lowering, "_is_from_a_loop", lambda order: as_scalars)
    function, size = LOOPS[name]
    model, point = problem_of(function, size).compile(), np.linspace(0.3, 0.9, size)
    np.testing.assert_allclose(model.constraints(point), function(point), rtol=1e-11, atol=1e-13)
    assert model.objective(point) == pytest.approx((function(point) ** 2).sum(), rel=1e-11)
    assert_derivatives(model, point)


@pytest.mark.parametrize("function", [pendulum, network])
def test_a_longer_loop_has_no_more_element_types(function):
    short, long = (problem_of(function, size).compile().plan for size in (40, 160))
    assert len(long.structure.batches) == len(short.structure.batches)
    assert long.instances.places.size < 4.5 * short.instances.places.size
    assert isinstance(long.second_order(frozenset()).groups, PanelCurvature)


def test_the_steps_of_a_loop_over_arrays_share_their_element_types():
    batches = problem_of(ensemble, 4).compile().plan.structure.batches
    assert len(batches) < 25
    assert max(len(batch.function.code) for batch in batches) < 20


def test_a_few_steps_on_large_arrays_stay_one_element():
    def advanced(x):
        angle, speed, torque = x.reshape(3, -1)
        for _ in range(30):
            angle, speed = angle + 0.01 * speed, speed + 0.01 * (torque - np.sin(angle))
        return angle * speed

    problem, point = psopt.Problem(), np.linspace(0, 1, 18_000)
    problem.constrain("end", advanced(problem.variables("x", point.size)) == 0)
    model = problem.compile()
    assert (model.plan.structure.sums, len(model.plan.structure.batches)) == (0, 1)
    np.testing.assert_allclose(model.constraints(point), advanced(point))
    slopes = (advanced(point + 1e-6) - advanced(point - 1e-6)) / 2e-6
    np.testing.assert_allclose(model.jacobian(point).sum(axis=1), slopes, atol=1e-8)


def test_parameters_in_a_loop_can_change_and_be_differentiated_by():
    problem = psopt.Problem()
    x, rate = problem.variables("x"), problem.parameters("rate", 0.01)
    growth = 1.0
    for _ in range(100):
        growth = growth + growth * rate
    problem.minimize((x - growth) ** 2)
    rate.value = 0.02
    result = psopt.solve(problem)
    assert result[x] == pytest.approx(1.02**100)
    assert psopt.sensitivity(problem, result, rate).x.item() == pytest.approx(100 * 1.02**99)


def test_a_root_of_a_flat_branch_keeps_its_derivative_in_a_loop():
    problem = psopt.Problem()
    x, total = problem.variables("x", 100), 0
    for k in range(100):
        excess = np.maximum(x[k : k + 20].sum() - 1, 0)
        total += np.sqrt(excess) + excess**1.5 + x[k]
    problem.minimize(total)
    assert (problem.compile().gradient(np.zeros(100)) == 1).all()


def test_the_first_undefined_step_of_a_loop_is_named():
    problem = psopt.Problem()
    x, level = problem.variables("x", 100, start=0.1), 1.0
    x.start[60] = -9
    for k in range(100):
        level = np.log(level + x[k] + 2) * np.cos(level / 9) + level / 7
    problem.constrain("end", level <= 3)
    model = problem.compile()
    assert "in end, the value is nan" in model.explain_undefined(model.start)
    assert "x[60] = -9" in model.explain_undefined(model.start)


def test_a_long_recurrence_is_solved_in_stages():
    """The least effort that drives a leaky store to 1. By Cauchy and Schwarz it is 1 / sum(leak^2k)."""
    steps, leak = 3000, 0.999
    problem = psopt.Problem()
    u, level, levels = problem.variables("u", steps), 0.0, []
    for inflow in u:
        level = leak * level + inflow
        levels.append(level)
    problem.minimize((u**2).sum())
    problem.constrain("levels", np.stack(levels) >= np.append(np.full(steps - 1, -1.0), 1))
    model = problem.compile()
    assert model.sparse_form(model.start, None)[0].jacobian_pattern.size < 20 * steps
    result = psopt.solve(model)
    assert result.success
    assert result.objective == pytest.approx(1 / (leak ** (2 * np.arange(steps))).sum(), rel=1e-4)


def test_a_long_chain_of_defined_variables_is_solved_in_stages(tmp_path):
    """v = sin(v before) / 2 + x, and the last v must be 1."""
    n = 3000
    head = f"g3 1 1 0\n {n} 0 1 0 0\n 0 1\n 0 0\n 0 {n} 0\n 0 0 0 1\n 0 0 0 0 0\n 0 0\n 0 0\n 0 0 {n} 0 0\n"
    links = [f"V{n + k} 1 0\n{k} 1\n" + (f"o3\no41\nv{n + k - 1}\nn2\n" if k else "n0\n") for k in range(n)]
    path = tmp_path / "chain.nl"
    path.write_text(head + "".join(links) + f"O0 0\no5\no1\nv{2 * n - 1}\nn1\nn2\nb\n" + "3\n" * n)
    model = psopt.read(path).compile()
    assert model.sparse_form(model.start, None)[0].curvature_pattern.triangle.size < 20 * n
    result, last = psopt.solve(model), 0.0
    for each in result.x:
        last = np.sin(last) / 2 + each
    assert result.success
    assert last == pytest.approx(1)
