"""A member's cases as one model: the shared variables, then each case's own, and the cases' rows in turn."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.basics.sparse import Curvature, CurvaturePattern, Pattern, Sparse
from psopt.model import Model
from psopt.together.link import Link
from psopt.together.placement import Moved, Placement, placements, stacked


@dataclass(frozen=True, eq=False)
class Case:
    number: int
    weight: float
    model: Model
    shared: Indices
    """Where the shared variables are in its x."""


@dataclass(frozen=True, eq=False)
class Shared:
    """What all the cases, of every member, agree on."""

    start: Vector
    lower: Vector
    upper: Vector
    exact_curvature: bool
    linear_rows: bool
    quadratic: bool


@dataclass(frozen=True, eq=False)
class Seat:
    """A case, and its stretches of x and of the rows."""

    case: Case
    placement: Placement
    variables: slice
    rows: slice

    def x(self, x: Vector) -> Vector:
        return self.placement.x(x[: self.case.shared.size], x[self.variables])


class CasesModel(Model):
    """Its objective is that of the whole team. Derivatives are those of this member's part of it."""

    def __init__(self, cases: list[Case], shared: Shared, team: Link) -> None:
        self.team, self.shared = team, shared.lower.size
        self.seats, n, m = [], self.shared, 0
        found = placements([case.model for case in cases], [case.shared for case in cases])
        for case, placement in zip(cases, found, strict=True):
            self.seats.append(Seat(case, placement, slice(n, n + placement.own.size), slice(m, m + case.model.m)))
            n, m = n + placement.own.size, m + case.model.m
        self.start, self.lower, self.upper = (
            self.gathered(getattr(shared, name), [getattr(case.model, name) for case in cases])
            for name in ("start", "lower", "upper")
        )
        self.row_lower = np.concatenate([case.model.row_lower for case in cases])
        self.row_upper = np.concatenate([case.model.row_upper for case in cases])
        self.sense, self.exact_curvature = cases[0].model.sense, shared.exact_curvature
        self.linear_rows, self.quadratic = shared.linear_rows, shared.quadratic
        self.undefined: int | None = None
        """The last case that gave NaN or infinity."""
        self._constant_jacobian: Sparse | None = None
        self._constant_curvature: tuple[float, Curvature] | None = None

    def gathered(self, shared: Vector, vectors: list[Vector]) -> Vector:
        """From a vector like x for each case."""
        own = (vector[seat.placement.own] for seat, vector in zip(self.seats, vectors, strict=True))
        return np.concatenate([shared, *own])

    def owners(self) -> tuple[Indices, Indices]:
        """The seat of each variable, or -1 for a shared one, and the seat of each row."""
        seats = np.arange(-1, len(self.seats), dtype=np.int32)
        variables = np.repeat(seats, [self.shared, *(seat.placement.own.size for seat in self.seats)])
        return variables, np.repeat(seats[1:], [seat.case.model.m for seat in self.seats])

    def _stacked(self, name: str, *first: Pattern) -> Pattern:
        parts = [getattr(seat.placement, name).pattern for seat in self.seats]
        shifts = [seat.variables.start - self.shared for seat in self.seats]
        return stacked([*first, *parts], [0] * len(first) + shifts, self.shared, self.n)

    @cached_property
    def jacobian_pattern(self) -> Pattern:  # type: ignore[override]
        return self._stacked("jacobian")

    @cached_property
    def curvature_pattern(self) -> CurvaturePattern:  # type: ignore[override]
        return CurvaturePattern(self._stacked("triangle", self._corner[0]), self._stacked("factor"))

    @cached_property
    def _corner(self) -> tuple[Pattern, dict[Placement, Indices]]:
        """The union of the cases' patterns among the shared variables, and where each one's entries are in it."""
        size, corners = max(self.shared, 1), {seat.placement: seat.placement.corner.pattern for seat in self.seats}
        keys = {placement: each.rows.astype(np.int64) * size + each.columns for placement, each in corners.items()}
        union = np.unique(np.concatenate(list(keys.values())))
        pattern = Moved.of((self.shared, self.shared), union // size, union % size).pattern
        return pattern, {placement: np.searchsorted(union, each) for placement, each in keys.items()}

    def _in_turn(self) -> Iterator[Seat]:
        """If a case's own code raises, the link is left with its number."""
        for seat in self.seats:
            self.team.case = seat.case.number
            yield seat
        self.team.case = None

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, rows = self.own_values(x)
        return self.team.sum(objective), rows

    def own_values(self, x: Vector) -> tuple[float, Vector]:
        objectives, rows = np.empty(len(self.seats)), np.empty(self.m)
        for index, seat in enumerate(self._in_turn()):
            objective, rows[seat.rows] = seat.case.model.values(seat.x(x))
            objectives[index] = seat.case.weight * objective
        total = float(objectives.sum())
        if not math.isfinite(total + rows.sum()):
            self._note_undefined(objectives, rows)
        return total, rows

    def _note_undefined(self, objectives: Vector, rows: Vector) -> None:
        seats = [*np.flatnonzero(~np.isfinite(objectives))[:1], *self.owners()[1][~np.isfinite(rows)][:1]]
        self.undefined = self.seats[min(seats)].case.number if seats else self.undefined

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        gradient, known = np.zeros(self.n), self._constant_jacobian
        entries = None if known else _Entries(self.jacobian_pattern)
        for seat in self._in_turn():
            own, jacobian = seat.case.model.derivatives(seat.x(x))
            gradient[: self.shared] += seat.case.weight * own[seat.case.shared]
            np.multiply(own.take(seat.placement.own), seat.case.weight, out=gradient[seat.variables])
            if entries:
                entries.append(jacobian, seat.placement.jacobian)
        if entries:
            known = entries.matrix
            self._constant_jacobian = known if self.linear_rows else None
        assert known is not None
        return gradient, known

    def curvature(self, x: Vector, y: Vector, weight: float = 1.0) -> Curvature:
        if self._constant_curvature and self._constant_curvature[0] == weight:
            return self._constant_curvature[1]
        (corner, slots), pattern, weights = self._corner, self.curvature_pattern, []
        triangle, factor = _Entries(pattern.triangle, corner.size), _Entries(pattern.factor)
        for seat in self._in_turn():
            own, placement = (
                seat.case.model.curvature(seat.x(x), y[seat.rows], weight * seat.case.weight),
                seat.placement,
            )
            triangle.append(own.triangle, placement.triangle)
            if placement.corner.sources.size:
                triangle.matrix.values[slots[placement]] += own.triangle.values[placement.corner.sources]
            if own.weights.size:
                factor.append(own.factor, placement.factor)
                weights.append(own.weights)
        curvature = Curvature(triangle.matrix, factor.matrix, np.concatenate([np.zeros(0), *weights]))
        self._constant_curvature = (weight, curvature) if self.quadratic else None
        return curvature

    def lagrangian_gradient(self, x: Vector, y: Vector, weight: float = 1.0) -> Vector:
        """The first member gets the whole of each shared entry."""
        parts = [s.case.model.lagrangian_gradient(s.x(x), y[s.rows], weight * s.case.weight) for s in self.seats]
        shared = np.sum([part[seat.case.shared] for seat, part in zip(self.seats, parts, strict=True)], axis=0)
        return self.gathered(self.team.gathered_heads(self.shared, shared)[0], parts)

    def variable_name(self, index: int) -> str:
        if index < self.shared:
            return self.seats[0].case.model.variable_name(int(self.seats[0].case.shared[index]))
        seat = self.seats[bisect.bisect_right(self.seats, index, key=lambda each: each.variables.stop)]
        own = int(seat.placement.own[index - seat.variables.start])
        return f"{seat.case.model.variable_name(own)} in case {seat.case.number}"

    def row_name(self, index: int) -> str:
        seat = self.seats[bisect.bisect_right(self.seats, index, key=lambda each: each.rows.stop)]
        return f"{seat.case.model.row_name(index - seat.rows.start)} in case {seat.case.number}"

    def first_undefined(self, x: Vector) -> Seat | None:
        for seat in self.seats:
            model, own = seat.case.model, seat.x(x)
            gradient, jacobian = model.derivatives(own)
            parts = (*model.values(own), gradient[model.lower < model.upper])
            moves = (model.lower < model.upper)[jacobian.pattern.columns]
            if not all(np.isfinite(part).all() for part in (*parts, jacobian.values[moves])):
                return seat
        return None

    def explain_undefined(self, x: Vector) -> str:
        seat = self.first_undefined(x)
        if seat is None:
            return "a case gives NaN or infinity"
        return f"in case {seat.case.number}, {seat.case.model.explain_undefined(seat.x(x))}"


class _Entries:
    """A matrix that the cases fill in turn. The first `kept` entries are left at 0."""

    def __init__(self, pattern: Pattern, kept: int = 0) -> None:
        self.matrix, self._end = Sparse(pattern, np.empty(pattern.size)), kept
        self.matrix.values[:kept] = 0.0

    def append(self, part: Sparse, moved: Moved) -> None:
        start, self._end = self._end, self._end + moved.sources.size
        part.values.take(moved.sources, out=self.matrix.values[start : self._end], mode="wrap")  # Unbuffered.
