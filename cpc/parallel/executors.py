"""What a place of work promises, and this machine's threads as one."""

import hashlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cpc.interrupts import result_of

Work = Callable[[Any], Any]
"""It may be sent to another machine, so it should refer to little beside its argument."""


class Executor(Protocol):
    """A place where blocks of people are held and worked on."""

    def hold(self, items: Sequence[Any]) -> "Held":
        """Put items where they will stay."""


class Held(Protocol):
    def then(self, work: Work) -> "Held":
        """The results, left where their items are."""

    def map(self, work: Work) -> Iterator[Any]:
        """The results, fetched in the items' order."""


class Threads:
    def __init__(self, count: int) -> None:
        self._thread = threading.local()
        self._pool = ThreadPoolExecutor(count, initializer=lambda: setattr(self._thread, "is_worker", True))

    def map(self, work: Work, items: Iterable[Any]) -> Iterator[Any]:
        if hasattr(self._thread, "is_worker"):  # A worker that waited for the pool could wait for ever.
            return map(work, items)
        return _in_order(deque(self._pool.submit(quietly, work, item) for item in items))

    def hold(self, items: Sequence[Any]) -> Held:
        return _InMemory(self, items)

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Ctrl-C does not wait for a thread that is compiling.
        self._pool.shutdown(wait=kind is not KeyboardInterrupt, cancel_futures=True)


def _in_order(futures: deque[Future]) -> Iterator[Any]:
    """Yield each result and forget it. Work that nobody will ask for is cancelled."""
    try:
        while futures:
            yield result_of(futures.popleft())
    finally:
        for future in futures:
            future.cancel()


@dataclass(frozen=True)
class _InMemory:
    threads: Threads
    items: Sequence[Any]

    def then(self, work: Work) -> Held:
        return _InMemory(self.threads, list(self.map(work)))

    def map(self, work: Work) -> Iterator[Any]:
        return self.threads.map(work, self.items)


def quietly(work: Work, item: Any) -> Any:
    """A line search may try wild values; it rejects whatever is not finite."""
    with np.errstate(all="ignore"):
        return work(item)


@cache
def code_fingerprint() -> str:
    """Work may only be shared between identical copies of cpc, which a version number cannot vouch for."""
    package = Path(__file__).parents[1]
    sources = (path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("*.py"))
    return hashlib.sha256(b"".join(sorted(sources))).hexdigest()[:16]
