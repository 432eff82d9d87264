"""Preconditioners for conjugate gradients."""
