"""One solve, for every method: the start, the driver, the verdict and the conclusion."""

from psopt.solving.entry import check_options, solve

__all__ = ["check_options", "solve"]
