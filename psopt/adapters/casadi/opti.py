"""`casadi.Opti`, whose solver "ipopt" is psopt. CasADi takes no solver from Python, so the solving part is ours."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi

from psopt.adapters.casadi.evaluations import problem_function
from psopt.adapters.casadi.settings import PLUGINS, Settings
from psopt.adapters.casadi.solver import Solver
from psopt.adapters.casadi.solving import Solving
from psopt.errors import InputError

_NUMBERS = {"x0": casadi.OPTI_VAR, "p": casadi.OPTI_PAR, "lam_g0": casadi.OPTI_DUAL_G}

_EMBEDDED: list[Solver] = []
"""CasADi does not keep a Python function alive, nor say when the last `map` or expression that uses it has gone."""


class Opti(casadi.Opti):
    """As `casadi.Opti`. A solver other than "ipopt" and "psopt" is still CasADi's."""

    def __init__(self, *arguments: Any) -> None:
        casadi.Opti.__init__(self, *arguments)
        # Unlike `advanced`, this is the model itself, and no copy.
        self._shared: Any = casadi.OptiAdvanced(self)
        self._settings: Settings | None = None
        self._prepared: _Prepared | None = None
        self._observer: Callable[[int], Any] | None = None
        self._stats: dict[str, Any] = {}

    def solver(  # type: ignore[override]
        self, name: str, plugin_options: Mapping[str, Any] | None = None, solver_options: Any = None
    ) -> None:
        options = dict(plugin_options or {})
        self._settings = Settings.of(options, {name: solver_options or {}}) if name in PLUGINS else None
        casadi.Opti.solver(self, name, *(() if self._settings else (options, solver_options or {})))

    def callback(self, function: Callable[[int], Any] | None = None) -> None:
        self._observer = function
        casadi.Opti.callback(self, function)

    def solve(self) -> Any:  # type: ignore[override]
        return self._solve(accepts_a_limit=False) if self._settings else casadi.Opti.solve(self)

    def solve_limited(self) -> Any:  # type: ignore[override]
        return self._solve(accepts_a_limit=True) if self._settings else casadi.Opti.solve_limited(self)

    def stats(self) -> Any:  # type: ignore[override]
        return dict(self._stats) if self._settings else casadi.Opti.stats(self)

    def return_status(self) -> Any:  # type: ignore[override]
        return self._stats.get("return_status", "unknown") if self._settings else casadi.Opti.return_status(self)

    @property
    def debug(self) -> Any:
        return Snapshot(self) if self._settings else self.advanced

    def copy(self) -> "Opti":  # type: ignore[override]
        other = Opti(casadi.Opti.copy(self))
        other._settings, other._observer, other._stats = self._settings, self._observer, self._stats
        return other

    def __copy__(self) -> "Opti":
        return self.copy()

    def __deepcopy__(self, memo: Any = None) -> "Opti":
        return self.copy()

    def to_function(self, name: str, inputs: Sequence[Any], outputs: Sequence[Any], *more: Any) -> Any:  # type: ignore[override]
        if not self._settings:
            return casadi.Opti.to_function(self, name, inputs, outputs, *more)
        return self._ready().function(name, list(inputs), list(outputs), more)

    def _ready(self) -> "_Prepared":
        assert self._settings is not None
        if self._prepared is None or self._shared.solver_dirty():
            self._shared.bake()
            self._prepared = _Prepared(self._shared, self._settings)
            self._shared.mark_solver_dirty(False)
        return self._prepared

    def _solve(self, accepts_a_limit: bool) -> "Snapshot":
        prepared = self._ready()
        prepared.solve(self._observer)
        self._stats = stats = prepared.solving.stats
        if not (stats["success"] or (accepts_a_limit and stats["unified_return_status"] == "SOLVER_RET_LIMITED")):
            raise RuntimeError(
                f"Solver failed: return_status is '{stats['return_status']}'. {stats['result'].message} "
                "opti.debug.value gives the values at the best point."
            )
        return Snapshot(self)


