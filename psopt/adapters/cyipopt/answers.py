"""Iterates and results in cyipopt's terms. Its multipliers obey `grad f + J^T mult_g - mult_x_L + mult_x_U = 0`."""

from typing import Any

import numpy as np

from psopt.adapters.ipopt import Answer, Ending
from psopt.basics.arrays import Vector, beyond
from psopt.model import Model
from psopt.result import Iterate, Result

_STOPPED = "The intermediate callback, or Ctrl-C, asked for premature termination."
"""Programs look for the last two words."""


def iterate_of(model: Model, point: Iterate | Result) -> dict[str, Vector]:
    """What no finite bound can take up is left as the residual of the Lagrangian's gradient."""
    z = np.nan_to_num(model.sense * point.z)
    return {
        "x": point.x.copy(),
        "g": point.constraints.copy() if isinstance(point, Result) else model.constraints(point.x),
        "mult_g": point.y.copy(),
        "mult_x_L": model.sense * np.where((z < 0.0) & (model.lower > -np.inf), -z, 0.0),
        "mult_x_U": model.sense * np.where((z > 0.0) & (model.upper < np.inf), z, 0.0),
    }


def info_of(model: Model, answer: Answer) -> dict[str, Any]:
    phrase = _STOPPED if answer.ending is Ending.User_Requested_Stop else answer.ending.phrase
    ending = {"status": int(answer.ending), "status_msg": f"{phrase} {answer.result.message}".encode()}
    return {**iterate_of(model, answer.result), "obj_val": answer.result.objective, **ending}


def violations_of(model: Model, point: Iterate) -> dict[str, Vector]:
    now = iterate_of(model, point)
    x, rows, y = now["x"], now["g"], now["mult_g"]
    held = np.where(model.sense * y > 0.0, model.row_upper, model.row_lower)
    is_inequality = (model.row_lower < model.row_upper) & np.isfinite(held)
    with np.errstate(invalid="ignore"):
        return {
            "x_L_violation": np.maximum(model.lower - x, 0.0),
            "x_U_violation": np.maximum(x - model.upper, 0.0),
            "compl_x_L": np.where(model.lower > -np.inf, now["mult_x_L"] * (x - model.lower), 0.0),
            "compl_x_U": np.where(model.upper < np.inf, now["mult_x_U"] * (model.upper - x), 0.0),
            "grad_lag_x": now["mult_x_U"] - now["mult_x_L"] - point.z,
            "g_violation": np.abs(beyond(rows, model.row_lower, model.row_upper)),
            "compl_g": np.where(is_inequality, y * (held - rows), 0.0),
        }


def refusal_of(x: Vector, m: int, status: int, message: str) -> dict[str, Any]:
    multipliers = {"mult_g": np.zeros(m), "mult_x_L": np.zeros(x.size), "mult_x_U": np.zeros(x.size)}
    values = {"x": x, "g": np.full(m, np.nan), "obj_val": np.nan}
    return {**values, **multipliers, "status": status, "status_msg": message.encode()}
