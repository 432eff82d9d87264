"""The test for "solved", and the reference values that check the reader. Both use only the public `Model`."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np

Row = dict[str, str]

ROUNDING = 1000 * np.finfo(float).eps
"""An `optimal` that misses the test by no more than this share of its terms is not solved, but is not false."""


def problem_files(folder: Path) -> dict[str, Path]:
    paths = (path for path in folder.iterdir() if path.name.lower().endswith((".sif", ".sif.gz", ".nl")))
    return {Path(path.name.removesuffix(".gz")).stem: path for path in sorted(paths)}


def reference_table(folder: Path) -> dict[str, Row]:
    """The rows of FOLDER.csv or FOLDER/reference.csv by name, or nothing if there is no such file."""
    path = next(filter(Path.exists, [Path(f"{folder}.csv")]), folder / "reference.csv")
    if not path.exists():
        return {}
    with path.open(newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def residuals(model: Any, x: np.ndarray, y: np.ndarray, rounding: float = 0.0) -> tuple[float, float]:
    """The violation and the optimality measure of a point, less this share of the sizes of their own terms."""
    with np.errstate(all="ignore"):
        gradient, y, jacobian = model.sense * model.gradient(x), model.sense * y, model.jacobian(x)
        values = np.concatenate([x, model.constraints(x)])
        lower, upper = np.concatenate([model.lower, model.row_lower]), np.concatenate([model.upper, model.row_upper])
        excess = np.clip(values, lower, upper) - values
        multipliers = np.concatenate([-(gradient + jacobian.T @ y), y])
        distance = np.abs(np.where(multipliers > 0.0, upper, lower) - values)
        off, sizes = np.abs(excess), np.abs(multipliers)
        if rounding:
            bending = model.curvature(x, y, model.sense).magnitudes().dot(np.abs(x))
            sizes[: model.n] -= rounding * (bending + np.abs(gradient) + abs(jacobian).T @ np.abs(y))
            for each in (off, distance):
                each[model.n :] -= rounding * (abs(jacobian) @ np.abs(x) + np.abs(values[model.n :]))
        violation = off / np.maximum(1.0, np.abs(np.where(excess > 0.0, lower, upper)))
        optimality = np.max(np.maximum(sizes, 0.0) * np.minimum(distance, 1.0)) / max(1.0, np.abs(gradient).max())
    return float(violation.max()), float(optimality)


def passes(violation: float, optimality: float) -> bool:
    return violation <= 1e-6 and optimality <= 1e-5


def fingerprint(model: Any) -> dict[str, float]:
    """The reference table's columns, at its point near the start."""
    w, u = np.cos(np.arange(1.0, model.n + 1)), np.sin(np.arange(1.0, model.m + 1))
    x = np.clip(model.start + 0.01 * w * np.maximum(np.abs(model.start), 0.1), model.lower, model.upper)
    bounds = np.concatenate([model.lower, model.upper, model.row_lower, model.row_upper])
    bounds, rows = bounds[np.isfinite(bounds)], model.constraints(x)
    with np.errstate(all="ignore"):
        values = {
            "n": model.n,
            "m": model.m,
            "finite_bounds": bounds.size,
            "bounds_sum": np.abs(bounds).sum(),
            "f": model.objective(x),
            "c_norm": np.linalg.norm(rows),
            "violation_norm": np.linalg.norm(rows - np.clip(rows, model.row_lower, model.row_upper)),
            "gradient_norm": np.linalg.norm(model.gradient(x) + model.jacobian(x).T @ u),
            "hessian_norm": np.linalg.norm(model.hessian_product(x, u, w)),
        }
    return {column: float(value) for column, value in values.items()}


def mismatches(found: dict[str, float], row: Row) -> list[str]:
    return [
        f"{column} is {value:.10g}, not {row[column]}"
        for column, value in found.items()
        if row[column] and not abs(value - float(row[column])) <= 1e-6 * abs(float(row[column])) + 1e-8
    ]


def best_objective(row: Row) -> str:
    """Of the peers that solved the problem, or nothing. Some tables know only Ipopt."""
    return row.get("best_objective", row["ipopt_objective"] if row.get("ipopt_solved") == "1" else "")


def reaches(objective: float, best: str) -> bool:
    return bool(best) and objective <= float(best) + 1e-4 * max(1.0, abs(float(best)))


def geometric_mean(ratios: list[float]) -> float:
    return math.exp(sum(map(math.log, ratios)) / len(ratios)) if ratios else math.nan
