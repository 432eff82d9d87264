"""The filter of Fletcher and Leyffer: pairs that later points must improve on."""

import math


class Filter:
    """Admits a point that, against every entry, has a smaller violation or a smaller value."""

    def __init__(self, largest_violation: float = math.inf) -> None:
        self.largest_violation = largest_violation
        self._entries: list[tuple[float, float]] = []

    def admits(self, violation: float, value: float) -> bool:
        if not violation <= self.largest_violation:
            return False
        for old_violation, old_value in self._entries:  # noqa: SIM110  (three times as quick as `all`)
            if not (violation < old_violation or value < old_value):
                return False
        return True

    def add(self, violation: float, value: float) -> None:
        """Add an entry, and drop those that it makes redundant."""
        self._entries = [entry for entry in self._entries if entry[0] < violation or entry[1] < value]
        self._entries.append((violation, value))

    def clear(self) -> None:
        self._entries = []
