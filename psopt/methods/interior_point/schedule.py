"""The choice of the barrier parameter mu."""

from psopt.methods.base import Run
from psopt.methods.interior_point.barrier import BarrierProblem
from psopt.methods.interior_point.direction import Direction
from psopt.methods.interior_point.duals import sum_products
from psopt.methods.interior_point.iterate import Iterate
from psopt.methods.interior_point.options import Options
from psopt.steps.filter import Filter

SOLVED = 10.0
"""A barrier problem counts as solved when its error is at most this many times mu: kappa_epsilon of Wächter and
Biegler (2006)."""
ROUNDING_ERROR = 1e-13
"""An error that counts as solved for any mu."""
LARGEST_MU_FACTOR = 1e3
"""mu stays under this many times the first mean product, as in Ipopt."""
HELD_SHARE = 0.8
"""The share of the mean product at which mu is held (Nocedal, Wächter and Waltz 2009, section 5)."""
PROGRESS_MARGIN = 1e-5
"""Times the residuals, it is the margin of the free mode's filter (the same section)."""
CENTRING_POWER = 3
"""Mehrotra's (1992)."""
# The rest are tuned on CUTEst.
LEAST_PROBE = 1e-2
"""The least fall of the mean product that a probe is believed for."""
CAUTION, MOST_CAUTION = 1e-2, 0.1
"""In a nonlinear problem the centring is at least this many times the residuals, up to the second figure."""
LEAST_MARGIN = 1e-8
"""The share of a gap that even the last steps leave."""
FLOOR_SHARE, FLOOR_FALL = 0.05, 0.01
"""The share of the tolerance that the products aim for, and its fall whenever that proves too much."""
LEAST_OBJECTIVE = 0.01
"""The verdict is relative, so the sum of the products follows a small f, down to this share of its unit."""
RAISES, RAISE_FACTOR = 5, 100.0
"""How often, and by how much, mu may be raised after blocked steps."""


class Floor:
    """The mu at which each product, and the sum of them all, is well inside the user's tolerance."""

    def __init__(self, problem: BarrierProblem, tolerance: float) -> None:
        self._problem, self._aim = problem, FLOOR_SHARE * tolerance

    def at(self, at: Iterate) -> float:
        scale = self._problem.objective_scale
        return self._aim * min(scale, max(abs(at.objective), LEAST_OBJECTIVE * scale) / self._problem.bound_count)

    def review(self, at: Iterate) -> None:
        """Lower it if this point is on it. The run would have ended there, were it low enough."""
        floor = self.at(at)
        if at.complementarity < 2 * floor and self._problem.error(at, floor) < max(SOLVED * floor, ROUNDING_ERROR):
            self._aim *= FLOOR_FALL


class Schedule:
    """Chooses mu afresh in each iteration while that makes progress, and holds it when not.

    These are the free and the monotone mode of Nocedal, Wächter and Waltz (2009).
    """

    def __init__(self, options: Options, problem: BarrierProblem, run: Run, mu: float, adaptive: bool) -> None:
        self.options, self.problem, self.run, self.mu = options, problem, run, mu
        self.free = self._adaptive = adaptive and problem.bound_count > 0
        self.grace = 0
        """Free iterations that need show no progress."""
        self._progress = Filter()
        self._largest = LARGEST_MU_FACTOR * max(mu, 1.0)
        self._reference = options.initial_mu
        self._floor = Floor(problem, run.tolerance)
        self._raises = 0

    @property
    def fraction(self) -> float:
        """How much of the way to a bound a step may go. It must tend to 1 for fast convergence."""
        return max(self.options.boundary_fraction, 1.0 - max(self.mu / self._reference, LEAST_MARGIN))

    def update(self, at: Iterate) -> None:
        """Review the mode at a new iterate, and lower a held mu once its problem is solved."""
        if not self.problem.bound_count:
            return
        self._floor.review(at)
        if self.free:
            self.grace -= 1
            if self.grace < 0 and not self._progresses(at):
                self.hold(at)
        elif self._adaptive and self._is_solved(at) and self._progresses(at):
            self.free = True
        else:
            self._lower(at)

    def probe(self, at: Iterate, affine: Direction) -> None:
        """Mehrotra's rule: aim low when the step towards mu = 0 gets far."""
        step, dual_step = affine.steps()
        mean = self._reference = at.complementarity
        reached = self.problem.team.sum(sum_products(at.gaps, affine.dgaps, step, at.duals, affine.dduals, dual_step))
        centring = min(max(reached / at.measures.products, LEAST_PROBE), 1.0) ** CENTRING_POWER
        if not self.problem.model.quadratic:
            # The probe sees only a quadratic model, which is not to be trusted far from a solution.
            residuals = self.run.residuals
            centring = max(centring, min(MOST_CAUTION, CAUTION * max(residuals.violation, residuals.optimality)))
        self.mu = min(max(centring * mean, self._floor.at(at)), self._largest)

    def hold(self, at: Iterate, may_lower: bool = False) -> None:
        """Leave the free mode until the barrier problem for the present products is solved."""
        if self.free:
            self.free, self._reference = False, self.options.initial_mu
            self.mu = min(max(HELD_SHARE * at.complementarity, self._floor.at(at)), self._largest)
            if may_lower and self._is_solved(at):
                self.mu = max(self.options.mu_factor * self.mu, self._floor.at(at))

    def loosen(self, at: Iterate) -> None:
        """Steps that keep running into bounds mean that mu fell too early. Raise it, and hold it."""
        self.hold(at)
        if self._raises < RAISES and self.mu < self.options.initial_mu:
            self._raises += 1
            self.mu = min(self.options.initial_mu, RAISE_FACTOR * self.mu)
            self._progress.clear()

    def restart(self, at: Iterate) -> None:
        self._largest = max(self._largest, LARGEST_MU_FACTOR * at.complementarity)
        self._progress.clear()

    def _lower(self, at: Iterate) -> None:
        floor = self._floor.at(at)
        while self.mu > floor and self._is_solved(at):
            self.mu = max(floor, self.mu * min(self.options.mu_factor, self.mu**0.5))

    def _is_solved(self, at: Iterate) -> bool:
        return self.problem.error(at, self.mu) <= max(SOLVED * self.mu, ROUNDING_ERROR)

    def _progresses(self, at: Iterate) -> bool:
        """Whether the point beats every earlier one of the free mode in violation or in objective."""
        if not self._progress.admits(at.violation, at.objective):
            return False
        residuals = self.run.residuals
        margin = PROGRESS_MARGIN * min(1.0, residuals.optimality + residuals.violation, at.complementarity)
        self._progress.add(at.violation - margin, at.objective - margin)
        return True
