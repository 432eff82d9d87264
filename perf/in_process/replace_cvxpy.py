"""A pytest plugin: CVXPY's "IPOPT" is psopt."""

from cvxpy.reductions.solvers.defines import SOLVER_MAP_NLP

from psopt.adapters.cvxpy import PSOPT

SOLVER_MAP_NLP["IPOPT"] = SOLVER_MAP_NLP[PSOPT]
