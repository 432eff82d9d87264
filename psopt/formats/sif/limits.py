"""The bounds of the variables and rows of a SIF or MPS file, with each format's defaults."""

import numpy as np

from psopt.basics.arrays import Indices, Vector
from psopt.formats.bounds import INFINITE, checked_bounds
from psopt.formats.sif.records import DEFAULT, Fact, Records, Register
from psopt.formats.text import warn


def variable_bounds(records: Records, variables: Register, is_sif: bool) -> tuple[Vector, Vector]:
    sides = (records.of(Fact.LOWER), 0.0), (records.of(Fact.UPPER), np.inf)
    lower, upper = (variables.assigned(each, each.value, default) for each, default in sides)
    bounds = records.of(Fact.LOWER, Fact.UPPER)
    if is_sif:
        _mirror_sif_bounds(variables, bounds, lower, upper)
    else:
        _mirror_mps_bounds(variables, bounds, lower, upper)
        # An integer column with no bounds of its own is binary.
        upper[variables.numbers[np.setdiff1d(records.of(Fact.INTEGER).first, bounds.first)]] = 1.0

    def line_of(k: int) -> int:
        return int(bounds.line[np.isin(bounds.first, (variables.members[k], DEFAULT))][-1])

    return checked_bounds(lower, upper, variables.names.path, lambda k: variables.names[variables.members[k]], line_of)


def _mirror_sif_bounds(variables: Register, bounds: Records, lower: Vector, upper: Vector) -> None:
    """Under the first defaults, a lone MI card and a lone upper bound of 0 both mean `x <= 0`."""
    general = bounds[bounds.first == DEFAULT]
    if (general.value == np.where(general.fact == Fact.LOWER, 0.0, np.inf)).all():
        numbers = variables.numbers[bounds.first[bounds.first != DEFAULT]]
        is_lone = np.bincount(numbers, minlength=lower.size) == 1
        mirrored = is_lone & ((lower == -np.inf) | (upper == 0.0))
        lower[mirrored], upper[mirrored] = -np.inf, 0.0


def _mirror_mps_bounds(variables: Register, bounds: Records, lower: Vector, upper: Vector) -> None:
    """A negative upper bound removes a lower bound of 0 that is only the default."""
    mirrored = upper < 0.0
    mirrored[variables.numbers[bounds.of(Fact.LOWER).first]] = False
    lower[mirrored] = -np.inf
    for name in variables.members[mirrored][:1]:
        cause = f"{variables.names[name]!r} has a negative upper bound and no lower one, so it is unbounded below."
        warn(variables.names.path, int(bounds.line[bounds.first == name][-1]), cause)


def row_bounds(records: Records, groups: Register, kinds: Indices, unlimited: Indices) -> tuple[Vector, Vector]:
    ranges = records.of(Fact.RANGE)
    width = np.abs(groups.assigned(ranges, ranges.value, np.inf))
    # MPS lets an equality have a range, whose sign tells the side. A default range does not reach it.
    named = ranges[ranges.first != DEFAULT]
    signed = np.where(kinds == ord("E"), groups.assigned(named, named.value, 0.0), 0.0)
    lower = np.where(kinds == ord("L"), -width, np.minimum(signed, 0.0))
    upper = np.where(kinds == ord("G"), width, np.maximum(signed, 0.0))
    free = groups.numbers[unlimited]
    lower[free], upper[free] = -np.inf, np.inf
    return checked_bounds(lower, upper, groups.names.path, str, int)


def without_infinite_sides(records: Records) -> tuple[Records, Indices]:
    """In MPS an inequality with an infinite right-hand side is no limit. Gives such rows' names too."""
    rows = records.of(Fact.GROUP)
    is_free = np.zeros(records.line.size, bool)
    for kind, sign in (("L", 1.0), ("G", -1.0)):
        is_huge = (records.fact == Fact.CONSTANT) & (sign * records.value >= INFINITE)
        is_free |= is_huge & np.isin(records.first, rows.first[rows.tag == ord(kind)])
    return records[~is_free], records.first[is_free]
