"""Checks of a model that a user can ask for."""

from psopt.checking.differences import DerivativeFault, check_derivatives

__all__ = ["DerivativeFault", "check_derivatives"]
