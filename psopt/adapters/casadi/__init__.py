"""CasADi's `nlpsol` and `Opti`, over psopt: `from psopt.adapters.casadi import Opti, nlpsol`."""

from psopt.adapters.clients import needing

with needing("CasADi 3.8", "casadi"):
    from psopt.adapters.casadi.opti import Opti
    from psopt.adapters.casadi.solver import nlpsol

__all__ = ["Opti", "nlpsol"]
