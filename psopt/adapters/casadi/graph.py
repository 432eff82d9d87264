"""An SX function `(x, p) -> (f, g)` as psopt's own elements."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import casadi

from psopt.adapters.splitting import (
    ADD,
    DIVIDE,
    MULTIPLY,
    NEGATE,
    PARAMETER,
    POWER,
    SUBTRACT,
    VARIABLE,
    Splitter,
)
from psopt.assembly.plan import Plan
from psopt.basics.memory import no_collection
from psopt.derivatives.operations import Operation

_NAMES = {
    **{name: name for name in "EXP EXPM1 LOG LOG1P SQRT ERF HYPOT FMOD SIGN FLOOR CEIL".split()},  # noqa: SIM905
    **{name: name for name in ("SIN", "COS", "TAN", "SINH", "COSH", "TANH")},
    **{f"A{name}": f"ARC{name}" for name in ("SIN", "COS", "TAN", "SINH", "COSH", "TANH", "TAN2")},
    **{"ADD": "ADD", "SUB": "SUBTRACT", "MUL": "MULTIPLY", "DIV": "DIVIDE", "NEG": "NEGATE"},
    **{"POW": "POWER", "CONSTPOW": "POWER", "FABS": "ABSOLUTE", "FMIN": "MINIMUM", "FMAX": "MAXIMUM"},
    **{"LT": "LESS", "LE": "LESS_EQUAL", "EQ": "EQUAL", "NE": "NOT_EQUAL"},
}
_DIRECT = {getattr(casadi, f"OP_{theirs}"): Operation[ours] for theirs, ours in _NAMES.items()}


def _truth(node: Any) -> Any:
    return Operation.NOT_EQUAL, (node, 0.0)


_COMPOSED: dict[int, Callable[..., Any]] = {
    casadi.OP_SQ: lambda a: (POWER, (a, 2.0)),
    casadi.OP_TWICE: lambda a: (MULTIPLY, (2.0, a)),
    casadi.OP_INV: lambda a: (DIVIDE, (1.0, a)),
    casadi.OP_NOT: lambda a: (Operation.EQUAL, (a, 0.0)),
    casadi.OP_AND: lambda a, b: (MULTIPLY, (_truth(a), _truth(b))),
    casadi.OP_OR: lambda a, b: (Operation.MAXIMUM, (_truth(a), _truth(b))),
    casadi.OP_IF_ELSE_ZERO: lambda condition, a: (Operation.WHERE, (condition, a, 0.0)),
}
_ENDS = {casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_OUTPUT}


@no_collection()
def plan_of(problem: Any, deepest: float = math.inf) -> Plan | None:
    """None if the function has an operation that psopt lacks, such as a call, or nests others too deeply."""
    codes = list(map(problem.instruction_id, range(problem.n_instructions())))
    if not set(codes) <= _DIRECT.keys() | _COMPOSED.keys() | _ENDS:
        return None
    inputs = list(map(problem.instruction_input, range(len(codes))))
    outputs = list(map(problem.instruction_output, range(len(codes))))
    shared, depth = _survey(codes, inputs, outputs)
    if depth > deepest:
        return None
    splitter = Splitter(lambda node: node)
    for target, node in sorted(_results(problem, zip(codes, inputs, outputs, shared, strict=True)).items()):
        splitter.add(node, target)
    return Plan(splitter.structure(problem.nnz_in(0), problem.nnz_out(1), problem.nnz_in(1)))


def _results(problem: Any, instructions: Iterable[Any]) -> dict[int, Any]:
    """Each node is a number, or an operation with its operands, as `Splitter` reads them."""
    registers: list[Any] = [None] * problem.sz_w()
    found = {}
    open_sums: set[int] = set()
    for k, (code, sources, places, is_shared) in enumerate(instructions):
        if code == casadi.OP_OUTPUT:
            found[places[0] + places[1]] = registers[sources[0]]
            continue
        if code == casadi.OP_INPUT:
            node: Any = (PARAMETER if sources[0] else VARIABLE, sources[1])
        elif code == casadi.OP_CONST:
            node = problem.instruction_constant(k)
        elif (operation := _DIRECT.get(code)) is None:
            node = _COMPOSED[code](*[registers[each] for each in sources])
        elif operation is ADD or operation is SUBTRACT:
            node = _sum(operation, registers[sources[0]], registers[sources[1]], open_sums)
            if not is_shared:
                open_sums.add(id(node))
        else:
            node = (operation, [registers[each] for each in sources])
        registers[places[0]] = node
    return found


def _survey(codes: list[int], inputs: list[Any], outputs: list[Any]) -> tuple[list[bool], int]:
    """Whether each instruction's result is used more than once, and the longest chain of all but additions."""
    uses, depths = [0] * len(codes), [0] * len(codes)
    writers: dict[int, int] = {}
    for k, (code, sources, places) in enumerate(zip(codes, inputs, outputs, strict=True)):
        if code != casadi.OP_INPUT and code != casadi.OP_CONST:
            first, last = writers[sources[0]], writers[sources[-1]]
            uses[first] += 1
            uses[last] += len(sources) - 1
            depths[k] = max(depths[first], depths[last]) + (code != casadi.OP_ADD and code != casadi.OP_SUB)
        if code != casadi.OP_OUTPUT:
            writers[places[0]] = k
    return [count > 1 for count in uses], max(depths, default=0)


def _sum(operation: Operation, left: Any, right: Any, open_sums: set[int]) -> Any:
    """A chain of additions becomes one long sum. An open sum has no other use, so it can be taken over."""
    if operation is SUBTRACT:
        right = (NEGATE, (right,))
    elif id(right) in open_sums and (id(left) not in open_sums or len(right[1]) > len(left[1])):
        left, right = right, left
    terms = _terms(left, open_sums)
    terms += _terms(right, open_sums)
    return ADD, terms


def _terms(node: Any, open_sums: set[int]) -> list[Any]:
    if id(node) not in open_sums:
        return [node]
    open_sums.remove(id(node))
    return node[1]
