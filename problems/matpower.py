"""MATPOWER case files. Such a file is a MATLAB program, of which only data and plain arithmetic are read."""

import re
from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Vector
from psopt.formats.text import FilePath, fault, read_text, warn
from psopt_problems.case_text import Statement, Table, statements
from psopt_problems.matlab import Formula, FormulaError


@dataclass(frozen=True)
class Case:
    """The tables of a case, in MATPOWER's own columns and units. A table that the case lacks has no rows."""

    base_power: float
    bus: Vector
    generator: Vector
    branch: Vector
    cost: Vector
    link: Vector
    """The DC lines."""
    link_cost: Vector


_LEAST_COLUMNS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}
_EXTENSIONS = {
    **dict.fromkeys(("dcbus", "busdc", "dcconv", "convdc", "dcbranch", "branchdc"), "a DC network"),
    **dict.fromkeys(("bus3p", "gen3p", "load3p", "line3p", "buslink"), "a three-phase network"),
    **{"A": "extra constraints", "N": "extra costs", "storage": "storage"},
}
_SWITCHED_OFF = {"reserves": "reserves", "if": "interface limits", "softlims": "soft limits"}
"""MATPOWER too leaves these out, unless a call turns them on."""

# What MATPOWER's idx_ functions return, in their order: a name, with its number where that does not follow on.
_INDICES = {
    "idx_bus": "PQ PV REF NONE BUS_I=1 BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q "
    "MU_VMAX MU_VMIN",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF=14 QF PT QT MU_SF MU_ST "
    "ANGMIN=12 ANGMAX MU_ANGMIN=20 MU_ANGMAX",
    "idx_gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX=22 MU_PMIN MU_QMAX MU_QMIN PC1=11 PC2 "
    "QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "idx_cost": "PW_LINEAR POLYNOMIAL MODEL=1 STARTUP SHUTDOWN NCOST COST",
}
_NAMING = re.compile(rf"\[([\w\s,]*)\]\s*=\s*({'|'.join(_INDICES)})")


def read_case(path: FilePath, needs_cost: bool = True) -> Case:
    """Read a case in version 2 of the format."""
    text = read_text(path)
    name, listed = statements(text, path)
    reader = _Reader(path, name)
    for statement in listed:
        if statement.text == "return" and all(reader.conditions):
            reader.conditions.clear()
            break
        reader.read(statement)
    tables, last = reader.tables, text.rstrip().count("\n") + 1
    if reader.conditions:
        raise fault(path, last, "the file ends within an if.")
    for field in ["baseMVA", "bus", "gen", "branch"] + ["gencost"] * needs_cost:
        if field not in tables:
            advice = " For a case with no costs, set objective=losses." * (field == "gencost")
            raise fault(path, last, f"the file ends without mpc.{field}.{advice}")
    tables = {field: Table(path, field, "", last, least, {}) for field, least in _LEAST_COLUMNS.items()} | tables
    _check(tables, needs_cost)
    base, *others = (tables[field].values for field in _LEAST_COLUMNS)
    return Case(base.item(), *others)


class _Reader:
    def __init__(self, path: FilePath, name: str) -> None:
        self.path, self.prefix = path, f"{name}."
        self.tables: dict[str, Table] = {}
        self.scope: dict[str, Vector] = {}
        self.conditions: list[bool] = []
        """For each open `if`, whether its statements count."""

    def read(self, statement: Statement) -> None:
        line, target, text = statement
        try:
            if not target and self._steers(text):
                return
            if all(self.conditions):
                self._assign(line, target, text) if target else self._compute(line, text)
        except FormulaError as error:
            shown = (f"{target} = {text}" if target else text)[:60].partition("\n")[0]
            advice = "Case files are not run: load this one in MATPOWER, and write it out with savecase."
            raise fault(self.path, line, f"{shown!r} cannot be read, for {error}. {advice}") from None

    def _steers(self, text: str) -> bool:
        if re.match(r"(for|parfor|while|switch|try|elseif|function)\b|else\W", text):
            raise FormulaError("only plain conditions are followed")
        if re.match(r"if\b", text):
            value = Formula(text[2:], self.scope).value() if all(self.conditions) else np.zeros(1)
            self.conditions.append(bool(value.size and value.all()))
        elif text == "else" and self.conditions:
            self.conditions[-1] = not self.conditions[-1]
        elif text in ("end", "endif", "endfunction"):
            del self.conditions[-1:]
        else:
            return False
        return True

    def _assign(self, line: int, target: str, body: str) -> None:
        if not target.startswith(self.prefix):
            raise FormulaError(f"it sets no field of {self.prefix[:-1]}")
        field = target.removeprefix(self.prefix)
        family, is_empty = field.partition(".")[0], not body.strip("[]; \t\n")
        if field in _LEAST_COLUMNS:
            self.tables[field] = Table(self.path, field, body, line, _LEAST_COLUMNS[field], self.scope)
            self.scope[target] = self.tables[field].values
        elif field == "version" and body.strip("'\"") != "2":
            raise fault(self.path, line, f"version {body[:20]} of the case format is not supported, only '2'.")
        elif family in _EXTENSIONS and not is_empty:
            raise fault(self.path, line, f"mpc.{field} adds {_EXTENSIONS[family]}, which this model does not have.")
        elif family in _SWITCHED_OFF and not is_empty:
            warn(self.path, line, f"mpc.{field} is not used: this model has no {_SWITCHED_OFF[family]}.")

    def _compute(self, line: int, text: str) -> None:
        if text == "define_constants":
            for function in _INDICES:
                self.scope |= _indices(function)
        elif found := _NAMING.fullmatch(text):
            self.scope |= zip(found[1].replace(",", " ").split(), _indices(found[2]).values(), strict=False)
        else:
            target = re.split(r"[\s(=]", text, maxsplit=1)[0]
            if target == self.prefix[:-1]:
                raise FormulaError("it replaces the whole case")
            Formula(text, self.scope).assign()
            if target.startswith(self.prefix):
                self._keep(line, target, self.scope[target].astype(float))

    def _keep(self, line: int, target: str, values: Vector) -> None:
        """A table that only changes its numbers keeps its text, so that a fault still has its row's line."""
        table = self.tables.get(target.removeprefix(self.prefix))
        if table and table.values.shape == values.shape:
            table.values = values
        else:
            self._assign(line, target, ";".join(" ".join(f"{entry:.17g}" for entry in row) for row in values))


