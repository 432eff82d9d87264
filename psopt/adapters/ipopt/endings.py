"""How a run ended, in Ipopt's terms."""

import enum
from dataclasses import dataclass

from psopt.result import Result


class Ending(enum.IntEnum):
    """The names and numbers of Ipopt's `ApplicationReturnStatus`."""

    Solve_Succeeded = 0
    Solved_To_Acceptable_Level = 1
    Infeasible_Problem_Detected = 2
    Search_Direction_Becomes_Too_Small = 3
    Diverging_Iterates = 4
    User_Requested_Stop = 5
    Maximum_Iterations_Exceeded = -1
    Restoration_Failed = -2
    Maximum_CpuTime_Exceeded = -4
    Maximum_WallTime_Exceeded = -5
    Invalid_Number_Detected = -13

    @property
    def phrase(self) -> str:
        """Holds the words that clients look for in Ipopt's log and solution file."""
        return _PHRASES[self]


_PHRASES = {
    Ending.Solve_Succeeded: "Optimal Solution Found.",
    Ending.Solved_To_Acceptable_Level: "Solved To Acceptable Level.",
    Ending.Infeasible_Problem_Detected: "Converged to a locally infeasible point. Problem may be infeasible.",
    Ending.Search_Direction_Becomes_Too_Small: "Stalled at a feasible point.",
    Ending.Diverging_Iterates: "Iterates diverging; problem might be unbounded.",
    Ending.User_Requested_Stop: "Stopped on request.",
    Ending.Maximum_Iterations_Exceeded: "Maximum Number of Iterations Exceeded.",
    Ending.Restoration_Failed: "Stalled before a feasible point was found.",
    Ending.Maximum_CpuTime_Exceeded: "Maximum CPU Time Exceeded.",
    Ending.Maximum_WallTime_Exceeded: "Maximum Wallclock Time Exceeded.",
    Ending.Invalid_Number_Detected: "Invalid number in a function or its derivatives.",
}


@dataclass(frozen=True)
class Answer:
    result: Result
    """Its status is psopt's own: a run that ends at the acceptable level is not `optimal`."""
    ending: Ending

    @property
    def success(self) -> bool:
        """As Ipopt's clients count it, with the acceptable level."""
        return self.ending in (Ending.Solve_Succeeded, Ending.Solved_To_Acceptable_Level)
