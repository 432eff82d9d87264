"""Which back end factorizes: the fastest that the analysis suggests, and stabler ones behind it."""

import os
import weakref
from time import perf_counter
from typing import NamedTuple

from psopt.basics import memory
from psopt.basics.sparse import Pattern
from psopt.basics.work import Work
from psopt.errors import InputError
from psopt.linalg.backend import Backend, Congested, NeedsPivoting, Pivots
from psopt.linalg.backends import cholmod
from psopt.linalg.backends.dense import Dense
from psopt.linalg.backends.simplicial import Simplicial
from psopt.linalg.matrix import ScaledMatrix
from psopt.linalg.supernodal.analysis import Analysis
from psopt.linalg.supernodal.multifrontal import Multifrontal
from psopt.linalg.symbolic.pairing import pair_up

DENSE_ORDER = 120
THIN_INTENSITY = 12.0
"""Flops per entry of the factor up to which dense blocks gain nothing."""
THIN_FLOPS = 1e9
CHOLMOD_INTENSITY = 1000.0
"""Flops per entry of the factor from which CHOLMOD is as fast as the multifrontal code, in less memory."""
CHOLMOD_FLOPS = 1e11
"""CHOLMOD cannot be interrupted, so it gets no factor that would take more than a few seconds."""
KEPT_ENTRIES = 20_000
"""Setting up the buffers for a factor this small takes as long as filling them, so they outlive their ladder."""
NO_WORK = Work()

# Where "simplicial" or "cholmod" cannot take a matrix, "multifrontal" stands in.
LADDERS = {
    "dense": ("dense",),
    "cholmod": ("cholmod", "strict"),
    "simplicial": ("simplicial", "strict"),
    "multifrontal": ("multifrontal", "strict"),
    "strict": ("strict",),
}


class Cost(NamedTuple):
    """What one factorization takes, if no pivot is delayed."""

    flops: float
    entries: int
    fits: bool


class Backoff:
    """Keeps a costly remedy on for some rounds after it was needed: twice as many each time in a row."""

    def __init__(self, first: int) -> None:
        self._first = self._span = first
        self._left = 0

    def needed(self) -> None:
        self._left, self._span = self._span, min(2 * self._span + 1, 30)

    def goes_on(self) -> bool:
        """Call once a round."""
        self._left -= 1
        if self._left < -4:
            self._span = self._first
        return self._left >= 0


_idle: "weakref.WeakKeyDictionary[Pattern, Multifrontal]" = weakref.WeakKeyDictionary()
"""Not in the pattern itself, which may be copied: a back end knows its buffers by their addresses."""


