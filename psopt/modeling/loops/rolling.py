"""Rolling the terms of one shape up into a piece."""

from collections.abc import Sequence

import numpy as np

from psopt.assembly.structure import Structure
from psopt.basics.arrays import Indices, Vector
from psopt.derivatives.operations import Operation
from psopt.modeling.draft import Draft
from psopt.modeling.loops import cutting
from psopt.modeling.loops.cutting import IS_CUT, LENGTH, LEVEL, USES, VARIES
from psopt.modeling.loops.unrolling import NONE, Scalars, unrolled
from psopt.modeling.nodes import Node
from psopt.modeling.pieces import Piece


def lower_scalars(order: list[Node], roots: Sequence[Node], draft: Draft) -> Structure:
    """The roots' entries are the last of the draft's targets: the objective, if there is one, and the rows."""
    rolling = _Rolling(unrolled(order, roots, draft.n, draft.parameters), draft)
    rolling.run()
    return draft.structure(rolling.facts[rolling.cuts, LEVEL])


class _Rolling:
    def __init__(self, scalars: Scalars, draft: Draft) -> None:
        self.scalars, self.draft, size = scalars, draft, len(scalars.table)
        self.facts = np.zeros((size, 7), np.int32)
        self.facts[:, USES] = np.bincount(scalars.roots, minlength=size)
        self.facts[: draft.objective if draft.by_parameters else draft.n, VARIES] = 1
        cutting.choose_cuts(scalars.table, self.facts)
        self.cuts = np.flatnonzero(self.facts[:, IS_CUT])
        self.places = np.arange(size)
        """Of the scalars that can be arguments."""
        self.places[self.cuts] = draft.new_sums(self.cuts.size)

    def run(self) -> None:
        scalars, draft, facts, functions = self.scalars, self.draft, self.facts, self.scalars.roots.size
        tops = np.concatenate([scalars.roots, self.cuts], dtype=np.int32)
        lengths = facts[tops, LENGTH]
        lengths[:functions] *= 1 - facts[scalars.roots, IS_CUT]
        room = tops.size + 2 * int(lengths.sum()) + 2
        owners, terms, coefficients = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
        count = cutting.dissolve(scalars.table, scalars.numbers, facts, tops, functions, owners, terms, coefficients)
        owners, terms, coefficients = owners[:count], terms[:count], coefficients[:count]
        targets, codes = np.add(owners, draft.first_sum - functions, dtype=np.intp), scalars.table[terms, 0]
        constant = np.flatnonzero((codes == Operation.DATUM) & (coefficients != 0.0))
        draft.constants.append((targets[constant], coefficients[constant] * scalars.numbers[terms[constant]]))
        linear = (terms < draft.objective) & (facts[terms, VARIES] > 0)
        draft.linear.append((targets[linear], terms[linear], coefficients[linear]))
        rest = np.flatnonzero(~linear & (codes != Operation.DATUM))
        terms, owners = terms[rest], owners[rest]
        is_copy = facts[terms, IS_CUT] * ((owners < functions) | (tops[owners] != terms))
        self.roll(terms, is_copy, targets[rest], coefficients[rest])

    def roll(self, terms: Indices, is_copy: Indices, targets: Indices, coefficients: Vector) -> None:
        table, facts = self.scalars.table, self.facts
        members = np.empty(terms.size + 3 * int((facts[terms, LENGTH] * (1 - is_copy)).sum()), np.int32)
        starts, shapes = np.empty((2, terms.size), np.int64)
        seen = np.full(len(table), -1, np.int64)
        cutting.trace(table, self.scalars.numbers, facts, terms, is_copy, seen, members, starts, shapes)
        levels = facts[terms, LEVEL] + is_copy
        shapes += levels > 0
        order = shapes.argsort(kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(shapes[order])) + 1) if order.size else []
        for run in sorted(runs, key=lambda each: each[0]):
            piece = Piece(targets[run], coefficients[run], levels=levels[run])
            piece.level = int(levels[run].min())
            self.write(piece, members, starts[run], bool(is_copy[run[0]]))
            self.draft.pieces.append(piece)

    def write(self, piece: Piece, members: Indices, starts: Indices, is_copy: bool) -> None:
        """Follow the first term. The same place in the others' lists holds the same part of theirs."""
        table, numbers, top = self.scalars.table, self.scalars.numbers, int(members[starts[0]])
        listed = members[starts[0] : starts[0] + 1 + (0 if is_copy else 3 * self.facts[top, LENGTH])].tolist()
        done: dict[int, int] = {}

        def written(scalar: int) -> int:
            if scalar not in done:
                done[scalar] = instruction(scalar, *table[scalar].tolist())
            return done[scalar]

        def instruction(scalar: int, code: int, *operands: int) -> int:
            if scalar < self.draft.objective or (self.facts[scalar, IS_CUT] and (is_copy or scalar != top)):
                role = Operation.VARIABLE if self.facts[scalar, VARIES] else Operation.PARAMETER
                return piece.argument(role, self.places[members[starts + listed.index(scalar)]])
            if code == Operation.DATUM:
                return piece.datum(numbers[members[starts + listed.index(scalar)]])
            if code == Operation.EXTERNAL:
                return piece.emit(Operation.EXTERNAL, self.scalars.externals[int(numbers[scalar])])
            return piece.emit(Operation(code), *[written(operand) for operand in operands if operand != NONE])

        written(top)
