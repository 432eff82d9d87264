"""Work on several threads, with BLAS kept to one."""

import _thread
import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")


def side_by_side(task: Callable[[Item], object], items: Sequence[Item], halt: Callable[[], None]) -> None:
    """Run `task` on each item, on as many threads. After an exception, `halt` hurries the others.

    This thread takes any item that no other has begun, so a busy machine costs no wait for a thread to start.
    There is no pool to lose in a fork, and no task outlives the call or the buffers that it uses.
    """
    errors: list[BaseException] = []
    locks, waiting = [threading.Lock() for _ in items], set(range(len(items)))

    def visit(index: int, wait: bool) -> None:
        try:
            if locks[index].acquire(wait):
                try:
                    if index in waiting and not errors:
                        task(items[index])
                finally:
                    waiting.discard(index)
                    locks[index].release()
        except BaseException as error:
            errors.append(error)
            halt()

    with contextlib.suppress(RuntimeError):  # The system may allow no more threads.
        for index in range(1, len(items)):
            _thread.start_new_thread(visit, (index, False))  # Thread.start would wait until it runs.
    for index in range(len(items)):
        visit(index, False)
    while waiting:
        for index in list(waiting):
            visit(index, True)
    if errors:
        del errors[1:]
        raise errors.pop()  # Left in the list, it would hold the tasks' buffers in a cycle.


@functools.cache
def _libraries(generation: tuple[int, bool]) -> list[Any]:
    """The BLAS libraries that are loaded. Finding them takes milliseconds, so it is done seldom."""
    import threadpoolctl

    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


class SerialBlas:
    """Inside `with`, BLAS uses one thread, so that results do not depend on the number of cores.

    The setting belongs to the process, so overlapping solves share it: the last to leave restores it.
    """

    def __init__(self) -> None:
        self.generation = 0
        """Raised by whoever loads another BLAS, other than by importing `scipy.linalg`."""
        self._saved: dict[str, tuple[Any, int]] = {}
        self._forget_users()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_users)

    def _forget_users(self) -> None:
        self._lock, self._users, self._held = threading.Lock(), 0, list[Any]()

    def libraries(self) -> list[Any]:
        return _libraries((self.generation, "scipy.linalg" in sys.modules))

    def __enter__(self) -> None:
        with self._lock:
            earlier, self._held = self._held, self.libraries()
            for library in () if self._users > 0 and earlier is self._held else self._held:
                count = library.get_num_threads() or 1
                if count > 1:
                    self._saved.setdefault(library.filepath, (library, count))
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            while self._saved and self._users <= 0:
                library, count = self._saved.popitem()[1]
                library.set_num_threads(count)


serial_blas = SerialBlas()
