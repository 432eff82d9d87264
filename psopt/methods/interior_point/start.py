"""The first iterate: inside the bounds, with multipliers."""

import numpy as np

from psopt.basics.arrays import Vector, largest
from psopt.basics.team import Team
from psopt.methods.interior_point.barrier import BarrierProblem
from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.iterate import Iterate
from psopt.methods.interior_point.slack_system import SlackSystem
from psopt.methods.merit import violations
from psopt.point import Point

LARGEST_ESTIMATE = 1e3
"""Least-squares multipliers above this come from nearly dependent rows, and are not used: lambda_max of Wächter and
Biegler (2006)."""
ESTIMATE_REGULARIZATION, ESTIMATE_ACCURACY = 1e-10, 1e-6
"""Enough to factorize dependent rows, and for a first guess."""
# The rest are tuned on CUTEst.
LEAST_FORCE = 1e-8
"""A gradient or a dual under this says nothing of the problem's scale."""
PUSH_SHARES = (1.0, 1e-2, 1e-5, 1e-9)
"""Of `bound_push`, tried in turn until the model is defined."""
DUAL_PER_MU, PER_FAR_GAP = 10.0, 0.1
"""A first dual is so many times mu, as Ipopt's 1 is of its 0.1, and falls off once its gap passes 1 over the second."""
CRAMPED_STEP, WIDEST_ROOM = 0.02, 0.25
"""A first step this short calls for a new start, which keeps at most this share of an interval from each end."""
WARM_MU = 1e-9
"""With no bounds, where it steers only the trust-region steps."""
WARM_SPREAD = 1e3
"""The most that a product of a warm start may be, over mu."""
LEAST_LIFT, MOST_LIFT, LIFT_ROOM = 1e-3, 0.3, 0.1
"""The range of a warm start's distance from its active bounds, and the largest share of an interval for it."""
ACTIVE_RATIO, WEAK_DUAL = 100.0, 10.0
"""Over the mean dual: dual over gap at an active bound, and the least dual assumed there per unit of lift."""


def force_scale(gradient: Vector, team: Team) -> float:
    """The mean size of the nonzero entries, if below 1. A stronger barrier would drown the objective."""
    total, count = team.combine((float(np.abs(gradient).sum()), int(np.count_nonzero(gradient))))
    return min(max(total / count, LEAST_FORCE), 1.0) if count else 1.0


def cold_start(problem: BarrierProblem, start: Point, push: float, mu: float) -> Iterate | None:
    """Move off the bounds, by less if the model is undefined there. None if it stays so."""
    model, n, team = problem.model, problem.n, problem.team
    for shrink in PUSH_SHARES:
        x = _pushed_inside(start.x, model.lower, model.upper, shrink * push)
        known = team.all(np.array_equal(x, start.x))
        values = (start.objective, start.rows) if known else model.values(x)
        slacks = _pushed_inside(values[1][problem.slacked], problem.lower[n:], problem.upper[n:], push)
        v = np.concatenate([x, slacks])
        trial = problem.trial(v, problem.bounds.gaps(v), values)
        if not trial.is_finite:
            continue
        gradient, jacobian = (start.gradient, start.jacobian) if known else model.derivatives(x)
        duals = DUAL_PER_MU * mu * force_scale(gradient, team) / np.maximum(1.0, PER_FAR_GAP * trial.gaps)
        if at := problem.accept(trial, np.zeros(problem.m), duals, (gradient, jacobian)):
            return at
    return None


def _pushed_inside(v: Vector, lower: Vector, upper: Vector, push: float) -> Vector:
    """Keep this fraction of a bound's size, or of the interval if that is less, away from it."""
    width = upper - lower
    low = lower + push * np.minimum(np.maximum(1.0, np.abs(lower)), width)
    high = upper - push * np.minimum(np.maximum(1.0, np.abs(upper)), width)
    # An infinite bound gives NaN here, which these two pass over.
    return np.fmin(np.fmax(v, low), high)


