"""psopt behind the interface of `pyomo.contrib.solver`."""

import datetime
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from psopt.adapters.ipopt import Answer, Ending, Options, run
from psopt.adapters.ipopt.log import ITERATIONS, SUMMARY
from psopt.adapters.pyomo.solutions import Loader, exported
from psopt.adapters.pyomo.translation import Active, Contradiction, Translation
from psopt.basics.version import __version__
from psopt.result import Result

_ENDINGS = {
    Ending.Solve_Succeeded: (TerminationCondition.convergenceCriteriaSatisfied, SolutionStatus.optimal),
    Ending.Solved_To_Acceptable_Level: (TerminationCondition.convergenceCriteriaSatisfied, SolutionStatus.optimal),
    Ending.Infeasible_Problem_Detected: (TerminationCondition.locallyInfeasible, SolutionStatus.infeasible),
    Ending.Search_Direction_Becomes_Too_Small: (TerminationCondition.minStepLength, SolutionStatus.feasible),
    Ending.Diverging_Iterates: (TerminationCondition.unbounded, SolutionStatus.unknown),
    Ending.User_Requested_Stop: (TerminationCondition.interrupted, SolutionStatus.unknown),
    Ending.Maximum_Iterations_Exceeded: (TerminationCondition.iterationLimit, SolutionStatus.unknown),
    Ending.Maximum_CpuTime_Exceeded: (TerminationCondition.maxTimeLimit, SolutionStatus.unknown),
    Ending.Maximum_WallTime_Exceeded: (TerminationCondition.maxTimeLimit, SolutionStatus.unknown),
}
_FAILED = TerminationCondition.error, SolutionStatus.unknown


class PsoptConfig(SolverConfig):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        description = "No file is written. Only `linear_presolve=False` counts: infeasibility is then called local."
        self.declare("writer_config", ConfigDict(implicit=True, description=description))


@dataclass(frozen=True)
class Outcome:
    """What both interfaces report. Without an `answer`, the model was settled before any solve."""

    condition: Any
    status: Any
    message: str
    loader: Any
    answer: Answer | None = None
    is_certain: bool = False
    """Whether the rows are linear and infeasible, so that no start could do better."""


class Psopt(SolverBase):
    """`solver_options` are Ipopt's.

    A solver keeps its last model's elements. If only mutable parameters, bounds or the values of fixed variables
    have changed, the next solve builds nothing, and if the variables still hold the solution, it starts warm.
    """

    CONFIG = PsoptConfig()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._translation: Translation | None = None
        self._solution: Result | None = None
        self._cold_start = np.zeros(0)

    def __getstate__(self) -> dict[str, Any]:
        """What is kept belongs to a model that a copy may never see."""
        return vars(self) | {"_translation": None, "_solution": None}

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", __version__)[:3]))

    def solve(self, model: Any, **keywords: Any) -> Any:
        began, results = perf_counter(), Results()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        config = self.config(value=keywords, preserve_implicit=True)
        timer, log = config.timer or HierarchicalTimer(), io.StringIO()
        options = options_of({"print_level": ITERATIONS if config.tee else SUMMARY}, config.solver_options, config)
        active, outcome = self._outcome(model, options, Tee([log, *config.tee]), timer)
        if outcome.is_certain and getattr(config.writer_config, "linear_presolve", True):
            outcome = replace(outcome, condition=TerminationCondition.provenInfeasible)
        if config.raise_exception_on_nonoptimal_result and outcome.status is not SolutionStatus.optimal:
            error = NoOptimalSolutionError()
            error.add_note(outcome.message)
            raise error
        if config.load_solutions and not outcome.answer:
            raise NoSolutionError(outcome.message)
        if config.load_solutions:
            outcome.loader.load_solution()
        results.termination_condition, results.solution_status = outcome.condition, outcome.status
        results.solution_loader, results.solver_log, results.solver_config = outcome.loader, log.getvalue(), config
        results.solver_name, results.solver_version = self.name, self.version()
        results.extra_info.solver_message = outcome.message
        results.extra_info.iteration_count = outcome.answer.result.iterations if outcome.answer else 0
        if outcome.answer and active.objectives and outcome.status in (SolutionStatus.optimal, SolutionStatus.feasible):
            results.incumbent_objective = outcome.answer.result.objective
        results.timing_info.timer, results.timing_info.wall_time = timer, perf_counter() - began
        return results

    def _outcome(self, model: Any, options: Options, stream: Any, timer: Any) -> tuple[Active, Outcome]:
        StaleFlagManager.mark_all_as_stale()
        with _timed(timer, "translate"):
            active = Active.of(model)
            if self._translation is None or not self._translation.fits(active):
                self._translation, self._solution = Translation(active), None
            translation = self._translation
            try:
                compiled = translation.model(options.hessian)
            except Contradiction as error:
                return active, _unsolved(model, TerminationCondition.provenInfeasible, str(error))
        if not compiled.n:
            return active, _unsolved(model, TerminationCondition.emptyModel, "The model has no free variables.")
        given, last = exported(active, translation, options), self._solution
        if last and np.array_equal(last.x, compiled.start) and "y" not in given:
            # Units are read off the model's own start, and a solution says little about sizes.
            given["start"], compiled.start[:] = last, self._cold_start
        self._cold_start = compiled.start
        with _timed(timer, "solve"):
            answer = run(compiled, options, stream=stream, **given)
        self._solution = answer.result if answer.success else None
        condition, status = _ENDINGS.get(answer.ending, _FAILED)
        loader = Loader(active, translation, compiled, answer.result)
        is_certain = compiled.linear_rows and condition is TerminationCondition.locallyInfeasible
        return active, Outcome(condition, status, answer.result.message, loader, answer, is_certain)


@contextmanager
def _timed(timer: Any, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


def _unsolved(model: Any, condition: Any, message: str) -> Outcome:
    return Outcome(condition, SolutionStatus.noSolution, message, NoSolutionSolutionLoader(model, message))


def options_of(defaults: Mapping[str, Any], given: Mapping[str, Any], config: Any) -> Options:
    """Pyomo marks an option that is meant for Ipopt's options file with `OF_`."""
    common = {"max_wall_time": config.time_limit, "threads": config.threads or None}
    merged = {**defaults, **{name.removeprefix("OF_"): value for name, value in given.items()}}
    merged |= {name: value for name, value in common.items() if value is not None}
    return Options({name: value for name, value in merged.items() if value is not None}).with_file()


class Tee:
    def __init__(self, streams: list[Any]) -> None:
        self._streams = streams

    def write(self, text: str) -> None:
        for stream in self._streams:
            stream.write(text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()
