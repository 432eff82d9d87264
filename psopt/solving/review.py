"""New units for a run that is under way, once its point has moved by orders of magnitude."""

from dataclasses import replace

import numpy as np

from psopt.basics.arrays import Vector
from psopt.point import Point
from psopt.reformulations.working import WorkingModel
from psopt.solving.sizes import sizes_at
from psopt.solving.terms import Bending, largest_terms, reaches
from psopt.solving.units import MOVED, ORDINARY, Units, normalized
from psopt.solving.verdict import Examination

MOST_SHRINKING = 1e-8
"""Of a variable's unit in one review."""
HIDDEN = 1e-4
"""A violation over this share of a row's terms matters. One under this size is not seen by a method."""
UNEVEN = 1e3
"""Rows whose scales differ by more than this may have a sum of squares that no method can minimize."""


def moved_units(seen: Examination) -> Units | None:
    """Units that suit this point, if the present ones are off by orders of magnitude."""
    units, point = seen.judge.units, seen.point
    model, team = units.model, units.model.work.team
    old = seen.relative.typical if seen.is_near else units.sizes.variables
    found, values = sizes_at(model, point), np.abs(point.x)
    # Far from the feasible set, a variable or a row's terms may be small only in passing.
    is_settled = seen.guide.violation < HIDDEN
    # What is pressed against a bound or lost among larger terms may be on its way to 0, and has not shrunk.
    has_shrunk = (seen.is_near or (units.is_guessed and is_settled)) & ~found.blank & (values > found.limits / MOVED)
    variables = np.where(values > old, values, np.where(has_shrunk, np.minimum(found.variables, old), old))
    variables = team.widest(np.maximum(variables, MOST_SHRINKING))
    nearest = np.clip(point.rows, model.row_lower, model.row_upper)
    excess, terms = np.abs(point.rows - nearest), seen.relative.row_terms + np.abs(nearest)
    # A small bound that a row misses says how small its variables are, even one that sits at 0.
    missed = np.where((nearest != 0.0) & (excess > HIDDEN * terms) & (terms < HIDDEN), terms, 0.0)
    variables = -team.widest(-np.minimum(variables, reaches(point.jacobian, missed)))
    diagonal = Bending(model, point, np.zeros(model.m)).diagonal(variables)
    forces = team.joined((np.abs(point.gradient) + diagonal * variables) * variables)
    variables, forces = _with_prices_in_proportion(units, point, variables, forces)
    rows = largest_terms(point.jacobian, variables)
    # The terms of a row may be on their way to 0, too. It is scaled up only if its units hide that it is violated.
    is_hidden = (excess > HIDDEN * rows) & (excess < HIDDEN) & is_settled
    rows = np.where(is_hidden, rows, np.maximum(rows, np.minimum(units.sizes.rows, 1.0)))
    change = normalized(replace(found, variables=variables, rows=rows, forces=forces), team)
    shift = team.largest(np.log(np.concatenate([change.units, change.rows, [change.objective]])))
    return units.scaled(change, True) if shift > np.log(ORDINARY if units.is_guessed else MOVED) else None


def _with_prices_in_proportion(units: Units, point: Point, variables: Vector, forces: Vector) -> tuple[Vector, Vector]:
    """A heavy price on a variable that it holds at its bound must not drown the rest of f. That variable shrinks."""
    model, team = units.model, units.model.work.team
    slopes, own = team.gathered(point.gradient + point.jacobian.transposed_dot(point.y), point.gradient.copy())
    room = np.where(own > 0.0, point.x - model.lower, model.upper - point.x)
    is_held = (room < variables / MOVED) & (slopes * own > 0.5 * own**2)
    level = team.largest(forces[~is_held])
    shares = np.where(is_held & (forces > ORDINARY * level) & (level > 0.0), level / forces, 1.0)
    return variables * shares, forces * shares


def units_anew(model: WorkingModel, point: Point, may_rescale: bool) -> Units:
    """For a point that the sizes of the start say nothing about."""
    units = Units(model, sizes_at(model, point))
    return units.scaled(normalized(units.sizes, model.work.team), True) if may_rescale else units


def even_units(units: Units) -> Units | None:
    """The same units, with the violation measured in them and not in the user's, if that makes a difference."""
    scales, team = units.model.row_scale, units.model.work.team
    is_uneven = team.largest(scales) > UNEVEN * team.min(float(scales.min(initial=np.inf)))
    return replace(units, model=units.model.with_even_rows(), is_guessed=False) if is_uneven else None
