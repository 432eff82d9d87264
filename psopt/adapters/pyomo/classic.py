"""psopt behind Pyomo's classic `SolverFactory`, with the arguments and results that its Ipopt has."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import Bunch
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.config import TextIO_or_Logger
from pyomo.contrib.solver.common.results import TerminationCondition, legacy_termination_condition_map
from pyomo.opt import OptSolver, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as ClassicCondition
from pyomo.opt.results.solution import Solution

from psopt.adapters.ipopt.log import ITERATIONS
from psopt.adapters.pyomo.solver import Outcome, Psopt, Tee, options_of
from psopt.adapters.pyomo.translation import Active
from psopt.basics.version import __version__
from psopt.errors import InputError

logger = logging.getLogger("pyomo.solvers")

_ABOUT_FILES = {
    *("keepfiles", "symbolic_solver_labels", "solver_io", "solnfile", "file_determinism", "writer_config"),
    *("export_defined_variables", "export_nonlinear_variables", "skip_trivial_constraints", "io_options"),
}
"""There are no files, and messages always have Pyomo's names, so these keywords change nothing."""
_STATUSES = {
    TerminationCondition.convergenceCriteriaSatisfied: (SolverStatus.ok, SolutionStatus.optimal),
    TerminationCondition.locallyInfeasible: (SolverStatus.warning, SolutionStatus.infeasible),
    TerminationCondition.provenInfeasible: (SolverStatus.warning, SolutionStatus.infeasible),
    TerminationCondition.unbounded: (SolverStatus.warning, SolutionStatus.unbounded),
    TerminationCondition.error: (SolverStatus.error, SolutionStatus.error),
}
_STOPPED = SolverStatus.warning, SolutionStatus.stoppedByLimit


class ClassicPsopt(LegacySolverWrapper, Psopt):
    """Pyomo's own wrapper would keep one solve's options for the next, and refuse `logfile` and `suffixes`."""

    def __init__(self, **keywords: Any) -> None:
        keywords.pop("solver_io", None)
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        super().__init__(**keywords)

    def has_capability(self, name: str) -> bool:
        return bool(self._capabilities.get(name))

    def solve(  # type: ignore[override]
        self,
        model: Any,
        *,
        tee: Any = False,
        load_solutions: bool = True,
        logfile: str | None = None,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        solver_options: Mapping[str, Any] | None = None,
        options_string: str = "",
        suffixes: Sequence[str] | None = None,
        report_timing: bool = False,
        **others: Any,
    ) -> Any:
        for name in others.keys() - _ABOUT_FILES:
            raise InputError(f"solve has no keyword {name!r}. Pass the solver's options as options={{...}}.")
        given = {**self.options.value(), **(options or {}), **(solver_options or {})}
        given |= OptSolver._options_string_to_dict(options_string)
        given |= {} if timelimit is None else {"max_wall_time": timelimit}
        timer = HierarchicalTimer()
        with open(logfile, "w", encoding="utf-8") if logfile else contextlib.nullcontext() as file:
            streams = [*TextIO_or_Logger(tee), *self.config.tee, *filter(None, [file])]
            chosen = options_of({"print_level": ITERATIONS if streams else 0}, given, self.config)
            active, outcome = self._outcome(model, chosen, Tee(streams), timer)
        results = _results(active, outcome)
        if outcome.answer and load_solutions:
            outcome.loader.load_solution()
        elif outcome.answer:
            _attach(results, active, outcome, outcome.answer.result.objective, suffixes or ())
        if load_solutions and results.solver.status != SolverStatus.ok:
            logger.warning("psopt found no solution of the model %s. %s", model.name, outcome.message)
        if report_timing:
            print(timer)
        return results


def _results(active: Active, outcome: Outcome) -> Any:
    results = SolverResults()
    solver, problem = results.solver.add(), results.problem.add()
    solver.name, solver.status = "psopt", _STATUSES.get(outcome.condition, _STOPPED)[0]
    solver.termination_condition = legacy_termination_condition_map.get(outcome.condition, ClassicCondition.other)
    phrase = f"{outcome.answer.ending.phrase} " if outcome.answer else ""
    solver.message = solver.termination_message = f"psopt {__version__}: {phrase}{outcome.message}"
    problem.number_of_constraints, problem.number_of_objectives = len(active.rows), len(active.objectives)
    problem.sense = active.objectives[0].sense if active.objectives else pyo.minimize
    if outcome.answer:
        result = outcome.answer.result
        solver.time = solver.wallclock_time = result.timings["total"]
        solver.iterations, problem.number_of_variables = result.iterations, result.x.size
        if outcome.answer.success and active.objectives:
            setattr(problem, "upper_bound" if problem.sense == pyo.minimize else "lower_bound", result.objective)
    return results


def _attach(results: Any, active: Active, outcome: Outcome, value: float, suffixes: Sequence[str]) -> None:
    """For `model.solutions.load_from(results)`."""
    solution, loader = Solution(), outcome.loader
    solution.status = _STATUSES.get(outcome.condition, _STOPPED)[1]
    symbols = pyo.SymbolMap(pyo.NumericLabeler("x"))
    columns = {"Value": loader.get_vars()} | {suffix.local_name: values for suffix, values in loader.imports()}
    getters = {"dual": loader.get_duals, "rc": loader.get_reduced_costs}
    columns |= {name: getter() for name, getter in getters.items() if name in suffixes}
    for name, values in columns.items():
        table, key = (solution.constraint, "Dual") if name == "dual" else (solution.variable, name)
        for component, entry in values.items():
            table.setdefault(symbols.getSymbol(component), {})[key] = entry
    for objective in active.objectives:
        solution.objective[symbols.getSymbol(objective)] = {"Value": value}
    results.solution.insert(solution)
    results._smap, results._smap_id = symbols, None
