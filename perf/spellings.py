"""What the convenient ways of saying a model cost, each beside a plainer way of saying the same.

    python perf/spellings.py [--size 100000]

Each line has the CPU seconds to build and solve both, and their ratio.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import psopt
from psopt import special

Build = Callable[[psopt.Problem, int], None]


def noise(*shape: int) -> Any:
    return np.random.default_rng(0).normal(size=shape)


def storage(problem: psopt.Problem, size: int, by_hand: bool = False) -> None:
    inflow = problem.variables("inflow", size)
    problem.minimize(((inflow - noise(size)) ** 2).sum())
    if by_hand:
        level = problem.variables("level", size, lower=-1, upper=1)
        problem.constrain("balance", np.diff(level, prepend=0) == inflow)
    else:
        problem.constrain("level", psopt.between(-1, np.cumsum(inflow), 1))


def tracking(problem: psopt.Problem, size: int, by_hand: bool = False) -> None:
    speed = problem.variables("speed", size)
    position = problem.variables("position", size) if by_hand else np.cumsum(speed)
    if by_hand:
        problem.constrain("motion", np.diff(position, prepend=0) == speed)
    problem.minimize((np.cosh(position - noise(size)) + speed**2).sum())


def curve(points: int, is_cubic: bool) -> Build:
    """The table is made beforehand, as data would be."""
    grid = np.linspace(-9, 9, points)
    table = special.spline(CubicSpline(grid, grid**3 / 50 + grid)) if is_cubic else partial(np.interp, xp=grid, fp=grid)

    def build(problem: psopt.Problem, size: int) -> None:
        x = problem.variables("x", size)
        problem.minimize(((table(x) - noise(size)) ** 2 + np.cosh(x)).sum())

    return build


def regression(problem: psopt.Problem, size: int, framed: bool = False) -> None:
    features, labels = noise(size, 20), np.sign(np.sin(np.arange(size)))
    if framed:
        features, labels = pd.DataFrame(features, copy=False), pd.Series(labels)
    problem.minimize(np.logaddexp(0, -labels * (features @ problem.variables("weights", 20))).sum())


def volumes(problem: psopt.Problem, size: int, by_hand: bool = False) -> None:
    count = size // 9
    a = problem.variables("a", (count, 3, 3), start=np.eye(3))
    volume = (a[:, 0] * np.cross(a[:, 1], a[:, 2])).sum(axis=1) if by_hand else np.linalg.det(a)
    problem.minimize(((a - np.eye(3) - 0.1 * noise(count, 3, 3)) ** 2).sum() + ((volume - 1) ** 2).sum())


def classes(problem: psopt.Problem, size: int, by_hand: bool = False) -> None:
    count = size // 10
    scores = noise(count, 20) @ (weights := problem.variables("weights", (20, 10)))
    totals = np.log(np.exp(scores).sum(axis=1)) if by_hand else special.logsumexp(scores, axis=1)
    problem.minimize((totals - scores[np.arange(count), np.arange(count) % 10]).sum() + (weights**2).sum())


def seconds(build: Build, size: int) -> float:
    """The least of two runs, so that neither loading nor compiling counts."""
    times = []
    for _ in range(2):
        began, problem = time.process_time(), psopt.Problem()
        build(problem, size)
        result = psopt.solve(problem, threads=1)
        times.append(time.process_time() - began)
        assert result.success, result.message
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000)
    size = parser.parse_args().size
    pairs: dict[str, tuple[Build, Build]] = {
        "cumsum in rows / states as variables": (storage, partial(storage, by_hand=True)),
        "cumsum in a function / states as variables": (tracking, partial(tracking, by_hand=True)),
        "cumsum in rows / a tenth of the length": (storage, lambda problem, size: storage(problem, size // 10)),
        "np.interp, 100,000 points / 10": (curve(100_000, False), curve(10, False)),
        "spline, 100,000 points / 10": (curve(100_000, True), curve(10, True)),
        "pandas / arrays": (partial(regression, framed=True), regression),
        "det of a stack / written out": (volumes, partial(volumes, by_hand=True)),
        "logsumexp / log(sum(exp))": (classes, partial(classes, by_hand=True)),
    }
    for name, builds in pairs.items():
        ours, plain = (seconds(build, size) for build in builds)
        print(f"{name:45}{ours:8.3f}{plain:8.3f}{ours / plain:8.2f}", flush=True)


if __name__ == "__main__":
    main()
