"""The eight headline models: their sizes, and the optima that a run must reach."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Entry(NamedTuple):
    setting: Any
    optimum: float | None = None
    """Where none is known, the status `optimal` counts."""


# From Ipopt 3.14 at tolerance 1e-13. For electrons, any local minimum under the figure counts.
SIZES = {
    "benchmark": {
        "rosentrig": Entry(100_000, 6.232458632),
        "torsion": Entry(500, -0.418490672),
        "minsurf": Entry(300, 2.388995654),
        "control": Entry(300, 0.065197645),
        "rocket": Entry(12_800, -1.012836918),
        "chain": Entry(25_600, 5.068480180),
        "electrons": Entry(200, 18_440.0),
        "acopf": Entry("case9241_pegase", 6_243_091.0),
    },
    "medium": {
        "rosentrig": Entry(40_000, 6.232458632),
        "torsion": Entry(320),
        "minsurf": Entry(180),
        "control": Entry(180),
        "rocket": Entry(6000),
        "chain": Entry(12_000),
        "electrons": Entry(150),
        "acopf": Entry("case2869_pegase"),
    },
    "test": {
        "rosentrig": Entry(1000, 6.232458632),
        "torsion": Entry(50, -0.418087632),
        "minsurf": Entry(50, 2.388573516),
        "control": Entry(50, 0.057957635),
        "rocket": Entry(400, -1.012836613),
        "chain": Entry(400, 5.068621695),
        "electrons": Entry(50, 1055.182315),
        "acopf": Entry("case118_ieee", 97213.607),
    },
}
MODELS = list(SIZES["benchmark"])
PARAMETERS = {"torsion": "twist", "control": "price", "rocket": "drag", "chain": "length", "acopf": "load"}
"""What moves before a model is solved again."""
TINY = {
    "rosentrig": (10, 100),
    "torsion": (3, 10),
    "minsurf": (3, 10),
    "control": (3, 8),
    "rocket": (5, 40),
    "chain": (5, 50),
    "electrons": (4, 20),
    "acopf": ("case5_pjm", "case30_ieee"),
}
"""Sizes at which fixed costs decide."""


def reaches(record: dict[str, Any], optimum: float | None) -> bool:
    if optimum is None:
        return bool(record["status"] == "optimal")
    return record["violation"] <= 1e-6 and record["objective"] <= optimum + 1e-6 * abs(optimum)


def for_peers(name: str, setting: object, folder: str) -> object:
    """The peers' process gets the grid as arrays, so that it need not import psopt."""
    if name != "acopf":
        return setting
    from psopt_problems.network import read_network

    path, grid = Path(folder) / "network.npz", read_network(str(setting))
    arrays = {name: value for name, value in vars(grid).items() if isinstance(value, np.ndarray)}
    np.savez(path, cost=grid.real_cost.polynomial, **arrays)
    return str(path)
