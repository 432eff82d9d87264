"""The options of the interior-point method."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

from psopt.methods.base import Method

_FRACTIONS = (
    "mu_factor",
    "boundary_fraction",
    "normal_fraction",
    "penalty_fraction",
    "acceptance_ratio",
)
LARGEST_OPTION = 1e20
"""What other solvers write for infinity."""


@dataclass(frozen=True, kw_only=True)
class Options(Method):
    """The fields of `InteriorPoint`, apart from it so that its parts can read them."""

    step: Literal["direct", "cg"] = "direct"
    """Newton steps from a factorization, or the paper's trust-region steps by conjugate gradients."""
    mu_strategy: Literal["adaptive", "monotone"] = "adaptive"
    """How direct steps choose the barrier parameter. With `step="cg"` it is always monotone."""
    initial_mu: float = 0.1
    """The first barrier parameter of a cold start, for a gradient with entries of size 1 or more."""
    mu_factor: float = 0.2
    """The monotone rule multiplies mu by this, or by less once mu is small."""
    bound_push: float = 0.01
    """How far inside its bounds a cold start moves, relative to their size."""
    boundary_fraction: float = 0.995
    """tau: how much of the way to a bound one step may go."""
    slack_hessian: Literal["primal-dual", "primal"] = "primal-dual"
    """The barrier's curvature in a trust-region step: `lambda / s` (1.27) or `mu / s^2` (1.13)."""
    initial_radius: float = 1.0
    """Delta_0."""
    initial_penalty: float = 1.0
    """nu_-1: the first weight of the violation in the merit function."""
    normal_fraction: float = 0.8
    """xi: the share of the trust region that the normal step may use."""
    penalty_fraction: float = 0.3
    """rho: the share of the predicted reduction that must come from the violation."""
    acceptance_ratio: float = 1e-8
    """eta: the least ratio of actual to predicted reduction."""

    def __post_init__(self) -> None:
        self.require_choice("step", "direct", "cg")
        self.require_choice("mu_strategy", "adaptive", "monotone")
        self.require_choice("slack_hessian", "primal-dual", "primal")
        for option in _FRACTIONS:
            self._require_below(option, 1.0, "between 0 and 1")
        self._require_below("bound_push", 0.5, "between 0 and 0.5")
        for option in ("initial_mu", "initial_radius", "initial_penalty"):
            self._require_below(option, LARGEST_OPTION, "positive and below 1e20")

    def _require_below(self, option: str, limit: float, expected: str) -> None:
        value = getattr(self, option)
        self.require(option, isinstance(value, Real) and 0.0 < float(value) < limit, expected)
