"""Numba's cache of compiled kernels, made harmless: where it is damaged or cannot be written, kernels are compiled."""

import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_failures: list[str] = []
"""Why kernels that were compiled could not be kept."""


def cache_for(function: Callable[..., Any]) -> Any:
    """Return the cache for a kernel's dispatcher."""
    try:
        return _Forgiving(function)
    except (RuntimeError, OSError):
        return _Nowhere()


@contextmanager
def on_cache_failure(callback: Callable[[str], None]) -> Iterator[None]:
    """Call back at the end, with a sentence for the user, if a compiled kernel could not be kept."""
    yield
    if _failures:
        callback(
            f"The compiled kernels cannot be kept {_failures[0]}, so each run compiles them again. "
            "Set NUMBA_CACHE_DIR to a writable folder with free space."
        )
        _failures.clear()


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would be loaded without complaint, and then crash or miscalculate."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        content = dumps(super().reduce(compiled))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, payload: tuple[Any, ...]) -> Any:
        if len(payload) > 2:  # as Numba itself stores it
            return super().rebuild(context, payload)
        checksum, content = payload
        if zlib.crc32(content) != checksum:
            raise ValueError("the kernel is damaged")
        return super().rebuild(context, pickle.loads(content))


class _Forgiving(FunctionCache):
    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Unlike Numba's own, without first importing all that it could compile, which a cached kernel never needs."""
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # It reads the index again, which may be damaged and read-only.
            _failures.append(f"in {self.cache_path} ({getattr(error, 'strerror', None) or 'it is damaged'})")
            self._forget()  # The index is written first, and may now point to an older kernel's file.

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


class _Nowhere(NullCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        _failures.append("beside cpc or in the user's cache folder")
