"""A result file that follows a run, so that a killed run can go on."""

import logging
import os
import warnings
from collections.abc import Callable
from typing import Any

from psopt.errors import InputError
from psopt.model import Model
from psopt.names import Layout
from psopt.result import Iterate, Result, load_result, unfinished
from psopt.status import Status
from psopt.storage.atomic import FilePath, check_writable

logger = logging.getLogger("psopt.checkpoint")

UNFINISHED = (Status.INTERRUPTED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)


class Checkpoint:
    """With no path it does nothing."""

    def __init__(self, path: FilePath | None, model: Model) -> None:
        self._path, self._model, self._failing = path, model, False
        if path is not None:
            check_writable(path)

    def start(self, requested: Any) -> Any:
        """A run that was cut off goes on, whatever start it had. A file of any other kind is never overwritten."""
        if self._path is None or not os.path.isfile(self._path) or not os.path.getsize(self._path):
            return requested
        kept, model = load_result(self._path), self._model
        if _blocks(kept._variables, kept._rows) != _blocks(model.variable_layout, model.row_layout):
            raise InputError(
                f"{os.fspath(self._path)}: this checkpoint is of a problem with other blocks or sizes. "
                "Delete it, or name another file."
            )
        if kept.status not in UNFINISHED and not (kept.success and requested is None):
            return requested
        logger.info("Going on from iteration %d in %s.", kept.iterations, os.fspath(self._path))
        return kept

    def before(self, callback: Callable[[Iterate], Any] | None) -> Callable[[Iterate], Any] | None:
        def keep_and_call(iterate: Iterate) -> Any:
            if iterate.iteration:  # The first point is the start, which needs no keeping.
                self.keep(unfinished(iterate, self._model))
            return callback and callback(iterate)

        return callback if self._path is None else keep_and_call

    def keep(self, result: Result) -> None:
        """A full disk must not end the run that the file is there to protect."""
        if self._path is None:
            return
        try:
            result.save(self._path)
            self._failing = False
        except OSError as error:
            if not self._failing:
                warnings.warn(f"The checkpoint could not be written, and the run goes on: {error}", stacklevel=2)
            self._failing = True


def _blocks(*layouts: Layout) -> list[Any]:
    return [[(each.name, each.shape) for each in layout] for layout in layouts]
