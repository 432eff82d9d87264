"""Two-stage capacity planning: build power plants now, and run them through each scenario of demand and weather."""

from typing import Any

import numpy as np

import psopt
from psopt_problems.grids import checked_size

SHORTAGE = 40.0
"""The cost of a unit of demand that is not met. Fuel costs from 0 to 4."""
RAMP = 0.3
"""The share of its capacity by which a plant's output can change from one hour to the next."""


def together(scenarios: int = 20, hours: int = 48, plants: int = 6, seed: int = 0) -> dict[str, Any]:
    """The arguments of `psopt.solve_together`."""
    data = _scenarios(scenarios, hours, plants, seed)
    cases = [{"demand": demand, "weather": weather} for demand, weather in zip(*data, strict=True)]
    return {"problem": _model(**cases[0]), "cases": cases, "shared": ["capacity"]}


def build(scenarios: int = 20, hours: int = 48, plants: int = 6, seed: int = 0) -> psopt.Problem:
    """The same model as one problem, for `psopt.solve`."""
    return _model(*_scenarios(scenarios, hours, plants, seed))


def _scenarios(scenarios: int, hours: int, plants: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """For each scenario and hour: the demand, and the share of the first plant, a wind farm, that can run."""
    checked_size(plants, 2, "plants")
    count, time = checked_size(scenarios, name="scenarios"), np.arange(checked_size(hours, 2, "hours"))
    random = np.random.default_rng(checked_size(seed, 0, "seed"))
    level, phase = random.uniform(0.8, 1.2, (count, 1)), random.uniform(0.0, 2 * np.pi, (count, 1))
    demand = 10.0 * level * (1.0 + 0.3 * np.sin(2 * np.pi * time / 24)) + random.normal(0.0, 0.3, (count, time.size))
    wind = 0.45 + 0.35 * np.sin(2 * np.pi * time / 61 + phase) + random.uniform(-0.08, 0.08, demand.shape)
    weather = np.ones((*demand.shape, int(plants)))
    weather[..., 0] = wind
    return demand, weather


def _model(demand: np.ndarray, weather: np.ndarray) -> psopt.Problem:
    """Axes before the hours are scenarios. The dearer a plant is to build, the cheaper it is to run."""
    plants = weather.shape[-1]
    fuel = np.append(0.0, np.linspace(1.0, 4.0, plants - 1))
    investment = np.append(1.0, 2.0 / fuel[1:])
    problem = psopt.Problem("capacity")
    capacity = problem.variables("capacity", plants, start=5.0, lower=0.0)
    output = problem.variables("output", weather.shape, start=1.0, lower=0.0)
    unmet = problem.variables("unmet", demand.shape, start=1.0, lower=0.0)
    wanted, available = problem.parameters("demand", demand), problem.parameters("weather", weather)

    running = (fuel * output * (1.0 + 0.02 * output)).sum() + SHORTAGE * unmet.sum()
    # Each further unit of one kind of plant has a worse site.
    problem.minimize((investment * capacity * (1.0 + capacity / 20) ** 0.5).sum() + running / demand.size)
    problem.constrain("supply", output.sum(axis=-1) + unmet == wanted)
    problem.constrain("limit", output <= available * capacity)
    problem.constrain("ramp", output[..., 1:, 1] - output[..., :-1, 1] <= RAMP * capacity[1])
    return problem
