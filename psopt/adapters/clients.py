"""The error for a client that is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needing(client: str, extra: str) -> Iterator[None]:
    """Around an adapter's first imports. `client` is its name with the oldest version that serves."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"psopt.adapters.{extra} needs {client} or later ({error}). Install that, or psopt with the extra "
            f"'{extra}'.",
            name=error.name,
        ) from error
