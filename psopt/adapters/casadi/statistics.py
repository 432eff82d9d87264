"""A solve's figures, under the names that CasADi gives Ipopt's."""

from typing import Any

from psopt.adapters.ipopt import Answer
from psopt.status import Status

_UNIFIED = {
    Status.ITERATION_LIMIT: "SOLVER_RET_LIMITED",
    Status.TIME_LIMIT: "SOLVER_RET_LIMITED",
    Status.INFEASIBLE: "SOLVER_RET_INFEASIBLE",
    Status.EVALUATION_ERROR: "SOLVER_RET_NAN",
}
_COUNTS = {"f": "values", "g": "values", "grad_f": "gradients", "jac_g": "gradients", "hess_l": "hessians"}
_COLUMNS = {"obj": "objective", "inf_pr": "violation", "inf_du": "optimality"}
_DETAILS = {"mu": "mu", "alpha_pr": "step", "regularization_size": "shift"}


def statistics(answer: Answer, seconds: float, processor_seconds: float) -> dict[str, Any]:
    result = answer.result
    iterations = {theirs: [getattr(each, ours) for each in result.history] for theirs, ours in _COLUMNS.items()}
    iterations |= {
        theirs: [each.details.get(ours, 0.0) for each in result.history] for theirs, ours in _DETAILS.items()
    }
    unified = "SOLVER_RET_SUCCESS" if answer.success else _UNIFIED.get(result.status, "SOLVER_RET_UNKNOWN")
    return {
        "success": answer.success,
        "return_status": answer.ending.name,
        "unified_return_status": unified,
        "iter_count": result.iterations,
        "iterations": iterations,
        "t_wall_total": seconds,
        "t_proc_total": processor_seconds,
        **{f"n_call_nlp_{theirs}": result.counts.get(ours, 0) for theirs, ours in _COUNTS.items()},
        "result": result,
    }
