"""Algorithm 3.3 of Conn, Gould and Toint (1992), with a factorization on each face.

On a face the step solves `[[H + shift, J^T], [J, -1/stiffness]]`. The shift is Moré and Sorensen's: it makes
the model convex there and keeps the step in the region. Each pass fixes the variables that crossed a
bound and frees those that pull away from one, and does the same for the rows' walls.
"""

import numpy as np

from psopt.basics.arrays import Vector
from psopt.linalg.augmented import AugmentedSystem
from psopt.linalg.shifts import SHIFT_FALL
from psopt.steps.subspace.bending import bent
from psopt.steps.subspace.face import Face, FaceSystem, piece_value
from psopt.steps.subspace.interior import interior_step
from psopt.steps.subspace.model import CHANGES_FALL, LONGEST_STEP, Step, Subproblem
from psopt.steps.subspace.projected_search import projected_search
from psopt.steps.subspace.shift import Shift

# When to stop passing from face to face. All tuned: a pass costs one factorization, and the interior path some ten.
PASSES = 12
PATIENCE = 3
PATIENCE_AFTER_PATH = 1
"""How many passes may fail to cut the number of changes. Where the last step needed the path, so may this one."""
KEPT_BY_CLIPPING = 0.9
"""A face will do if its minimizer keeps this share of its decrease when clipped to the bounds."""
SEARCH_TRIALS = 4
"""Of a projected search towards the first face's minimizer, in case no later pass does better."""

CAUCHY_SHARE = 0.01
CLIPPED_CAUCHY_SHARE = 0.5
"""beta_3 of (3.26), on a settled face and on one that still changes. Tuned, in favour of the Newton step."""
NOISE_MARGIN = 10
"""The noise is only an estimate, so values must differ by this many times as much."""

CRAWLING_LENGTH = 0.01
CRAWLING_STEPS = 3
"""So many steps in a row, each under so many radii, call for the interior path. Tuned: its cost against slow steps."""
WIDEST_BOX = 1e3
"""For the path, in lengths of the longest pass. Tuned: a wider box takes more iterations, a narrower one cuts steps."""
CORRECTION_ACCURACY = 1e-8
"""Of a second-order correction's solve, relative. Half the digits suffice for a term of second order."""


