"""Importing this registers psopt with both of Pyomo's `SolverFactory`s, to solve in the same process."""

from psopt.adapters.clients import needing

with needing("Pyomo 6.11", "pyomo"):
    from pyomo.contrib.solver.common.factory import SolverFactory

    from psopt.adapters.pyomo.classic import ClassicPsopt
    from psopt.adapters.pyomo.solver import Psopt

SolverFactory.register("psopt", doc="psopt, for smooth nonlinear programs")(Psopt, ClassicPsopt)

__all__ = ["Psopt"]
