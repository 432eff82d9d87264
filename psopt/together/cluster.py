"""Members on a Dask cluster: an actor on each worker, whose solve runs on a thread."""

import asyncio
import contextlib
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
EMPTY = 120.0
"""Seconds for which a cluster with no workers at all is awaited."""


class Actors:
    """`expected` is how many members there were before a loss."""

    def __init__(self, client: Any, most: int, serve: Serve, expected: int = 0) -> None:
        self._client, token = client, uuid.uuid4().hex
        self._addresses = _workers(client, expected)[:most]
        self.size = len(self._addresses)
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
            return await self._client.gather(self._futures, asynchronous=True)

    def exchange(self, answers: dict[int, bytes]) -> dict[int, bytes]:
        async def calls() -> list[bytes]:
            try:
                return [await each for each in [self._actors[rank].advance(answers[rank]) for rank in answers]]
            except (OSError, RuntimeError) as error:
                raise WorkerLost(f"a Dask worker was lost ({error})") from None

        return dict(zip(answers, self._client.sync(self._watching, calls), strict=True))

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
        finally:
            task.cancel()

    def close(self) -> None:
        """Dask drops the actors, and that dismisses their threads."""
        self._actors = []
        with contextlib.suppress(Exception):  # The client may be closed already.
            self._client.cancel(self._futures, force=True)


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
        weakref.finalize(self, self._answers.put, (DISMISSAL, None))
        threading.Thread(target=_attend, args=(serve, self._answers), name="psopt-member", daemon=True).start()

    async def advance(self, answer: bytes) -> bytes:
        request: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._answers.put((bytes(answer), request))
        return await request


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
