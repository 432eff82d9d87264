"""Problems, variables and array expressions, and their split into elements and groups."""

from psopt.modeling import functions  # noqa: F401  (it registers NumPy's functions with the terms)
