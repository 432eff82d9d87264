"""Large, smooth, constrained optimization from plain NumPy."""

# Type checkers take this name to be true. Importing it from `typing` would slow down `psopt -v`.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from psopt.adapters.scipy import scipy_method
    from psopt.basics.version import __version__
    from psopt.checking import check_derivatives
    from psopt.display.plots import plot_convergence, plot_sparsity
    from psopt.display.reports import report
    from psopt.errors import InputError
    from psopt.formats import read
    from psopt.many.cases import random_starts, sweep
    from psopt.many.dispatch import solve_many
    from psopt.many.outcomes import Failure
    from psopt.methods.augmented_lagrangian import AugmentedLagrangian
    from psopt.methods.interior_point import InteriorPoint
    from psopt.methods.lagrangian_barrier import LagrangianBarrier
    from psopt.methods.penalty import SequentialPenalty
    from psopt.methods.trust_region import TrustRegion
    from psopt.model import Model
    from psopt.modeling.complementarity import complements
    from psopt.modeling.elements import element, opaque_element
    from psopt.modeling.problem import Problem
    from psopt.modeling.relations import between
    from psopt.modeling.terms import Terms, add_at
    from psopt.result import Iterate, Result, load_result
    from psopt.sensitivities.derivatives import NoDerivativeError, sensitivity
    from psopt.solving import solve
    from psopt.solving.units import Scales
    from psopt.status import Status
    from psopt.together.entry import solve_together

__all__ = [
    "AugmentedLagrangian",
    "Failure",
    "InputError",
    "InteriorPoint",
    "Iterate",
    "LagrangianBarrier",
    "Model",
    "NoDerivativeError",
    "Problem",
    "Result",
    "Scales",
    "SequentialPenalty",
    "Status",
    "Terms",
    "TrustRegion",
    "__version__",
    "add_at",
    "between",
    "check_derivatives",
    "complements",
    "element",
    "load_result",
    "opaque_element",
    "plot_convergence",
    "plot_sparsity",
    "random_starts",
    "read",
    "report",
    "scipy_method",
    "sensitivity",
    "solve",
    "solve_many",
    "solve_together",
    "sweep",
]

# Each name's module is imported when the name is first used, so that a program waits only for what it needs.
_HOMES = {
    "adapters.scipy": "scipy_method",
    "basics.version": "__version__",
    "checking": "check_derivatives",
    "display.plots": "plot_convergence plot_sparsity",
    "display.reports": "report",
    "errors": "InputError",
    "formats": "read",
    "many.cases": "random_starts sweep",
    "many.dispatch": "solve_many",
    "many.outcomes": "Failure",
    "methods.augmented_lagrangian": "AugmentedLagrangian",
    "methods.interior_point": "InteriorPoint",
    "methods.lagrangian_barrier": "LagrangianBarrier",
    "methods.penalty": "SequentialPenalty",
    "methods.trust_region": "TrustRegion",
    "model": "Model",
    "modeling.complementarity": "complements",
    "modeling.elements": "element opaque_element",
    "modeling.problem": "Problem",
    "modeling.relations": "between",
    "modeling.terms": "Terms add_at",
    "result": "Iterate Result load_result",
    "sensitivities.derivatives": "NoDerivativeError sensitivity",
    "solving": "solve",
    "solving.units": "Scales",
    "status": "Status",
    "together.entry": "solve_together",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        import importlib.util

        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = value = getattr(importlib.import_module(f"psopt.{module}"), name)
                return value
        if name.isidentifier() and importlib.util.find_spec(f"psopt.{name}"):
            return importlib.import_module(f"psopt.{name}")
        raise AttributeError(f"module 'psopt' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
