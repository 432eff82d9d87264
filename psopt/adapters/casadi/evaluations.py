"""CasADi's own values and derivatives of a problem `(x, p) -> (f, g)`, as `Callbacks`."""

import sys
from typing import Any

import casadi
import numpy as np

from psopt.adapters.callbacks import Callbacks, Entries
from psopt.adapters.casadi.settings import Settings
from psopt.basics.arrays import Vector
from psopt.errors import InputError
from psopt.names import unknown

_LAGRANGIAN = {"gamma": ["f", "g"]}


class Evaluations:
    def __init__(self, problem: Any, settings: Settings) -> None:
        # The problem's function is only differentiated, so it is not worth compiling.
        options = {name: each for name, each in settings.functions.items() if not name.startswith(("jit", "compiler"))}
        self._settings, self._problem = settings, _with_options(problem, options)
        gradient = settings.grad_f or self._derived("nlp_grad_f", [], ["f", "grad:f:x"])
        jacobian = settings.jac_g or self._derived("nlp_jac_g", [], ["g", "jac:g:x"])
        self._values = self._buffered(self._derived("nlp_fg", [], ["f", "g"]), [0, 1])
        self._gradient, self._jacobian = self._buffered(gradient, [1]), self._buffered(jacobian, [1])
        self._places = np.array(gradient.sparsity_out(1).find(), np.intp)
        self._entries = Entries(jacobian.size_out(1), *jacobian.sparsity_out(1).get_triplet())
        self._hessian = self._triangle = None
        if settings.solver.hessian == "exact":
            hessian = settings.hess_lag or self._derived("nlp_hess_l", ["lam:f", "lam:g"], ["triu:hess:gamma:x:x"])
            columns, rows = hessian.sparsity_out(0).get_triplet()  # Its upper triangle is our lower one.
            self._hessian, self._triangle = self._buffered(hessian, [0]), Entries(hessian.size_out(0), rows, columns)
        self._linear_rows = not (settings.jac_g or any(problem.which_depends("x", ["g"], 2, True)))

    def callbacks(self, p: Vector) -> Callbacks:
        def values(x: Vector) -> tuple[float, Vector]:
            objective, rows = self._values(x, p)
            return float(objective[0]), rows

        def derivatives(x: Vector) -> tuple[Vector, Vector]:
            gradient = np.zeros(x.size)
            gradient[self._places] = self._gradient(x, p)[0]
            return gradient, self._jacobian(x, p)[0]

        second = self._hessian
        hessian = (lambda x, y, weight: second(x, p, weight, y)[0]) if second else None
        return Callbacks(values, derivatives, self._entries, hessian, self._triangle, self._linear_rows)

    def _derived(self, name: str, inputs: list[str], outputs: list[str]) -> Any:
        derived = self._problem.factory(name, ["x", "p", *inputs], outputs, _LAGRANGIAN)
        return _with_options(derived, self._settings.functions)

    def _buffered(self, function: Any, outputs: list[int]) -> "Buffered":
        return Buffered(function, outputs, self._settings.eval_errors_fatal)


class Buffered:
    """Calls a function on arrays that it keeps, which spares CasADi's conversions. A failure gives NaN."""

    def __init__(self, function: Any, outputs: list[int], errors_are_fatal: bool = False) -> None:
        self._function, self._errors_are_fatal = function, errors_are_fatal
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(k)) for k in outputs]
        for k, array in enumerate(self._inputs):
            self._buffer.set_arg(k, array.data)
        for k, array in zip(outputs, self._outputs, strict=True):
            self._buffer.set_res(k, array.data)

    def __call__(self, *arguments: Any) -> list[Vector]:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        earlier, raised = getattr(sys, "last_value", None), None
        try:
            self._evaluate()
            if not self._buffer.ret():
                return [array.copy() for array in self._outputs]
        except RuntimeError as error:
            # Of an exception in a `casadi.Callback`, CasADi keeps only the text. Printing it has left it here.
            latest = getattr(sys, "last_value", None)
            raised = latest if latest is not earlier else error if self._errors_are_fatal else None
        if raised is not None:
            raise raised
        return [np.full(array.size, np.nan) for array in self._outputs]


def lagrangian_gradient(problem: Any, by: str) -> Any:
    """By "x" or by "p", as a function of x, p, the objective's weight and y."""
    return problem.factory("nlp_grad", ["x", "p", "lam:f", "lam:g"], [f"densify:grad:gamma:{by}"], _LAGRANGIAN)


def expressions_of(problem: Any) -> list[Any]:
    """The inputs of a function, and then its outputs."""
    symbols = problem.sx_in() if problem.is_a("SXFunction") else problem.mx_in()
    return [*symbols, *problem.call(symbols, problem.is_a("SXFunction") or problem.is_a("MXFunction"))]


def _with_options(function: Any, options: dict[str, Any]) -> Any:
    if not options:
        return function
    parts, count = expressions_of(function), function.n_in()
    names = function.name_in(), function.name_out()
    return casadi.Function(function.name(), parts[:count], parts[count:], *names, options)


def problem_function(nlp: Any) -> Any:
    """From a dict, an `NlpBuilder` or a function, with f and g dense."""
    if isinstance(nlp, casadi.Function):
        nlp = dict(zip(("x", "p", "f", "g"), expressions_of(nlp), strict=True))
    elif isinstance(nlp, casadi.NlpBuilder):
        nlp = {"x": casadi.vertcat(*nlp.x), "f": nlp.f, "g": casadi.vertcat(*nlp.g)}
    for name in set(nlp) - {"x", "p", "f", "g"}:
        raise unknown("part of a problem", name, ["x", "p", "f", "g"])
    nlp = {name: getattr(each, "cat", each) for name, each in nlp.items()}  # For the structures of casadi.tools.
    kind: Any = type(nlp.get("x"))
    if not isinstance(nlp.get("x"), casadi.SX | casadi.MX):
        raise InputError(f"The problem's x must be an SX or MX symbol, not {nlp.get('x')!r:.80}.")
    p, objective, rows = (kind(nlp.get(name, casadi.DM(0, 1))) for name in ("p", "f", "g"))
    if objective.numel() > 1:
        raise InputError(f"The objective f must be a scalar, but its shape is {objective.shape}.")
    outputs: list[Any] = [
        casadi.densify(objective if objective.numel() else kind(0.0)),
        casadi.densify(casadi.vec(rows)),
    ]
    inputs: list[Any] = [nlp["x"], p]
    return casadi.Function("nlp", inputs, outputs, ["x", "p"], ["f", "g"])
