"""How much memory this process may still take, and a pause in the collection of garbage."""

import contextlib
import gc
import math
import os
from collections.abc import Iterator
from pathlib import Path

SMALL = 64 * 2**20
"""A request below this many bytes is granted without a look at the system."""


def fits(size: float) -> bool:
    return size < SMALL or size <= available()


def require(size: float, what: str) -> None:
    """Raise MemoryError now, where the system would grant the pages and later end the process."""
    if not fits(size):
        raise MemoryError(f"{what} needs {size / 1e9:,.2f} GB of memory, and {available() / 1e9:,.2f} GB is available.")


def available(root: Path = Path("/")) -> float:
    """Bytes: the least of what the machine, the control groups and the process's own limits leave."""
    room = math.inf
    for source in (_machine, _control_groups, _resource_limits):
        # Each source exists on some systems only.
        with contextlib.suppress(OSError, ValueError, KeyError, AttributeError, ImportError):
            for amount in source(root):
                room = min(room, amount)
    return max(room, 0.0)


def _numbers(path: Path) -> dict[str, int]:
    lines = (line.split() for line in path.read_text().splitlines())
    return {words[0].rstrip(":"): int(words[1]) for words in lines if words[1:] and words[1].isdigit()}


def _machine(root: Path) -> Iterator[float]:
    yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    yield 1024 * _numbers(root / "proc/meminfo")["MemAvailable"]


def _control_groups(root: Path) -> Iterator[float]:
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers:
            base, files, cache = "", ("memory.max", "memory.current"), "inactive_file"
        elif "memory" in controllers.split(","):
            files = ("memory.limit_in_bytes", "memory.usage_in_bytes")
            base, cache = "memory", "total_inactive_file"
        else:
            continue
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / base / level
            with contextlib.suppress(OSError, ValueError):  # No such level here, or the limit is "max".
                limit, used = (int((folder / file).read_text()) for file in files)
                yield limit - used + _numbers(folder / "memory.stat").get(cache, 0)


def _resource_limits(root: Path) -> Iterator[float]:
    import resource

    for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit
            yield limit - 1024 * _numbers(root / "proc/self/status")[field]


@contextlib.contextmanager
def no_collection() -> Iterator[None]:
    """For work that makes a great many small objects, which the collector would go over again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
