"""Moving a crane's trolley without leaving its load swinging: multiple shooting, with a Runge-Kutta step on arrays."""

from typing import Any

import numpy as np

import psopt
from psopt_problems.grids import checked_size, runge_kutta

SECONDS, ROPE, GRAVITY, DRAG = 4.0, 1.5, 9.81, 0.05
FIRST = np.array([-3.0, 0.0, 0.0, 0.0])
WEIGHTS = np.array([1.0, 0.1, 10.0, 1.0])
LIMITS = np.array([np.inf, 1.5, 0.25, np.inf])
MOST_PUSH = 3.0


def rates(state: Any, push: Any) -> Any:
    _, speed, angle, swing = state.T
    turning = -(GRAVITY * np.sin(angle) + push * np.cos(angle)) / ROPE - DRAG * swing
    return np.stack([speed, push, swing, turning], axis=-1)


def build(size: int = 50) -> psopt.Problem:
    size = checked_size(size)
    step = SECONDS / size
    problem = psopt.Problem("crane")
    state = problem.variables("state", (size + 1, 4), start=FIRST, lower=-LIMITS, upper=LIMITS)
    push = problem.variables("push", size, lower=-MOST_PUSH, upper=MOST_PUSH)
    problem.minimize(step * ((WEIGHTS * state[1:] ** 2).sum() + 0.1 * (push**2).sum()))
    problem.constrain("now", state[0] == problem.parameters("first", FIRST))
    problem.constrain("motion", state[1:] == runge_kutta(rates, state[:-1], push, step))
    return problem
