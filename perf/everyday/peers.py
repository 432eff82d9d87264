"""The everyday models in CasADi. Each gives the problem, and the arguments of its solve."""

from typing import Any

import casadi as ca
import numpy as np

import psopt_problems.choice
import psopt_problems.claims
import psopt_problems.crane
import psopt_problems.fishing
import psopt_problems.ratings
import psopt_problems.road
from psopt_problems.grids import runge_kutta

Statement = tuple[dict[str, Any], dict[str, Any]]


def fishing(size: int) -> Statement:
    def rates(x: Any, u: Any) -> Any:
        return ca.vertcat(x[0] - x[0] * x[1] - 0.4 * u * x[0], x[0] * x[1] - x[1] - 0.2 * u * x[1])

    data, effort = psopt_problems.fishing, ca.SX.sym("effort", size)
    stocks = [ca.DM(data.FIRST)]
    for k in range(size):
        stocks.append(runge_kutta(rates, stocks[-1], effort[k], data.YEARS / size))
    path = ca.horzcat(*stocks[1:])
    cost = data.YEARS / size * (ca.sumsqr(path - 1) + 0.05 * ca.sumsqr(effort))
    return {"x": effort, "f": cost, "g": path[0, :].T}, {"x0": 0.1, "lbx": 0, "ubx": 1, "lbg": data.FEWEST_PREY}


def crane(size: int) -> Statement:
    data = psopt_problems.crane

    def rates(x: Any, u: Any) -> Any:
        return ca.vertcat(
            x[1], u, x[3], -(data.GRAVITY * ca.sin(x[2]) + u * ca.cos(x[2])) / data.ROPE - data.DRAG * x[3]
        )

    state, push, step = ca.SX.sym("state", 4, size + 1), ca.SX.sym("push", size), data.SECONDS / size
    gaps = [state[:, k + 1] - runge_kutta(rates, state[:, k], push[k], step) for k in range(size)]
    cost = step * (ca.sum2(ca.DM(data.WEIGHTS).T @ state[:, 1:] ** 2) + 0.1 * ca.sumsqr(push))
    limits = np.append(np.tile(data.LIMITS, size + 1), np.full(size, data.MOST_PUSH))
    start = np.append(np.tile(data.FIRST, size + 1), np.zeros(size))
    problem = {"x": ca.veccat(state, push), "f": cost, "g": ca.vertcat(state[:, 0] - data.FIRST, *gaps)}
    return problem, {"x0": start, "lbx": -limits, "ubx": limits, "lbg": 0, "ubg": 0}


def choice(size: int) -> Statement:
    table, picks = psopt_problems.choice.survey(size, 40)
    tastes = ca.MX.sym("tastes", table.shape[1] * picks.shape[1])
    appeal = ca.DM(table) @ ca.reshape(tastes, table.shape[1], -1)
    return {"x": tastes, "f": ca.sum1(ca.log(ca.sum2(ca.exp(appeal)))) - ca.dot(appeal, picks) + ca.sumsqr(tastes)}, {}


def claims(size: int) -> Statement:
    table, counts = psopt_problems.claims.records(size, 150)
    x = ca.MX.sym("x", table.shape[1] + 1)
    log_rate = ca.DM(table) @ x[:-1] + x[-1]
    return {"x": x, "f": ca.sum1(ca.exp(log_rate)) - ca.dot(log_rate, counts) + ca.sumsqr(x[:-1])}, {}


def ratings(size: int) -> Statement:
    data = psopt_problems.ratings
    viewers, films, scores, start = data.sample(size)
    factors = ca.SX.sym("factors", data.RANK, 2 * size)
    guesses = ca.sum1(factors[:, viewers.tolist()] * factors[:, (size + films).tolist()]).T
    cost = ca.sumsqr(guesses - scores) + data.PRICE * ca.sumsqr(factors)
    return {"x": ca.vec(factors), "f": cost}, {"x0": start.ravel()}


def road(size: int) -> Statement:
    data, height = psopt_problems.road, ca.SX.sym("height", size)
    cost = ca.sum1(ca.sqrt(1 + (height - np.array([data.ground(post) for post in range(size)])) ** 2))
    return {"x": height, "f": cost, "g": height[1:] - height[:-1]}, {"lbg": -data.STEEPEST, "ubg": data.STEEPEST}


def solver_of(problem: dict[str, Any], **options: Any) -> Any:
    return ca.nlpsol(
        "peer", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", **options}}
    )
