"""The patterns and scatter maps of a structure, each worked out once, when it is first needed."""

from functools import cached_property
from typing import Any

import numpy as np

from psopt.assembly.anatomy import Products, varying_derivatives
from psopt.assembly.evaluation import Handover
from psopt.assembly.expansion import Expansion, rough_widths
from psopt.assembly.gram import PER_DENSE_TERM, PER_TERM
from psopt.assembly.groups import NARROW, GroupCurvature, stay_apart
from psopt.assembly.lifting import lifted, sums_to_lift
from psopt.assembly.panels import PanelCurvature, panels_pay
from psopt.assembly.patterns import joined, locate, row_range
from psopt.assembly.structure import Batch, Structure
from psopt.assembly.sweep import Instances, Sweep
from psopt.basics.arrays import Indices, Mask, Vector
from psopt.basics.sparse import CurvaturePattern, Pattern, Sparse
from psopt.derivatives.element_type import ElementType
from psopt.derivatives.opaque import OpaqueType
from psopt.derivatives.program import Program

DEGREE_ROUNDS = 5


class Plan:
    """No result depends on its past, so every model of one problem, in any thread, shares it."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.instances = Instances.of(structure.batches)
        batches = structure.batches
        self.opaque = [k for k, batch in enumerate(batches) if isinstance(batch.function, OpaqueType)]
        targets, variables, coefficients = structure.linear
        pattern, slots = locate((structure.targets, structure.n), targets, variables)
        self.linear = Sparse(pattern, np.bincount(slots, coefficients, pattern.size).astype(np.float64))
        programs = [_program(batch, 0) for batch in batches]
        results, slots = [1] * len(batches), self.instances.targets
        self.value_sweep = Sweep(batches, self.instances, programs, results, slots, structure.stages)
        self.handover = Handover(structure)
        self._second_orders: dict[frozenset[int], SecondOrder] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Sweeps hold the addresses of kernels, which mean nothing in another process."""
        return Plan, (self.structure,)

    @cached_property
    def first_order(self) -> "FirstOrder":
        return FirstOrder(self)

    @cached_property
    def lifting(self) -> tuple["Plan", Indices] | None:
        """The plan with some sums as variables, and which those are, if that spares a dense Jacobian."""
        structure = self.structure
        if not structure.sums:
            return None
        chosen = sums_to_lift(structure, self.first_order.pattern)
        return (Plan(lifted(structure, chosen)), chosen) if chosen.size else None

    @cached_property
    def varying_derivatives(self) -> tuple[Mask, Mask]:
        return varying_derivatives(self.structure, self.first_order.expansion.jacobian)

    @cached_property
    def products(self) -> Products:
        return Products.of(self.structure)

    def second_order(self, estimated: frozenset[int]) -> "SecondOrder":
        """`estimated` names the batches whose Hessians come from quasi-Newton updates."""
        if estimated not in self._second_orders:
            self._second_orders[estimated] = SecondOrder(self, estimated)
        return self._second_orders[estimated]

    @cached_property
    def product_cost(self) -> float:
        """The nanoseconds of one product with the Hessian that is not assembled."""
        entries = sum(batch.size * len(batch.function.hessian_entries) for batch in self.structure.batches)
        return 2.0 * PER_TERM * (entries + self.first_order.pattern.size + self.structure.n)

    @cached_property
    def group_cost(self) -> float:
        """The nanoseconds of multiplying large groups out, where there are so many that they do not stay apart."""
        n, sums = self.structure.n, self.structure.sums
        if not sums or not stay_apart(0.5 * n * n, 0.0) or self.structure.stages is not None:
            return 0.0
        is_curved = np.zeros(n + sums, bool)
        for batch in self.structure.batches:
            is_curved[batch.variables[sorted({k for pair in batch.function.hessian_entries for k in pair})]] = True
        sizes = rough_widths(self.first_order.pattern, n)[:sums][is_curved[n:]]
        sizes = sizes[sizes**2 > 2 * NARROW]
        terms = 0.5 * float(sizes @ sizes)
        if stay_apart(min(terms, 0.5 * n * n), sizes.sum()):
            return 0.0
        return min(PER_TERM * terms, PER_DENSE_TERM * 0.5 * sizes.size * n * n)

    @cached_property
    def degrees(self) -> tuple[int, int]:
        """Bounds on the polynomial degrees of f and of c, where 3 stands for anything above 2."""
        structure = self.structure
        degree = np.ones(structure.n + structure.targets, np.int8)
        # The batches of a deep model are in no order, and a round takes its degrees but a stage further.
        for remaining in reversed(range(1 if structure.stages is None else DEGREE_ROUNDS)):
            before = degree.copy()
            for batch in structure.batches:
                if batch.variables.size:
                    own = np.minimum(batch.function.degree * degree[batch.variables].max(), 3)
                    places = structure.n + batch.targets
                    degree[places] = np.maximum(degree[places], own)
            if remaining and (before == degree).all():
                break
            if remaining == 1:
                degree[structure.n : structure.n + structure.sums] = 3
        objective = structure.n + structure.sums
        return int(degree[objective]), int(degree[objective + 1 :].max(initial=1))


