"""A pytest plugin: IDAES takes its solvers from Pyomo."""

import replace_pyomo  # noqa: F401
