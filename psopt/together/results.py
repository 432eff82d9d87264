"""What `solve_together` returns, and what its callback gets."""

import dataclasses
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from psopt.basics.arrays import Vector
from psopt.basics.tables import Table
from psopt.names import Layout
from psopt.result import Iterate, Record, Result
from psopt.status import Status
from psopt.storage.atomic import check_writable
from psopt.storage.spreadsheet import write_csv
from psopt.together import checkpoint
from psopt.together.parts import Snapshot, Stored


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class SharedIterate(Iterate):
    """The cases' vectors stay with the workers. So `x` has only the shared variables, and `y` and `z` are empty."""

    shared: dict[str, Vector]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class JointResult(Sequence[Result]):
    """The end of `solve_together`: the figures of the whole problem, and a sequence of each case's `Result`.

    Those wait in a temporary folder, and one is read each time that it is asked for.
    """

    status: Status
    message: str
    method: str
    objective: float
    """The weighted sum of the cases' objectives."""
    shared: dict[str, Vector]
    violation: float
    optimality: float
    relative_residual: float
    iterations: int
    n: int
    """The variables of the whole, with the shared ones counted once."""
    m: int
    counts: dict[str, int]
    timings: dict[str, float]
    history: list[Record]
    cases: list[Any]
    weights: Vector
    _snapshot: Snapshot
    _digest: int
    _scratch: checkpoint.Scratch

    @property
    def success(self) -> bool:
        return self.status is Status.OPTIMAL

    def __len__(self) -> int:
        return len(self._snapshot)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str) or hasattr(index, "name"):
            raise TypeError("Give the number of a case: result[0][block]. The shared blocks are in result.shared.")
        if isinstance(chosen := range(len(self))[index], range):
            return [self[number] for number in chosen]
        whole = {name: getattr(self, name) for name in _OF_THE_WHOLE}
        return _result(self._snapshot.case(chosen), **whole)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the cases' points in the format of a checkpoint, for a later `start=path`."""
        check_writable(path)
        checkpoint.write(path, checkpoint.Kept(self._snapshot, self.status, self.iterations, self._digest))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """As `Result.to_csv`, for one case after another. The name of each block begins with its case."""
        blocks = (
            (dataclasses.replace(extent, name=f"case {number}: {extent.name}"), kind.removesuffix("s"), *vectors)
            for number, case in enumerate(self)
            for kind, layout, *vectors in case._sides()
            for extent in layout
        )
        write_csv(blocks, path)  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy must not depend on this one's folder, so it takes the files along."""
        fields = {each.name: getattr(self, each.name) for each in dataclasses.fields(self) if each.name != "_scratch"}
        return _unpickled, (fields, [self._snapshot.folder.read(part.name, 0, -1) for part in self._snapshot.parts])

    def _facts(self) -> Table:
        shared = sum(np.size(each) for each in self.shared.values())
        lines = {
            "status": f"{self.status} ({self.method})",
            "objective": f"{self.objective:.12g}",
            "violation": f"{self.violation:.2e}",
            "optimality": f"{self.optimality:.2e}",
            "relative": f"{self.relative_residual:.2e}",
            "size": f"{len(self):,} cases, {self.n:,} variables ({shared:,} shared), {self.m:,} rows",
            "iterations": f"{self.iterations:,}, with {self.counts['round_trips']:,} round trips",
            "seconds": f"{self.timings['total']:.2f} on {self.counts['workers']:,} workers",
        }
        return Table("", (), list(lines.items()), note=self.message)

    def __str__(self) -> str:
        return self._facts().text()

    def __repr__(self) -> str:
        return f"<JointResult: {self.status}, objective {self.objective:.10g}, {len(self):,} cases>"

    def _repr_html_(self) -> str:
        return self._facts().html()


_OF_THE_WHOLE = (
    *("status", "message", "method", "optimality", "relative_residual"),
    *("iterations", "counts", "timings", "history"),
)


def _unpickled(fields: dict[str, Any], contents: list[bytes]) -> JointResult:
    scratch, parts = checkpoint.Scratch(), fields["_snapshot"].parts
    fields["_snapshot"] = Snapshot(scratch.folder, parts)
    for part, content in zip(parts, contents, strict=True):
        scratch.folder.append(part.name, [content])
    return JointResult(**fields, _scratch=scratch)


def _result(stored: Stored, **whole: Any) -> Result:
    missing = {"z": np.zeros(0), "constraints": np.zeros(0), "objective": math.nan, "violation": math.nan}
    own: dict[str, Any] = missing | stored.vectors | stored.figures
    return Result(**own, **whole, _variables=stored.variables, _rows=stored.rows)


def as_start(stored: Stored) -> Result:
    figures: dict[str, Any] = {"optimality": math.nan, "iterations": 0, "counts": {}, "timings": {}, "history": []}
    return _result(stored, status=Status.INTERRUPTED, message="", method="", **figures)


def by_name(layout: Layout, values: Vector) -> dict[str, Vector]:
    return {each.name: values[each.span].reshape(each.shape).copy()[()] for each in layout}
