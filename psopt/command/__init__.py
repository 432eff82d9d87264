"""The `psopt` command. Clients give a solver little time to state its version, so this file imports next to nothing."""

import os
import sys
from collections.abc import Sequence

from psopt.basics.version import __version__

IPOPT_VERSION = "3.14.19"
"""The version whose options psopt takes."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code: 0 optimal, 1 any other end, 2 bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    as_ipopt = os.path.splitext(os.path.basename(sys.argv[0]))[0].lower() == "ipopt"
    if words[:1] in (["-v"], ["--version"]):
        # Pyomo accepts a command as `ipopt` only if that name and a version are its first two words.
        stand_in = f"ipopt {IPOPT_VERSION} stand-in: this is psopt {__version__}, not Ipopt, and takes Ipopt's options"
        print(stand_in if as_ipopt else f"psopt {__version__}")
        return 0
    if arguments is None:  # The process is the command's own.
        from psopt.command.startup import hasten

        hasten()
    from psopt.command.dispatch import dispatch

    return dispatch(words, as_ipopt)
