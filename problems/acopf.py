"""AC optimal power flow in polar form, as MATPOWER and PGLib-OPF define it, on a MATPOWER case."""

from pathlib import Path
from typing import Any

import numpy as np

import psopt
from psopt_problems.costs import Costs
from psopt_problems.grids import fix
from psopt_problems.network import Links, Network, read_network


@psopt.element
def flow(near: float, far: float, angle: float, own: float, in_phase: float, quadrature: float) -> float:
    """The real or the reactive power that enters a branch at its near end."""
    return own * near**2 + near * far * (in_phase * np.cos(angle) + quadrature * np.sin(angle))


def build(case: str | Path = "case118_ieee", objective: str = "cost") -> psopt.Problem:
    """`case` is the path of a MATPOWER file, or the name of a PGLib case. `objective` is "cost" or "losses", in MW."""
    if objective not in ("cost", "losses"):
        raise psopt.InputError(f"objective must be cost or losses, not {objective!r}.")
    grid = read_network(case, has_cost=objective == "cost")
    buses, near, far = grid.demand.size, grid.ends, grid.ends[::-1]
    problem = psopt.Problem("acopf")
    angle = problem.variables("angle", buses, start=_flat_angles(grid))
    voltage = problem.variables("voltage", buses, start=1.0, lower=grid.voltage[0], upper=grid.voltage[1])
    real = problem.variables("real_generation", grid.sites.size, lower=grid.real[0], upper=grid.real[1])
    reactive = problem.variables("reactive_generation", real.size, lower=grid.reactive[0], upper=grid.reactive[1])
    p = problem.variables("real_flow", near.shape, lower=-grid.rating, upper=grid.rating)
    q = problem.variables("reactive_flow", near.shape, lower=-grid.rating, upper=grid.rating)
    load = problem.parameters("load", 1.0)
    fix(angle, grid.reference, grid.reference_angle)
    supplies = [psopt.add_at(grid.sites, made, buses) for made in (real, reactive)]
    priced: list[tuple[str, Costs | None, psopt.Terms]] = [
        ("real", grid.real_cost, real),
        ("reactive", grid.reactive_cost, reactive),
    ]
    if grid.links.ends.size:
        carried, *injections = _add_links(problem, grid.links, buses)
        supplies = [made + injected for made, injected in zip(supplies, injections, strict=True)]
        priced.append(("link", grid.links.cost, carried))

    # The complex power at an end is conj(own) |V_near|^2 + conj(mutual) V_near conj(V_far).
    state, own, mutual = (voltage[near], voltage[far], angle[near] - angle[far]), grid.own, grid.mutual
    problem.constrain("real_law", p == flow(*state, own.real, mutual.real, mutual.imag))
    problem.constrain("reactive_law", q == flow(*state, -own.imag, -mutual.imag, mutual.real))
    for name, made, sent, part in (("real", supplies[0], p, np.real), ("reactive", supplies[1], q, np.imag)):
        used = psopt.add_at(near, sent, buses) + part(grid.shunt.conj()) * voltage**2
        problem.constrain(f"{name}_balance", made - used == load * part(grid.demand))
    problem.constrain("spread", psopt.between(grid.spread[0], angle[near[0]] - angle[far[0]], grid.spread[1]))
    problem.constrain("heat", p**2 + q**2 <= grid.rating**2)
    for name, lines in (("capability", grid.capability), ("power_factor", grid.power_factor)):
        if lines.owners.size:
            offset = reactive[lines.owners] - lines.slopes * real[lines.owners]
            problem.constrain(name, psopt.between(lines.bounds[0], offset, lines.bounds[1]))
    if objective == "losses":
        problem.minimize(grid.base_power * (real.sum() - load * grid.demand.real.sum()))
    else:
        problem.minimize(sum(cost.total(problem, name, power) for name, cost, power in priced if cost))
    return problem


def _flat_angles(grid: Network) -> Any:
    """Each bus starts at the angle of a reference bus in its island."""
    if np.unique(grid.reference_angle).size < 2:
        return grid.reference_angle[0] if grid.reference.size else 0.0
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(grid.rating.size), tuple(grid.ends)), shape=(grid.demand.size,) * 2)
    count, island = csgraph.connected_components(graph, directed=False)
    angles = np.zeros(count)
    angles[island[grid.reference]] = grid.reference_angle
    return angles[island]


def _add_links(problem: psopt.Problem, links: Links, buses: int) -> tuple[psopt.Terms, psopt.Terms, psopt.Terms]:
    """What each DC line takes at its first end, and the real and reactive power that all of them give each bus."""
    count = links.ends.shape[1]
    sent = problem.variables("link_sent", count, lower=links.sent[0], upper=links.sent[1])
    received = problem.variables("link_received", count, lower=links.received[0], upper=links.received[1])
    reactive = problem.variables("link_reactive", (2, count), lower=links.reactive[0], upper=links.reactive[1])
    problem.constrain("link_loss", (1.0 - links.loss[1]) * sent - received == links.loss[0])
    real = psopt.add_at(links.ends[1], received, buses) - psopt.add_at(links.ends[0], sent, buses)
    return sent, real, psopt.add_at(links.ends, reactive, buses)
