"""AMPL's .nl format, which Pyomo, JuMP and CasADi write too, in text and in binary."""

import os
import re
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.formats.bounds import are_crossed, checked_bounds
from psopt.formats.nl.batching import Batcher
from psopt.formats.nl.grammar import DUAL, FIXED, INDEX, KIND, LOWER, OFFSET, START, UPPER
from psopt.formats.nl.header import Header, load
from psopt.formats.nl.pairs import Pairs
from psopt.formats.nl.scanner import Items, scan
from psopt.formats.nl.suffixes import Suffixes
from psopt.formats.text import FilePath, fault, read_text, warn
from psopt.modeling.problem import Problem
from psopt.modeling.relations import between


@dataclass(frozen=True)
class Stub:
    """A file's problem, and all else that it tells a solver."""

    problem: Problem
    header: Header
    duals: Vector | None
    """Starting values, with AMPL's signs."""
    suffixes: Suffixes
    pairs: Pairs
    crossed: InputError | None
    """Names bounds that admit no value. The problem then leaves them out, and must not be solved."""

    def solvable(self) -> Problem:
        if self.crossed:
            raise self.crossed
        return self.problem


def stub_of(path: FilePath) -> str:
    return re.sub(r"\.nl(\.gz)?$", "", os.fspath(path), flags=re.IGNORECASE)


def read_nl(path: FilePath, objective: int = 0, relax: bool = False) -> Stub:
    """`objective` counts from 0. With a number that the file does not have, there is no objective.

    With `relax`, integer variables become continuous, with a warning.
    """
    data, header = load(path)
    n, m = header.variables, header.rows
    variable_names, row_names = _names(path, ".col", n), _names(path, ".row", m)
    _refuse_discrete(path, header, variable_names, relax)
    items = scan(path, data, header)
    suffixes = Suffixes(items)
    lower, upper, crossed = _bounds(items, variable_names, row_names)
    for item in np.flatnonzero(np.isin(items.table[KIND], (START, DUAL)) & np.isinf(items.values))[:1]:
        raise items.fault(item, "this starting value is infinite.")
    problem, pairs = Problem(name=os.path.basename(stub_of(path))), Pairs(items, lower, upper)
    start = _assigned(items, np.zeros(n), START)
    x = problem.variables("x", n, start=start, lower=lower[:n], upper=upper[:n], labels=variable_names)
    if m + header.objectives:
        functions = Batcher(items, x).functions()
        if 0 <= objective < header.objectives:
            (problem.maximize if items.maximized[objective] else problem.minimize)(functions[m + objective])
        if m:
            problem.constrain("rows", between(lower[n:], functions[:m], upper[n:]), labels=row_names)
            pairs.add_to(problem, x, functions, row_names)
    duals = _assigned(items, np.zeros(m), DUAL) if items.of_kind(DUAL).size else None
    return Stub(problem, header, duals, suffixes, pairs, crossed)


def _names(path: FilePath, extension: str, count: int) -> list[str] | None:
    """The names in STUB.col or STUB.row. In the latter, the objectives follow the rows."""
    for ending in (extension, extension.upper(), extension + ".gz"):
        if count and os.path.isfile(beside := stub_of(path) + ending):
            names = [line.strip() for line in read_text(beside).strip().split("\n")]
            if len(names) == count or (len(names) > count and extension == ".row"):
                return names[:count]
            warn(beside, None, f"{len(names)} names do not fit the problem, which needs {count}. They are not used.")
    return None


def _refuse_discrete(path: FilePath, header: Header, names: list[str] | None, relax: bool) -> None:
    if header.integers:
        count = sum(map(len, header.integers))
        first = [names[k] if names else f"x[{k}]" for each in header.integers for k in each[:3]][:3]
        listed = ", ".join(first) + (", ..." if count > len(first) else "")
        if not relax:
            cause = f"integer variables are not supported, and there are {count} ({listed}). Relax or fix them."
            raise fault(path, 7, cause)
        warn(path, 7, f"{count} integer variable(s) are treated as continuous ({listed}).")
    if header.logical_rows:
        raise fault(path, 2, f"logical constraints are not supported, and there are {header.logical_rows}.")
    if not header.variables:
        raise fault(path, 2, "the problem has no variables.")


def _assigned(items: Items, values: Vector, kind: int) -> Vector:
    chosen = items.of_kind(kind)
    values[items.table[INDEX, chosen]] = items.values[chosen]
    return values


def _bounds(
    items: Items, variable_names: list[str] | None, row_names: list[str] | None
) -> tuple[Vector, Vector, InputError | None]:
    """Those of the variables, and then those of the rows."""
    n, m = items.header.variables, items.header.rows
    lower = _assigned(items, _assigned(items, np.full(n + m, -np.inf), LOWER), FIXED)
    upper = _assigned(items, _assigned(items, np.full(n + m, np.inf), UPPER), FIXED)

    def name_of(k: int) -> str:
        if k < n:
            return variable_names[k] if variable_names else f"x[{k}]"
        return row_names[k - n] if row_names else f"rows[{k - n}]"

    def place_of(k: int) -> int | str:
        item = np.argmax(np.isin(items.table[KIND], (LOWER, UPPER, FIXED)) & (items.table[INDEX] == k))
        return items.place(int(items.table[OFFSET, item]))

    try:
        return *checked_bounds(lower, upper, items.path, name_of, place_of), None
    except InputError as error:
        crossed = are_crossed(lower, upper)
        return np.where(crossed, -np.inf, lower), np.where(crossed, np.inf, upper), error
