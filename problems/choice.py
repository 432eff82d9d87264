"""Which of several brands a customer picks: a multinomial logit on a dense table of synthetic features."""

import numpy as np
from numpy.typing import NDArray

import psopt
from psopt_problems.grids import checked_size

BRANDS = 8


def survey(customers: int, features: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The features, and a row of 0 and 1 for each customer's pick."""
    random = np.random.default_rng(1)
    table = random.uniform(-1, 1, (customers, features))
    appeal = table @ random.uniform(-4, 4, (features, BRANDS)) / np.sqrt(features)
    return table, np.eye(BRANDS)[(appeal + random.gumbel(size=appeal.shape)).argmax(axis=1)]


def build(size: int = 2000, features: int = 40) -> psopt.Problem:
    table, picks = survey(checked_size(size), checked_size(features, name="features"))
    problem = psopt.Problem("choice")
    tastes = problem.variables("tastes", (table.shape[1], BRANDS))
    appeal = table @ tastes
    problem.minimize(np.log(np.exp(appeal).sum(axis=1)).sum() - (picks * appeal).sum() + (tastes**2).sum())
    return problem
