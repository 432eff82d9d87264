"""Algorithm 3.3 of Conn, Gould and Toint (1992), with a factorization on each face.

On a face the step solves `[[H + shift, J^T], [J, -1/stiffness]]`. The shift is Moré and Sorensen's: it makes
the model convex there and keeps the step in the region. Each pass fixes the variables that crossed a
bound and frees those that pull away from one, and does the same for the rows' walls.
"""

from dataclasses import dataclass

import numpy as np

from psopt.basics.arrays import Mask, Vector, largest
from psopt.basics.sparse import Curvature
from psopt.linalg.augmented import AugmentedSystem
from psopt.steps.subspace.interior import interior_step
from psopt.steps.subspace.model import SLACKEST, Step, Subproblem, scattered
from psopt.steps.subspace.projected_search import projected_search

PASSES = 12
SLACK = 1.25
"""How many radii long a step may be: beta_2 of (3.29)."""
HEAVY = 1e6
"""From this many flops a factorization costs more than the Python around it."""


@dataclass(slots=True, eq=False)
class Face:
    """For each variable and row: -1 if it is held at its lower bound or wall, 1 at its upper, else 0."""

    bounds: Vector
    sides: Vector

    @classmethod
    def of(cls, problem: Subproblem, p: Vector, held: Vector | None = None) -> "Face":
        """The face that p is on, as the best known multipliers see it."""
        return cls(cls._bounds(problem, p, held) if problem.bounded else np.zeros(p.size), cls._sides(problem))

    @staticmethod
    def _bounds(problem: Subproblem, p: Vector, held: Vector | None) -> Vector:
        pull = problem.with_rows(problem.gradient, problem.y)
        near = 1e-9 * min(problem.radius, 1.0)
        at_lower = np.where(problem.lower > -near, pull > 0, p <= problem.lower)
        at_upper = np.where(problem.upper < near, pull < 0, p >= problem.upper)
        if held is not None:
            at_lower |= (held < 0) & (pull > 0) & (problem.lower > -problem.radius * problem.scale)
            at_upper |= (held > 0) & (pull < 0) & (problem.upper < problem.radius * problem.scale)
        return at_upper.astype(float) - (at_lower & ~at_upper)

    @staticmethod
    def _sides(problem: Subproblem) -> Vector:
        if not problem.y.size:
            return problem.y
        springs = problem.springs
        pressure = problem.y - springs.slope
        walls = np.where(pressure < 0, springs.low_stiffness, springs.high_stiffness) * (springs.stiffness == 0)
        return np.where((walls > 0) & (pressure != 0), np.sign(pressure), springs.sides(np.zeros(walls.size)))

    def changes(self, other: "Face") -> int:
        return int(np.count_nonzero(self.bounds != other.bounds) + np.count_nonzero(self.sides != other.sides))


class FaceSystem:
    """The Newton equations of the model on one face."""

    def __init__(self, problem: Subproblem, face: Face, system: AugmentedSystem) -> None:
        self.problem, self.system, self.free = problem, system, face.bounds == 0
        self.base = face.bounds
        if problem.bounded:
            self.base = np.where(self.free, 0.0, np.where(face.bounds < 0, problem.lower, problem.upper))
        self.active: Mask | None = None
        self.compliance = self.y = self.dual_side = problem.y
        if problem.y.size:
            y, stiffness = problem.springs.piece(problem.jacobian.dot(self.base), face.sides)
            self.active = stiffness > SLACKEST
            self.compliance = 1 / np.where(self.active, stiffness, 1.0)
            # Solving for a change to the best known multipliers keeps the noise in c / mu out of the step.
            self.y = np.where(self.active, problem.y, y)
            self.dual_side = (self.y - y) * self.compliance
        self.primal_side = -problem.with_rows(problem.gradient, self.y)
        if problem.bounded and self.base.any():
            self.primal_side -= problem.hessian.dot(self.base)

    def factor(self, shift: float) -> bool:
        """Whether the shifted model is strictly convex on the face."""
        problem = self.problem
        assert isinstance(problem.hessian, Curvature)
        self.system.work.check()
        diagonal = shift / problem.scale**2 if shift else 0.0
        parts = (problem.hessian, problem.jacobian, diagonal, self.compliance)
        return self.system.factor(*parts, self.free if problem.bounded else None, self.active).correct

    def inverse(self, vector: Vector) -> Vector:
        """The shifted Hessian's inverse times a vector, in the region's own variables."""
        scale = self.problem.scale
        return self.system.solve(vector / scale, np.zeros(self.y.size), 1e-4)[0] / scale


