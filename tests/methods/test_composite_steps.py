"""The parts of an interior-point step, on cases that can be checked by hand."""

import numpy as np
import pytest

from psopt.basics.work import Work
from psopt.steps.dogleg import dogleg
from psopt.steps.filter import Filter
from psopt.steps.projected_cg import projected_cg

WIDE = np.full(3, np.inf)


def normal_step(radius, upper=WIDE[:2], weight=2.0):
    """Minimize `|(u - 2, 2 v - 2)|`. Newton's point is (2, 1), and Cauchy's is 5/17 of (2, 4)."""
    matrix, residual = np.diag([1.0, weight]), np.array([-2.0, -weight])
    return dogleg(matrix.dot, residual, matrix.T @ residual, np.array([2.0, 1.0]), radius, -WIDE[:2], upper)


def test_the_dogleg_takes_newtons_point_when_it_fits():
    assert normal_step(3.0) == pytest.approx([2, 1])


def test_the_dogleg_goes_down_the_gradient_in_a_small_region():
    assert normal_step(0.1) == pytest.approx(0.1 * np.array([1, 2]) / 5**0.5)


def test_the_dogleg_bends_at_the_cauchy_point():
    """With the rows (u - 2, 10 v - 10), Cauchy's point is 2501/250001 of (2, 100)."""
    halfway = (np.array([2, 100]) * 2501 / 250001 + [2, 1]) / 2
    assert normal_step(np.linalg.norm(halfway), weight=10.0) == pytest.approx(halfway)


def test_the_dogleg_shortens_newtons_step_when_that_is_better():
    """At this radius the bent path leaves a residual of 0.73, and Newton's direction 0.69."""
    assert normal_step(1.69) == pytest.approx(1.69 * np.array([2, 1]) / 5**0.5)


def test_the_box_cuts_the_dogleg():
    assert normal_step(3.0, np.array([np.inf, 0.5])) == pytest.approx([1, 0.5])


def tangential_step(diagonal, radius=10.0, lower=-WIDE):
    """On the plane where the entries sum to 0, with the gradient (1, 0, -1)."""
    gradient = np.array([1.0, 0.0, -1.0])
    hessian, project = np.diag(diagonal).dot, lambda u: u - u.mean()
    return projected_cg(hessian, project, 1.0, gradient, np.zeros(3), radius, lower, WIDE, 10, Work())


def test_projected_cg_finds_the_minimizer_on_the_null_space():
    """The multiplier is -3/7."""
    assert tangential_step([1.0, 2.0, 4.0]) == pytest.approx(np.array([-8, 3, 5]) / 14)


def test_projected_cg_follows_negative_curvature_to_the_sphere():
    assert tangential_step([-1.0, 1.0, -1.0], radius=2.0) == pytest.approx(np.array([-1, 0, 1]) * 2**0.5)


def test_projected_cg_ends_inside_the_box():
    assert tangential_step([1.0, 1.0, 1.0], lower=np.full(3, -0.25)) == pytest.approx([-0.25, 0, 0.25])


def test_the_filter_admits_what_beats_each_entry_in_one_measure():
    pairs = Filter(largest_violation=10.0)
    pairs.add(1.0, 5.0)
    pairs.add(3.0, 2.0)
    assert pairs.admits(0.5, 9.0) and pairs.admits(2.0, 4.0) and pairs.admits(9.0, 1.0)
    assert not (pairs.admits(2.0, 5.0) or pairs.admits(3.0, 2.0) or pairs.admits(11.0, 0.0) or pairs.admits(np.nan, 0))
