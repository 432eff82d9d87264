"""Plots of convergence and of sparsity, with Matplotlib, which is the extra `plot`."""

import importlib
import os
from itertools import groupby
from typing import Any

import numpy as np

from psopt.basics.arrays import Indices
from psopt.basics.tables import plain
from psopt.display.reports import model_of
from psopt.errors import InputError
from psopt.model import Model
from psopt.modeling.problem import Problem
from psopt.result import Result
from psopt.storage.atomic import FilePath, check_writable, replacing

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"
FLOOR = 1e-17
PIXELS = 300


def plot_convergence(result: Result, axes: Any = None) -> Any:
    """Draw violation, optimality and the objective's distance from its last value. Returns the Matplotlib axes."""
    axes, history = axes or _new_axes(), result.history
    last = result.objective
    curves = {
        "violation": ([each.violation for each in history], ORANGE, "-"),
        "optimality": ([each.optimality for each in history], BLUE, "-"),
        "objective's relative error": (
            [abs(each.objective - last) / max(1.0, abs(last)) for each in history],
            GREEN,
            "--",
        ),
        "barrier or penalty parameter": ([each.details.get("mu", np.nan) for each in history], GREY, ":"),
    }
    for label, (values, colour, style) in curves.items():
        shown = np.array(values, np.float64)
        shown[~((shown > FLOOR) & (shown < 1e100))] = np.nan  # A logarithmic axis has no place for 0.
        if np.isfinite(shown).any():
            axes.plot(shown, style, color=colour, label=label, marker="." if len(history) < 60 else "")
    runs = [next(records) for _, records in groupby(history, lambda record: record.method)]
    for first in runs if len(runs) > 1 else []:
        axes.axvline(first.iteration, color=GREY, linewidth=0.6)
        place = {"transform": axes.get_xaxis_transform(), "rotation": 90, "fontsize": 8, "parse_math": False}
        axes.text(first.iteration, 0.02, plain(first.method), color=GREY, **place)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=9)
    axes.set(yscale="log", xlabel="iteration")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(alpha=0.25)
    axes.set_title(plain(f"{result.status} ({result.method}), objective {last:.8g}"), fontsize=11, parse_math=False)
    return axes


def plot_sparsity(problem: Problem | Model, axes: Any = None) -> Any:
    """Draw the pattern of `[[H, J^T], [J, 0]]`, with the names of the blocks. Returns the Matplotlib axes."""
    model = model_of(problem)
    axes, n, m = axes or _new_axes(), model.n, model.m
    triangle, factor, jacobian = (
        model.curvature_pattern.triangle,
        model.curvature_pattern.factor,
        model.jacobian_pattern,
    )
    order = max(n + m + factor.shape[0], 1)
    side = min(order, PIXELS)
    image = np.ones((side, side, 3))
    parts = {"Hessian": (triangle, 0, BLUE), "Jacobian": (jacobian, n, ORANGE), "wide groups": (factor, n + m, GREEN)}
    for label, (pattern, offset, colour) in parts.items():
        rows, columns = _pixels(pattern.rows, offset, side / order), _pixels(pattern.columns, 0, side / order)
        image[rows, columns] = image[columns, rows] = _matplotlib("colors").to_rgb(colour)
        if pattern.size:
            axes.plot([], [], "s", color=colour, label=f"{label}, {pattern.size:,} entries")
    axes.imshow(image, extent=(0, order, order, 0), interpolation="nearest")
    blocks = [(each, 0) for each in model.variable_layout] + [(each, n) for each in model.row_layout]
    named = [(each.name, offset + each.offset, each.size) for each, offset in blocks if each.size > 0.025 * order]
    for edge in {end for _, first, size in named for end in (first, first + size)} - {0, order}:
        for draw in (axes.axhline, axes.axvline):
            draw(edge, color=GREY, linewidth=0.8 if edge == n else 0.3)
    ticks = [first + size / 2 for _, first, size in named], [plain(name)[:20] for name, _, _ in named]
    axes.set_xticks(*ticks, rotation=45, ha="right", rotation_mode="anchor", fontsize=9, parse_math=False)
    axes.set_yticks(*ticks, fontsize=9, parse_math=False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, loc="lower right" if m else "upper right")
    axes.set_title(f"{n:,} variables, {m:,} rows", fontsize=11)
    return axes


def _pixels(indices: Indices, offset: int, scale: float) -> Indices:
    return ((indices + (offset + 0.5)) * scale).astype(np.int32)


def check_plot(path: FilePath) -> None:
    try:
        known = _matplotlib("backend_bases").FigureCanvasBase.get_supported_filetypes()
    except ImportError as error:
        raise InputError(str(error)) from None
    if _format(path) not in known:
        raise InputError(f"{os.fspath(path)}: the extension must name an image format, such as .png, .svg or .pdf.")
    check_writable(path)


def save_plots(path: FilePath, problem: Problem, result: Result | None) -> None:
    """Both plots side by side, or sparsity alone without a result. It needs no display."""
    figure = _matplotlib("figure").Figure(figsize=(12.0 if result else 6.0, 5.5), dpi=130, layout="constrained")
    panels = figure.subplots(1, 2 if result else 1, squeeze=False)[0]
    if result:
        plot_convergence(result, panels[0])
    plot_sparsity(problem, panels[-1])
    figure.suptitle(plain(problem.name), parse_math=False)
    with replacing(path) as file:
        figure.savefig(file, format=_format(path))


def _format(path: FilePath) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _new_axes() -> Any:
    return _matplotlib("pyplot").subplots(layout="constrained")[1]


def _matplotlib(module: str) -> Any:
    try:
        return importlib.import_module(f"matplotlib.{module}")
    except ModuleNotFoundError as error:
        raise ImportError("Plots need Matplotlib: pip install matplotlib") from error
