"""Comparing the derivatives that a user wrote for opaque elements with differences."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from psopt.assembly.diagnosis import describe, owner
from psopt.assembly.element_model import ElementModel
from psopt.basics.arrays import EPSILON, Vector
from psopt.derivatives.opaque import STEP, OpaqueType, differences
from psopt.model import checked_vector
from psopt.modeling.problem import Problem


@dataclass(frozen=True, kw_only=True)
class DerivativeFault:
    """One wrong entry of an element's derivatives, at the instance where it is most wrong."""

    element: str
    derivative: str
    """"gradient", "hessian", or "internal" if the gradient changes outside the declared internal variables."""
    entry: tuple[int, ...]
    given: float
    expected: float
    place: str

    def __str__(self) -> str:
        entry = ", ".join(map(str, self.entry))
        if self.derivative == "internal":
            claim = f"`internal` implies that the second derivative [{entry}] is {self.given:.8g}"
        else:
            claim = f"{self.derivative}[{entry}] is {self.given:.8g}"
        return f"Element {self.element!r}: {claim}, but differences give {self.expected:.8g}, {self.place}."


def check_derivatives(problem: Problem, x: ArrayLike | None = None, *, tol: float = 1e-5) -> list[DerivativeFault]:
    """The faults in the derivatives of the problem's opaque elements; an empty list if there are none.

    Without `x`, the check is at a point a little off the start, where fewer errors happen to vanish.
    Nothing is evaluated outside the bounds.
    """
    model = problem.compile()
    if not isinstance(model, ElementModel):  # A model with opaque elements always is one.
        return []
    point = _near_start(model) if x is None else np.clip(checked_vector("x", x, model.n), model.lower, model.upper)
    with np.errstate(all="ignore"):
        state = model.state(point)
        return [fault for batch in model.plan.opaque for fault in _faults(model, batch, state, tol)]


def _near_start(model: ElementModel) -> Vector:
    start = np.clip(model.start, model.lower, model.upper)
    move = np.random.default_rng(0).uniform(0.05, 0.1, model.n)
    move *= np.minimum(np.maximum(1.0, np.abs(start)), model.upper - model.lower)
    return np.where(start + move <= model.upper, start + move, start - move)


def _faults(model: ElementModel, batch: int, state: Vector, tolerance: float) -> list[DerivativeFault]:
    evaluator = model.evaluator(batch)
    function, inputs = evaluator.batch.function, evaluator.inputs(state)
    assert isinstance(function, OpaqueType)
    bounds = {"lower": evaluator.lower, "upper": evaluator.upper}
    movable = evaluator.lower < evaluator.upper
    gradients = partial(function.gradients, lower=evaluator.lower, upper=evaluator.upper)

    def compared(derivative: str, given: Vector, expected: Vector, noise: Vector) -> list[DerivativeFault]:
        """`noise` is the rounding in the differences. The first index is the variable that moved."""
        allowed = tolerance * np.abs(expected).max(axis=tuple(range(expected.ndim - 1))) + noise
        excess = np.nan_to_num(np.abs(given - expected) - allowed, nan=np.inf)
        excess *= np.isfinite(expected) & movable.reshape(len(movable), *(1,) * (expected.ndim - 2), -1)
        faults = []
        for entry in map(tuple, np.argwhere(excess.max(axis=-1) > 0.0).tolist()):
            instance = int(excess[entry].argmax())
            target = owner(model, model.plan.structure, int(evaluator.batch.targets[instance]))
            faults.append(
                DerivativeFault(
                    element=function.declared.name,
                    derivative=derivative,
                    entry=entry[::-1],
                    given=float(given[entry][instance]),
                    expected=float(expected[entry][instance]),
                    place=f"in {target}, for {describe(model, evaluator.batch, instance, state)}",
                )
            )
        return faults

    rounding = 100.0 * EPSILON / STEP
    noise = rounding * np.abs(function.values(inputs)) + STEP**2
    faults = compared("gradient", gradients(inputs), differences(function.values, inputs, **bounds), noise)
    if faults or (function.declared.hessian is None and function.declared.internal is None):
        return faults  # Differences of a wrong gradient say nothing about the Hessian.
    hessians = differences(gradients, inputs, **bounds)
    noise = rounding * np.abs(gradients(inputs)).max(axis=0) + (STEP**2 if function.declared.gradient else noise / STEP)
    if function.declared.hessian is not None:
        faults += compared("hessian", function.hessians(inputs).swapaxes(0, 1), hessians, noise)
    if function.declared.internal is not None:
        projected = np.linalg.pinv(function.internal) @ function.internal @ hessians
        faults += compared("internal", np.where(movable.all(axis=0), projected, hessians), hessians, noise)
    return faults
