"""The .sol file, through which a solver answers AMPL and Pyomo.

Pyomo's `appsi_ipopt` finds its way by counting lines. It needs a message of two lines, with the ending on the second,
and Ipopt's two suffixes before any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.formats.nl.header import Header
from psopt.model import Model

_REAL_VARIABLE_SUFFIX = 4


@dataclass(frozen=True)
class Solution:
    summary: str
    ending: str
    code: int
    """AMPL's `solve_result_num`."""
    x: Vector
    y: Vector
    z: Vector
    """With psopt's signs, as y."""


def solution_text(header: Header, model: Model, solution: Solution, objective: int) -> str:
    """AMPL's duals are the objective's rates of change with the bounds, which is minus psopt's multipliers."""
    count = int(header.options[0])
    options, tolerance = header.options[1 : count + 1], header.options[count + 1 : count + 2]
    if options[1:2] != ("3",):  # That value announces a tolerance, which must be handed back.
        tolerance = ()
    if len(options) < 3:  # AMPL and Pyomo expect at least the usual three.
        options, tolerance = ("1", "1", "0"), ()
    lines = [" ".join(line.split()) for line in (solution.summary, solution.ending)]
    lines += ["", "Options", str(len(options) + 2 * len(tolerance)), *options]
    lines += map(str, (header.rows, header.rows, header.variables, header.variables, *tolerance))
    lines += map(repr, np.concatenate([0.0 - solution.y, solution.x]).tolist())
    lines.append(f"objno {objective} {solution.code}")
    return "\n".join([*lines, *_bound_suffixes(model, solution.z), ""])


def _bound_suffixes(model: Model, z: Vector) -> Iterator[str]:
    """Every variable gets an entry, so that a client can look any of them up. A missing bound has 0."""
    at_lower = (model.sense * z < 0.0) & np.isfinite(model.lower)
    at_upper = (model.sense * z > 0.0) & np.isfinite(model.upper)
    entries = np.array([f"{index} 0" for index in range(z.size)], object)
    zeros, held = entries.copy(), np.flatnonzero(at_lower | at_upper)
    entries[held] = [f"{index} {value!r}" for index, value in zip(held.tolist(), (-z[held]).tolist(), strict=True)]
    for name, chosen in (("ipopt_zU_out", at_upper), ("ipopt_zL_out", at_lower), ("rc", at_lower | at_upper)):
        yield f"suffix {_REAL_VARIABLE_SUFFIX} {z.size} {len(name) + 1} 0 0\n{name}"
        yield "\n".join(np.where(chosen, entries, zeros).tolist())
