"""SX models through psopt's `nlpsol`, with each source of derivatives, beside CasADi's own with Ipopt.

    python perf/casadi_models.py [MODEL ...]

Each figure is the CPU seconds to make the solver, plus those of its first call.
"""

import sys
import time
from typing import Any

import casadi
from suite import peer_models

from psopt.adapters.casadi import nlpsol

SIZES = {"rosentrig": 3000, "torsion": 60, "minsurf": 50, "control": 40, "rocket": 400, "chain": 1000, "electrons": 60}
QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
SIDES = {"Ipopt": (casadi.nlpsol, {})} | {name: (nlpsol, {"derivatives": name}) for name in ("auto", "casadi", "psopt")}


def measured(name: str, size: int) -> list[str]:
    builder, cells = peer_models.Builder(), []
    getattr(peer_models, name)(builder, size)
    problem, numbers = builder.finished()
    objectives: list[Any] = []
    for make, options in SIDES.values():
        began = time.process_time()
        solver = make("solver", "ipopt", problem, QUIET | options)
        made = time.process_time()
        objectives.append(float(solver(**numbers)["f"]))
        is_right = solver.stats()["success"] and objectives[-1] <= objectives[0] + 1e-4 * abs(objectives[0])
        cells.append(f"{made - began:.2f} + {time.process_time() - made:.2f}{'' if is_right else ' WORSE'}")
    return cells


if __name__ == "__main__":
    measured("rocket", 20)  # Loading the solvers is not what is measured.
    print(f"{'model':<12}" + "".join(f"{side:>18}" for side in SIDES))
    for model in sys.argv[1:] or SIZES:
        print(f"{model:<12}" + "".join(f"{cell:>18}" for cell in measured(model, SIZES[model])), flush=True)
