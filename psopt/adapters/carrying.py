"""Takes a user's exception past the solver, which would mistake two kinds for its own."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Entry = TypeVar("Entry", bound=Callable[..., Any])


class _Carrier(BaseException):
    def __init__(self, error: BaseException) -> None:
        self.error = error


def carrying(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the user's function, somewhere below an entry that is `delivering`."""
    try:
        return function(*arguments)
    except (StopIteration, MemoryError) as error:
        raise _Carrier(error) from None


def delivering(entry: Entry) -> Entry:
    @functools.wraps(entry)
    def delivered(*arguments: Any, **keywords: Any) -> Any:
        try:
            return entry(*arguments, **keywords)
        except _Carrier as carrier:
            error = carrier.error
        raise error

    return cast(Entry, delivered)
