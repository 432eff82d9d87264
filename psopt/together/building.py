"""A member builds its cases, and agrees with the others on the shared variables."""

import contextlib
import itertools
import pickle
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.many.cases import applied
from psopt.model import Model
from psopt.modeling.problem import Problem
from psopt.names import Extent, Layout, unknown
from psopt.solving.starting import requested
from psopt.together.forms import MergedModel
from psopt.together.link import Link
from psopt.together.merging import merged
from psopt.together.messages import Assignment, Kind
from psopt.together.model import Case, CasesModel, Shared
from psopt.together.parts import Snapshot
from psopt.together.results import as_start


class Outline(NamedTuple):
    """What must be the same in every case."""

    number: int
    shared: Layout
    sense: int

    @classmethod
    def of(cls, number: int, variables: Layout, sense: int, names: tuple[str, ...]) -> "Outline":
        extents: list[Extent] = []
        for name in names:
            if (found := variables.find(name)) is None:
                cause = unknown("block of variables", name, [each.name for each in variables])
                raise InputError(f"Case {number} has no variables {name!r} to share. {cause}")
            extents.append(Extent(name, found.shape, extents[-1].span.stop if extents else 0, found.labels))
        return cls(number, Layout(tuple(extents)), sense)

    def check(self, first: "Outline") -> None:
        for own, other in zip(self.shared, first.shared, strict=True):
            if own.shape != other.shape:
                raise InputError(
                    f"The shared block {own.name!r} has shape {own.shape} in case {self.number}, "
                    f"but {other.shape} in case {first.number}."
                )
        if self.sense != first.sense:
            goals = ("minimizes", "maximizes")[:: self.sense]
            raise InputError(f"Case {self.number} {goals[0]}, but case {first.number} {goals[1]}.")


class Blocks(NamedTuple):
    """A member's first report."""

    outline: Outline
    n: int
    """Without the shared variables."""
    m: int
    digest: int
    """Of the names and shapes of all blocks. Summed over members, it does not depend on who holds which case."""


class Built(NamedTuple):
    declared: CasesModel
    sparse: CasesModel
    """With each case in its sparse form. Most often it is `declared`."""
    solved: CasesModel
    """The same, with small cases merged. It is `declared` in all members or in none."""
    x: Vector
    y: Vector | None


def build(assignment: Assignment, link: Link) -> Built:
    cases, own_starts = _compiled(assignment, link)
    forms, xs, ys = [], [], []
    for case, own in zip(cases, own_starts, strict=True):
        with _naming(case.number):
            model, x, y = case.model.sparse_form(*requested(case.model, _start(assignment, case.number, own, link)))
        forms.append(Case(case.number, case.weight, model, case.shared))
        xs.append(x)
        ys += [] if y is None else [y * (case.weight or 1.0)]
    declared, sparse, solved = _models(cases, forms, link)
    shared = _common([x[case.shared] for case, x in zip(cases, xs, strict=True)], link)
    is_warm = link.all(len(ys) == len(cases))
    return Built(declared, sparse, solved, sparse.gathered(shared, xs), np.concatenate(ys) if is_warm else None)


def _models(cases: list[Case], forms: list[Case], link: Link) -> tuple[CasesModel, CasesModel, CasesModel]:
    shared = _agreed(cases, link)
    declared = sparse = CasesModel(cases, shared, link)
    if link.any(any(one.model is not other.model for one, other in zip(forms, cases, strict=True))):
        shared = _agreed(forms, link)
        sparse = CasesModel(forms, shared, link)
    fewer = merged(forms)
    return declared, sparse, MergedModel(fewer, shared, sparse) if link.any(len(fewer) < len(forms)) else sparse


def _compiled(assignment: Assignment, link: Link) -> tuple[list[Case], list[Any]]:
    """Also the start that each case names for itself, or None."""
    source, cases, starts, outlines = pickle.loads(assignment.problem), [], [], []
    for number, (given, weight) in enumerate(zip(assignment.cases, assignment.weights, strict=True), assignment.first):
        with _naming(number):
            model, start = _model(source, given, assignment.settings.hessian)
        outlines.append(Outline.of(number, model.variable_layout, model.sense, assignment.shared))
        outlines[-1].check(outlines[0])
        spans = [each.span for name in assignment.shared for each in model.variable_layout if each.name == name]
        shared = np.concatenate([np.zeros(0, np.intp), *(np.arange(span.start, span.stop) for span in spans)])
        cases.append(Case(number, weight, model, shared))
        starts.append(start)
    sizes = sum(case.model.n - case.shared.size for case in cases), sum(case.model.m for case in cases)
    link.ask(Kind.BLOCKS, Blocks(outlines[0], *sizes, sum(map(_digest, cases))))
    return cases, starts


def _model(source: Any, case: Any, hessian: str) -> tuple[Model, Any]:
    if isinstance(source, Problem):
        with applied(source, case) as own:
            return source.compile(hessian=hessian), own.get("start")
    problem = source(case)
    if not isinstance(problem, Problem):
        raise InputError(f"The function must return a psopt.Problem, not {problem!r:.80}.")
    return problem.compile(hessian=hessian), None


def _digest(case: Case) -> int:
    blocks = [(each.name, each.shape) for each in (*case.model.variable_layout, *case.model.row_layout)]
    return zlib.crc32(repr((case.number, blocks)).encode())


@contextlib.contextmanager
def _naming(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Case {number}: {error}") from error
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Case {number} could not be built: {type(error).__name__}: {error}") from error


def _start(assignment: Assignment, number: int, own: Any, link: Link) -> Any:
    start = assignment.start
    if own is not None and not assignment.is_resumed:
        return own
    if isinstance(start, Snapshot):
        return as_start(start.case(number, link))
    return start[number - assignment.first] if isinstance(start, list) else start


def _agreed(cases: list[Case], link: Link) -> Shared:
    """A shared variable must keep to its bounds in every case."""
    lowers, uppers, starts = (
        [getattr(case.model, name)[case.shared] for case in cases] for name in ("lower", "upper", "start")
    )
    limits = np.concatenate([np.max(lowers, axis=0), -np.min(uppers, axis=0)])
    lower, negated = np.split(link.combine_vectors(maxima=limits)[1], 2)
    for index in np.flatnonzero(lower > -negated)[:1]:
        high = _first(cases, [each[index] == lower[index] for each in lowers], link)
        low = _first(cases, [each[index] == -negated[index] for each in uppers], link)
        raise InputError(
            f"The shared {cases[0].model.variable_name(int(cases[0].shared[index]))} must be at least "
            f"{lower[index]:g} in case {high}, but at most {-negated[index]:g} in case {low}."
        )
    traits = ("exact_curvature", "linear_rows", "quadratic")
    lacking = link.combine((), tuple(not all(getattr(case.model, name) for case in cases) for name in traits))
    return Shared(_common(starts, link), lower, -negated, *(not each for each in lacking))


def _first(cases: list[Case], holds: list[bool], link: Link) -> int:
    """The number of the first case, of any member, for which it does."""
    return int(link.min(min((case.number for case in itertools.compress(cases, holds)), default=np.inf)))


def _common(values: list[Vector], link: Link) -> Vector:
    """The mean over all cases, with no rounding where they agree."""
    sums = np.append(np.sum(values, axis=0), len(values))
    sums, ends = link.combine_vectors(sums, np.concatenate([np.max(values, axis=0), -np.min(values, axis=0)]))
    highest, negated = np.split(ends, 2)
    return np.clip(sums[:-1] / sums[-1], -negated, highest)
