"""How many claims a policy brings: a Poisson regression on a dense table of synthetic, correlated features."""

import numpy as np
from numpy.typing import NDArray

import psopt
from psopt_problems.grids import checked_size


def records(policies: int, features: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The features, and each policy's number of claims."""
    random = np.random.default_rng(2)
    table = random.uniform(-1, 1, (policies, features)) + random.uniform(-0.5, 0.5, (policies, 1))
    return table, random.poisson(np.exp(0.3 + table @ random.uniform(-1, 1, features) / np.sqrt(features))) * 1.0


def build(size: int = 4000, features: int = 150) -> psopt.Problem:
    table, claims = records(checked_size(size), checked_size(features, name="features"))
    problem = psopt.Problem("claims")
    effects, base = problem.variables("effects", table.shape[1]), problem.variables("base")
    log_rate = table @ effects + base
    problem.minimize((np.exp(log_rate) - claims * log_rate).sum() + effects @ effects)
    return problem
