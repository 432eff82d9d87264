"""From a file's records to a problem: one array expression for each element type and each group type."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Mask, Vector
from psopt.formats.sif.functions import Functions
from psopt.formats.sif.limits import row_bounds, variable_bounds, without_infinite_sides
from psopt.formats.sif.quadratic import quadratic_terms
from psopt.formats.sif.records import DEFAULT, NOTHING, Fact, Names, Records, Register
from psopt.formats.sif.sections import Signature
from psopt.formats.text import fault, warn
from psopt.modeling.problem import Problem
from psopt.modeling.relations import between
from psopt.modeling.terms import Terms, add_at

_MAY_BE_INFINITE = (Fact.LOWER, Fact.UPPER, Fact.RANGE)


@dataclass(frozen=True)
class Types:
    """The element types or the group types of a file."""

    signatures: Mapping[str, Signature]
    functions: Functions


class Builder:
    """A group is `g(weights @ elements + linear @ x - constant) / scale`."""

    def __init__(self, records: Records, names: Names, name: str, is_sif: bool) -> None:
        self.names, self.is_sif = names, is_sif
        self.unlimited: Indices = np.zeros(0, int)
        if not is_sif:
            records, self.unlimited = without_infinite_sides(records)
        self.records = records
        wrong = records[np.flatnonzero(~np.isfinite(records.value))]
        wrong = wrong[np.isnan(wrong.value) | ~np.isin(wrong.fact, _MAY_BE_INFINITE)]
        names.refuse(wrong.line > 0, wrong.line, "the value for {} is not a finite number.", wrong.first)
        declared = records.of(Fact.GROUP)
        self.groups = Register("group", declared.first, declared.line, names)
        self.kinds = declared.tag[self.groups.first_mentions]
        declared = records.of(Fact.VARIABLE, Fact.ELEMENT_VARIABLE)
        mentions = np.where(declared.fact == Fact.VARIABLE, declared.first, declared.second)
        self.variables = Register("variable", mentions, declared.line, names)
        if not self.variables.size:
            raise fault(names.path, None, "the file declares no variables.")
        self.problem = Problem(name=name)
        self.x = self._declare_variables()

    def _assigned(self, register: Register, fact: Fact, default: float) -> Vector:
        records = self.records.of(fact)
        return register.assigned(records, records.value, default)

    def _declare_variables(self) -> Terms:
        variables, labels = self.variables, self.names.spell(self.variables.members)
        lower, upper = variable_bounds(self.records, variables, self.is_sif)
        starts = self.records.of(Fact.START)
        starts = starts[(variables.numbers[starts.first] >= 0) | (self.groups.numbers[starts.first] < 0)]
        marks = self.records.of(Fact.INTEGER)
        if marks.line.size:
            count, first = np.unique(marks.first).size, self.names[marks.first[0]]
            cause = f"{count} integer variable(s), the first being {first!r}, are treated as continuous."
            warn(self.names.path, int(marks.line[0]), cause)
        start = variables.assigned(starts, starts.value, 0.0)
        return self.problem.variables("x", variables.size, start=start, lower=lower, upper=upper, labels=labels)

    def finish(self, types: tuple[Types, Types] | None = None, maximize: bool = False) -> Problem:
        """`types` are those of the elements and of the groups."""
        scale = self.records.of(Fact.SCALE)
        self.names.refuse(scale.value == 0.0, scale.line, "the scale of {} is zero.", scale.first)
        values = self._group_values(types)
        if scale.line.size:
            values = values / self.groups.assigned(scale, scale.value, 1.0)
        objective = []
        for terms, groups in quadratic_terms(self.records, self.x, self.variables, self.groups, self.is_sif):
            if (groups < 0).any():
                objective.append(terms[np.flatnonzero(groups < 0)].sum())
            if (groups >= 0).any():
                values = values + add_at(groups[groups >= 0], terms[np.flatnonzero(groups >= 0)], self.groups.size)
        in_objective = self.kinds == ord("N")
        if in_objective.any():
            objective.append(values[np.flatnonzero(in_objective)].sum())
        if objective:
            (self.problem.maximize if maximize else self.problem.minimize)(sum(objective[1:], objective[0]))
        rows = np.flatnonzero(~in_objective)
        if rows.size:
            lower, upper = row_bounds(self.records, self.groups, self.kinds, self.unlimited)
            labels = self.names.spell(self.groups.members[rows])
            self.problem.constrain("rows", between(lower[rows], values[rows], upper[rows]), labels=labels)
        return self.problem

    def _matrix(self, records: Records, columns: Register) -> scipy.sparse.csr_array:
        places = (self.groups.find(records.first, records.line), columns.find(records.second, records.line))
        return scipy.sparse.csr_array((records.value, places), shape=(self.groups.size, columns.size))

    def _linear_terms(self) -> scipy.sparse.csr_array:
        linear, combinations = (
            self._matrix(self.records.of(Fact.LINEAR), self.variables),
            self.records.of(Fact.COMBINATION),
        )
        if not combinations.line.size:
            return linear
        mixture = self._matrix(combinations, self.groups)
        later = self.groups.numbers[combinations.second] >= self.groups.numbers[combinations.first]
        self.names.refuse(later, combinations.line, "the group {} must be declared earlier.", combinations.second)
        # Combinations may build on each other: (I - M)^-1 = ... (I + M^4) (I + M^2) (I + M).
        while mixture.nnz:
            linear, mixture = linear + mixture @ linear, mixture @ mixture
        return linear

    def _group_values(self, types: tuple[Types, Types] | None) -> Terms:
        sums = self._linear_terms() @ self.x - self._assigned(self.groups, Fact.CONSTANT, 0.0)
        if not types:
            return sums
        uses = self.records.of(Fact.GROUP_ELEMENT)
        if uses.line.size:
            sums = sums + self._element_sums(uses, types[0])
        typed = self.records.of(Fact.GROUP_TYPE)
        type_of = self.groups.assigned(typed, typed.second, NOTHING)
        if not type_of.any():
            return sums
        parameters = _Arguments(self.groups, self.records.of(Fact.GROUP_PARAMETER), "parameter")
        parts, order = [], []
        for name, members in _by_type(type_of, type_of >= 0):
            values = sums[members]
            if name != NOTHING:
                signature = types[1].signatures[self.names[name]]
                if len(signature.variables) != 1:
                    raise self.names.fault(signature.line, "the group type {} has no variable.", name)
                data = [_shared(each) for each in parameters.columns(members, signature.parameters)]
                values = self._call(types[1], name, [values], data, members.size)
            parts.append(values)
            order.append(members)
        joined: Any = parts[0] if len(parts) == 1 else np.concatenate(parts)[np.argsort(np.concatenate(order))]
        return joined

    def _element_sums(self, uses: Records, types: Types) -> Terms:
        mentions = self.records.of(Fact.ELEMENT_TYPE, Fact.ELEMENT_VARIABLE, Fact.ELEMENT_PARAMETER)
        named = mentions.first != DEFAULT
        elements = Register("element", mentions.first[named], mentions.line[named], self.names)
        weights = self._matrix(uses, elements)
        used = np.zeros(elements.size, bool)
        used[elements.numbers[uses.second]] = True
        typed = mentions.of(Fact.ELEMENT_TYPE)
        type_of = elements.assigned(typed, typed.second, NOTHING)
        self.names.refuse(type_of == NOTHING, elements.lines, "the element {} has no type.", elements.members)
        variables = _Arguments(elements, mentions.of(Fact.ELEMENT_VARIABLE), "variable")
        parameters = _Arguments(elements, mentions.of(Fact.ELEMENT_PARAMETER), "parameter")
        parts, order = [], []
        for name, members in _by_type(type_of, used):
            signature = types.signatures[self.names[name]]
            columns = variables.columns(members, signature.variables)
            arguments = [self.x[self.variables.numbers[each]] for each in columns]
            data = [_shared(each) for each in parameters.columns(members, signature.parameters)]
            parts.append(self._call(types, name, arguments, data, members.size))
            order.append(members)
        return weights[:, np.concatenate(order)] @ np.concatenate(parts)

    def _call(self, types: Types, name: int, variables: list[Terms], data: list[Any], count: int) -> Terms:
        signature = types.signatures[self.names[name]]
        values = types.functions.call(self.names[name], signature, variables, data)
        if isinstance(values, Terms):
            return values
        if not np.isfinite(values).all():
            raise self.names.fault(signature.line, "the value of the type {} is not a finite number.", name)
        return scipy.sparse.csr_array((count, self.variables.size)) @ self.x + values


def _by_type(type_of: Indices, wanted: Mask) -> Iterator[tuple[int, Indices]]:
    members = np.flatnonzero(wanted)
    members = members[np.argsort(type_of[members], kind="stable")]
    for part in np.split(members, np.flatnonzero(np.diff(type_of[members])) + 1):
        yield int(type_of[part[0]]), part


def _shared(values: Vector) -> Any:
    """One number where all instances agree, so that an exponent or a condition is known to be constant."""
    return values[0] if (values == values[0]).all() else values


class _Arguments:
    """The variables or the parameters that a file gives to its elements or groups."""

    def __init__(self, owners: Register, records: Records, kind: str) -> None:
        self.owners, self.records, self.kind = owners, records, kind
        numbers = owners.find(records.first, records.line)
        self.order = np.argsort(numbers, kind="stable")
        self.counts = np.bincount(numbers, minlength=owners.size)
        self.starts = np.cumsum(self.counts) - self.counts

    def columns(self, members: Indices, arguments: list[str]) -> list[Any]:
        """For each of a type's arguments, what each member has for it: a variable's name or a value."""
        names, counts = self.owners.names, self.counts[members]
        rows = np.repeat(np.arange(members.size), counts)
        given = self.records[
            self.order[(self.starts[members] - np.cumsum(counts) + counts)[rows] + np.arange(rows.size)]
        ]
        tags = np.flatnonzero(np.bincount(given.tag))
        positions = {argument: k for k, argument in enumerate(arguments)}
        columns = np.array([positions.get(each, -1) for each in names.spell(tags)], int)[
            np.searchsorted(tags, given.tag)
        ]
        names.refuse(columns < 0, given.line, f"the type of {{}} has no {self.kind} {{}}.", given.first, given.tag)
        table = np.full((len(arguments), members.size), -1)
        table[columns, rows] = np.arange(rows.size)
        for column, row in np.argwhere(table < 0)[:1]:
            owner = names[self.owners.members[members[row]]]
            cause = f"the {self.owners.kind} {owner!r} is not given its {self.kind} {arguments[column]!r}."
            raise fault(names.path, int(self.owners.lines[members[row]]), cause)
        return list((given.second if self.kind == "variable" else given.value)[table])
