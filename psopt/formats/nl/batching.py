"""Builds one array expression for each shape of term, and adds them up into their owners, level by level."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices
from psopt.errors import InputError
from psopt.formats.nl import splitting
from psopt.formats.nl.grammar import DEFINED, FUNCTION, INDEX, KIND, NUMBER, OFFSET, STRING, VARIABLE
from psopt.formats.nl.operators import CALL, COUNTED, OPERATORS
from psopt.formats.nl.scanner import Items
from psopt.modeling.terms import Terms

MOST_LEVELS = 100_000


def _runs(*keys: Indices) -> Iterator[Indices]:
    """The positions that agree in all keys, in order of the last key."""
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return iter(np.split(order, np.flatnonzero(changes) + 1) if order.size else ())


class Batcher:
    def __init__(self, items: Items, x: Terms) -> None:
        self.items, self.x, self.terms = items, x, splitting.split(items)
        self.kinds, self.indices = items.table[KIND], items.table[INDEX]
        self.levels = self.terms.levels
        self.positions = np.zeros(self.levels.size, np.intp)
        """Where each owner lies among those of its level."""
        self.sums: list[Terms] = []
        self.imported = {items.values[item]: item for item in items.of_kind(FUNCTION).tolist()}

    def functions(self) -> Terms:
        """The rows, and then the objectives."""
        terms, header = self.terms, self.items.header
        roots = np.flatnonzero((terms.owners >= 0) & (terms.coefficients != 0.0))
        for item in roots[~np.isfinite(terms.coefficients[roots])][:1]:
            raise self.items.fault(item, "this term has a coefficient that is infinite or undefined.")
        if self.levels.max() > MOST_LEVELS:
            deepest = roots[self.levels[terms.owners[roots]].argmax()] if roots.size else 0
            raise self.items.fault(
                deepest, f"sums and defined variables are nested beyond the limit of {MOST_LEVELS:,}."
            )
        # All rows share the last level, so that like terms of any two of them are in one batch.
        functions = header.rows + header.objectives
        self.levels[:functions] = self.levels[functions:].max(initial=-1) + 1
        sizes = np.bincount(self.levels)
        order = np.argsort(self.levels, kind="stable")
        self.positions[order] = np.arange(order.size) - (np.cumsum(sizes) - sizes)[self.levels[order]]
        batches: list[list[Indices]] = [[] for _ in sizes]
        levels = self.levels[terms.owners[roots]]
        for run in _runs(terms.shapes[roots], levels):
            batches[levels[run[0]]].append(roots[run])
        with np.errstate(all="ignore"):
            for size, batch in zip(sizes, batches, strict=True):
                self.sums.append(self._level(int(size), batch))
        return self.sums[-1]

    def _level(self, size: int, batches: list[Indices]) -> Terms:
        constants, parts = np.zeros(size), [self.x[:0]]
        members: list[Indices] = [np.zeros(0, np.intp)]
        for roots in batches:
            values = 1.0 if self.kinds[roots[0]] == NUMBER else self._batch(roots)
            if isinstance(values, Terms):
                parts.append(values)
                members.append(roots)
                continue
            values = values * self.terms.coefficients[roots]
            for item in roots[~np.isfinite(values)][:1]:
                raise self.items.fault(item, "this constant is infinite or undefined.")
            np.add.at(constants, self.positions[self.terms.owners[roots]], values)
        roots = np.concatenate(members)
        places = self.positions[self.terms.owners[roots]], np.arange(roots.size)
        weights = scipy.sparse.csr_array((self.terms.coefficients[roots], places), shape=(size, roots.size))
        sums = weights @ (parts[-1] if len(parts) <= 2 else np.concatenate(parts[1:]))
        return sums + constants if constants.any() else sums

    def _batch(self, roots: Indices) -> Any:
        """Walk all terms of one shape together, in prefix order, and then evaluate them backwards."""
        steps, pending = [], [roots]
        while pending:
            where = pending.pop()
            is_cut = self.terms.cuts[where[0]] >= 0 and (where is not roots or self.kinds[where[0]] == DEFINED)
            kind = DEFINED if is_cut else int(self.kinds[where[0]])
            operands = [where + 1] if kind < NUMBER and self.indices[where[0]] else []
            while operands and len(operands) < self.indices[where[0]]:
                operands.append(self.terms.ends[operands[-1]])
            steps.append((kind, len(operands), where))
            pending += reversed(operands)
        stack: list[tuple[Any, bool]] = []
        for kind, count, where in reversed(steps):
            if kind == CALL:
                stack.append((self._call(int(where[0]), [_as(False, *stack.pop()) for _ in range(count)]), False))
                continue
            if not count:
                stack.append((self._leaf(kind, where), False))
                continue
            self._refuse_strings(where, stack[-count:])
            _, function, conditions, is_condition = OPERATORS[kind]
            value = function(*(_as(conditions == COUNTED or k < conditions, *stack.pop()) for k in range(count)))
            if not isinstance(value, Terms) and np.isnan(value).any():
                raise self.items.fault(where[np.argmax(np.isnan(value))], "this constant is undefined.")
            stack.append((value, is_condition))
        self._refuse_strings(roots, stack)
        return _as(False, *stack.pop())

    def _refuse_strings(self, where: Indices, operands: list[tuple[Any, bool]]) -> None:
        if any(isinstance(value, bytes) for value, _ in operands):
            raise self.items.fault(where[0], "a string can only be the argument of an imported function.")

    def _call(self, item: int, arguments: list[Any]) -> Any:
        from psopt.formats.nl.calls import called

        declaration = self.imported.get(self.items.values[item])
        if declaration is None:
            raise self.items.fault(item, "this calls a function that no segment F declares.")
        try:
            return called(self.items.name_at(self.items.table[OFFSET, declaration]), arguments)
        except InputError as error:
            raise self.items.fault(declaration, str(error)) from None

    def _leaf(self, kind: int, where: Indices) -> Any:
        if kind == STRING:
            return self.items.string_at(int(self.items.table[OFFSET, where[0]]))
        if kind == VARIABLE:
            return self.x[self.indices[where]]
        if kind != DEFINED:  # A number, or an empty sum, whose value is 0.
            values = self.items.values[where]
            return values[0] if (values == values[0]).all() else values
        owners = self.terms.cuts[where]
        levels = self.levels[owners]
        if (levels == levels[0]).all():
            return self.sums[levels[0]][self.positions[owners]]
        runs = list(_runs(levels))
        parts = [self.sums[levels[run[0]]][self.positions[owners[run]]] for run in runs]
        return np.concatenate(parts)[np.argsort(np.concatenate(runs))]


def _as(wants_condition: bool, value: Any, is_condition: bool) -> Any:
    if wants_condition == is_condition:
        return value
    return np.not_equal(value, 0.0) if wants_condition else np.where(value, 1.0, 0.0)