def _program(batch: Batch, order: int) -> Program | None:
    return batch.function.program(order) if isinstance(batch.function, ElementType) else None


class FirstOrder:
    """The extended Jacobian, with a row per target and the columns `[x | sums]`."""

    def __init__(self, plan: Plan) -> None:
        self._structure = structure = plan.structure
        batches, linear = structure.batches, plan.linear
        entries = [batch.function.gradient_entries for batch in batches]
        rows = [batch.targets for batch, each in zip(batches, entries, strict=True) for _ in each]
        columns = [batch.variables[k] for batch, each in zip(batches, entries, strict=True) for k in each]
        self.pattern, slots = locate(
            (structure.targets, structure.n + structure.sums),
            joined([*rows, linear.pattern.rows], np.int32),
            joined([*columns, linear.pattern.columns], np.int32),
        )
        self.constant_part = np.zeros(self.pattern.size)
        self.constant_part[slots[slots.size - linear.values.size :]] = linear.values
        programs = [_program(batch, 1) for batch in batches]
        self.sweep = Sweep(batches, plan.instances, programs, [len(each) for each in entries], slots)

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion(self.pattern, self._structure.n, self._structure.sums)


class SecondOrder:
    """The extended Hessian's lower triangle, assembled or as a list of the elements' own entries."""

    def __init__(self, plan: Plan, estimated: frozenset[int]) -> None:
        self._plan = plan
        batches = plan.structure.batches
        self.entries = [
            filled_entries(batch.function.internal) if k in estimated else batch.function.hessian_entries
            for k, batch in enumerate(batches)
        ]
        self._programs = [None if k in estimated else _program(batch, 2) for k, batch in enumerate(batches)]

    def _places(self) -> tuple[Indices, Indices]:
        pairs = list(zip(self._plan.structure.batches, self.entries, strict=True))
        first = joined([batch.variables[i] for batch, each in pairs for i, _ in each], np.int32)
        second = joined([batch.variables[j] for batch, each in pairs for _, j in each], np.int32)
        return np.maximum(first, second), np.minimum(first, second, out=second)

    def _sweep(self, slots: Indices) -> Sweep:
        results = [len(each) for each in self.entries]
        return Sweep(self._plan.structure.batches, self._plan.instances, self._programs, results, slots)

    @cached_property
    def assembled(self) -> tuple[Pattern, Sweep, Indices]:
        """The pattern, the sweep that fills it, and the entries on the diagonal of its x block."""
        structure = self._plan.structure
        size = structure.n + structure.sums
        pattern, slots = locate((size, size), *self._places())
        rows = np.flatnonzero(np.diff(pattern.starts[: structure.n + 1]))
        ends = pattern.starts[rows + 1] - 1
        return pattern, self._sweep(slots), ends[pattern.columns[ends] == rows]

    @cached_property
    def unassembled(self) -> tuple[Indices, Indices, Sweep]:
        """The row and column of every entry of every instance, and the sweep that lists their values."""
        rows, columns = self._places()
        return rows, columns, self._sweep(np.arange(rows.size, dtype=np.int32))

    @cached_property
    def groups(self) -> GroupCurvature | PanelCurvature | None:
        """None if no second derivative involves a sum."""
        structure, extended = self._plan.structure, self.assembled[0]
        if extended.starts[structure.n] == extended.size:
            return None
        expansion = self._plan.first_order.expansion
        if panels_pay(extended, expansion):
            return PanelCurvature(extended, expansion.extended, structure.n)
        return GroupCurvature(extended, expansion.pattern, structure.n, structure.sums)

    @cached_property
    def pattern(self) -> CurvaturePattern:
        n = self._plan.structure.n
        if self.groups:
            return self.groups.pattern
        return CurvaturePattern(row_range(self.assembled[0], 0, n, n)[0], Pattern.empty(0, n))


def filled_entries(internal: Vector) -> list[tuple[int, int]]:
    """The lower entries of `W^T B W` for a full B."""
    used = np.flatnonzero(np.abs(internal).sum(axis=0)).tolist()
    return [(i, j) for i in used for j in used if j <= i]
