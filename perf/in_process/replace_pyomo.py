"""A pytest plugin: Pyomo's class `Ipopt`, and its classic solver "ipopt", are psopt."""

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.solvers import ipopt

from psopt.adapters.pyomo import Psopt
from psopt.adapters.pyomo.classic import ClassicPsopt

ipopt.Ipopt = Psopt
SolverFactory.register("ipopt")(Psopt, ClassicPsopt)
assert isinstance(pyo.SolverFactory("ipopt"), Psopt)
