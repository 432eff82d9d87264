"""The function that `nlpsol` returns."""

from collections.abc import Mapping
from typing import Any

import casadi

from psopt.adapters.casadi.evaluations import problem_function
from psopt.adapters.casadi.settings import PLUGINS, Settings
from psopt.adapters.casadi.solving import INPUTS, OUTPUTS, Solving
from psopt.errors import InputError
from psopt.names import unknown


def nlpsol(name: str, solver: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> "Solver":
    """As `casadi.nlpsol`. `solver` is "ipopt" or "psopt", and Ipopt's options go in `opts` under either name."""
    if solver not in PLUGINS:
        raise unknown("solver", solver, PLUGINS)
    return Solver(name, Solving(name, problem_function(nlp), Settings.of(opts or {})))


class Solver(casadi.Function):
    """It has no derivatives. While it is part of an expression, keep a reference to it."""

    def __init__(self, name: str, solving: Solving) -> None:
        # A callback cannot have default inputs, and without those `map` would take a missing bound for 0.
        self._solving, self._inner = solving, _Inner(solving)
        inputs: list[Any] = self._inner.mx_in()
        defaults: dict[str, Any] = {"default_in": list(INPUTS.values())}
        casadi.Function.__init__(self, name, inputs, self._inner.call(inputs), list(INPUTS), list(OUTPUTS), defaults)

    def call(self, arguments: Any, *flags: Any) -> Any:  # type: ignore[override]
        """Numbers do not pass through CasADi, which would turn an exception into its own."""
        if not isinstance(arguments, Mapping) and len(arguments) != len(INPUTS):
            raise InputError(f"The solver takes {len(INPUTS)} arguments, or any of them by name: {', '.join(INPUTS)}.")
        given = arguments if isinstance(arguments, Mapping) else dict(zip(INPUTS, arguments, strict=True))
        for name in given.keys() - INPUTS:
            raise unknown("argument", name, list(INPUTS))
        if any(isinstance(each, casadi.MX | casadi.SX) for each in given.values()):
            return casadi.Function.call(self, arguments, *flags)
        found = self._solving(given)
        return found if isinstance(arguments, Mapping) else list(found.values())

    def stats(self, *_: Any) -> dict[str, Any]:  # type: ignore[override]
        """Of the last solve, under CasADi's names. "result" is psopt's own `Result`."""
        return dict(self._solving.stats)


class _Inner(casadi.Callback):
    def __init__(self, solving: Solving) -> None:
        casadi.Callback.__init__(self)
        self._solving = solving
        self.construct("psopt", {})

    def get_n_in(self) -> int:
        return len(INPUTS)

    def get_n_out(self) -> int:
        return len(OUTPUTS)

    def get_sparsity_in(self, index: int) -> Any:
        return self._solving.shapes[list(INPUTS)[index]]

    def get_sparsity_out(self, index: int) -> Any:
        return self._solving.shapes[OUTPUTS[index]]

    def eval(self, arguments: Any) -> list[Any]:
        return list(self._solving(dict(zip(INPUTS, arguments, strict=True))).values())
