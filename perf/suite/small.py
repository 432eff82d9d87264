"""Small problems, where fixed costs decide: the first solve of each, in a process that has solved others.

psopt and Ipopt take turns, on one thread and by its CPU time. Neither's time includes reading or building. Ours does
include differentiating and ordering, which CasADi has done before Ipopt's call.
"""

import itertools
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

from catalogue import TINY, for_peers
from processes import Record

import psopt

TIME_LIMIT = 10.0
WARM_UP = ("camshape", "bearing", "steering")
"""Other models, which load the compiled loops."""
QUIET = {"print_time": False, "show_eval_warnings": False, "expand": True}


def ours(make: Callable[[], Any]) -> Record:
    model = make().compile()
    began = time.thread_time()
    result = psopt.solve(model, threads=1, time_limit=TIME_LIMIT)
    seconds, counts = time.thread_time() - began, result.counts
    return {
        "seconds": seconds,
        "success": result.success,
        "iterations": result.iterations,
        "factorizations": counts["factorizations"],
    }


def ipopt_for(problem: Any, numbers: Record) -> Callable[[], Record]:
    import casadi

    options = {"print_level": 0, "sb": "yes", "max_cpu_time": TIME_LIMIT}
    solver = casadi.nlpsol("solver", "ipopt", problem, QUIET | {"ipopt": options})

    def solve() -> Record:
        began = time.thread_time()
        solver(**numbers)
        seconds, figures = time.thread_time() - began, solver.stats()
        return {"seconds": seconds, "success": figures["success"], "iterations": figures["iter_count"]}

    return solve


def built_in(name: str, setting: Any, with_peer: bool) -> list[Callable[[], Record]]:
    solvers = [lambda: ours(lambda: import_module(f"psopt_problems.{name}").build(setting))]
    if with_peer:
        import peer_models

        with tempfile.TemporaryDirectory() as folder:
            getattr(peer_models, name)(builder := peer_models.Builder(), for_peers(name, setting, folder))
        solvers.append(ipopt_for(*builder.finished()))
    return solvers


def from_file(path: str, with_peer: bool) -> list[Callable[[], Record]]:
    solvers = [lambda: ours(lambda: psopt.read(path))]
    if with_peer:
        import casadi

        (read := casadi.NlpBuilder()).import_nl(path, {})
        numbers = {"x0": read.x_init, "lbx": read.x_lb, "ubx": read.x_ub, "lbg": read.g_lb, "ubg": read.g_ub}
        solvers.append(ipopt_for(read, numbers))
    return solvers


def in_turns(solvers: list[Callable[[], Record]]) -> Record:
    return {name: solve() for name, solve in zip(("psopt", "ipopt"), solvers, strict=False)}


def main(request: Record) -> Record:
    warnings.simplefilter("ignore")
    with_peer, records = request["with_peer"], {}
    for name, size in itertools.product(WARM_UP, (8, 60)):
        in_turns(built_in(name, size, False))
    in_turns(built_in("chain", 3, with_peer)[1:])
    for name, settings in ({} if request["files"] else TINY).items():
        for setting in settings:
            records[f"{name} {setting}"] = in_turns(built_in(name, setting, with_peer))
    for path in request["files"]:
        try:
            records[path] = in_turns(from_file(path, with_peer))
        except (psopt.InputError, RuntimeError):
            records[path] = {}
    return records


if __name__ == "__main__":
    print(json.dumps(main(json.loads(sys.argv[1]))))
