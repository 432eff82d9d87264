"""The .sol file, through which a solver answers AMPL and Pyomo."""

from collections.abc import Iterator

import numpy as np

from psopt.basics.arrays import Vector
from psopt.formats.nl.header import Header
from psopt.model import Model
from psopt.result import Result
from psopt.status import Status

SOLVE_CODES = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}
"""AMPL's `solve_result_num`. Clients go by the hundreds."""

_REAL_VARIABLE_SUFFIX = 4


def solution_text(header: Header, model: Model, result: Result, message: str) -> str:
    """AMPL's duals are the objective's rates of change with the bounds, which is minus psopt's multipliers."""
    count = int(header.options[0])
    options, tolerance = header.options[1 : count + 1], header.options[count + 1 : count + 2]
    if options[1:2] != ("3",):  # That value announces a tolerance, which must be handed back.
        tolerance = ()
    if len(options) < 3:  # AMPL and Pyomo expect at least the usual three.
        options, tolerance = ("1", "1", "0"), ()
    lines = [*filter(str.strip, message.splitlines()), "", "Options", str(len(options) + 2 * len(tolerance)), *options]
    lines += map(str, (header.rows, header.rows, header.variables, header.variables, *tolerance))
    lines += map(repr, np.concatenate([0.0 - result.y, result.x]).tolist())
    lines.append(f"objno 0 {SOLVE_CODES[result.status]}")
    return "\n".join([*lines, *_bound_suffixes(model, result.z), ""])


def _bound_suffixes(model: Model, z: Vector) -> Iterator[str]:
    """Every variable gets an entry, so that a client can look any of them up. A missing bound has 0."""
    at_lower = (model.sense * z < 0.0) & np.isfinite(model.lower)
    at_upper = (model.sense * z > 0.0) & np.isfinite(model.upper)
    entries = np.array([f"{index} 0" for index in range(z.size)], object)
    zeros, held = entries.copy(), np.flatnonzero(at_lower | at_upper)
    entries[held] = [f"{index} {value!r}" for index, value in zip(held.tolist(), (-z[held]).tolist(), strict=True)]
    for name, chosen in (("rc", at_lower | at_upper), ("ipopt_zL_out", at_lower), ("ipopt_zU_out", at_upper)):
        yield f"suffix {_REAL_VARIABLE_SUFFIX} {z.size} {len(name) + 1} 0 0\n{name}"
        yield "\n".join(np.where(chosen, entries, zeros).tolist())
