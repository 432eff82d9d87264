"""Ipopt's options, return codes and log, for the command and for every adapter that stands in for Ipopt."""

from psopt.adapters.ipopt.endings import Answer, Ending
from psopt.adapters.ipopt.options import Options
from psopt.adapters.ipopt.running import run

__all__ = ["Answer", "Ending", "Options", "run"]