class DirectSolver:
    """Improves on the Cauchy point by factorizations."""

    def __init__(self, system: AugmentedSystem) -> None:
        self.system, self.shift = system, Shift()
        self.convex = False
        """Whether the last face needed no shift."""
        self._damping = 0.0
        """The shift on this step's first face."""
        self._longest = 0.0
        """The length of this step's longest pass."""
        self._short_steps = 0
        self._held: Vector | None = None
        """The bounds that the last step held, if it came from the interior and so may stop short of them."""

    def improve(self, problem: Subproblem, cauchy: Step) -> Step:
        self.shift.begin(problem.radius)
        self._longest = 0.0
        face = Face.of(problem, cauchy.p, self._held)
        best, settled = self._passes(problem, face, cauchy, PATIENCE if self._held is None else PATIENCE_AFTER_PATH)
        self._held = None
        if self._is_crawling(problem, best):
            settled, self._damping = False, 0.0
        if not settled:
            best, settled = self._from_inside(problem, best)
        self.convex = settled and not self.shift.value
        best.confined |= self.shift.value > 0
        return best

    def _is_crawling(self, problem: Subproblem, step: Step) -> bool:
        """Whether a shift for curvature that the bounds block has held several steps far short of the radius."""
        short = self.shift.indefinite and problem.length(step.p) < CRAWLING_LENGTH * problem.radius
        self._short_steps = self._short_steps % CRAWLING_STEPS + 1 if short else 0
        return self._short_steps == CRAWLING_STEPS and (problem.y.size > 0 or not problem.inside(step.p).all())

    def _from_inside(self, problem: Subproblem, best: Step) -> tuple[Step, bool]:
        """Find the face by the interior path, and finish on it."""
        # The path starts amid its box, which must not dwarf the step.
        problem.radius = min(problem.radius, WIDEST_BOX * self._longest or np.inf)
        if not (found := interior_step(problem, self.system, self._damping)):
            return best, False
        step, self._held, sides = found
        self.shift.value, self.shift.next = self._damping, self._damping / SHIFT_FALL
        best = step if step.value < best.value else best
        return (best, False) if step.confined else self._passes(problem, Face(self._held, sides), best, 0)

    def correction(self, error: Vector) -> tuple[Vector, Vector]:
        """The change to the last step, and to its multipliers, that makes up for `error` in the rows."""
        return self.system.solve(np.zeros(self.system.n), -error, CORRECTION_ACCURACY)

    def _passes(self, problem: Subproblem, face: Face, best: Step, patience: int) -> tuple[Step, bool]:
        """Move from face to face. Return the best step, and whether it all but solves the subproblem.

        `patience` passes may fail to cut the number of changes. With 0 the shift is taken as it stands.
        """
        fewest, first = np.inf, patience > 0
        fit = first
        for _ in range(PASSES):
            equations = FaceSystem(problem, face, self.system)
            if not (found := self.shift.minimizer(equations, fit)):
                return best, False
            target, y = found
            if first and fewest == np.inf:
                self._damping = self.shift.value
            length = problem.length(target)
            fit, self._longest = False, max(self._longest, length)
            if length > LONGEST_STEP * problem.radius:
                trial = problem.step(problem.clip(target) * (problem.radius / length))
                trial.confined = True
            else:
                trial = problem.step(target)
                trial.y = y
            following, pulling = self._following(problem, face, target, y)
            changes = following.changes(face)
            if not changes and length > LONGEST_STEP * problem.radius:
                fit = True
            elif not changes or (not pulling and _survives_clipping(problem, face, target, trial)):
                if self.shift.indefinite:
                    trial = bent(equations, trial, self.shift.value)
                # In the last digits the model's values are noise, and only the Newton step has meaning.
                enough = (CLIPPED_CAUCHY_SHARE if changes else CAUCHY_SHARE) * best.value + NOISE_MARGIN * problem.noise
                return (trial if trial.value <= enough else best), True
            if trial.value < best.value:
                best = trial
            elif first and fewest == np.inf and length <= LONGEST_STEP * problem.radius:
                gradient = problem.derivatives(best.p)[0]
                best = projected_search(problem, best, gradient, target - best.p, SEARCH_TRIALS)[0]
            patience -= changes > CHANGES_FALL * fewest
            if patience < 0 or (first and not patience):
                break
            face, fewest = following, min(fewest, changes)
        return best, False

    def _following(self, problem: Subproblem, face: Face, p: Vector, y: Vector) -> tuple[Face, bool]:
        """The next face, and whether anything held pulls away by more than the tolerance."""
        if not problem.bounded and not y.size:
            return face, False
        bounds, sides, pull = (p > problem.upper).astype(float) - (p < problem.lower), face.sides, 0.0
        if face.bounds.any():
            gradient = problem.gradient + problem.hessian.dot(p) + self.shift.value * p / problem.scale**2
            away = problem.with_rows(gradient, y) * face.bounds
            bounds, pull = bounds + face.bounds * (away <= 0), float(away.max())
        if y.size:
            springs, change = problem.springs, problem.jacobian.dot(p)
            away = (springs.slope + springs.stiffness * change - y) * face.sides
            sides = np.where(face.sides == 0, springs.sides(change), face.sides * (away <= 0))
            pull = max(pull, float(away.max()))
        return Face(bounds, sides), pull > problem.tolerance


def _survives_clipping(problem: Subproblem, face: Face, target: Vector, clipped: Step) -> bool:
    return clipped.value <= KEPT_BY_CLIPPING * piece_value(problem, face, target) < 0
