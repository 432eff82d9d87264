"""AMPL's .nl format, which Pyomo, JuMP and CasADi write too, in text and in binary."""

import os
import re
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.formats.bounds import checked_bounds
from psopt.formats.nl.batching import Batcher
from psopt.formats.nl.grammar import FIXED, INDEX, KIND, LOWER, OFFSET, START, SUFFIX, UPPER
from psopt.formats.nl.header import Header, load
from psopt.formats.nl.scanner import Items, scan
from psopt.formats.text import FilePath, fault, read_text, warn
from psopt.modeling.problem import Problem
from psopt.modeling.relations import between


@dataclass(frozen=True)
class Stub:
    """A file's problem, and what its solution file has to repeat."""

    problem: Problem
    header: Header


def stub_of(path: FilePath) -> str:
    return re.sub(r"\.nl(\.gz)?$", "", os.fspath(path), flags=re.IGNORECASE)


def read_nl(path: FilePath, objective: int = 0) -> Stub:
    """`objective` counts from 0. With a number that the file does not have, there is no objective."""
    data, header = load(path)
    n, m = header.variables, header.rows
    variable_names, row_names = _names(path, ".col", n), _names(path, ".row", m)
    _refuse_discrete(path, header, variable_names)
    items = scan(path, data, header, row_names)
    for item in np.flatnonzero(items.table[KIND] == SUFFIX).tolist():
        if items.name_at(items.table[OFFSET, item]) in ("sos", "sosno"):
            raise items.fault(item, "special ordered sets are not supported.")
    lower, upper = _bounds(items, variable_names, row_names)
    for item in np.flatnonzero((items.table[KIND] == START) & np.isinf(items.values))[:1]:
        raise items.fault(item, "this starting value is infinite.")
    problem = Problem(name=os.path.basename(stub_of(path)))
    start = _assigned(items, np.zeros(n), START)
    x = problem.variables("x", n, start=start, lower=lower[:n], upper=upper[:n], labels=variable_names)
    if m + header.objectives:
        functions = Batcher(items, x).functions()
        if 0 <= objective < header.objectives:
            (problem.maximize if items.maximized[objective] else problem.minimize)(functions[m + objective])
        if m:
            problem.constrain("rows", between(lower[n:], functions[:m], upper[n:]), labels=row_names)
    return Stub(problem, header)


def _names(path: FilePath, extension: str, count: int) -> list[str] | None:
    """The names in STUB.col or STUB.row. In the latter, the objectives follow the rows."""
    for ending in (extension, extension.upper(), extension + ".gz"):
        if count and os.path.isfile(beside := stub_of(path) + ending):
            names = [line.strip() for line in read_text(beside).strip().split("\n")]
            if len(names) == count or (len(names) > count and extension == ".row"):
                return names[:count]
            warn(beside, None, f"{len(names)} names do not fit the problem, which needs {count}. They are not used.")
    return None


def _refuse_discrete(path: FilePath, header: Header, names: list[str] | None) -> None:
    if header.integers:
        count = sum(map(len, header.integers))
        first = [names[k] if names else f"x[{k}]" for each in header.integers for k in each[:3]][:3]
        listed = ", ".join(first) + (", ..." if count > len(first) else "")
        raise fault(
            path, 7, f"integer variables are not supported, and there are {count} ({listed}). Relax or fix them."
        )
    if header.logical_rows:
        raise fault(path, 2, f"logical constraints are not supported, and there are {header.logical_rows}.")
    if not header.variables:
        raise fault(path, 2, "the problem has no variables.")


def _assigned(items: Items, values: Vector, kind: int) -> Vector:
    chosen = np.flatnonzero(items.table[KIND] == kind)
    values[items.table[INDEX, chosen]] = items.values[chosen]
    return values


def _bounds(items: Items, variable_names: list[str] | None, row_names: list[str] | None) -> tuple[Vector, Vector]:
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

    return checked_bounds(lower, upper, items.path, name_of, place_of)
