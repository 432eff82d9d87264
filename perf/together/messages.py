"""What travels in an iteration on a Dask cluster, and what that would cost on larger ones."""

import argparse
import math
import time
from typing import Any, NamedTuple
from unittest import mock

from distributed import Client, LocalCluster

import psopt
from psopt.together.cluster import Actors
from psopt_problems import capacity

FIRST, LAST = 2, 10
"""The iterations between which all is measured."""
WORK = (1.0, 10.0)
"""Seconds of a worker's own work in an iteration, for the projection."""


class Costs(NamedTuple):
    """Of one iteration."""

    round_trips: float
    bytes: float
    seconds: float
    calling: float
    """CPU seconds of the client's network thread."""
    adding: float
    """Those of its main thread."""


async def _thread_time() -> float:
    return time.thread_time()


def costs(client: Client, workers: int, scenarios: int, hours: int, delay: float) -> Costs:
    exchange, tally, marks = Actors.exchange, [0, 0], {}

    def delayed(crew: Any, answers: dict[int, bytes]) -> dict[int, bytes]:
        time.sleep(delay)
        requests = exchange(crew, answers)
        tally[0] += 1
        tally[1] += sum(map(len, [*answers.values(), *requests.values()]))
        return requests

    def mark(iterate: psopt.Iterate) -> bool:
        marks[iterate.iteration] = (*tally, time.perf_counter(), client.sync(_thread_time), time.thread_time())
        return iterate.iteration == LAST

    with mock.patch.object(Actors, "exchange", delayed):
        psopt.solve_together(**capacity.together(scenarios, hours), executor=client, workers=workers, callback=mark)
    return Costs(*((end - start) / (LAST - FIRST) for start, end in zip(marks[FIRST], marks[LAST], strict=True)))


def report(arguments: argparse.Namespace) -> None:
    most, delay = arguments.workers, arguments.delay
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=most, threads_per_worker=1, **local) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        costs(client, most, most, 12, 0.0)  # Each worker loads its loops.
        print(
            "In an iteration:\nworkers  cases  hours  delay, ms  round trips  bytes a worker     ms  client's CPU, ms"
        )
        runs = {}
        for run in [
            (2, most, 12, 0.0),
            (most, most, 12, 0.0),
            (most, 10 * most, 12, 0.0),
            (most, most, 120, 0.0),
            (most, most, 12, delay),
        ]:
            each = runs[run] = costs(client, *run)
            print(
                f"{run[0]:7} {run[1]:6} {run[2]:6} {1e3 * run[3]:10g} {each.round_trips:12.1f} "
                f"{each.bytes / run[0]:15,.0f} {1e3 * each.seconds:6.0f} {1e3 * (each.calling + each.adding):17.0f}"
            )
    project(runs[2, most, 12, 0.0], runs[most, most, 12, 0.0], most, delay)


def project(two: Costs, more: Costs, workers: int, delay: float) -> None:
    """The client calls the first worker of each group, which calls the others. It adds up the parts of all."""
    calling, adding = ((after - before) / (workers - 2) for before, after in zip(two[3:], more[3:], strict=True))
    print(
        f"\nA further worker costs {1e3 * calling:.1f} ms of calling and {1e3 * adding:.2f} ms of adding an iteration."
    )
    print(f"Projected, with {1e3 * delay:g} ms of delay on each of the two hops:")
    for size in (100, 1000):
        seconds = 2 * (more.round_trips * delay + math.ceil(size**0.5) * calling) + size * adding
        shares = ", ".join(f"{seconds / (seconds + work):.0%} beside {work:g} s of work" for work in WORK)
        megabytes = more.bytes * size / workers / 1e6
        print(f"{size:5,} workers: {megabytes:.1f} MB and {seconds:.2f} s an iteration; {shares}")
