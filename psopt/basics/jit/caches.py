"""Numba's disk cache, made unable to fail a run, for the loops that run under its dispatcher.

All here rests on private names. If it fails to import, those loops are compiled in each process.
"""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from psopt.basics.jit.sources import Source


class _CheckedFiles(IndexDataCacheFile):
    """Keeps a checksum with each piece of machine code, since damaged code could crash or miscalculate."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((key, data))
        super().save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        if found is None or zlib.crc32(found[1]) != found[0]:
            return None
        # Two processes that save at once can leave the index pointing at the other's signature.
        saved_key, data = pickle.loads(found[1])
        return data if saved_key == key else None


class _Places(CompileResultCacheImpl):
    """An installed copy keeps its cache outside its own folder, for the reason given in `store.folder`."""

    if {"site-packages", "dist-packages"} & set(Path(__file__).parts):
        _locator_classes = sorted(CompileResultCacheImpl._locator_classes, key=lambda kind: "InTree" in kind.__name__)


class LoopCache(FunctionCache):
    """Treats a damaged entry as a miss, and a failed write as no write."""

    _impl_class: Any = _Places

    def __init__(self, source: Source, on_miss: Callable[[], None]) -> None:
        super().__init__(source.function)
        self._source, self._on_miss = source, on_miss
        if type(self._cache_file) is not IndexDataCacheFile:
            raise TypeError("This cache cannot be given checksums.")
        self._cache_file.__class__ = _CheckedFiles

    def _index_key(self, signature: Any, generator: Any) -> Any:
        """Numba watches a loop's own file alone, so it would run stale code after an upgrade that changed another."""
        return (*super()._index_key(signature, generator), self._source.stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports all that compiling needs, which takes longer than most
            # solves. Finished code needs the runtime alone.
            rtsys.initialize(context)
            found = self._load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            found = None
            with contextlib.suppress(Exception):
                self.flush()
        if found is None:
            self._on_miss()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)