def with_estimated_multipliers(system: SlackSystem, at: Iterate, duals: Vector) -> Iterate:
    """Take these duals, and the row multipliers that best balance the gradient with them."""
    problem = system.problem
    at = problem.with_multipliers(at, np.zeros(problem.m), duals)
    if problem.model.linear_rows or not at.measures.gradient:  # Then Newton's step needs none.
        return at
    system.factor(None, at.jacobian, np.ones(at.v.size), ESTIMATE_REGULARIZATION)
    y = system.solve(-at.dual_residual, at.y, ESTIMATE_ACCURACY)[1]
    return problem.with_multipliers(at, y, duals) if problem.team.largest(y) <= LARGEST_ESTIMATE else at


def roomier(problem: BarrierProblem, at: Iterate, affine: Direction) -> Iterate | None:
    """For a quadratic program, a start as large as its first Newton step (after Mehrotra 1992).

    From a start that is too small for the solution, the bounds cut every step to a sliver.
    None if this one is not.
    """
    if affine.steps()[0] > CRAMPED_STEP:
        return None
    overshoot = -problem.team.min(float((at.gaps + affine.dgaps).min(initial=np.inf)))
    room = np.minimum(overshoot, WIDEST_ROOM * (problem.upper - problem.lower))
    v = np.clip(at.v + affine.dv, problem.lower + room, problem.upper - room)
    trial = problem.trial(v, problem.bounds.gaps(v))
    return problem.accept(trial, at.y, at.duals) if trial.is_finite else None


def warm_start(problem: BarrierProblem, start: Point, most_lift: float = MOST_LIFT) -> tuple[Iterate, float] | None:
    """Keep the point and its multipliers, but for lifting the products to a small mu. Also that mu."""
    bounds = problem.bounds
    y = start.y if problem.active is None else start.y * problem.active
    v = np.concatenate([start.x, start.rows[problem.slacked]]).clip(problem.lower, problem.upper)
    force = problem.team.spread(problem.transposed_dot(start.jacobian, y, start.gradient))
    gaps, duals = bounds.gaps(v), np.maximum(bounds.sign * force[bounds.index], 0.0)
    lifted, mu = gaps, WARM_MU
    if problem.bound_count:
        lifted, mu = _lifted_gaps(problem, gaps, duals, min(_needed_lift(problem, start, gaps, duals), most_lift))
    trial = problem.trial(v + bounds.total(bounds.sign * (lifted - gaps)), lifted)
    duals = np.clip(duals, mu / trial.gaps, WARM_SPREAD * mu / trial.gaps)
    at = problem.accept(trial, y, duals) if trial.is_finite else None
    return (at, mu) if at else None


def _needed_lift(problem: BarrierProblem, start: Point, gaps: Vector, duals: Vector) -> float:
    """The further the point is from solving the changed problem, the more room its active bounds need."""
    model = problem.model
    excess = violations(model, start.rows)
    maxima = largest(excess), largest(duals * np.minimum(gaps, 1.0)), largest(duals)
    violation, product, strongest = problem.team.combine((), maxima)
    return max(violation, product / max(strongest, LEAST_FORCE), LEAST_LIFT)


def _lifted_gaps(problem: BarrierProblem, gaps: Vector, duals: Vector, lift: float) -> tuple[Vector, float]:
    typical = max(problem.team.sum(float(duals.sum())) / problem.bound_count, LEAST_FORCE)
    mu = typical * lift**2
    active = duals > ACTIVE_RATIO * typical * gaps
    # An inactive bound that is nearer than `lift**2` would get a dual above the typical active one.
    wanted = np.where(active, mu / np.maximum(duals, WEAK_DUAL * typical * lift), lift**2)
    room = LIFT_ROOM * np.minimum(1.0, (problem.upper - problem.lower)[problem.bounds.index])
    return np.maximum(gaps, np.minimum(wanted, room)), mu
