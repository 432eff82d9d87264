"""CasADi's `nlpsol`, over psopt: `from psopt.adapters.casadi import nlpsol`."""

from psopt.adapters.clients import needing

with needing("CasADi 3.8", "casadi"):
    from psopt.adapters.casadi.solver import nlpsol

__all__ = ["nlpsol"]
