"""Filling in a table of synthetic ratings by a product of low rank. The Hessian is sparse, and its factor is not."""

from typing import Any

import numpy as np

import psopt
from psopt_problems.grids import checked_size

RANK, EACH, PRICE = 6, 32, 0.2


def sample(size: int) -> tuple[Any, Any, Any, Any]:
    """Each rating's viewer, film and score, and a start for both factors."""
    random = np.random.default_rng(3)
    viewers, films = np.arange(size).repeat(EACH), random.integers(0, size, size * EACH)
    likes, traits = random.uniform(-1.5, 1.5, (2, size, RANK))
    scores = (likes[viewers] * traits[films]).sum(axis=1) + random.uniform(-0.2, 0.2, films.size)
    return viewers, films, scores, random.uniform(-0.5, 0.5, (2, size, RANK))


def build(size: int = 120) -> psopt.Problem:
    viewers, films, scores, start = sample(checked_size(size))
    problem = psopt.Problem("ratings")
    likes = problem.variables("likes", start[0].shape, start=start[0])
    traits = problem.variables("traits", start[1].shape, start=start[1])
    guesses = (likes[viewers] * traits[films]).sum(axis=1)
    problem.minimize(((guesses - scores) ** 2).sum() + PRICE * ((likes**2).sum() + (traits**2).sum()))
    return problem
