"""The latest iterate that all members have saved, from which a run goes on after a loss."""

import logging
import warnings
from time import perf_counter
from typing import Any

from psopt.errors import InputError
from psopt.solving.checkpoint import UNFINISHED
from psopt.status import Status
from psopt.storage.atomic import FilePath
from psopt.together import checkpoint
from psopt.together.parts import Part, Snapshot

logger = logging.getLogger("psopt.checkpoint")

SAVING_SHARE = 0.03
"""The share of the time that may go into snapshots that only guard against a lost worker."""
LONGEST_GAP = 5
"""Iterations after which there is a snapshot all the same."""


class Keeper:
    """With no path, snapshots go to the temporary folder, as the results always do."""

    def __init__(self, path: FilePath | None, cases: int, has_start: bool) -> None:
        self._path, self._resumed = path, _resumable(path, cases, has_start)
        self.snapshot = self._resumed.snapshot if self._resumed else None
        self.scratch = checkpoint.Scratch()
        self.folder = self.scratch.folder if path is None else checkpoint.marked(checkpoint.parts_of(path))
        self.digest = 0
        self._saved_at, self._next_saving, self._is_failing = 0, 0.0, False

    def recognize(self, digest: int) -> None:
        if self._resumed and self._resumed.digest != digest:
            raise _another_problem(self._path)
        self.digest = digest

    def is_due(self, iteration: int) -> bool:
        is_late = iteration - self._saved_at >= LONGEST_GAP
        return self._path is not None or is_late or perf_counter() >= self._next_saving

    def keep(self, saved: list[Any], iteration: int, seconds: float) -> None:
        """Each member has saved a part, or met an error. A full disk must not end the run that this is to protect."""
        self._saved_at, self._next_saving = iteration, perf_counter() + seconds / SAVING_SHARE
        snapshot = Snapshot(self.folder, tuple(each for each in saved if isinstance(each, Part)))
        errors = [each for each in saved if isinstance(each, OSError)]
        if errors:
            self._warn(errors[0])
        if errors or not self._commit(snapshot, Status.INTERRUPTED, iteration):
            return snapshot.remove()
        if self.snapshot:
            self.snapshot.remove()
        self.snapshot, self._is_failing = snapshot, False

    def finish(self, parts: list[Part], status: Status, iterations: int) -> Snapshot:
        results = Snapshot(self.scratch.folder, tuple(parts))
        self._commit(results, status, iterations)
        if self.snapshot and self._path is None:
            self.snapshot.remove()
        return results

    def _commit(self, snapshot: Snapshot, status: Status, iterations: int) -> bool:
        try:
            if self._path is not None:
                checkpoint.write(self._path, checkpoint.Kept(snapshot, status, iterations, self.digest))
        except OSError as error:
            self._warn(error)
            return False
        return True

    def _warn(self, error: OSError) -> None:
        if not self._is_failing:
            warnings.warn(f"The iterate could not be saved, and the run goes on: {error}", stacklevel=2)
        self._is_failing = True


def _resumable(path: FilePath | None, cases: int, has_start: bool) -> checkpoint.Kept | None:
    """As in `solve`: a run that was cut off goes on, and a file of any other kind is never overwritten."""
    if path is None or not checkpoint.exists(path):
        return None
    kept = checkpoint.read(path)
    if len(kept.snapshot) != cases:
        raise _another_problem(path)
    if kept.status not in UNFINISHED and (kept.status is not Status.OPTIMAL or has_start):
        return None
    logger.info("Going on from iteration %d in %s.", kept.iterations, path)
    return kept


def _another_problem(path: Any) -> InputError:
    return InputError(f"{path}: this checkpoint is of other cases, blocks or sizes. Delete it, or name another file.")
