"""Work on several threads, with BLAS kept to one."""

import _thread
import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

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


class _OpenBlas(NamedTuple):
    filepath: str
    get_num_threads: Any
    set_num_threads: Any


def _open_blas(path: str) -> _OpenBlas | None:
    """The OpenBLAS that an extension module is linked to, under the names of the wheels or its own."""
    with contextlib.suppress(OSError):
        module = ctypes.CDLL(path)
        for name in ("scipy_openblas_{}_num_threads64_", "scipy_openblas_{}_num_threads", "openblas_{}_num_threads"):
            if hasattr(module, name.format("get")):
                return _OpenBlas(path, module[name.format("get")], module[name.format("set")])
    return None


@functools.cache
def _libraries(modules: tuple[str, ...]) -> list[Any]:
    """The BLAS of each of these. A search of the whole process takes tens of milliseconds, so it comes second."""
    if all(found := [path and _open_blas(path) for path in modules]):
        return found
    import threadpoolctl

    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


class SerialBlas:
    """Inside `with`, BLAS uses one thread, so that results do not depend on the number of cores.

    The setting belongs to the process, so overlapping solves share it: the last to leave restores it.
    """

    def __init__(self) -> None:
        self._modules: tuple[str, ...] = ()
        self.include(getattr(np.linalg, "_umath_linalg", None))
        self._saved: dict[str, tuple[Any, int]] = {}
        self._forget_users()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_users)

    def _forget_users(self) -> None:
        self._lock, self._users, self._held = threading.Lock(), 0, list[Any]()

    def include(self, module: Any) -> None:
        """An extension module that has brought a BLAS of its own."""
        if (path := getattr(module, "__file__", "")) not in self._modules:
            self._modules += (path,)

    def libraries(self) -> list[Any]:
        if loaded := sys.modules.get("scipy.linalg.cython_blas"):
            self.include(loaded)
        return _libraries(self._modules)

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
