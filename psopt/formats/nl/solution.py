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
    sense: int
    """Of the solve, which an option may have turned round."""


def solution_text(header: Header, model: Model, solution: Solution, objective: int, as_ipopt: bool) -> str:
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
    return "\n".join([*lines, *_bound_suffixes(model, solution, as_ipopt), ""])


def _bound_suffixes(model: Model, solution: Solution, as_ipopt: bool) -> Iterator[str]:
    """Every variable gets an entry, so that a client can look any of them up. Ipopt leaves out a missing bound."""
    z, has_lower, has_upper = solution.z, np.isfinite(model.lower), np.isfinite(model.upper)
    at_lower, at_upper = (solution.sense * z < 0.0) & has_lower, (solution.sense * z > 0.0) & has_upper
    entries = np.array([f"{index} 0" for index in range(z.size)], object)
    zeros, held = entries.copy(), np.flatnonzero(at_lower | at_upper)
    entries[held] = [f"{index} {value!r}" for index, value in zip(held.tolist(), (-z[held]).tolist(), strict=True)]
    for name, chosen, listed in (
        ("ipopt_zU_out", at_upper, has_upper if as_ipopt else slice(None)),
        ("ipopt_zL_out", at_lower, has_lower if as_ipopt else slice(None)),
        ("rc", at_lower | at_upper, slice(None)),
    ):
        lines = np.where(chosen, entries, zeros)[listed].tolist()
        yield "\n".join([f"suffix {_REAL_VARIABLE_SUFFIX} {len(lines)} {len(name) + 1} 0 0", name, *lines])