class DirectSolver:
    """Improves on the Cauchy point by factorizations. It carries its shift from one step to the next."""

    def __init__(self, system: AugmentedSystem) -> None:
        self.system = system
        self.shift = 0.0
        self.convex = False
        """Whether the last face needed no shift."""
        self._last_shift = 0.0
        """The last that was not 0."""
        self._next_shift = 0.0
        """Where the next step's search begins."""
        self._damping = 0.0
        """The shift on this step's first face."""
        self._longest = 0.0
        """The length of this step's longest pass."""
        self._indefinite = False
        """Whether this step has met negative curvature."""
        self._short_steps = 0
        self._radius = 1.0
        self._held: Vector | None = None
        """The bounds that the last step held, if it came from the interior and so may stop short of them."""

    def improve(self, problem: Subproblem, cauchy: Step) -> Step:
        self.shift = self._next_shift * min(max(self._radius / problem.radius, 0.1), 10.0)
        self._radius, self._indefinite, self._longest = problem.radius, False, 0.0
        face = Face.of(problem, cauchy.p, self._held)
        best, settled = self._passes(problem, face, cauchy, 3 if self._held is None else 1)
        self._held = None
        if self._is_crawling(problem, best):
            settled, self._damping = False, 0.0
        if not settled:
            best, settled = self._from_inside(problem, best)
        self.convex = settled and not self.shift
        best.confined |= self.shift > 0
        return best

    def _is_crawling(self, problem: Subproblem, step: Step) -> bool:
        """Whether a shift for curvature that the bounds block has held three steps far short of the radius."""
        short = self._indefinite and problem.length(step.p) < 0.01 * problem.radius
        self._short_steps = self._short_steps % 3 + 1 if short else 0
        return self._short_steps == 3 and (problem.y.size > 0 or not problem.inside(step.p).all())

    def _from_inside(self, problem: Subproblem, best: Step) -> tuple[Step, bool]:
        """Find the face by the interior path, and finish on it."""
        # The path starts amid its box, which must not dwarf the step.
        problem.radius = min(problem.radius, 1e3 * self._longest or np.inf)
        if not (found := interior_step(problem, self.system, self._damping)):
            return best, False
        step, self._held, sides = found
        self.shift, self._next_shift = self._damping, self._damping / 3
        best = step if step.value < best.value else best
        return (best, False) if step.confined else self._passes(problem, Face(self._held, sides), best, 0)

    def correction(self, error: Vector) -> tuple[Vector, Vector]:
        """The change to the last step, and to its multipliers, that makes up for `error` in the rows."""
        return self.system.solve(np.zeros(self.system.n), -error, 1e-8)

    def negative_curvature(self, problem: Subproblem, free: Mask) -> Vector | None:
        """A direction along which the model bends down on the face, by inverse iteration."""
        face = Face.of(problem, np.zeros(free.size))
        face.bounds = np.where(free, 0.0, np.where(-problem.lower < problem.upper, -1.0, 1.0))
        equations = FaceSystem(problem, face, self.system)
        low = 1e-9 * _size(problem)
        if not low or equations.factor(low):
            return None
        high = 1e10 * low
        while not equations.factor(high) and high < 1e30 * low:
            low, high = high, 1e3 * high
        while high > 2 * low:
            middle = np.sqrt(low * high)
            low, high = (low, middle) if equations.factor(middle) else (middle, high)
        return _lowest_mode(equations, high, 30) if equations.factor(high) else None

    def _passes(self, problem: Subproblem, face: Face, best: Step, patience: int) -> tuple[Step, bool]:
        """Move from face to face. Return the best step, and whether it all but solves the subproblem.

        `patience` passes may fail to cut the number of changes. With 0 the shift is taken as it stands.
        """
        fewest, first = np.inf, patience > 0
        fit = first
        for _ in range(PASSES):
            equations = FaceSystem(problem, face, self.system)
            if not (found := self._shifted(equations, fit)):
                return best, False
            target, y = found
            if first and fewest == np.inf:
                self._damping = self.shift
            length = problem.length(target)
            fit, self._longest = False, max(self._longest, length)
            if length > 2 * problem.radius:
                trial = problem.step(problem.clip(target) * (problem.radius / length))
                trial.confined = True
            else:
                trial = problem.step(target)
                trial.y = y
            following, pulling = self._following(problem, face, target, y)
            changes = following.changes(face)
            if not changes and length > 2 * problem.radius:
                fit = True
            elif not changes or (not pulling and trial.value <= 0.9 * _piece_value(problem, face, target) < 0):
                trial = self._bent(equations, trial)
                # In the last digits the model's values are noise, and only the Newton step has meaning.
                enough = (0.5 if changes else 0.01) * best.value + 10 * problem.noise  # (3.26)
                return (trial if trial.value <= enough else best), True
            if trial.value < best.value:
                best = trial
            elif first and fewest == np.inf and length <= 2 * problem.radius:
                best = projected_search(problem, best, problem.derivatives(best.p)[0], target - best.p, 4)[0]
            patience -= changes > 0.7 * fewest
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
            gradient = problem.gradient + problem.hessian.dot(p) + self.shift * p / problem.scale**2
            away = problem.with_rows(gradient, y) * face.bounds
            bounds, pull = bounds + face.bounds * (away <= 0), float(away.max())
        if y.size:
            springs, change = problem.springs, problem.jacobian.dot(p)
            away = (springs.slope + springs.stiffness * change - y) * face.sides
            sides = np.where(face.sides == 0, springs.sides(change), face.sides * (away <= 0))
            pull = max(pull, float(away.max()))
        return Face(bounds, sides), pull > problem.tolerance

    def _shifted(self, equations: FaceSystem, fit: bool) -> tuple[Vector, Vector] | None:
        """The face's minimizer and multipliers. With `fit`, the shift is brought in line with the radius."""
        problem, system = equations.problem, self.system
        radius, low, high = problem.radius, -1.0, np.inf
        refinements = (1 if system.cost.flops > HEAVY else 3) if fit else 0
        for _ in range(60):
            shift, length = self.shift, np.nan
            if equations.factor(shift):
                move, change = system.solve(equations.primal_side, equations.dual_side)
                length = problem.length(move) if system.inertia.correct else np.nan
            if not length < np.inf:
                self._indefinite |= system.inertia.excess > 0
                low, fit = shift, True
                self.shift = self._raised(problem, shift) if high == np.inf else _between(low, high)
                continue
            self._last_shift = shift or self._last_shift
            long = length > radius * (SLACK if fit else 10.0)
            if not long and not (fit and shift):
                self._next_shift = self._next_shift if shift else 0.0
                break
            # Newton's method on 1 / length, the secular equation.
            scaled = move / problem.scale
            curvature = float(scaled @ scaled / (scaled @ equations.inverse(scaled)))
            wanted = shift + (length / radius - 1) * curvature
            if long:
                low, wanted = shift, wanted if wanted > shift else self._raised(problem, shift)
                self.shift = wanted if wanted < high else _between(low, high)
                continue
            high = shift
            lower = wanted if wanted > max(low, 0.0) else 0.0 if low < 0 else _between(low, high)
            self._next_shift = lower if low <= 0 or wanted > low else shift / 3
            if length >= 0.5 * radius or not refinements or lower > 0.5 * shift or shift < 0.1 * curvature:
                break
            self.shift, refinements = lower, refinements - 1
        else:
            return None
        return equations.base + move, equations.y + change

    def _raised(self, problem: Subproblem, shift: float) -> float:
        if shift:
            return shift * (8 if self._last_shift and shift < 1e3 * self._last_shift else 100)
        if self._last_shift:
            return max(self._last_shift / 3, 1e-40)
        return 1e-4 * (_size(problem) or largest(problem.at_origin[0]) / problem.radius or 1.0)

    def _bent(self, equations: FaceSystem, step: Step) -> Step:
        """The hard case: a short step on a nonconvex face goes on along negative curvature."""
        problem = equations.problem
        if not self._indefinite or problem.length(step.p) > 0.3 * problem.radius:
            return step
        # Starting from the step keeps like parts of a problem in step, which one shift then suits.
        stuck = problem.length(step.p) <= 1e-4 * problem.radius
        direction = _lowest_mode(equations, self.shift, 3, None if stuck else step.p / problem.scale)
        return step if direction is None else along_either_way(problem, step, direction)


