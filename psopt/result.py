"""What a solve returns, and what it shows on the way."""

import math
import os
from dataclasses import dataclass, field, fields
from typing import Any

from psopt.basics.arrays import Vector
from psopt.basics.tables import Table, span
from psopt.errors import InputError
from psopt.model import Model
from psopt.names import Extent, Layout, unknown
from psopt.status import Status
from psopt.storage.archive import read_archive, write_archive
from psopt.storage.spreadsheet import write_csv


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    """One line of a run's history."""

    iteration: int
    method: str
    objective: float
    violation: float
    optimality: float
    seconds: float
    counts: dict[str, int]
    """Evaluations, factorizations and so on, up to this iteration."""
    details: dict[str, Any]
    """The method's own figures, such as `mu`."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Iterate:
    """What a callback gets. The arrays are its own copies, laid out as in `Result`."""

    iteration: int
    method: str
    x: Vector
    y: Vector
    z: Vector
    objective: float
    violation: float
    optimality: float
    seconds: float
    details: dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The end of a solve. Whatever the status, every number belongs to `x`, and `grad f + J^T y + z = 0`.

    The arrays are flat: blocks in the order of declaration, each in C order, fixed variables kept.
    """

    status: Status
    message: str
    method: str
    """The method that found `x`."""
    x: Vector
    y: Vector
    """The multipliers of the rows."""
    z: Vector
    """The multipliers of the bounds."""
    objective: float
    constraints: Vector
    """The values of the rows."""
    violation: float
    optimality: float
    relative_residual: float = math.nan
    """The largest residual beside its own terms, which no units change. NaN in a file that does not hold it."""
    iterations: int
    counts: dict[str, int]
    timings: dict[str, float]
    history: list[Record]
    _variables: Layout = field(default=Layout())
    _rows: Layout = field(default=Layout())

    @property
    def success(self) -> bool:
        return self.status is Status.OPTIMAL

    def __getitem__(self, block: Any) -> Vector:
        """The values of a block of variables or of rows, or of the block with that name, in its shape."""
        return self._part(block, self.x, self.constraints)

    def multipliers(self, block: Any) -> Vector:
        """The multipliers of a block of rows, or of the bounds of a block of variables."""
        return self._part(block, self.z, self.y)

    def _part(self, block: Any, of_variables: Vector, of_rows: Vector) -> Vector:
        extent, is_rows = located(block, self._variables, self._rows)
        return (of_rows if is_rows else of_variables)[extent.span].reshape(extent.shape).copy()[()]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `psopt.load_result`. If the write fails, an earlier file stays whole."""
        stored = {name.removeprefix("_"): value for name, value in _fields(self).items()}
        write_archive(stored | {"history": [_fields(record) for record in self.history]}, path)

    def to_csv(self, path: str | os.PathLike[str], *blocks: Any) -> None:
        """Write a line for each variable and row, or for those of `blocks`, with its name, value and multiplier."""
        every = [(each, False) for each in self._variables] + [(each, True) for each in self._rows]
        chosen = [located(block, self._variables, self._rows) for block in blocks] or every
        sides = ("variable", self.x, self.z), ("row", self.constraints, self.y)
        write_csv([(extent, *sides[is_rows]) for extent, is_rows in chosen], path)

    def _facts(self) -> Table:
        spent = ", ".join(f"{name} {seconds:.2f}" for name, seconds in self.timings.items() if name != "total")
        lines = {
            "status": f"{self.status} ({self.method})",
            "objective": f"{self.objective:.12g}",
            "violation": f"{self.violation:.2e}",
            "optimality": f"{self.optimality:.2e}",
            "relative": f"{self.relative_residual:.2e}",
            "size": f"{self.x.size:,} variables, {self.y.size:,} rows",
            "iterations": f"{self.iterations:,}, with {self.counts.get('factorizations', 0):,} factorizations",
            "seconds": f"{self.timings.get('total', 0.0):.2f}" + (f" ({spent})" if spent else ""),
        }
        return Table("", (), list(lines.items()), note=self.message)

    def __str__(self) -> str:
        return self._facts().text()

    def __repr__(self) -> str:
        return f"<Result: {self.status}, objective {self.objective:.10g}, {self.iterations} iterations>"

    def _repr_html_(self) -> str:
        rows = [
            (each.name, kind, str(each.shape), span(values[each.span]), span(multipliers[each.span]))
            for kind, layout, values, multipliers in self._sides()
            for each in layout
        ]
        return self._facts().html() + Table("", ("block", "of", "shape", "values", "multipliers"), rows).html()

    def _sides(self) -> list[tuple[str, Layout, Vector, Vector]]:
        return [("variables", self._variables, self.x, self.z), ("rows", self._rows, self.constraints, self.y)]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read what `Result.save`, `--out` or a checkpoint wrote. Nothing in the file is ever executed."""
    stored = read_archive(path)
    variables, rows, history = (stored.pop(name) for name in ("variables", "rows", "history"))
    return Result(**stored, history=[Record(**each) for each in history], _variables=variables, _rows=rows)


def _fields(record: Result | Record) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(record)}


def located(block: Any, variables: Layout, rows: Layout) -> tuple[Extent, bool]:
    """Where a block, or the block with that name, lies, and whether it is one of rows."""
    name = block if isinstance(block, str) else getattr(block, "name", None)
    if name is None:
        raise InputError(
            f"A result takes a whole block or its name, not {block!r:.80}. Write result[x][1:] for a part, "
            "or problem.evaluate(terms, result.x) for any expression."
        )
    for layout, is_rows in ((variables, False), (rows, True)):
        extent = layout.find(name)
        if extent and getattr(block, "shape", extent.shape) != extent.shape:
            raise InputError(f"{name!r} has shape {extent.shape} in this result, not {block.shape}.")
        if extent:
            return extent, is_rows
    raise unknown("block", name, [extent.name for extent in (*variables, *rows)])


def unfinished(iterate: Iterate, model: Model) -> Result:
    """The result of a run that is cut off at this iterate."""
    return Result(
        status=Status.INTERRUPTED,
        message=f"The run had not ended at iteration {iterate.iteration:,}. Pass start=result to go on from it.",
        method=iterate.method,
        x=iterate.x,
        y=iterate.y,
        z=iterate.z,
        objective=iterate.objective,
        constraints=model.constraints(iterate.x),
        violation=iterate.violation,
        optimality=iterate.optimality,
        iterations=iterate.iteration,
        counts={},
        timings={"total": iterate.seconds},
        history=[],
        _variables=model.variable_layout,
        _rows=model.row_layout,
    )
