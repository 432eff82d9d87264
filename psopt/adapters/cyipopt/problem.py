"""`cyipopt.Problem`."""

import copy
import logging
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psopt.adapters.callbacks import Bounds, CallbackModel, solved
from psopt.adapters.cyipopt import answers
from psopt.adapters.cyipopt.evaluations import Malformed, callbacks_of
from psopt.adapters.ipopt import Options
from psopt.basics.arrays import Vector, largest
from psopt.errors import InputError
from psopt.model import checked_vector
from psopt.result import Iterate

_METHODS = ("objective", "gradient", "constraints", "jacobian", "jacobianstructure", "hessian", "hessianstructure")


class OptionError(InputError, TypeError):
    """cyipopt raises `TypeError` for a bad option."""


def set_option(options: Options, name: str | bytes, value: Any) -> None:
    try:
        options.set(name, value)
    except InputError as error:
        raise OptionError(str(error)) from None


class Problem:
    """Minimize f(x) with `lb <= x <= ub` and `cl <= g(x) <= cu`.

    `problem_obj`, or else a subclass, has the methods `objective(x)` and `gradient(x)`; `constraints(x)` and
    `jacobian(x)` if m > 0; and optionally `jacobianstructure()`, `hessian(x, lagrange, obj_factor)` for the lower
    triangle, `hessianstructure()` and `intermediate(...)`.
    """

    # The attributes have two underscores, since subclasses keep their own data here too.

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        cl: ArrayLike | None = None,
        cu: ArrayLike | None = None,
    ) -> None:
        if not (isinstance(n, numbers.Integral) and isinstance(m, numbers.Integral) and n > 0 and m >= 0):
            raise TypeError(f"n must be a whole number from 1 and m one from 0, not {n!r} and {m!r}.")
        if m and cl is None and cu is None:
            raise InputError("With m > 0, at least one of cl and cu must be given.")
        owner = self if problem_obj is None else problem_obj
        self.__methods: dict[str, Any] = {name: getattr(owner, name, None) for name in (*_METHODS, "intermediate")}
        for name in _METHODS[: 4 if m else 2]:
            if self.__methods[name] is None:
                raise InputError(f"The problem has no method {name!r}.")
        self.__bounds: Bounds = Bounds(
            _vector("lb", lb, n, -np.inf),
            _vector("ub", ub, n, np.inf),
            _vector("cl", cl if m else None, m, -np.inf),
            _vector("cu", cu if m else None, m, np.inf),
        )
        self.__options: Options = Options()
        self.__scaling: Any = None
        self.__current: tuple[CallbackModel, Iterate] | None = None

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Set one of Ipopt's options, or of psopt's own."""
        set_option(self.__options, keyword, val)

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: ArrayLike | None = None, g_scaling: ArrayLike | None = None
    ) -> None:
        """The factors for `nlp_scaling_method="user-scaling"`."""
        n, m = self.__bounds.lower.size, self.__bounds.row_lower.size
        objective = _vector("obj_scaling", obj_scaling, 1, 1.0)[0]
        self.__scaling = objective, _vector("x_scaling", x_scaling, n, 1.0), _vector("g_scaling", g_scaling, m, 1.0)

    def close(self) -> None:
        """Let go of the callbacks. The problem cannot be solved afterwards."""
        self.__methods = {}

    def solve(
        self, x: ArrayLike, lagrange: ArrayLike = (), zl: ArrayLike = (), zu: ArrayLike = ()
    ) -> tuple[Vector, dict[str, Any]]:
        """The solution, and a dict with the multipliers and the status. Those given count for a warm start."""
        if not self.__methods:
            raise InputError("The problem has been closed.")
        n, m, options = self.__bounds.lower.size, self.__bounds.row_lower.size, self.__options.with_file()
        start, bounds = _vector("x0", x, n, 0.0), self.__bounds.checked(options)
        y = _vector("lagrange", lagrange, m, 0.0) if np.size(lagrange) else None
        low, high = (_vector(name, z if np.size(z) else None, n, 0.0) for name, z in (("zl", zl), ("zu", zu)))
        z = high - low if np.size(zl) or np.size(zu) else None
        linear = [options.take(name) == "yes" for name in ("jac_c_constant", "jac_d_constant")]
        is_linear = bool(np.where(bounds.row_lower == bounds.row_upper, *linear).all())
        try:
            model = CallbackModel(
                callbacks_of(self.__methods, n, m, options.hessian == "exact", is_linear), start, bounds
            )
            signed = copy.copy(model)
            signed.sense = -1 if options["obj_scaling_factor"] < 0.0 else 1
            observer = self.__methods["intermediate"] and (lambda iterate: self.__observe(signed, iterate))
            info = answers.info_of(signed, solved(model, options, observer, y=y, z=z, scaling=self.__scaling))
        except Malformed as error:
            logging.getLogger("psopt").error("%s", error)
            info = answers.refusal_of(start, m, error.status, str(error))
        finally:
            self.__current = None
        return info["x"], info

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector]:
        """In `intermediate`: x, g and the multipliers. They are in the problem's own units, whatever `scaled`."""
        return answers.iterate_of(*self.__during("get_current_iterate"))

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector]:
        """In `intermediate`: the residuals of the optimality conditions, in the problem's own units."""
        return answers.violations_of(*self.__during("get_current_violations"))

    def __during(self, name: str) -> tuple[CallbackModel, Iterate]:
        if self.__current is None:
            raise RuntimeError(f"{name} can only be called during a call to solve, from the method intermediate.")
        return self.__current

    def __observe(self, model: CallbackModel, iterate: Iterate) -> bool:
        """A figure that the running method does not have is 0."""
        moved = largest(iterate.x - self.__current[1].x) if self.__current else 0.0
        self.__current, details = (model, iterate), iterate.details
        mode, mu, step = int("restor" in details.get("note", "")), details.get("mu", 0.0), details.get("step", 0.0)
        figures = iterate.iteration, iterate.objective, iterate.violation, iterate.optimality
        verdict = self.__methods["intermediate"](mode, *figures, mu, moved, 0.0, step, step, 0)
        return not (verdict is None or verdict)


def _vector(name: str, values: ArrayLike | None, size: int, default: float) -> Vector:
    return np.full(size, default) if values is None else checked_vector(name, np.ravel(values), size)
