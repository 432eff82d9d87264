"""cyipopt's interface, over psopt. It needs neither cyipopt nor Ipopt: `from psopt.adapters import cyipopt`."""

from psopt.adapters.cyipopt.evaluations import CyIpoptEvaluationError
from psopt.adapters.cyipopt.minimizing import minimize_ipopt
from psopt.adapters.cyipopt.problem import Problem

IPOPT_VERSION = (3, 14, 19)
"""The version whose interface and options are on offer. Programs compare it to learn what they may call."""

__all__ = ["IPOPT_VERSION", "CyIpoptEvaluationError", "Problem", "minimize_ipopt"]
