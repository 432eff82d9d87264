"""A road's profile through hills, with the least earthwork and a bounded grade: written term by term, in a loop."""

import math

import numpy as np

import psopt
from psopt_problems.grids import checked_size

STEEPEST = 0.08


def ground(post: int) -> float:
    return 3 * math.sin(post / 25) + math.sin(post / 4.3) + 0.3 * math.sin(1.7 * post)


def build(size: int = 10_000) -> psopt.Problem:
    size = checked_size(size, least=2)
    problem = psopt.Problem("road")
    height = problem.variables("height", size)
    problem.minimize(sum(np.sqrt(1 + (height[post] - ground(post)) ** 2) for post in range(size)))
    grades = [height[post + 1] - height[post] for post in range(size - 1)]
    problem.constrain("grade", psopt.between(-STEEPEST, grades, STEEPEST))
    return problem
