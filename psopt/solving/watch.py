"""Follows the points of one run of a method, keeps the best, and says when one of them ends the run."""

import math
from dataclasses import replace

from psopt.basics.arrays import EPSILON
from psopt.methods.base import Ending
from psopt.point import CLOSE, FEASIBLE, VIOLATED, Outcome, Point
from psopt.solving import claims
from psopt.solving.verdict import ROUNDING, Examination, Judge
from psopt.status import Status

PROGRESS = 0.8
"""A measure that falls to this share of its best has improved. Newton's method gives 2/3 even for `x**4`."""
DESCENT = 1e-7
"""So has f, when it falls by this share: along a curved valley nothing else does."""
UNFORESEEN = 3.0
"""A fall in f of this many times the gap is no longer the approach to the bounds."""
LONG_WAIT = 32
"""Points near a solution with no improvement, after which a run is judged as if it had ended."""
ASTRAY = 3
"""A method that has left a solution for so many points has stopped improving on it, too."""
CREEP = 0.1
"""Unless f was still falling there, by less than this share, as it does along a valley."""
POLISHED = 1e-4
"""The share of the tolerance that further steps aim at, where the user's units leave its meaning in doubt."""
UNINFORMED = 1e3
"""The measures in the user's units say little when f is off by this factor, or the relative residuals are."""
FEW = 50
CHEAPLY_POLISHED = 0.3
DECIDED = 100.0
"""With so few variables and rows steps cost little. They aim at these multiples of `tol`, in the relative
residuals and in the distance from a bound that is nearly reached."""
NEWTON_GAIN = 0.2
"""Once within `NEARLY` of their aim, further steps end with the first that does not reach this share."""
NEARLY = 1e3
POLISHING_STEPS = 12
POLISHING_FAILURES = 3
"""Until then they go on for so many steps, or so many that make no progress."""
NEW_UNITS_PATIENCE = 4
"""Times both, where the user's units were replaced, and so say nothing about how near is near enough."""


def outcome_of(seen: Examination, method: str, status: Status = Status.STALLED, reason: str = "") -> Outcome:
    residuals, judge = seen.guide, seen.judge
    # The first test alone could pass a row whose terms have shrunk since the units were chosen.
    if not (judge.is_feasible(residuals) and (judge.is_feasible(seen.user) or seen.is_feasible())):
        rank = (VIOLATED, residuals.violation)
    elif judge.is_close(residuals):
        rank = (CLOSE, residuals.worst)
    else:
        rank = (FEASIBLE, seen.point.objective if math.isfinite(residuals.optimality) else math.inf)
    return Outcome(status, reason, method, seen.point, residuals, rank)


