"""A controller's step: solve again from the last solution, after the plant has moved and been disturbed.

The plant is the built-in crane. Each solver steers a plant of its own, and they take turns, by one thread's CPU time.
"""

import json
import runpy
import statistics
import sys
import time
from collections.abc import Callable

import numpy as np
from processes import HERE, Record

import psopt
from psopt_problems import crane
from psopt_problems.grids import runge_kutta

HORIZON, STEPS = 40, 100
DISTURBANCE = np.array([0.01, 0.0, 0.0, 0.002])
"""None on the states that have bounds, or the next problem could be infeasible."""
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6, "warm_start_bound_push": 1e-9}
SILENT = {"print_header": False, "print_iter": False, "print_info": False, "error_on_fail": False}
PEERS = {
    "ipopt": {"ipopt": {"print_level": 0, "sb": "yes", "warm_start_mult_bound_push": 1e-9} | WARM},
    "sqpmethod": {"qpsol": "qrqp", "qpsol_options": SILENT, "tol_pr": 1e-8, "tol_du": 1e-8}
    | dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
}

Controller = Callable[[np.ndarray], tuple[float, int, bool]]
"""From the state: the first push, the iterations, and success."""


def ours() -> Controller:
    problem, last = crane.build(HORIZON), None

    def control(state: np.ndarray) -> tuple[float, int, bool]:
        nonlocal last
        problem["first"].value = state
        last = psopt.solve(problem, start=last, threads=1)
        return last["push"][0], last.iterations, last.success

    return control


def peer(name: str) -> Controller:
    import casadi

    problem, numbers = runpy.run_path(str(HERE.parent / "everyday" / "peers.py"))["crane"](HORIZON)
    solver = casadi.nlpsol("solver", name, problem, {"print_time": False} | PEERS[name])
    numbers["lbg"] = numbers["ubg"] = sides = np.zeros(problem["g"].numel())

    def control(state: np.ndarray) -> tuple[float, int, bool]:
        sides[:4] = state - crane.FIRST
        found = solver(**numbers)
        numbers.update(x0=found["x"], lam_x0=found["lam_x"], lam_g0=found["lam_g"])
        figures = solver.stats()
        return float(found["x"][4 * (HORIZON + 1)]), figures["iter_count"], figures["success"]

    return control


def main(request: Record) -> Record:
    controllers = {"psopt": ours()} | {name: peer(name) for name in PEERS if request["with_peer"]}
    states, steps = dict.fromkeys(controllers, crane.FIRST), {name: [] for name in controllers}
    for disturbance in DISTURBANCE * np.random.default_rng(0).normal(size=(STEPS + 1, 4)):
        for name, control in controllers.items():
            began = time.thread_time()
            push, iterations, success = control(states[name])
            steps[name].append((time.thread_time() - began, iterations, success))
            states[name] = runge_kutta(crane.rates, states[name], push, crane.SECONDS / HORIZON) + disturbance
    records = {}
    for name, (_, *warm) in steps.items():
        seconds, iterations, successes = zip(*warm, strict=True)
        records[name] = {"seconds": statistics.median(seconds), "longest_seconds": max(seconds)}
        records[name] |= {"iterations": sum(iterations), "success": all(successes), "end": states[name].tolist()}
    return records


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1]))))