def along_either_way(problem: Subproblem, step: Step, direction: Vector) -> Step:
    """Go to the edge of the region, forwards or backwards, if that doubles the gain."""
    trials = (problem.step(step.p + problem.reach(step.p, way) * way) for way in (direction, -direction))
    best = min(trials, key=lambda trial: trial.value)
    best.y, best.confined = step.y, True
    return best if best.value < 2 * step.value else step


def _lowest_mode(equations: FaceSystem, shift: float, iterations: int, start: Vector | None = None) -> Vector | None:
    """A direction of negative curvature, if inverse iteration with the present factors finds one."""
    vector = (scattered(equations.free.size) if start is None else start) * equations.free
    for iteration in range(iterations):
        image = equations.inverse(vector)
        curvature = float(vector @ image / (image @ image)) - shift
        vector = image / largest(image)
        if iteration >= 2 and curvature < -max(0.01 * shift, 1e-10 * _size(equations.problem)):
            return vector * equations.problem.scale
    return None


def _piece_value(problem: Subproblem, face: Face, p: Vector) -> float:
    """The model's value at p if no bound or wall outside the face were there."""
    value = float(p @ (problem.gradient + 0.5 * problem.hessian.dot(p)))
    if not problem.y.size:
        return value
    change = problem.jacobian.dot(p)
    slope, stiffness = problem.springs.piece(np.zeros(change.size), face.sides)
    return value + float(change @ (slope + 0.5 * stiffness * change))


def _size(problem: Subproblem) -> float:
    """About the largest entry of the Hessian, in the region's own variables."""
    hessian, scale = problem.hessian, problem.scale
    assert isinstance(hessian, Curvature)
    pattern = hessian.triangle.pattern
    size = largest(hessian.triangle.values * scale[pattern.rows] * scale[pattern.columns])
    return max(size, largest(hessian.diagonal() * scale**2)) if hessian.weights.size else size


def _between(low: float, high: float) -> float:
    return float(np.sqrt(low * high)) if low > 1e-4 * high else 0.01 * high
