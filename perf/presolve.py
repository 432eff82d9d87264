"""Whether presolve pays: the CPU time of a solve with it, and of a second solve, over that without.

    python perf/presolve.py [FILE.nl ...]

The built-in model is a train of coolers, written as a modelling tool writes it: each unit has its own inlet and outlet,
with rows that join them, and limits as rows. Each figure is the least of three runs.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import psopt


def coolers(count: int) -> psopt.Problem:
    problem = psopt.Problem(f"coolers {count}")
    inlet, outlet, wall = (problem.variables(name, count, start=2.0) for name in ("inlet", "outlet", "wall"))
    duty, cost = problem.variables("duty", count, start=0.5), problem.variables("cost")
    wanted = 2.0 + np.sin(np.arange(count) / 3.0)
    problem.minimize(cost)
    problem.constrain("total", cost == (duty**2 + (outlet - wanted) ** 2).sum())
    problem.constrain("feed", inlet[0] == 2.0)
    problem.constrain("pipes", inlet[1:] == outlet[:-1])
    problem.constrain("walls", wall == 0.9 * outlet + 0.1)
    problem.constrain("balances", outlet == inlet + 0.4 - duty * np.tanh(wall))
    problem.constrain("least", duty >= 0.1)
    problem.constrain("most", duty <= 0.7)
    return problem


def seconds(build: Callable[[], psopt.Problem], presolve: bool | None) -> np.ndarray:
    """Of the first solve, and of one that starts from its result after the rows' bounds have moved a little."""
    problem, times = build(), []
    model, result = problem.compile(), None
    for _ in range(2):
        began = time.process_time()
        result = psopt.solve(model, presolve=presolve, start=result, threads=1)
        times.append(time.process_time() - began if result.success else np.nan)
        model = problem.compile()
        model.row_upper[model.row_lower < model.row_upper] += 1e-3
    return np.array(times)


def main() -> None:
    builders = [partial(psopt.read, path) for path in sys.argv[1:]]
    print(f"{'':24}{'rows':>8}{'off, ms':>10}{'on':>7}{'default':>9}{'again, ms':>11}{'on':>7}{'default':>9}")
    for build in builders or [partial(coolers, count) for count in (10, 100, 300, 1000, 10_000)]:
        off, on, default = (np.min([seconds(build, each) for _ in range(3)], axis=0) for each in (False, True, None))
        problem = build()
        cells = (f"{1e3 * off[k]:{10 + k}.1f}{on[k] / off[k]:7.2f}{default[k] / off[k]:9.2f}" for k in range(2))
        print(f"{problem.name:24}{problem.m:8,}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
