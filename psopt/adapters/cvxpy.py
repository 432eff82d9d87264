"""Importing this registers psopt with CVXPY, for `problem.solve(solver="PSOPT", nlp=True)`."""

from typing import Any

import numpy as np

from psopt.adapters.callbacks import Bounds, CallbackModel, Callbacks, Entries, solved
from psopt.adapters.clients import needing
from psopt.adapters.ipopt import Answer, Ending, Options
from psopt.basics.version import __version__

with needing("CVXPY 1.9", "cvxpy"):
    from cvxpy import settings
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import defines
    from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import NLPsolver, Oracles

PSOPT = "PSOPT"

_STATUSES = {
    Ending.Solve_Succeeded: settings.OPTIMAL,
    Ending.Solved_To_Acceptable_Level: settings.OPTIMAL_INACCURATE,
    Ending.Infeasible_Problem_Detected: settings.INFEASIBLE,
    Ending.Diverging_Iterates: settings.UNBOUNDED,
    Ending.User_Requested_Stop: settings.USER_LIMIT,
    Ending.Maximum_Iterations_Exceeded: settings.USER_LIMIT,
    Ending.Maximum_CpuTime_Exceeded: settings.USER_LIMIT,
    Ending.Maximum_WallTime_Exceeded: settings.USER_LIMIT,
}


class _Solver(NLPsolver):
    """The other keywords of `problem.solve` are Ipopt's options."""

    def name(self) -> str:
        return PSOPT

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return f"@misc{{psopt,\n  title = {{psopt}},\n  note = {{Version {__version__}}}\n}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        options = Options({"print_level": 5 if verbose else 0, **(solver_opts or {})}).with_file()
        callbacks = _cached(data, options.hessian == "exact", verbose, {} if solver_cache is None else solver_cache)
        bounds = Bounds(*(np.array(data[name], np.float64) for name in ("lb", "ub", "cl", "cu"))).checked(options)
        # It is a dict since `best_of` adds to it.
        return {"answer": solved(CallbackModel(callbacks, np.array(data["x0"], np.float64), bounds), options)}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        answer: Answer = solution["answer"]
        result, status = answer.result, _STATUSES.get(answer.ending)
        if status is None:
            raise SolverError(f"Solver 'PSOPT' failed. {result.message}")
        extra = {"result": result} | {name: each for name, each in solution.items() if name != "answer"}
        figures = {settings.NUM_ITERS: result.iterations, settings.SOLVE_TIME: result.timings["total"]}
        figures[settings.EXTRA_STATS] = extra  # type: ignore[assignment]
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, figures)
        values = {}
        for key, offset in inverse_data.var_offsets.items():
            shape = inverse_data.var_shapes[key]
            values[key] = result.x[offset : offset + int(np.prod(shape))].reshape(shape, order="F").copy()
        return Solution(status, result.objective + inverse_data.offset, values, {}, figures)


def _cached(data: Any, uses_hessian: bool, verbose: bool, cache: dict[Any, Any]) -> Callbacks:
    """CVXPY keeps the cache for a problem with parameters, so that its derivatives are set up once."""
    problem, key = data["problem"], (PSOPT, uses_hessian)
    if key not in cache:
        oracles = Oracles(problem, verbose=verbose, use_hessian=uses_hessian)
        cache[key] = oracles, _callbacks(oracles, len(data["x0"]), len(data["cl"]), problem)
    elif problem.parameters():
        cache[key][0].update_params(problem)
    return cache[key][1]


def _callbacks(oracles: Any, n: int, m: int, problem: Any) -> Callbacks:
    def copied(values: Any) -> Any:
        return np.array(values, np.float64).reshape(-1)

    def hessian(x: Any, y: Any, weight: float) -> Any:
        return copied(oracles.hessian(x, y, weight))

    return Callbacks(
        values=lambda x: (float(oracles.objective(x)), copied(oracles.constraints(x) if m else ())),
        derivatives=lambda x: (copied(oracles.gradient(x)), copied(oracles.jacobian(x) if m else ())),
        jacobian=Entries((m, n), *oracles.jacobianstructure()),
        hessian=hessian if oracles.use_hessian else None,
        triangle=Entries((n, n), *oracles.hessianstructure()),
        linear_rows=all(argument.is_affine() for each in problem.constraints for argument in each.args),
    )


defines.SOLVER_MAP_NLP[PSOPT] = _Solver()
if PSOPT not in defines.INSTALLED_SOLVERS:
    defines.INSTALLED_SOLVERS.append(PSOPT)

__all__ = ["PSOPT"]
