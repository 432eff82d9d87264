"""Small cases of one kind as one model, since a call to evaluate costs as much as a hundred variables do."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from psopt.assembly.element_model import Declaration, ElementModel
from psopt.assembly.plan import Plan
from psopt.assembly.structure import Batch, Structure
from psopt.basics.arrays import Indices, Vector
from psopt.names import Layout
from psopt.together.model import Case

MERGED_SIZE = 6_000
"""The most variables and rows of a merged model. Calls are then a twentieth of its time."""
FEWEST = 4
"""Fewer cases do not repay the analysis of one more model."""


def merged(cases: list[Case]) -> list[Case]:
    """Together they have the same variables and rows as `cases`, in the same order, and the same weighted sum."""
    plans: dict[Any, Plan] = {}
    return [case for run in _runs(cases) for case in (run if len(run) < FEWEST else [_merged(run, plans)])]


def _runs(cases: list[Case]) -> Iterator[list[Case]]:
    run: list[Case] = []
    last, size = None, 0
    for case in cases:
        kind, own = _kind(case), case.model.n - case.shared.size + case.model.m
        if run and (kind is None or kind != last or size + own > MERGED_SIZE):
            yield run
            run, size = [], 0
        run.append(case)
        last, size = kind, size + own
    yield run


def _kind(case: Case) -> list[Any] | None:
    """The element types, in order. None for a model that is not plain batches with exact derivatives."""
    model = case.model
    if type(model) is not ElementModel or not model.exact_curvature or model.plan.opaque:
        return None
    structure = model.plan.structure
    is_plain = structure.stages is None and structure.carries is None and not structure.products
    return [batch.function for batch in structure.batches] if is_plain else None


def _merged(run: list[Case], plans: dict[Any, Plan]) -> Case:
    models: list[Any] = [case.model for case in run]
    weight, shared = max(case.weight for case in run) or 1.0, run[0].shared
    key = tuple(
        (model.plan, case.weight / weight, case.shared.tobytes()) for model, case in zip(models, run, strict=True)
    )
    if key not in plans:
        plans[key] = Plan(_structure(run, weight))
    masks = [np.ones(model.n, bool) for model in models]
    for mask, case in zip(masks, run, strict=True):
        mask[case.shared] = False
    own = np.concatenate(masks)

    def joined(name: str) -> Vector:
        return np.concatenate([getattr(model.declaration, name) for model in models])

    variables = [np.append(getattr(models[0], name)[shared], joined(name)[own]) for name in ("start", "lower", "upper")]
    others = [joined(name) for name in ("row_lower", "row_upper", "parameters")]
    numbers: list[Any] = [*variables, *others, Layout(), Layout()]
    model = ElementModel(plans[key], Declaration(models[0].sense, *numbers))
    return Case(run[0].number, weight, model, np.arange(shared.size))


def _structure(run: list[Case], weight: float) -> Structure:
    """Each case's sums, rows and parameters follow those of the one before, and all add to one f."""
    parts: list[Structure] = [case.model.plan.structure for case in run]  # type: ignore[attr-defined]
    shared = run[0].shared.size
    starts = np.cumsum([(shared, 0, 0, 0), *((s.n - shared, s.sums, s.m, s.parameters) for s in parts)], axis=0)
    n, sums, m, parameters = starts[-1].tolist()
    constants, linear, batches = np.zeros(sums + 1 + m), [], []
    for case, part, (first, first_sum, first_row, first_parameter) in zip(run, parts, starts.tolist(), strict=False):
        targets = np.r_[first_sum : first_sum + part.sums, sums, sums + 1 + first_row + np.arange(part.m)]
        after = n + constants.size + first_parameter + np.arange(part.parameters)
        places = np.concatenate([_variable_places(case, first), n + targets, after]).astype(np.int32)
        factors = np.where(targets == sums, case.weight / weight, 1.0)
        constants[targets] += factors * part.constants
        rows, columns, values = part.linear
        linear.append((targets[rows].astype(np.int32), places[columns], factors[rows] * values))
        batches.append([_moved(batch, places, targets, factors) for batch in part.batches])
    rows, columns, values = map(np.concatenate, zip(*linear, strict=True))
    alike = [_joined(each) for each in zip(*batches, strict=True)]
    return Structure(n, sums, m, parameters, constants, (rows, columns, values), alike)


def _variable_places(case: Case, first: int) -> Indices:
    places = np.full(case.model.n, -1)
    places[case.shared] = np.arange(case.shared.size)
    places[places < 0] = first + np.arange(places.size - case.shared.size)
    return places


def _moved(batch: Batch, places: Indices, targets: Indices, factors: Vector) -> Batch:
    return dataclasses.replace(
        batch,
        variables=places[batch.variables],
        parameters=places[batch.parameters],
        targets=targets[batch.targets].astype(np.int32),
        coefficients=factors[batch.targets] * batch.coefficients,
    )


def _joined(batches: tuple[Batch, ...]) -> Batch:
    names = ("variables", "parameters", "data", "targets", "coefficients")
    arrays = (np.concatenate([getattr(batch, name) for batch in batches], axis=-1) for name in names)
    return Batch(batches[0].function, *map(np.ascontiguousarray, arrays))  # type: ignore[arg-type]
