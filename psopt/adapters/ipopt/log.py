"""The log, in the layout that Ipopt's clients parse. A column that psopt has no figure for holds a dash."""

import math
import sys
import textwrap
from typing import Any, TextIO

import numpy as np

from psopt.adapters.ipopt.endings import Answer
from psopt.adapters.ipopt.levels import Errors
from psopt.adapters.ipopt.options import Options
from psopt.adapters.ipopt.table import described
from psopt.basics.arrays import Vector, largest
from psopt.basics.tables import plain
from psopt.basics.version import __version__
from psopt.formats.text import fault
from psopt.model import Model
from psopt.result import Iterate, Result

ENDING, SUMMARY, ITERATIONS = 1, 3, 5
"""The print levels from which each part appears."""

HEADER = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"


class Log:
    def __init__(self, options: Options, stream: TextIO | None) -> None:
        self._options = options
        is_replaced = "verbose" in options.given and "print_level" not in options.given
        self._outlets = [(stream or sys.stdout, 0 if is_replaced else options["print_level"])]
        self._method, self._printed = "", -math.inf
        self._x: Vector | None = None

    def __enter__(self) -> "Log":
        if path := self._options["output_file"]:
            try:
                file = open(path, "a" if self._options["file_append"] else "w", encoding="utf-8")
            except OSError as error:
                raise fault(path, None, f"cannot write the file: {error.strerror}.") from None
            self._outlets.append((file, self._options["file_print_level"]))
        return self

    def __exit__(self, *error: Any) -> None:
        for file, _ in self._outlets[1:]:
            file.close()

    def shows(self, level: int) -> bool:
        return any(level <= most for _, most in self._outlets)

    def write(self, level: int, *lines: str) -> None:
        for stream, most in self._outlets:
            if level <= most:
                print(*lines, sep="\n", file=stream, flush=True)

    def begin(self, model: Model) -> None:
        options, unused = self._options, self._options.unused()
        if not options["sb"]:
            self.write(SUMMARY, f"This is psopt {__version__}, not Ipopt, running with linear solvers of its own.")
        if options.file:
            self.write(SUMMARY, plain(f"Using the options in {options.file}."))
        elif options.given.get("option_file_name"):
            self.write(ENDING, plain(f"There is no option file {options['option_file_name']}."))
        if options["print_options_documentation"]:
            self.write(ENDING, described())
        if options["print_user_options"]:
            self.write(ENDING, *(plain(f"Option {name} = {value}") for name, value in options.given.items()))
        if unused:
            self.write(ENDING, textwrap.fill(f"Options that psopt does not use: {', '.join(unused)}.", 100))
        if self.shows(SUMMARY):
            equalities = int((model.row_lower == model.row_upper).sum())
            sizes = {"variables": model.n, "equality constraints": equalities}
            sizes["inequality constraints"] = model.m - equalities
            self.write(SUMMARY, "", *(f"{'Total number of ' + kind:.<53}: {size:8}" for kind, size in sizes.items()))

    def iteration(self, iterate: Iterate) -> None:
        step, self._x = 0.0 if self._x is None else largest(iterate.x - self._x), iterate.x.copy()
        if iterate.iteration % self._options["print_frequency_iter"]:
            return
        if iterate.seconds < self._printed + self._options["print_frequency_time"]:
            return
        if iterate.method != self._method:
            self.write(ITERATIONS, "", f"Method: {iterate.method}", HEADER)
        self._method, self._printed = iterate.method, iterate.seconds
        mu, length = iterate.details.get("mu"), iterate.details.get("step")
        self.write(
            ITERATIONS,
            f"{iterate.iteration:4} {iterate.objective:14.7e} {iterate.violation:8.2e} {iterate.optimality:8.2e} "
            f"{f'{math.log10(mu):.1f}' if mu else '-':>5} {step:8.2e} {'-':>5} {'-':>8} "
            f"{'-' if length is None else f'{length:.2e}':>8} {'-':>4}",
        )

    def finish(self, model: Model, answer: Answer) -> None:
        result = answer.result
        if self.shows(SUMMARY):
            self.write(SUMMARY, "", f"Number of Iterations....: {result.iterations}", "", *_measures(model, result))
            self.write(SUMMARY, "", f"{'Total seconds in psopt':<53}= {result.timings.get('total', 0.0):.3f}")
        if self._options["print_timing_statistics"]:
            self.write(SUMMARY, *(f"Seconds in {name:<42}= {spent:.3f}" for name, spent in result.timings.items()))
        if self.shows(ENDING):
            self.write(ENDING, "", plain(result.message), f"EXIT: {answer.ending.phrase}")


def _measures(model: Model, result: Result) -> list[str]:
    """The first column is relative, as `tol` is."""
    errors = Errors.at(model, result)
    dual, products = errors.split()
    violation = largest(errors.violations)
    figures = {
        "Objective": (result.objective, result.objective),
        "Dual infeasibility": (min(dual, result.optimality), dual),
        "Constraint violation": (result.violation, violation),
        "Complementarity": (min(products, result.optimality), products),
        "Overall NLP error": (max(result.violation, result.optimality), np.max([dual, violation, products])),
    }
    lines = [f"{name:.<24}: {first:24.16e} {second:24.16e}" for name, (first, second) in figures.items()]
    return [f"{'(relative)':>50}{'(absolute)':>25}", *lines]