class Watch:
    def __init__(self, judge: Judge, method: str, start: Point, first: Point) -> None:
        """`first` is the start of the whole solve."""
        self.judge, self.method, self.first = judge, method, first
        self.last = judge.examine(start)
        self.best = self._outcome()
        self.solution: Examination | None = None
        """The best optimal point, while further steps improve on it."""
        self._nearest = self.last
        """By the measures in the user's units. At the rounding level, luck decides which point that is."""
        self.slow = 0
        """How many points in a row were near a solution, but hardly better than those before."""
        self._lowest = [math.inf] * 3
        self._deepest: Examination | None = None
        """Of the points near a solution, the one with the least f."""
        self._polished = self._failures = self._astray = 0
        self._left, self._is_creeping = math.inf, False
        self._has_no_objective = judge.model.work.team.size == 1 and not judge.units.sizes.change

    def _outcome(self, status: Status = Status.STALLED, reason: str = "") -> Outcome:
        return outcome_of(self.last, self.method, status, reason)

    def settled(self, warm: bool) -> Outcome | None:
        """The outcome, if the start needs no method."""
        last, model = self.last, self.judge.model
        moves = model.work.team.any(model.n > 0)
        if last.is_optimal() or ((warm or not moves) and last.is_near and last.is_as_good_as_can_be()):
            return self._outcome(Status.OPTIMAL)
        return None if moves else self._outcome(Status.INFEASIBLE, "every variable is fixed")

    def see(self, point: Point) -> Outcome | None:
        """The outcome, if this point ends the run."""
        if self._has_no_objective and not point.gradient.any():
            point = replace(point, y=0.0 * point.y)  # Exact, where a method's estimates only tend to 0.
        self.last = last = self.last if point is self.last.point else self.judge.examine(point)
        latest = self._outcome()
        if latest.rank <= self.best.rank:
            self.best = latest
        if last.user.worst <= self._nearest.user.worst:
            self._nearest = last
        if self.solution or last.is_optimal():
            return self._polish()
        if claims.is_unbounded(last, self.first):
            return self._outcome(Status.UNBOUNDED)
        self.slow = self.slow + 1 if last.is_near and not self._improves() else 0
        self._astray = 0 if last.is_near else self._astray + 1
        has_left = self._astray == ASTRAY and not self._is_creeping
        if has_left and self._nearest.meets_tolerances and self._stands(self._nearest, is_final=False):
            return outcome_of(self._nearest, self.method, Status.OPTIMAL)
        # Estimating the rounding level costs evaluations, so it is tried at ever longer intervals.
        is_due = self.slow > 1 and self.slow.bit_count() == 1
        return self._as_good_as_can_be(self.slow >= LONG_WAIT) if is_due else None

    def _as_good_as_can_be(self, is_final: bool) -> Outcome | None:
        last, nearest = self.last, self._nearest
        for seen in [last] if nearest is last or last.meets_tolerances else [nearest, last]:
            if self._stands(seen, is_final):
                return outcome_of(seen, self.method, Status.OPTIMAL)
        return None

    def _stands(self, seen: Examination, is_final: bool) -> bool:
        is_beaten = self._deepest is not None and self._is_disproved(seen, self._deepest)
        return not is_beaten and seen.is_as_good_as_can_be(is_final)

    def _improves(self) -> bool:
        last, tolerance = self.last, self.judge.tolerance
        measures = [last.user.worst, math.inf, math.inf]
        if last.user.worst <= tolerance or self.slow:
            measures = [max(last.user.worst, tolerance), last.worst.size, last.lenient_worst.size]
        improved = [new < PROGRESS * old < math.inf for new, old in zip(measures, self._lowest, strict=True)]
        self._lowest = [min(pair) for pair in zip(measures, self._lowest, strict=True)]
        objective, lowest = last.point.objective, self._deepest.point.objective if self._deepest else math.inf
        if objective < lowest:
            self._deepest = last
        has_fallen = objective + self._least_gain(objective) < lowest < math.inf
        self._is_creeping = has_fallen and lowest - objective < CREEP * abs(objective)
        return any(improved) or has_fallen

    def _polish(self) -> Outcome | None:
        """Go on from an optimal point for as long as the method adds digits that the user may need."""
        if self.solution and self._is_disproved(self.solution, self.last):
            self.solution, self._left, self._polished, self._failures = None, math.inf, 0, 0
            if not self.last.is_optimal():
                return None
        before, shortfall = self._left, self._shortfall(self.last) if self.last.is_optimal() else math.inf
        if shortfall <= before:
            self.solution, self._left = self.last, shortfall
        self._polished += 1
        self._failures += shortfall > PROGRESS * before
        patience = NEW_UNITS_PATIENCE if self.judge.units.replaced else 1
        is_far = self._left > NEARLY and self._failures < patience * POLISHING_FAILURES
        is_worth_it = shortfall <= NEWTON_GAIN * before or is_far
        goes_on = self._left > 1.0 and is_worth_it and self._polished <= patience * POLISHING_STEPS
        return None if goes_on else self.ended(Status.OPTIMAL)

    def _is_disproved(self, solution: Examination, other: Examination) -> bool:
        """Along a flat valley the residuals are small long before the end, and only the fall in f shows it."""
        objective, model = solution.point.objective, self.judge.model
        promised = solution.user.gap * max(model.scaling.objective, abs(objective))
        least_gain = self._least_gain(objective) + UNFORESEEN * promised
        return other.user.excess <= solution.user.excess and other.point.objective < objective - least_gain

    def _least_gain(self, objective: float) -> float:
        return max(DESCENT * abs(objective), EPSILON * self.judge.units.sizes.energy)

    def _shortfall(self, seen: Examination) -> float:
        """Above 1 if a row with a large bound is off by more than the tolerance, or the user's units say little."""
        judge, model, shortfall = self.judge, self.judge.model, 0.0
        if seen.user.excess > judge.tolerance:
            rounding = ROUNDING * model.work.team.largest(seen.relative.row_terms / model.scaling.rows)
            shortfall = seen.user.excess / max(judge.tolerance, rounding)
        is_cheap = model.work.team.size == 1 and model.n + model.m <= FEW
        is_off = not 1.0 / UNINFORMED < model.scaling.objective < UNINFORMED
        is_uninformed = is_off or seen.worst.mean > UNINFORMED * seen.user.worst
        if judge.units.replaced or (is_cheap and (is_uninformed or not model.m)):
            shortfall = max(shortfall, seen.worst.size / max(POLISHED * judge.tolerance, ROUNDING))
        if judge.units.replaced:  # Large multipliers make the terms, and so the relative residuals, generous.
            shortfall = max(shortfall, seen.guide.optimality / max(POLISHED**0.5 * judge.tolerance, ROUNDING))
        if is_uninformed or (is_cheap and seen.worst.mean > seen.user.worst):
            shortfall = max(shortfall, seen.worst.mean / max(CHEAPLY_POLISHED * judge.tolerance, ROUNDING))
        if is_cheap and seen.user.gap > 0.0 and (doubt := seen.relative.doubt() / (DECIDED * judge.tolerance)) > 1.0:
            shortfall = max(shortfall, NEARLY * doubt)  # It only halves at each step.
        return shortfall

    def given_up(self, ending: Ending) -> Outcome:
        """Repeat the method's claim only if the user's problem bears it out."""
        if self.solution:
            return self.ended(Status.OPTIMAL)
        if outcome := self._as_good_as_can_be(is_final=True):
            return outcome
        best, last = self.judge.examine(self.best.point), self.last
        if ending.status is Status.EVALUATION_ERROR:
            return self.ended(ending.status, f"{ending.reason}: {self.judge.model.explain_undefined(last.point.x)}")
        if claims.is_unbounded(last, self.first, claims.HUGE_AT_THE_END):
            return self._outcome(Status.UNBOUNDED)
        if ending.status is not Status.INFEASIBLE:
            return self.ended(Status.STALLED, ending.reason)
        if self.best.residuals.violation <= self.judge.tolerance and best.is_feasible():
            return self.ended(Status.STALLED, "it left the feasible set and found no way back")
        if not (best.is_feasible() or last.is_feasible()) and claims.is_least_violation(last):
            return self._outcome(Status.INFEASIBLE, ending.reason)
        return self.ended(Status.STALLED, "the violation stopped falling")

    def ended(self, status: Status, reason: str = "") -> Outcome:
        """A limit that cuts the further steps short takes nothing from a solution."""
        if self.solution:
            return outcome_of(self.solution, self.method, Status.OPTIMAL)
        return self.best.ended(status, reason)