def _indices(function: str) -> dict[str, Vector]:
    numbers, number = {}, 0
    for word in _INDICES[function].split():
        name, _, given = word.partition("=")
        number = int(given or number + 1)
        numbers[name] = np.array([[float(number)]])
    return numbers


def _check(tables: dict[str, Table], needs_cost: bool) -> None:
    base, bus = tables["baseMVA"], tables["bus"]
    if base.values.size != 1 or not 0.0 < base.values.item() < np.inf:
        raise base.fault(0, "one positive number is needed")
    numbers = bus.values[:, 0]
    if not numbers.size:
        raise bus.fault(0, "there is no bus")
    whole = (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))
    bus.require(whole, 0, "{} is not a bus number")
    first = np.zeros(numbers.size, bool)
    first[np.unique(numbers, return_index=True)[1]] = True
    bus.require(first, 0, "bus {} is listed twice")
    bus.require(np.isin(bus.values[:, 1], (1, 2, 3, 4)), 1, "{} is not a bus type")
    for field, column in (("gen", 0), ("branch", 0), ("branch", 1), ("dcline", 0), ("dcline", 1)):
        table = tables[field]
        table.require(np.isin(table.values[:, column], numbers), column, "there is no bus {}")
    _check_generators(tables["gen"])
    generators, links = len(tables["gen"].values), len(tables["dcline"].values)
    if needs_cost:
        _check_costs(tables["gencost"], (generators, 2 * generators), f"{generators} generators")
        _check_costs(tables["dclinecost"], (0, links), f"{links} DC lines")


def _check_generators(table: Table) -> None:
    values = table.values
    is_load = (values[:, 7] > 0) & (values[:, 9] < 0) & (values[:, 8] == 0)
    cause = "a dispatchable load needs a Qmin or a Qmax of 0, since the other gives its power factor"
    table.require(~is_load | (values[:, 3:5] == 0).any(axis=1), 3, cause)
    table.require(~is_load | np.isfinite(values[:, [3, 4, 9]]).all(axis=1) | ~values[:, 3:5].any(axis=1), 9, cause)
    has_curve = (values[:, 7] > 0) & values[:, 10:12].any(axis=1)
    if values.shape[1] < 16:
        table.require(~has_curve, 0, "a capability curve needs all of columns 11 to 16")
    else:
        is_fixed = (values[:, [3, 12, 13, 14, 15]] == values[:, [4]]).all(axis=1)
        is_ordered = values[:, 10] < values[:, 11]
        table.require(~has_curve | is_fixed | is_ordered, 10, "a capability curve needs Pc1, here {}, below Pc2")


def _check_costs(cost: Table, counts: tuple[int, int], owners: str) -> None:
    rows, width = cost.values.shape
    if rows not in counts:
        raise cost.fault(0, f"{rows} rows do not fit {owners}")
    model, count = cost.values[:, 0], cost.values[:, 3]
    cost.require(np.isin(model, (1, 2)), 0, "{} is not a cost model")
    fits = (count >= 0) & (count == np.floor(count)) & (count <= (width - 4) / (3 - model))
    cost.require(fits, 3, "the row does not hold the {} terms that it announces")
    cost.require((model == 2) | (count >= 2), 3, "a piecewise-linear cost needs two points, not {}")
    for point in range(1, (width - 4) // 2):
        rises = (model == 2) | (count <= point) | (cost.values[:, 4 + 2 * point] > cost.values[:, 2 + 2 * point])
        cost.require(rises, 4 + 2 * point, "the points of a piecewise-linear cost must rise in power, but {} does not")
