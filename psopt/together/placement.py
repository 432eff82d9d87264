"""Where a case's variables and matrix entries go once its shared variables are put first."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from psopt.basics.arrays import Indices, Vector
from psopt.basics.sparse import Pattern
from psopt.linalg.matrix import fingerprint
from psopt.model import Model


@dataclass(frozen=True, eq=False)
class Moved:
    """A pattern in the new numbering, and which of the old entries each of its own is."""

    pattern: Pattern
    sources: Indices

    @classmethod
    def of(cls, shape: tuple[int, int], rows: Indices, columns: Indices) -> "Moved":
        numbered = scipy.sparse.csr_array((np.arange(1, rows.size + 1), (rows, columns)), shape=shape)
        numbered.sort_indices()
        return cls(Pattern.of(numbered), (numbered.data - 1).astype(np.intp))


class Placement:
    """Cases of one structure have one placement."""

    def __init__(self, model: Model, shared: Indices) -> None:
        self.shared, self.own = shared, np.delete(np.arange(model.n), shared)
        self._places = places = np.argsort(np.concatenate([shared, self.own]))
        self._is_in_order = bool((shared == np.arange(shared.size)).all())
        jacobian, triangle, factor = _patterns(model)
        self.jacobian = Moved.of(jacobian.shape, jacobian.rows, places[jacobian.columns])
        self.factor = Moved.of(factor.shape, factor.rows, places[factor.columns])
        ends = places[triangle.rows], places[triangle.columns]
        both = Moved.of(triangle.shape, np.maximum(*ends), np.minimum(*ends))
        whole, corner = both.pattern, both.pattern.starts[shared.size]
        self.corner = Moved(
            Pattern((shared.size, shared.size), whole.starts[: shared.size + 1], whole.columns[:corner]),
            both.sources[:corner],
        )
        """The Hessian's entries among the shared variables. `triangle` has its other rows."""
        self.triangle = Moved(
            Pattern((self.own.size, model.n), whole.starts[shared.size :] - corner, whole.columns[corner:]),
            both.sources[corner:],
        )

    def x(self, shared: Vector, own: Vector) -> Vector:
        """In the case's own order."""
        x = np.concatenate([shared, own])
        return x if self._is_in_order else x.take(self._places)


def placements(models: list[Model], positions: list[Indices]) -> list[Placement]:
    known: dict[object, Placement] = {}
    found = []
    for model, shared in zip(models, positions, strict=True):
        key = (shared.tobytes(), *map(fingerprint, _patterns(model)))
        if key not in known:
            known[key] = Placement(model, shared)
        found.append(known[key])
    return found


def stacked(parts: list[Pattern], shifts: list[int], shared: int, width: int) -> Pattern:
    """The parts one below the other, with the columns past the shared ones moved right by each one's shift."""
    offsets = np.cumsum([0] + [part.size for part in parts])
    if offsets[-1] >= 2**30:
        raise MemoryError(f"A matrix has {offsets[-1]:,} entries, too many for one worker.")
    starts = [part.starts[1:] + offset for part, offset in zip(parts, offsets, strict=False)]
    columns = [
        np.where(part.columns < shared, part.columns, part.columns + shift)
        for part, shift in zip(parts, shifts, strict=True)
    ]
    shape = (sum(part.shape[0] for part in parts), width)
    return Pattern(shape, np.concatenate([[0], *starts]).astype(np.int32), np.concatenate(columns).astype(np.int32))


def _patterns(model: Model) -> tuple[Pattern, Pattern, Pattern]:
    return model.jacobian_pattern, model.curvature_pattern.triangle, model.curvature_pattern.factor
