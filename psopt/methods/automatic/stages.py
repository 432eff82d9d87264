"""What `auto` tries, and in which order."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from psopt.methods.augmented_lagrangian import AugmentedLagrangian
from psopt.methods.automatic.choice import Guarded, elastic_choice, first_choice, presolve_pays
from psopt.methods.automatic.restarts import Restarts
from psopt.methods.automatic.running import LIMITS, Attempts, Stage
from psopt.methods.base import Method
from psopt.methods.interior_point import InteriorPoint
from psopt.methods.penalty import SequentialPenalty
from psopt.methods.presolving import Folding, Presolving
from psopt.methods.starts import Draws
from psopt.methods.trust_region import TrustRegion
from psopt.model import Model
from psopt.point import CLOSE, VIOLATED, Outcome, Point
from psopt.reformulations.presolve.conflicts import Tightening, tightened
from psopt.status import Status

# The stages' budgets are tuned. A larger one lets a slow run finish, and keeps the next method waiting on a lost one.
FIRST_ITERATIONS_WITH_ROWS = 3000
FIRST_ITERATIONS_WITHOUT_ROWS = 500
SECOND_ITERATIONS = 1000
MAIN_SHARE = 0.6
"""Of the time left, for each of the two methods that are likeliest to succeed."""
FINISHING_ITERATIONS = 200
FINISHING_SHARE = 0.3
"""For the second method from a point that is nearly a solution, where it succeeds soon or not at all."""
DETOUR_ITERATIONS = 500
"""For a reformulation or a computed start. Where one helps, the run is short."""
LAST_RESORT_ITERATIONS = 500
LAST_RESORT_SHARE = 0.4
LAST_RESORT_PENALTY = 0.1
"""mu_0 of Conn, Gould and Toint (1991), far above our default and so on another path. Absolute, in the scaled model."""


STEADY_FALL, FEW_FACTORS = 0.1, 0.1
"""A first run with no rows goes on if f fell by this share in its last quarter, and this share of steps had factors."""
FIRST_STEPS = 4
"""A run that is out of time within this many has steps too costly to get under way."""
SHORT_ITERATIONS = 30
"""Three such runs leave half of the 200 iterations that IDAES allows."""
CLOSING_IN = 1e-6
"""One that ends with this violation is on its way to a multiple root, and goes on."""
LARGEST_SQUARE = 20_000
"""A larger square system gets no short runs first, since beginning again would cost too much."""
SQUARE = 0.5
"""With this many equations for each variable, solving them for a start decides most of it."""


@dataclass(eq=False)
class Plan:
    driver: Attempts
    start: Point
    warm: bool
    presolve: bool | None
    is_blind: bool
    """Whether the user gave no start, so that nothing favours the solutions near this one."""
    outcomes: list[Outcome] = field(default_factory=list)
    """Of the stages that have failed. It grows between one stage and the next."""

    @property
    def best(self) -> Outcome:
        return min(self.outcomes, key=lambda outcome: outcome.rank)

    @cached_property
    def first(self) -> Method:
        return self.prepared(first_choice(self.driver.model, self.start))

    @cached_property
    def draws(self) -> Draws:
        box = self.driver.model if self.tightening.conflict else self.tightening
        return Draws(self.driver.model, self.start.x, box.lower, box.upper)

    @cached_property
    def tightening(self) -> Tightening:
        return tightened(self.driver.model, self.start)

    def prepared(self, method: Method, by_default: bool = False) -> Method:
        """With presolve if that was asked for or, where nothing was, if it pays."""
        model = self.driver.model
        if self.presolve is False or not model.m:
            return method
        if self.presolve or by_default or presolve_pays(model, self.warm):
            return Presolving(method)
        # Steps can crawl along a row's curve. With the row as the objective there is no curve to keep to.
        return Folding(method, only_curved=True) if not (self.warm or model.linear_rows) else method

    def is_certainly_infeasible(self) -> bool:
        """Given that a run has ended so. With linear rows the violation is convex, so no start could do better."""
        model = self.driver.model
        return model.linear_rows or not model.n or (self.presolve is not False and bool(self.tightening.conflict))

    @cached_property
    def _equations(self) -> int:
        return int(np.count_nonzero(self.driver.model.row_lower == self.driver.model.row_upper))

    @cached_property
    def sequential(self) -> Point | None:
        from psopt.methods.automatic.sequential import sequential_start  # Its parts of SciPy are slow to load.

        return sequential_start(self.driver.model, self.start, self.driver.work)

    def stages(self) -> Iterator[Stage]:
        model, start, first = self.driver.model, self.start, self.first
        is_curved = bool(model.m) and not model.linear_rows
        is_square = is_curved and model.m >= model.n and self._equations == model.n <= LARGEST_SQUARE
        if is_square and not (model.product_rows().size and start.gradient.any()):
            yield from self._for_a_square_system()
        budget = FIRST_ITERATIONS_WITH_ROWS if model.m else FIRST_ITERATIONS_WITHOUT_ROWS
        yield Stage(Guarded(first) if is_curved else first, start, self.warm, budget, MAIN_SHARE)
        if self._descends_without_factors():
            yield Stage(first, self.best.point, False, share=MAIN_SHARE)
        if self.best.rank[0] != VIOLATED and is_curved:
            # At a degenerate solution it is the multipliers that have gone astray.
            anew = replace(self.best.point, y=np.zeros(model.m))
            yield Stage(elastic_choice(), anew, True, FINISHING_ITERATIONS, FINISHING_SHARE)
        second = AugmentedLagrangian() if model.m else InteriorPoint()
        if self.best.rank[0] == CLOSE:
            yield Stage(second, self.best.point, True, FINISHING_ITERATIONS, FINISHING_SHARE)
        # Where the first steps took all the time, only another method's can be cheaper.
        is_slow = self.outcomes[0].status is Status.TIME_LIMIT and len(self.driver.history) <= FIRST_STEPS
        yield from self._for_curved_rows(second) if is_curved and not is_slow else self._from_the_start(second)
        if self._has_settled_on_infeasible():
            return
        if not any(outcome.status is Status.TIME_LIMIT for outcome in self.outcomes):
            for method in _last_resorts(model):
                yield Stage(method, start, False, LAST_RESORT_ITERATIONS, LAST_RESORT_SHARE)
        # A run that was cut short goes on. One that stalled gets a fresh radius, filter and barrier.
        yield Stage(second if self.best.method == second.name else first, self.best.point, True, share=1.0)

    def _descends_without_factors(self) -> bool:
        """Then the second method, which needs them, would take far longer to come as far."""
        driver, history = self.driver, self.driver.history
        if driver.model.m or self.outcomes[-1].status is not Status.ITERATION_LIMIT:
            return False
        earlier, last = history[len(history) * 3 // 4].objective, history[-1].objective
        is_falling = abs(earlier - last) > STEADY_FALL * abs(last)
        return is_falling and driver.work.counts["factorizations"] < FEW_FACTORS * len(history)

    def _for_a_square_system(self) -> Iterator[Stage]:
        """Newton's method converges soon or is lost, so short runs come first. A low `max_iterations` sees them all."""
        newton = self.prepared(InteriorPoint())
        yield Stage(newton, self.start, self.warm, SHORT_ITERATIONS)
        if self.best.residuals.violation < CLOSING_IN:
            yield Stage(newton, self.best.point, True, SHORT_ITERATIONS)
        if self.sequential:
            yield Stage(newton, self.sequential, True, SHORT_ITERATIONS)
        if self.driver.may_rescale:
            yield Stage(newton, self.start, False, SHORT_ITERATIONS, in_other_units=True)

    def _from_the_start(self, second: Method) -> Iterator[Stage]:
        yield Stage(second, self.start, False, SECOND_ITERATIONS, MAIN_SHARE)
        if self.driver.may_rescale:
            yield Stage(self.first, self.start, False, SECOND_ITERATIONS, MAIN_SHARE, in_other_units=True)

    def _for_curved_rows(self, second: Method) -> Iterator[Stage]:
        """A first run that came to feasibility met degeneracy, most often. One that did not had a poor start."""
        model, first_run = self.driver.model, self.outcomes[-1]
        restarts = Restarts(self.driver, self.draws, self.outcomes)
        other = self.prepared(first_choice(model, self.start), by_default=True)
        elastic = [Stage(self.prepared(elastic_choice()), self.start, False, DETOUR_ITERATIONS)]
        if first_run.rank[0] != VIOLATED:
            yield elastic.pop()
        if SQUARE * model.n <= self._equations <= model.n and self.sequential:
            yield Stage(self.first, self.sequential, False, DETOUR_ITERATIONS)
        if self.is_blind:
            yield from restarts.stages(other, EARLY_RESTARTS)
        yield from self._from_the_start(second)
        if self._equations <= model.n or self.start.gradient.any():
            yield from elastic
        yield from restarts.stages(other)

    def _has_settled_on_infeasible(self) -> bool:
        claims = sum(outcome.status is Status.INFEASIBLE for outcome in self.outcomes)
        return claims > 1 and self.best.rank[0] == VIOLATED and self.best.status not in LIMITS


EARLY_RESTARTS = 2
"""Where no start was given, this many others come before the slower methods."""


def _last_resorts(model: Model) -> list[Method]:
    """Those whose paths differ most from the first two methods'."""
    if model.m:
        return [AugmentedLagrangian(penalty=LAST_RESORT_PENALTY, row_scaling="dynamic"), SequentialPenalty()]
    return [TrustRegion(scaling="curvature")]
