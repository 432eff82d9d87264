"""`psopt list` and `psopt info`."""

import argparse
import functools
from collections import Counter
from typing import Any

import numpy as np

import psopt_problems
from psopt.assembly.dense.model import DenseModel
from psopt.assembly.element_model import ElementModel
from psopt.basics.arrays import Vector
from psopt.basics.tables import Table
from psopt.command import targets
from psopt.command.solving import written
from psopt.display import plots
from psopt.display.reports import report
from psopt.model import Model


def list_models(arguments: argparse.Namespace) -> int:
    width = max(map(len, psopt_problems.NAMES))
    for name in psopt_problems.NAMES:
        description = (targets.built_in(name).__doc__ or "").splitlines()[0]
        print(f"{name:<{width}}  {description} [{_settings(targets.find(name).offered())}]")
    return 0


def show_info(arguments: argparse.Namespace) -> int:
    if arguments.plot is not None:
        plots.check_plot(arguments.plot)
    target = targets.find(arguments.target)
    problem = target.build(dict(arguments.set))
    model = problem.compile()
    lines = {"model": target.name, **_structure(model), "settings": _settings(target.offered()) or "none"}
    print(f"{Table('', (), list(lines.items())).text()}\n\n{problem}")
    if arguments.report:
        print(f"\n{report(model)}")
    if arguments.plot is not None:
        return 0 if written(arguments.plot, functools.partial(plots.save_plots, problem=problem, result=None)) else 1
    return 0


def _settings(offered: dict[str, Any]) -> str:
    return ", ".join(f"{name}={default}" for name, default in offered.items())


def _structure(model: Model) -> dict[str, str]:
    elements = model.inner if isinstance(model, DenseModel) else model
    assert isinstance(elements, ElementModel)
    structure, curvature = elements.plan.structure, model.curvature_pattern
    objective, rows = (("linear", "quadratic", "nonlinear")[degree - 1] for degree in elements.plan.degrees)
    instances, types = (
        sum(batch.size for batch in structure.batches),
        {batch.function for batch in structure.batches},
    )
    wide = f", and {curvature.factor.size:,} in wide groups" if curvature.factor.size else ""
    return {
        "objective": f"{'minimize' if model.sense > 0 else 'maximize'}, {objective}",
        "variables": _kinds(model.lower, model.upper, "fixed"),
        "rows": _kinds(model.row_lower, model.row_upper, "equalities") + (f", {rows}" if model.m else ""),
        "elements": f"{instances:,} instances of {len(types):,} types",
        "groups": f"{structure.sums:,}",
        "Jacobian": f"{model.jacobian_pattern.size:,} entries",
        "Hessian": f"{curvature.triangle.size:,} entries in the lower triangle{wide}",
    }


def _kinds(lower: Vector, upper: Vector, equal: str) -> str:
    names = ("free", "with one bound", "with two bounds", equal)
    kinds = Counter((np.isfinite(lower).astype(int) + np.isfinite(upper) + (lower == upper)).tolist())
    listed = ", ".join(f"{kinds[k]:,} {name}" for k, name in enumerate(names) if kinds[k])
    return f"{lower.size:,} ({listed})" if listed else "0"
