"""Large, smooth, constrained optimization from plain NumPy."""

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
from psopt.status import Status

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
    "sweep",
]
