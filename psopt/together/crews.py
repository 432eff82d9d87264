"""Members on this machine: each is one long task of an executor, which connects back to the client."""

import contextlib
import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing import AuthenticationError, connection
from time import monotonic
from typing import Any, Protocol

from psopt.errors import InputError
from psopt.many.processes import LocalProcesses, WorkerLost
from psopt.together.link import Exchange
from psopt.together.messages import DISMISSAL

Serve = Callable[[bytes, Exchange], None]
"""What a member runs, given its first message and a way to get the others."""

STRAGGLERS = 20.0
"""Seconds to wait for the next member of an executor that may have no free place for it."""


class Crew(Protocol):
    """Running members, numbered from 0."""

    size: int

    def exchange(self, answers: dict[int, bytes]) -> dict[int, bytes]:
        """Answer these members, and wait for the next request of each. `WorkerLost` if one has gone."""

    def close(self) -> None: ...


class Connected:
    """The connection is a socket file or a named pipe, with a key. No port is opened."""

    def __init__(self, executor: Any, size: int, serve: Serve) -> None:
        self._own = LocalProcesses(size) if executor is None else None
        self._connections: list[Any] = []
        self._tasks: list[Future[None]] = []
        try:
            self._gather(self._own or executor, size, serve)
        except BaseException:
            self.close()
            raise
        self.size = len(self._connections)

    def _gather(self, executor: Any, size: int, serve: Serve) -> None:
        with contextlib.closing(_Door(size)) as door:
            for _ in range(size):
                self._tasks.append(executor.submit(_attend, serve, door.address, door.key))
            latest = monotonic()
            while len(self._connections) < size:
                with contextlib.suppress(queue.Empty):
                    self._connections.append(door.arrivals.get(timeout=0.05))
                    latest = monotonic()
                for task in filter(Future.done, self._tasks):
                    error = None if task.cancelled() else task.exception()
                    raise error if isinstance(error, InputError) else WorkerLost(f"a worker did not start: {error}")
                if self._connections and not self._own and monotonic() > latest + STRAGGLERS:
                    break

    def exchange(self, answers: dict[int, bytes]) -> dict[int, bytes]:
        try:
            for rank, answer in answers.items():
                self._connections[rank].send_bytes(answer)
            return {rank: self._connections[rank].recv_bytes() for rank in answers}
        except (OSError, EOFError):
            raise WorkerLost("a worker process ended") from None

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._own:
            self._own.shutdown()
        for each in self._connections:
            with contextlib.suppress(OSError), each:
                each.send_bytes(DISMISSAL)  # A forked worker may hold our end open, so closing is not enough.


class _Door:
    """Lets members in, on a thread, since waiting for a connection cannot be given a time limit."""

    def __init__(self, size: int) -> None:
        self.key = os.urandom(32)
        self._listener = connection.Listener(backlog=size + 1, authkey=self.key)
        self.address, self._is_open = self._listener.address, True
        self.arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._admit, name="psopt-door", daemon=True)
        self._thread.start()

    def _admit(self) -> None:
        with self._listener:
            while self._is_open:
                with contextlib.suppress(OSError, EOFError, AuthenticationError):
                    self.arrivals.put(self._listener.accept())

    def close(self) -> None:
        self._is_open = False
        with contextlib.suppress(OSError):
            connection.Client(self.address).close()  # Wakes the thread.
        self._thread.join()
        while not self.arrivals.empty():
            self.arrivals.get().close()


def _attend(serve: Serve, address: Any, key: bytes) -> None:
    try:
        client = connection.Client(address, authkey=key)
    except OSError as error:
        raise InputError(
            f"A worker of the executor cannot reach this process ({error}). For other machines, use a Dask Client."
        ) from None

    def exchange(request: bytes | None) -> bytes:
        try:
            if request is not None:
                client.send_bytes(request)
            return client.recv_bytes()
        except (OSError, EOFError):
            return DISMISSAL

    with client:
        serve(exchange(None), exchange)
