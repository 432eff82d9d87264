"""What `solve_many` returns."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from psopt.basics.tables import Cell, Table
from psopt.result import Result


@dataclass(frozen=True)
class Failure:
    """In place of the result of a case that raised an exception, lost its worker, or was never run."""

    message: str
    traceback: str = field(default="", repr=False)

    status: ClassVar[str] = "failed"
    success: ClassVar[bool] = False
    objective: ClassVar[float] = math.nan


class Results(Sequence[Any]):
    """A `Result` or a `Failure` for each of `cases`, in their order."""

    def __init__(self, cases: list[dict[str, Any]], outcomes: list[Result | Failure], sense: int) -> None:
        self.cases, self._outcomes, self._sense = cases, outcomes, sense

    def __len__(self) -> int:
        return len(self._outcomes)

    def __getitem__(self, index: Any) -> Any:
        return self._outcomes[index]

    @property
    def best(self) -> Result | None:
        """The optimal result with the best objective, or None if no case is optimal."""
        optimal = [each for each in self._outcomes if isinstance(each, Result) and each.success]
        return min(optimal, key=lambda each: self._sense * each.objective, default=None)

    def _table(self) -> Table:
        names = list(dict.fromkeys(name for case in self.cases for name in case))[:6]
        lines: list[list[Cell]] = [
            [index, *(_shown(case.get(name)) for name in names), str(each.status), *_figures(each)]
            for index, (case, each) in enumerate(zip(self.cases, self._outcomes, strict=True))
        ]
        failures = [f"Case {k}: {each.message}" for k, each in enumerate(self._outcomes) if isinstance(each, Failure)]
        statuses = Counter(str(each.status) for each in self._outcomes)
        note = " ".join([f"{counted(statuses) or 'No cases'}.", *failures[:1]])
        return Table("", ("case", *names, "status", "objective", "iterations"), lines, note)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def counted(statuses: Counter[str]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())


def _shown(value: Any) -> Cell:
    return float(value) if isinstance(value, int | float | np.number) else "" if value is None else "..."


def _figures(outcome: Result | Failure) -> list[Cell]:
    return [outcome.objective, outcome.iterations] if isinstance(outcome, Result) else ["", ""]
