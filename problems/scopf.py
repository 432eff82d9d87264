"""Security-constrained AC optimal power flow on a MATPOWER case, with a case for the outage of each line.

The dispatch is shared. After an outage each generator may move from it by a share of its range, and branches may
carry their emergency rating. At a high price, load can be shed and reactive power added or absorbed at any bus.
"""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

import psopt
from psopt_problems.acopf import flow
from psopt_problems.grids import checked_size, fix
from psopt_problems.network import Network, read_network

REDISPATCH = 0.1
EMERGENCY = 1.3
SHEDDING = 100.0
"""The price of lost load, as a multiple of the dearest generator's cost of a further unit."""


def together(case: str | Path = "case14_ieee", outages: int | None = None) -> dict[str, Any]:
    """The arguments of `psopt.solve_together`. The first case is the intact grid; `outages` limits the others."""
    grid = _read(case)
    cases = [_numbers(grid, line) for line in _lines(grid, outages)]
    return {"problem": _model(grid, **cases[0]), "cases": cases, "shared": ["dispatch"]}


def build(case: str | Path = "case14_ieee", outages: int | None = None) -> psopt.Problem:
    """The same model as one problem, for `psopt.solve`."""
    grid = _read(case)
    cases = [_numbers(grid, line) for line in _lines(grid, outages)]
    return _model(grid, **{name: np.array([each[name] for each in cases]) for name in cases[0]})


def _read(case: str | Path) -> Network:
    grid = read_network(case)
    extras = {
        "DC lines": grid.links.ends.size,
        "costs of reactive power": grid.reactive_cost,
        "capability curves": grid.capability.owners.size,
        "dispatchable loads": grid.power_factor.owners.size,
    }
    for name in filter(extras.get, extras):
        raise psopt.InputError(f"{case} has {name}, which scopf does not model.")
    return grid


def _lines(grid: Network, outages: int | None) -> list[int | None]:
    """None, and then the lines whose loss leaves the grid in one piece."""
    most = np.inf if outages is None else checked_size(outages, 0, "outages")
    lines: list[int | None] = [None]
    for line in range(grid.rating.size):
        if len(lines) > most:
            break
        ends = np.delete(grid.ends, line, axis=1)
        graph = scipy.sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(grid.demand.size,) * 2)
        if scipy.sparse.csgraph.connected_components(graph, directed=False)[0] == 1:
            lines.append(line)
    return lines


def _numbers(grid: Network, line: int | None) -> dict[str, np.ndarray]:
    return {
        "in_service": (np.arange(grid.rating.size) != line) * 1.0,
        "after_outage": np.array([line is not None]) * 1.0,
    }


def _model(grid: Network, in_service: np.ndarray, after_outage: np.ndarray) -> psopt.Problem:
    """An axis before the last, of both arrays, is one of cases."""
    cases, buses, near, far = in_service.shape[:-1], grid.demand.size, grid.ends, grid.ends[::-1]
    loads, movable = np.flatnonzero(grid.demand.real > 0), np.flatnonzero(grid.real[0] < grid.real[1])
    problem = psopt.Problem("scopf")
    assert grid.real_cost
    dispatch = problem.variables("dispatch", grid.sites.size, lower=grid.real[0], upper=grid.real[1])
    angle = problem.variables("angle", (*cases, buses))
    voltage = problem.variables("voltage", angle.shape, start=1.0, lower=grid.voltage[0], upper=grid.voltage[1])
    real = problem.variables("real_generation", (*cases, dispatch.size), lower=grid.real[0], upper=grid.real[1])
    reactive = problem.variables("reactive_generation", real.shape, lower=grid.reactive[0], upper=grid.reactive[1])
    p, q = (problem.variables(name, (*cases, *near.shape)) for name in ("real_flow", "reactive_flow"))
    shed = problem.variables("shed", (*cases, loads.size), lower=0.0, upper=1.0)
    support = problem.variables("support", (*cases, 2, buses), lower=0.0)
    live, after = problem.parameters("in_service", in_service), problem.parameters("after_outage", after_outage)
    fix(angle, (..., grid.reference), grid.reference_angle)

    lost = SHEDDING * _dearest(grid) * ((shed * grid.demand.real[loads]).sum() + support.sum()) / np.prod(cases)
    problem.minimize(grid.real_cost.total(problem, "real", dispatch) + lost)
    state = voltage[..., near], voltage[..., far], angle[..., near] - angle[..., far]
    own, mutual, on = grid.own, grid.mutual, live[..., None, :]
    problem.constrain("real_law", p == on * flow(*state, own.real, mutual.real, mutual.imag))
    problem.constrain("reactive_law", q == on * flow(*state, -own.imag, -mutual.imag, mutual.real))
    added = support[..., 0, :] - support[..., 1, :]
    for name, made, extra, sent, part in (("real", real, 0.0, p, np.real), ("reactive", reactive, added, q, np.imag)):
        spared = _at_buses(loads, shed * part(grid.demand[loads]), angle.shape)
        supplied = _at_buses(grid.sites, made, angle.shape) + spared
        used = _at_buses(near, sent, angle.shape) + part(grid.shunt.conj()) * voltage**2
        problem.constrain(f"{name}_balance", supplied + extra - used == part(grid.demand))
    problem.constrain("spread", psopt.between(grid.spread[0], live * state[2][..., 0, :], grid.spread[1]))
    problem.constrain("heat", p**2 + q**2 <= (grid.rating * (1.0 + (EMERGENCY - 1.0) * after[..., None])) ** 2)
    room = after * (REDISPATCH * (grid.real[1] - grid.real[0])[movable])
    problem.constrain("redispatch", psopt.between(-room, real[..., movable] - dispatch[movable], room))
    return problem


def _dearest(grid: Network) -> float:
    """The highest cost of a further unit of power."""
    assert grid.real_cost
    terms = enumerate(grid.real_cost.polynomial[1:])
    slopes = sum((power + 1) * cost * grid.real[1] ** power for power, cost in terms)
    return float(np.append(slopes, grid.real_cost.slopes).max())


def _at_buses(buses: np.ndarray, terms: Any, shape: tuple[int, ...]) -> Any:
    """Sums by bus, in each case."""
    places = np.arange(np.prod(shape)).reshape(shape)
    return psopt.add_at(places[..., buses], terms, places.size).reshape(shape)