class Snapshot(casadi.OptiAdvanced):
    """The model as a solve left it. It serves as the solution and as `debug`."""

    def __init__(self, opti: Opti) -> None:
        casadi.OptiAdvanced.__init__(self, opti.advanced)
        self._stats = opti.stats()

    @property
    def opti(self) -> "Snapshot":
        return self

    def stats(self) -> Any:  # type: ignore[override]
        return dict(self._stats)

    def return_status(self) -> Any:  # type: ignore[override]
        return self._stats.get("return_status", "unknown")

    def show_infeasibilities(self, tol: float = 0.0, *_: Any) -> None:  # type: ignore[override]
        lower, rows, upper = (casadi.DM(self.value(each)).nonzeros() for each in (self.lbg, self.g, self.ubg))
        print(f"Violated constraints (tol {tol:g}), in order of declaration:")
        for k, (low, value, high) in enumerate(zip(lower, rows, upper, strict=True)):
            if not low - tol <= value <= high + tol:
                print(f"Row {k}: {low:g} <= {value:g} <= {high:g}", self.g_describe(k), sep="\n")


class _Prepared:
    """What serves for as long as only the parameters and the starts change."""

    def __init__(self, model: Any, settings: Settings) -> None:
        for symbol in model.active_symvar(casadi.OPTI_VAR):
            if model.get_meta(symbol).domain != casadi.OPTI_DOMAIN_REAL:
                raise InputError(f"Integer variables are not supported, and this is one: {model.describe(symbol)}")
        self._model, self._bounds = model, casadi.Function("bounds", [model.p], [model.lbg, model.ubg])
        problem = problem_function({"x": model.x, "p": model.p, "f": model.f, "g": model.g})
        self.solving = Solving("solver", problem, settings)

    def solve(self, observer: Callable[[int], Any] | None) -> None:
        def observe(iteration: int, outputs: dict[str, Any]) -> None:
            assert observer is not None
            self._store(outputs)
            observer(iteration)

        given = self._numbers()
        given["lbg"], given["ubg"] = self._bounds(given["p"])
        self._store(self.solving(given, observe if observer else None))

    def function(self, name: str, inputs: list[Any], outputs: list[Any], more: tuple[Any, ...]) -> Any:
        """Of the starts and parameters in `inputs`. The others keep their present values."""
        model, solver = self._model, Solver("solver", self.solving)
        chosen = {hash(symbol) for each in inputs for symbol in casadi.symvar(each)}
        given = {}
        for argument, kind in _NUMBERS.items():
            pairs = zip(model.active_symvar(kind), model.active_values(kind), strict=True)
            given[argument] = casadi.MX(casadi.veccat(*(each if hash(each) in chosen else x for each, x in pairs)))
        self._numbers(chosen)
        given["lbg"], given["ubg"] = self._bounds(given["p"])
        found = solver(**given)
        wanted = casadi.Function("outputs", [model.x, model.p, model.lam_g], outputs)
        _EMBEDDED.append(solver)
        return casadi.Function(name, inputs, wanted.call([found["x"], given["p"], found["lam_g"]]), *more)

    def _numbers(self, open_symbols: Any = ()) -> dict[str, Any]:
        model = self._model
        values = {name: model.active_values(kind) for name, kind in _NUMBERS.items()}
        for symbol, value in zip(model.active_symvar(casadi.OPTI_PAR), values["p"], strict=True):
            if not (value.is_regular() or hash(symbol) in open_symbols):
                raise InputError(f"A parameter needs a finite value, from set_value: {model.describe(symbol)}")
        return {name: casadi.veccat(*each) for name, each in values.items()}

    def _store(self, outputs: dict[str, Any]) -> None:
        """Opti expects a solution in the units of `set_linear_scale`. psopt has found units of its own."""
        model = self._model
        x = (outputs["x"] - model.x_linear_scale_offset) / model.x_linear_scale
        model.res(outputs | {"x": x, "lam_g": outputs["lam_g"] * model.g_linear_scale / model.f_linear_scale})
