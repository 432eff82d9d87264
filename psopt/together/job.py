"""A request to solve cases together: checked, and cut into an assignment for each member."""

import contextlib
import dataclasses
import itertools
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.many.cases import checked
from psopt.modeling.problem import Problem
from psopt.names import unknown
from psopt.result import Result
from psopt.together import checkpoint
from psopt.together.messages import Assignment, Settings
from psopt.together.parts import Folder, Snapshot
from psopt.together.results import JointResult


class Job:
    def __init__(self, problem: Any, cases: Any, shared: Any, weights: Any, start: Any, settings: Settings) -> None:
        if not (isinstance(problem, Problem) or callable(problem)):
            raise InputError(
                f"solve_together takes a psopt.Problem or a function that builds one, not {problem!r:.80}."
            )
        self._problem, self.settings = problem, settings
        self.cases, self._shared = _cases(problem, cases), _names(problem, shared)
        self.weights, self.start = _weights(weights, len(self.cases)), _start(start, len(self.cases))
        self._by_value: dict[str, ModuleType] = {}
        self._packed = self._pack(problem)

    def assignments(
        self, members: int, iterations: int, snapshot: Snapshot | None, folders: tuple[Folder, Folder], label: str
    ) -> list[bytes]:
        """Each member gets a run of cases, and all get about as many."""
        settings, packed = dataclasses.replace(self.settings, max_iterations=iterations), []
        for first, end in itertools.pairwise(len(self.cases) * rank // members for rank in range(members + 1)):
            assignment = Assignment(
                problem=self._packed,
                first=first,
                cases=self.cases[first:end],
                weights=self.weights[first:end].tolist(),
                shared=self._shared,
                members=members,
                settings=settings,
                start=snapshot or (self.start[first:end] if isinstance(self.start, list) else self.start),
                is_resumed=snapshot is not None,
                snapshots=folders[0],
                results=folders[1],
                label=label,
            )
            packed.append(self._pack(assignment))
        return packed

    def send_by_value(self, name: str) -> None:
        """The workers lack a module, so from now on the code that is needed of it travels with the problem."""
        found = {key: each for key, each in list(sys.modules.items()) if each and f"{key}.".startswith(f"{name}.")}
        if found.keys() <= self._by_value.keys() or name.partition(".")[0] == "psopt":
            raise InputError(f"The workers cannot import {name!r}. Install it on each of them.")
        self._by_value |= found
        self._packed = self._pack(self._problem)

    def _pack(self, content: Any) -> bytes:
        try:
            with _by_value(list(self._by_value.values())):
                return cloudpickle.dumps(content)
        except Exception as error:
            raise InputError(f"The problem, or one of its cases, cannot be sent to a worker: {error}.") from error


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _cases(problem: Any, cases: Any) -> list[Any]:
    if isinstance(cases, Mapping | str) or not np.iterable(cases):
        raise InputError(f"cases must be a list, such as psopt.sweep(...) gives, not {cases!r:.80}.")
    listed = checked(problem, cases) if isinstance(problem, Problem) else list(cases)
    if not listed:
        raise InputError("There are no cases to solve.")
    return listed


def _names(problem: Any, shared: Any) -> tuple[str, ...]:
    blocks = [shared] if isinstance(shared, str) or hasattr(shared, "name") or not np.iterable(shared) else shared
    names = tuple(dict.fromkeys(str(getattr(each, "name", each)) for each in blocks))
    for name in names:
        if isinstance(problem, Problem) and name not in problem._variables:
            raise unknown("block of variables in shared,", name, list(problem._variables))
    return names


def _weights(weights: Any, count: int) -> Vector:
    try:
        values = np.full(count, 1.0 / count) if weights is None else np.array(weights, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"weights must be a number for each case, not {weights!r:.80}.") from None
    if values.shape != (count,):
        raise InputError(f"weights has shape {values.shape}, but there are {count:,} cases.")
    for number in np.flatnonzero(~((values >= 0.0) & (values < np.inf)))[:1]:
        raise InputError(f"The weight of case {number} is {values[number]}, but must be a finite number from 0.")
    return values


def _start(start: Any, count: int) -> Any:
    """A list only if it has a result for each case."""
    if isinstance(start, JointResult):
        start = start._snapshot
    elif isinstance(start, str | os.PathLike):
        start = checkpoint.read(start).snapshot
    elif isinstance(start, Sequence) and any(isinstance(each, Result) for each in start):
        start = [each if isinstance(each, Result) else None for each in start]  # `solve_many` may give failures.
    else:
        return tuple(start) if isinstance(start, list) else start
    if len(start) != count:
        raise InputError(f"start has the results of {len(start):,} cases, but there are {count:,}.")
    return start
