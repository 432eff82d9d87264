"""Fishing that settles prey and predators at their balance: single shooting, written as a loop over scalars."""

from typing import Any

import numpy as np

import psopt
from psopt_problems.grids import checked_size, runge_kutta

YEARS = 12.0
FIRST = (0.5, 0.7)
FEWEST_PREY = 0.45


def rates(stock: Any, effort: Any) -> Any:
    prey, predators = stock
    return np.array([prey * (1 - predators - 0.4 * effort), predators * (prey - 1 - 0.2 * effort)])


def build(size: int = 200) -> psopt.Problem:
    size = checked_size(size)
    step = YEARS / size
    problem = psopt.Problem("fishing")
    effort = problem.variables("effort", size, start=0.1, lower=0.0, upper=1.0)
    stock, cost, prey = np.array(FIRST), 0.0, []
    for k in range(size):
        stock = runge_kutta(rates, stock, effort[k], step)
        cost += step * ((stock[0] - 1) ** 2 + (stock[1] - 1) ** 2 + 0.05 * effort[k] ** 2)
        prey.append(stock[0])
    problem.minimize(cost)
    problem.constrain("prey", np.stack(prey) >= FEWEST_PREY)
    return problem
