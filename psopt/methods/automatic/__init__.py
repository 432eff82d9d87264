"""`auto`: choose a method from the structure, check its answer, and go on in other ways if it fails."""

from psopt.basics.work import Interrupted, OutOfTime
from psopt.methods.automatic.choice import first_choice
from psopt.methods.automatic.opinions import second_opinion
from psopt.methods.automatic.running import Attempts, run_stage, squared_violation
from psopt.methods.automatic.stages import Plan
from psopt.point import VIOLATED, Outcome, Point
from psopt.status import Status

__all__ = ["first_choice", "solve"]


def solve(
    driver: Attempts, start: Point, warm: bool, iterations: float, presolve: bool | None, is_blind: bool
) -> Outcome:
    """`iterations` is the most that any one method may take."""
    plan = Plan(driver, start, warm, presolve, is_blind)
    outcomes = plan.outcomes
    try:
        for stage in plan.stages():
            outcome = run_stage(driver, stage, iterations)
            if outcome.status is Status.OPTIMAL:
                return outcome if outcomes or warm else second_opinion(plan, outcome, iterations)
            if outcome.status is Status.UNBOUNDED:
                return outcome
            outcomes.append(outcome)
            if outcome.status is Status.INFEASIBLE and plan.is_certainly_infeasible():
                return outcome
            if outcome.status is Status.INTERRUPTED or driver.limit_reached():
                break
    except OutOfTime:  # While a start was being prepared.
        pass
    except (Interrupted, KeyboardInterrupt):
        outcomes.append(outcomes[-1].ended(Status.INTERRUPTED, "Ctrl-C"))
    return _best(driver, outcomes)


CLEARLY_NEARER = 2.0
"""The factor in the squared violation that refutes `infeasible`. Tuned: runs that end at one minimum differ by less."""


def _best(driver: Attempts, outcomes: list[Outcome]) -> Outcome:
    """Of runs that all failed. `infeasible` stands unless some run came clearly nearer to feasibility."""
    model, last = driver.model, outcomes[-1]
    best = min(outcomes, key=lambda outcome: outcome.rank)
    if last.status is Status.INTERRUPTED:
        return best.ended(last.status, last.reason)
    claims = [outcome for outcome in outcomes if outcome.status is Status.INFEASIBLE]
    if claims and best.rank[0] == VIOLATED:
        claim = min(claims, key=lambda outcome: squared_violation(model, outcome))
        least = min(squared_violation(model, each) for each in outcomes)
        if squared_violation(model, claim) <= CLEARLY_NEARER * least:
            return claim
    if limit := driver.limit_reached():
        return best.ended(limit)
    if best.status in (Status.INFEASIBLE, Status.TIME_LIMIT):
        return best.ended(Status.STALLED, "no method came any further")
    return best
