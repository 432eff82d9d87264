"""`psopt STUB -AMPL [NAME=VALUE ...]`: read STUB.nl, solve it, and write STUB.sol."""

import contextlib
import os
from time import perf_counter
from typing import Any

import numpy as np

from psopt.adapters.ipopt import Ending, Options, run
from psopt.adapters.ipopt.scaling import scaling_of
from psopt.adapters.ipopt.table import TABLE, described
from psopt.basics.arrays import Vector
from psopt.basics.tables import plain
from psopt.basics.version import __version__
from psopt.command.keywords import DUALS, FILE, KEYWORDS, NO_MESSAGE, PRIMALS, USAGE, Request, requested
from psopt.errors import InputError
from psopt.formats.nl import Stub, read_nl, stub_of
from psopt.formats.nl.solution import Solution, solution_text
from psopt.formats.nl.suffixes import OBJECTIVES, ROWS, VARIABLES
from psopt.formats.text import fault
from psopt.model import Model

SOLVE_CODES = {
    Ending.Solve_Succeeded: 0,
    Ending.Solved_To_Acceptable_Level: 1,
    Ending.Infeasible_Problem_Detected: 200,
    Ending.Diverging_Iterates: 300,
    Ending.Maximum_Iterations_Exceeded: 400,
    Ending.Maximum_CpuTime_Exceeded: 401,
    Ending.Maximum_WallTime_Exceeded: 402,
    Ending.User_Requested_Stop: 403,
    Ending.Search_Direction_Becomes_Too_Small: 500,
    Ending.Restoration_Failed: 501,
    Ending.Invalid_Number_Detected: 550,
}
"""AMPL's `solve_result_num`, as Ipopt's command gives it. Clients go by the hundreds."""


def main(words: list[str], as_ipopt: bool) -> int:
    """The exit code is 0 once there is an answer, whatever its status: clients look no further otherwise."""
    if {"-=", "--print-options"} & {*words}:
        print(f"{described(TABLE | KEYWORDS)}\n\nIpopt's other options are accepted, and not used.")
        return 0
    if not words or {"-?", "-h", "--help"} & {*words}:
        print(USAGE)
        return 0 if words else 2
    try:
        request = requested(words, as_ipopt)
    except InputError as error:
        # Clients look for the name that Ipopt gives this fault.
        raise (InputError(f"OPTION_INVALID: {error}") if as_ipopt else error) from None
    _answer(request, as_ipopt)
    return 0


def _answer(request: Request, as_ipopt: bool) -> None:
    began, name, objno = perf_counter(), stub_of(request.stub), request.keywords["objno"]
    objective = 0 if objno is None else objno - 1
    stub = read_nl(request.stub if name != request.stub else name + ".nl", objective, request.keywords["relax"])
    if (objno or 0) > stub.header.objectives:
        raise InputError(f"objno is {objno}, but the problem has {stub.header.objectives} objective(s).")
    model = stub.problem.compile(hessian=request.options.hessian)
    # Pyomo kills a solver soon after its time limit, so reading must count.
    for limit in request.options.given.keys() & {"max_wall_time", "max_cpu_time"}:
        request.options.given[limit] = max(request.options[limit] - (perf_counter() - began), 0.0)
    solution = _without_solving(stub, model) if stub.crossed else _solution(stub, model, request.options, objective)
    if request.is_ampl or request.keywords["wantsol"] & FILE:
        _write(name + ".sol", solution_text(stub.header, model, solution, objective, as_ipopt))
    if not request.is_ampl:
        _show(request, model, solution)


def _hints(stub: Stub, model: Model, objective: int) -> dict[str, Any]:
    """The starting multipliers and the scaling factors in the file, for the options that use them."""
    extra = model.m - stub.header.rows
    bounds = [stub.suffixes.get(name, VARIABLES) for name in ("ipopt_zL_in", "ipopt_zU_in")]
    given = [each for each in bounds if each is not None]
    objectives, variables, rows = (_factors(stub, kind) for kind in (OBJECTIVES, VARIABLES, ROWS))
    return {
        "y": None if stub.duals is None else np.pad(-stub.duals, (0, extra)),
        "z": -sum(given) if given else None,
        "scaling": (
            None if objectives is None or objective < 0 else float(objectives[objective]),
            variables,
            None if rows is None else np.pad(rows, (0, extra), constant_values=1.0),
        ),
    }


def _factors(stub: Stub, kind: int) -> Vector | None:
    factors = stub.suffixes.get("scaling_factor", kind)
    return None if factors is None or not factors.size else np.where(factors == 0.0, 1.0, factors)


def _solution(stub: Stub, model: Model, options: Options, objective: int) -> Solution:
    hints = _hints(stub, model, objective)
    answer = run(model, options, **hints)
    result = answer.result
    status = "acceptable" if answer.ending is Ending.Solved_To_Acceptable_Level else result.status
    return Solution(
        f"psopt {__version__}: {status} after {result.iterations} iterations of {result.method}; "
        f"objective {result.objective:.15g}",
        f"{answer.ending.phrase} {result.message}",
        SOLVE_CODES[answer.ending],
        result.x,
        *stub.pairs.multipliers(result),
        model.sense if scaling_of(options, hints["scaling"])[0] > 0.0 else -model.sense,
    )


def _without_solving(stub: Stub, model: Model) -> Solution:
    ending = f"Problem may be infeasible, and here it certainly is. {stub.crossed}"
    print(plain(f"EXIT: {ending}"))
    code, y, z = SOLVE_CODES[Ending.Infeasible_Problem_Detected], np.zeros(stub.header.rows), np.zeros(model.n)
    return Solution(f"psopt {__version__}: infeasible", ending, code, model.start, y, z, model.sense)


def _show(request: Request, model: Model, solution: Solution) -> None:
    wanted = request.keywords["wantsol"]
    if not wanted & NO_MESSAGE:
        print(plain(f"\n{solution.summary}"))
    for flag, title, name_of, values in (
        (PRIMALS, "variable, value", model.variable_name, solution.x),
        (DUALS, "row, dual value", model.row_name, 0.0 - solution.y),
    ):
        if wanted & flag and values.size:
            print(f"\n{title}", *(plain(f"{name_of(k)}  {each!r}") for k, each in enumerate(values.tolist())), sep="\n")


def _write(path: str, text: str) -> None:
    """A client must never find half a solution."""
    draft = f"{path}.{os.getpid()}.part"
    try:
        with open(draft, "w", encoding="ascii", errors="backslashreplace") as file:
            file.write(text)
        os.replace(draft, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            os.remove(draft)
        raise fault(path, None, f"cannot write the file: {error.strerror}.") from None
