"""A solve that goes on whenever the model has learnt more: a larger pattern, or better steps for its differences."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from psopt.adapters.callables.growing import SMALL, Outgrown
from psopt.adapters.callables.model import CallableModel
from psopt.adapters.callables.saddles import off_saddle
from psopt.methods.interior_point import InteriorPoint
from psopt.methods.trust_region import TrustRegion
from psopt.result import Iterate, Record, Result, unfinished
from psopt.solving import solve
from psopt.solving.relative import MEAN_ALLOWANCE, Worst
from psopt.solving.watch import LONG_WAIT
from psopt.status import Status

IDLE = 20
"""So many iterations on one spot mean that a method is chasing the error of the differences."""
LAST_IDLE = 2 * LONG_WAIT
"""In the last round, there is time for the verdict on a run that has stopped improving."""
SPOT = 1e-8
"""Relative to the size of each variable."""
NEAR = 1e-3
"""Larger residuals are not the fault of differences."""
SLOW = 15
"""Iterations for each variable, after which updates have had their chance."""
STRICT, ROUGH, POLISHING = 1e-6, 1e-8, 8
"""At a tol this strict, a relative residual above the second figure earns up to so many more iterations."""
ESCAPES = 5
FINAL = (Status.INTERRUPTED, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.EVALUATION_ERROR)


def solve_in_rounds(
    model: CallableModel,
    method: Any = "auto",
    *,
    start: Any = None,
    callback: Callable[[Iterate], Any] | None = None,
    **settings: Any,
) -> Result:
    """As `solve`. The limits, the counts and the numbers of the iterations cover all rounds."""
    with np.errstate(all="ignore"):
        return _Rounds(model, method, start, callback, settings).finished()


class _Rounds:
    def __init__(self, model: CallableModel, method: Any, start: Any, callback: Any, settings: dict[str, Any]) -> None:
        self.model, self.method, self.start, self.callback, self.settings = model, method, start, callback, settings
        self._began, self._iterations, self._offset = perf_counter(), -1, 0
        self._history: list[Record] = []
        self._counts: Counter[str] = Counter()
        self._anchor, self._latest, self._idle, self._lowest = model.start, model.start, 0, math.inf
        self._is_stopped = self._is_last = False
        self._patience = IDLE if model.is_differenced else math.inf

    def finished(self) -> Result:
        result = self._settled()
        for _ in range(ESCAPES):
            if not (result.success and self.method == "auto" and not self.model.exact_curvature):
                break
            self.start = self._off_saddle(result)
            if self.start is None:
                break
            again = self._settled()
            is_better = self.model.sense * (again.objective - result.objective) < 0.0
            if not (again.status in (*FINAL[:3], Status.UNBOUNDED) or is_better):
                break
            result = again
        with contextlib.suppress(Outgrown):
            result = self._polished(result)
        timings = result.timings | {"total": perf_counter() - self._began}
        totals: dict[str, Any] = {"counts": result.counts | self._counts, "timings": timings, "history": self._history}
        return replace(result, iterations=max(self._iterations, 0), **totals)

    def _polished(self, result: Result) -> Result:
        """Newton's method ends far within the tolerance. Updates and differences go on, if the units make it slack."""
        model, tolerance = self.model, self.settings["tol"]
        is_rough = model.n <= SMALL and (model.is_differenced or not model.exact_curvature)
        is_slack = result.relative_residual > max(ROUGH, 0.1 * max(result.violation, result.optimality))
        if not (result.success and is_rough and is_slack and tolerance <= STRICT):
            return result
        self.start, limit = result, self.settings.get("max_iterations")
        limit = min(self._iterations + POLISHING, math.inf if limit is None else limit)
        further = self._solve(tol=min(tolerance, ROUGH / MEAN_ALLOWANCE), max_iterations=limit)
        settings: dict[str, Any] = self.settings | {"max_iterations": 0, "verbose": False}
        judged = solve(model, start=further, **settings)
        is_better = judged.success and judged.relative_residual < result.relative_residual
        return replace(judged, method=further.method) if is_better else result

    def _off_saddle(self, result: Result) -> Any:
        """Forward differences are accurate enough for the search, and for the start of a run that goes on."""
        self.model.box.central, moved = False, None
        with contextlib.suppress(Outgrown):
            moved = off_saddle(self.model, result)
        self.model.box.central = moved is None
        return moved

    def _settled(self) -> Result:
        result = None
        while result is None:
            with contextlib.suppress(Outgrown):
                result = self._round()
        return result

    def _round(self) -> Result | None:
        """One solve. None if there is reason for another."""
        model, tolerance = self.model, self.settings["tol"]
        self.start = result = self._solve()
        was_idle = self._idle > self._patience and result.status is Status.INTERRUPTED and not self._is_stopped
        if result.status in FINAL and not was_idle:
            return result
        if model.sharpens(result.x, tolerance):
            return None
        # Where the verdict holds with no excuse for rounding, differences would cost 10 n gradients and only repeat it.
        is_clear = result.success and Worst(result.relative_residual).over(tolerance) <= 1.0
        if not is_clear and model.gives_up_updates(result.x):
            return None
        is_near = min(max(result.violation, result.optimality), result.relative_residual) <= NEAR
        if not (result.success or self._is_last) and model.is_differenced and (is_near or was_idle):
            # The error of the differences has now been measured, and the verdict can allow for it.
            self._is_last, self._patience = True, LAST_IDLE if is_near else math.inf
            return None
        if not was_idle:
            return result
        reached = f"violation {result.violation:.1e} and optimality {result.optimality:.1e}"
        message = f"Differences are too inexact to go beyond {reached}. Give jac, or a looser tol."
        return replace(result, status=Status.STALLED, message=message)

    def _solve(self, **changes: Any) -> Result:
        model, method, settings = self.model, self.method, self.settings | changes
        model.renew()
        self._idle, self._offset, self._lowest = 0, max(self._iterations, 0), math.inf
        if method == "auto" and model.prefers_products:
            method = InteriorPoint(step="cg") if model.m else TrustRegion(subspace="products")
        for name, spent in (("max_iterations", self._offset), ("time_limit", perf_counter() - self._began)):
            if settings.get(name) is not None:
                settings[name] = max(settings[name] - spent, 0)
        result = solve(model, method, start=self.start, callback=self._see, **settings)
        self._counts.update(result.counts)
        later = result.history[bool(self._history) :]
        self._history += [replace(each, iteration=each.iteration + self._offset) for each in later]
        return result

    def _see(self, iterate: Iterate) -> bool:
        if iterate.iteration + self._offset <= self._iterations:
            return False
        self._iterations += 1
        if iterate.iteration:
            self.model.notes_step(self._latest, iterate.x)
            self.start = unfinished(iterate, self.model)
        self._latest = iterate.x.copy()
        is_futile = self._is_futile(iterate)
        if not is_futile and (np.abs(iterate.x - self._anchor) > SPOT * self.model.box.sizes(iterate.x)).any():
            self._anchor, self._idle = iterate.x.copy(), 0
        self._idle += 1
        is_slow = self._iterations > SLOW * (2 + self.model.n)
        if self.callback:
            self._is_stopped = True  # It stays so if the callback raises StopIteration.
            shifted = replace(iterate, iteration=self._iterations, seconds=perf_counter() - self._began)
            self._is_stopped = bool(self.callback(shifted))
        if is_slow and not self._is_stopped and self.model.gives_up_updates(iterate.x):
            raise Outgrown
        return self._is_stopped or self._idle > self._patience

    def _is_futile(self, iterate: Iterate) -> bool:
        """A point within the tolerance that is no lower than an earlier one. One method after another can roam so."""
        if self._is_last or max(iterate.violation, iterate.optimality) > self.settings["tol"]:
            return False
        before, self._lowest = self._lowest, min(self._lowest, self.model.sense * iterate.objective)
        return self._lowest == before
