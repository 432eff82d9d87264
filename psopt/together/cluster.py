"""Members on a Dask cluster: an actor on each worker, whose solve runs on a thread."""

import asyncio
import contextlib
import math
import pickle
import queue
import threading
import uuid
import weakref
from time import monotonic, sleep
from typing import Any

from psopt.many.processes import WorkerLost
from psopt.together.crews import Serve
from psopt.together.messages import DISMISSAL

POLL = 0.2
"""Seconds between looks at whether the scheduler has lost a worker. A call to a dead one takes far longer to fail."""
RETURN = 5.0
"""Seconds for which lost workers are awaited, before the rest go on without them."""
DIRECT = 16
"""The most members that the client calls itself. A call costs its caller about as much as 50 messages in one, so
more are put in about as many groups as each has members, and the first of each group calls the rest."""
EMPTY = 120.0
"""Seconds for which a cluster with no workers at all is awaited."""


class Actors:
    """`expected` is how many members there were before a loss."""

    def __init__(self, client: Any, most: int, serve: Serve, expected: int = 0) -> None:
        self._client, token = client, uuid.uuid4().hex
        self._addresses = _workers(client, expected)[:most]
        self.size = len(self._addresses)
        self._group = 1 if self.size <= DIRECT else math.isqrt(self.size - 1) + 1
        self._futures = [
            client.submit(Desk, serve, actor=True, workers=[address], key=f"psopt-member-{token}-{rank}")
            for rank, address in enumerate(self._addresses)
        ]
        try:
            self._actors = client.sync(self._watching, self._started)
        except BaseException:
            self.close()
            raise

    async def _started(self) -> list[Any]:
        with self._client.as_current():  # An actor talks through the client that is current when it arrives.
            actors = await self._client.gather(self._futures, asynchronous=True)
        firsts = range(0, self.size, self._group) if self._group > 1 else ()
        await _all([actors[first].lead(actors[first + 1 : first + self._group]) for first in firsts])
        return actors

    def exchange(self, answers: dict[int, bytes]) -> dict[int, bytes]:
        groups: dict[int, dict[int, bytes]] = {}
        for rank, answer in answers.items():
            groups.setdefault(rank - rank % self._group, {})[rank % self._group] = answer

        async def calls() -> list[bytes]:
            return await _all([self._actors[first].advance(pickle.dumps(each)) for first, each in groups.items()])

        replies = zip(groups, map(pickle.loads, self._client.sync(self._watching, calls)), strict=True)
        return {first + place: request for first, requests in replies for place, request in requests.items()}

    async def _watching(self, work: Any) -> Any:
        task = asyncio.ensure_future(work())
        try:
            while not (await asyncio.wait([task], timeout=POLL))[0]:
                if self._client.status != "running":
                    raise ConnectionError("The Dask client has lost its scheduler, or has been closed.")
                present = await self._client.nthreads(asynchronous=True)
                for address, future in zip(self._addresses, self._futures, strict=True):
                    if address not in present or future.status in ("lost", "cancelled"):
                        raise WorkerLost(f"the Dask worker {address} was lost")
            return task.result()
        except (OSError, RuntimeError) as error:
            if isinstance(error, WorkerLost) or self._client.status != "running":
                raise
            raise WorkerLost(f"a Dask worker was lost ({error})") from None
        finally:
            task.cancel()

    def close(self) -> None:
        """Dask drops the actors, and that dismisses their threads."""
        self._actors = []
        with contextlib.suppress(Exception):  # The client may be closed already.
            self._client.cancel(self._futures, force=True)


async def _all(calls: list[Any]) -> list[Any]:
    return [await each for each in calls]


def _workers(client: Any, expected: int) -> list[str]:
    began = monotonic()
    sleep(POLL if expected else 0.0)
    while len(found := sorted(client.nthreads())) < max(expected, 1):
        if monotonic() - began > (RETURN if found else EMPTY):
            break
        sleep(POLL)
    if not found:
        raise ConnectionError(f"The Dask cluster has had no workers for {EMPTY:g} seconds.")
    return found


class Desk:
    """The actor. It passes each answer to the member's thread, and returns the request that follows."""

    def __init__(self, serve: Serve) -> None:
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._others: list[Any] = []
        weakref.finalize(self, self._answers.put, (DISMISSAL, None))
        threading.Thread(target=_attend, args=(serve, self._answers), name="psopt-member", daemon=True).start()

    async def lead(self, others: list[Any]) -> None:
        self._others = others

    async def advance(self, packed: bytes) -> bytes:
        """Answers and requests go by their members' places in the group. This one's is 0."""
        answers = pickle.loads(packed)
        places = sorted(answers)
        calls = [self._own(answers[0]) if place == 0 else self._passed(place, answers[place]) for place in places]
        requests = asyncio.gather(*calls)
        while not (await asyncio.wait([requests], timeout=POLL))[0]:
            if not _is_kept(self):  # A call to a lost worker may never end, and would keep this actor for ever.
                requests.cancel()
                raise ConnectionError("The actor has been dropped.")
        return pickle.dumps(dict(zip(places, requests.result(), strict=True)))

    def _own(self, answer: bytes) -> "asyncio.Future[bytes]":
        request: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._answers.put((answer, request))
        return request

    async def _passed(self, place: int, answer: bytes) -> bytes:
        return pickle.loads(await self._others[place - 1].advance(pickle.dumps({0: answer})))[0]


def _is_kept(desk: Desk) -> bool:
    from distributed import get_worker

    return any(each is desk for each in get_worker().state.actors.values())


def _attend(serve: Serve, answers: "queue.SimpleQueue[Any]") -> None:
    first, waiting = answers.get()

    def exchange(request: bytes) -> bytes:
        nonlocal waiting
        if waiting is None or waiting.get_loop().is_closed():
            return DISMISSAL
        waiting.get_loop().call_soon_threadsafe(_settle, waiting, request)
        answer, waiting = answers.get()
        return answer

    serve(first, exchange)


def _settle(waiting: "asyncio.Future[bytes]", request: bytes) -> None:
    if not waiting.done():
        waiting.set_result(request)
