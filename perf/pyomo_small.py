"""Small Pyomo models, solved by psopt in the same process and by the commands of Ipopt and POUNCE.

    python perf/pyomo_small.py [--ipopt PATH] [--repeats K] [--cpu]

Each time is the median for a whole call of `solve` through the classic `SolverFactory`. A first solve has a new model
and a new solver, and psopt has forgotten its element types. Before a re-solve, a mutable parameter moves by 1%, and the
variables keep the last solution. The exit code is 1 unless psopt's first solve is sooner than each peer's, and its
re-solve 5 times sooner, in the geometric mean.
"""

import argparse
import importlib.util
import resource
import shutil
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import psopt.adapters.pyomo  # noqa: F401
from psopt.derivatives.element_type import element_type


def hs71() -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.p = pyo.Param(mutable=True, initialize=25.0)
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=pyo.prod(x.values()) >= model.p)
    model.sphere = pyo.Constraint(expr=sum(each**2 for each in x.values()) == 40)
    return model


def reactors(stages: int = 5) -> pyo.ConcreteModel:
    """The most B from A -> B -> C in a row of stirred tanks, by their temperatures and a shared volume."""
    model, tanks = pyo.ConcreteModel(), range(stages)
    model.p = pyo.Param(mutable=True, initialize=4.0)
    a, b = model.a, model.b = [pyo.Var(tanks, bounds=(0, 1), initialize=0.4) for _ in range(2)]
    model.time = pyo.Var(tanks, bounds=(0.05, None), initialize=0.5)
    model.heat = pyo.Var(tanks, bounds=(300, 400), initialize=350)
    model.rows = pyo.ConstraintList()
    for k in tanks:
        first = model.time[k] * 4000 * pyo.exp(-2500 / model.heat[k]) * a[k] ** 2
        second = model.time[k] * 620_000 * pyo.exp(-5000 / model.heat[k]) * b[k]
        model.rows.add((a[k - 1] if k else 1) - a[k] == first)
        model.rows.add(b[k] - (b[k - 1] if k else 0) == first - second)
    model.volume = pyo.Constraint(expr=sum(model.time.values()) <= model.p)
    model.cost = pyo.Objective(expr=b[stages - 1], sense=pyo.maximize)
    return model


def pendulum(steps: int = 50) -> pyo.ConcreteModel:
    """One step of predictive control, from the angle p."""
    model, nodes, h = pyo.ConcreteModel(), range(steps + 1), 0.05
    model.p = pyo.Param(mutable=True, initialize=1.0)
    angle, speed = model.angle, model.speed = pyo.Var(nodes, initialize=0.0), pyo.Var(nodes, initialize=0.0)
    torque = model.torque = pyo.Var(range(steps), bounds=(-2, 2), initialize=0.0)
    model.rows = pyo.ConstraintList()
    model.rows.add(angle[0] == model.p)
    speed[0].fix(0.0)
    for k in range(steps):
        model.rows.add(angle[k + 1] == angle[k] + h * speed[k + 1])
        model.rows.add(speed[k + 1] == speed[k] + h * (pyo.sin(angle[k]) + torque[k]))
    model.cost = pyo.Objective(
        expr=sum(angle[k + 1] ** 2 + 0.1 * speed[k + 1] ** 2 + 0.01 * torque[k] ** 2 for k in torque)
    )
    return model


def processor_time() -> float:
    """With that of the commands, but without the time that Pyomo waits for them."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def one_round(
    build: Callable[[], Any], make: Callable[[], Any], clock: Callable[[], float]
) -> tuple[float, float, float]:
    """The seconds of a first solve and of a re-solve, and the objective."""
    model, solver, seconds = build(), make(), []
    element_type.cache_clear()
    for _ in range(4):
        began = clock()
        results = solver.solve(model)
        seconds.append(clock() - began)
        pyo.assert_optimal_termination(results)
        model.p = 1.01 * model.p.value
    return seconds[0], statistics.median(seconds[1:]), pyo.value(model.cost)


def solvers(ipopt: str | None) -> dict[str, Callable[[], Any]]:
    """POUNCE's binary is called directly, since the script on the PATH would start Python first."""
    found = importlib.util.find_spec("pounce")
    commands = {"ipopt": ipopt, "pounce": found and str(Path(found.origin or "").with_name("bin") / "pounce")}
    makers = {"psopt": lambda: pyo.SolverFactory("psopt")}
    for name, path in commands.items():
        if path:
            makers[name] = lambda path=path: pyo.SolverFactory("ipopt", executable=path)
    if len(makers) == 1:
        raise SystemExit("There is no peer. Install psopt with the extra 'perf', or pass --ipopt.")
    return makers


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ipopt", default=shutil.which("ipopt"), help="Ipopt's command, if it is not on the PATH")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, for a busy machine")
    options = parser.parse_args()
    clock = processor_time if options.cpu else time.perf_counter
    makers = solvers(options.ipopt)
    ratios: dict[str, list[tuple[float, float]]] = {name: [] for name in makers if name != "psopt"}
    print(f"{'model':<10}{'solver':<8}{'first, ms':>10}{'again, ms':>11}{'objective':>15}")
    for build in (hs71, reactors, pendulum):
        rounds = [
            {name: one_round(build, make, clock) for name, make in makers.items()} for _ in range(options.repeats)
        ]
        medians = {name: [statistics.median(each[name][k] for each in rounds) for k in range(3)] for name in makers}
        for name, (first, again, objective) in medians.items():
            print(f"{build.__name__:<10}{name:<8}{1e3 * first:10.1f}{1e3 * again:11.1f}{objective:15.7g}")
            ratios.get(name, []).append((first / medians["psopt"][0], again / medians["psopt"][1]))
    means = {
        name: [statistics.geometric_mean(part) for part in zip(*each, strict=True)] for name, each in ratios.items()
    }
    for name, (first, again) in means.items():
        print(f"{name}'s time over psopt's: {first:.2f} for a first solve, {again:.2f} for a re-solve")
    return 0 if all(first > 1.0 and again >= 5.0 for first, again in means.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