class Ladder:
    """The back ends for one pattern, from fast to stable. Each is built when it is first asked for."""

    def __init__(self, pattern: Pattern, work: Work) -> None:
        self._pattern, self._work = pattern, work
        self._rung, self._patience = 0, Backoff(2)
        self._pivoting, self._pivots_now = Backoff(2), False
        self._built: dict[str, Backend] = {}
        self._second_order: Analysis | None = None
        self._cost: Cost | None = None
        self._first = os.environ.get("PSOPT_FACTORIZATION") or ("dense" if pattern.shape[0] <= DENSE_ORDER else "")
        self._first = self._first if pattern.shape[0] else "dense"
        if self._first and self._first not in LADDERS:
            raise InputError(f"PSOPT_FACTORIZATION is {self._first!r}, but must be one of {', '.join(LADDERS)}.")
        self._names: tuple[str, ...] = ()

    def __del__(self) -> None:
        backend = self._built.get("multifrontal")
        if isinstance(backend, Multifrontal) and self._second_order is None and self.cost.entries <= KEPT_ENTRIES:
            _idle[self._pattern] = backend.working_for(NO_WORK)

    @property
    def cost(self) -> Cost:
        if self._cost is None:
            order = self._pattern.shape[0]
            if self._first == "dense":
                flops, entries, self._memory = order**3 / 3, order * (order + 1) // 2, 8.0 * order**2
            else:
                analysis = self._analysis()
                flops, entries, self._memory = analysis.flops, analysis.entries, analysis.memory
            self._cost = Cost(flops, entries, memory.fits(self._memory))
        return self._cost

    def begin(self) -> None:
        """A new matrix: step down again when the stabler back end has had its turns."""
        self._pivots_now = self._pivoting.goes_on()
        if not self._patience.goes_on() and self._rung:
            self._rung -= 1

    def climb(self) -> bool:
        """Go to the next back end. False if there is none."""
        if self._rung + 1 == len(self._names):
            return False
        self._rung += 1
        self._patience.needed()
        return True

    def factor(self, matrix: ScaledMatrix, regularization: float, definite: bool) -> tuple[Backend, Pivots]:
        """Factorize by the back end whose turn it is. `Congested` gets out only if a second order did not help."""
        while True:
            backend = self._current(definite)
            try:
                return backend, backend.factor(matrix, regularization, definite)
            except NeedsPivoting:
                self._pivots_now = True
                self._pivoting.needed()
                continue
            except Congested:
                if self._second_order is not None:
                    raise
            del backend  # Its buffers go before the next analysis is made.
            self._built.clear()
            self._second_order = self._paired(matrix)

    def _current(self, definite: bool) -> Backend:
        if not self._names:
            if not self.cost.fits:
                memory.require(self._memory, f"A factor with {self.cost.entries:,} entries")
            self._names = LADDERS[self._first or self._suggestion()]
        name = self._names[self._rung]
        if (name == "simplicial" and self._pivots_now) or (
            name == "cholmod" and not (definite and cholmod.installed())
        ):
            name = "multifrontal"
        if name not in self._built:
            self._built[name] = self._build(name)
        return self._built[name]

    def _suggestion(self) -> str:
        cost = self.cost
        if cost.flops <= min(THIN_INTENSITY * cost.entries, THIN_FLOPS):
            return "simplicial"
        return "cholmod" if CHOLMOD_INTENSITY * cost.entries <= cost.flops <= CHOLMOD_FLOPS else "multifrontal"

    def _build(self, name: str) -> Backend:
        if name == "dense":
            return Dense(self._pattern)
        if name == "simplicial":
            return Simplicial(self._pattern, self._analysis().tree)
        if name == "cholmod":
            return cholmod.Cholmod(cholmod.installed(), self._pattern, self._analysis().tree.order)
        return self._multifrontal().stricter() if name == "strict" else self._multifrontal()

    def _multifrontal(self) -> Multifrontal:
        found = self._built.get("multifrontal")
        if not isinstance(found, Multifrontal):
            analysis, patient = self._second_order or self._analysis(), self._second_order is not None
            found = None if patient else _idle.pop(self._pattern, None)
            found = found.working_for(self._work) if found else Multifrontal(analysis, self._work, patient=patient)
            self._built["multifrontal"] = found
        return found

    def _analysis(self) -> Analysis:
        derived = self._pattern.derived
        if "analysis" not in derived:
            began = perf_counter()
            derived.setdefault("analysis", Analysis.of(self._pattern))
            self._work.record("analyses", "factorization", began)
        analysis: Analysis = derived["analysis"]
        return analysis

    def _paired(self, matrix: ScaledMatrix) -> Analysis:
        """An order that suits these values. It is shared only with systems that find the same pairs."""
        groups, derived, plain = pair_up(matrix), self._pattern.derived, self._analysis()
        known, analysis = derived.get("paired", (None, plain))
        if known is None or not (known == groups).all():
            analysis = Analysis.of(self._pattern, groups)
            derived["paired"] = groups, analysis
            self._work.counts["analyses"] += 1
        return analysis if analysis.flops <= 2 * plain.flops and memory.fits(analysis.memory) else plain
