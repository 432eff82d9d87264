"""A pytest plugin: Pyomo's class `Ipopt`, and its classic solvers of that name, are psopt."""

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.solvers import ipopt

from psopt.adapters.pyomo import Psopt
from psopt.adapters.pyomo.classic import ClassicPsopt

ipopt.Ipopt = Psopt
for name in ("ipopt", "ipopt_v2"):
    SolverFactory.register("ipopt", legacy_name=name)(Psopt, ClassicPsopt)
assert isinstance(pyo.SolverFactory("ipopt"), Psopt)
