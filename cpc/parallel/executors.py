"""What a place of work promises, and this machine's threads as one."""

import hashlib
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cpc.interrupts import result_of

Work = Callable[[Any], Any]
"""It may be sent to another machine, so it should refer to little beside its argument."""
Each = Callable[[Work, Iterable[Any]], Iterator[Any]]
"""`map`, or something that gives the same on several threads."""
_AHEAD = 7
"""Enough that one long item seldom leaves the other threads idle."""


class Executor(Protocol):
    """A place where blocks of people are held and worked on."""

    def hold(self, items: Sequence[Any]) -> "Held":
        """Put items where they will stay."""

    def share(self, value: Any) -> "Shared":
        """Give every thread of work the same value, which it must not change."""


class Shared(Protocol):
    def map(self, work: Callable[[Any, Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield `work(the value, item)` in the items' order. Items are taken only a little ahead of the results."""


class Held(Protocol):
    def then(self, work: Work) -> "Held":
        """The results, left where their items are."""

    def map(self, work: Work) -> Iterator[Any]:
        """The results, fetched in the items' order."""


class OneThread:
    """The caller's own thread."""

    count = 1

    def map(self, work: Work, items: Iterable[Any]) -> Iterator[Any]:
        return map(work, items)

    def stream(self, work: Work, items: Iterable[Any], ahead: int = 2) -> Iterator[Any]:
        """Map only so many items ahead of the reader for each further thread, where items or results are large."""
        return map(work, items)

    def hold(self, items: Sequence[Any]) -> Held:
        return _InMemory(self, items)

    def share(self, value: Any) -> Shared:
        return _Common(self, value)


class Threads(OneThread):
    """A pool of this machine's threads."""

    def __init__(self, count: int) -> None:
        self.count, self._thread = count, threading.local()
        self._pool = ThreadPoolExecutor(count, initializer=lambda: setattr(self._thread, "is_worker", True))

    def map(self, work: Work, items: Iterable[Any]) -> Iterator[Any]:
        if hasattr(self._thread, "is_worker"):  # A worker that waited for the pool could wait for ever.
            return map(work, items)
        return in_order((self._pool.submit(quietly, work, item) for item in items), sys.maxsize)

    def stream(self, work: Work, items: Iterable[Any], ahead: int = 2) -> Iterator[Any]:
        if hasattr(self._thread, "is_worker"):
            return map(work, items)
        return in_order((self._pool.submit(quietly, work, item) for item in items), 1 + ahead * (self.count - 1))

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Ctrl-C does not wait for a thread that is compiling.
        self._pool.shutdown(wait=kind is not KeyboardInterrupt, cancel_futures=True)


def in_order(submitting: Iterator[Any], ahead: int, result: Callable[[Any], Any] = result_of) -> Iterator[Any]:
    """Yield each result and forget it, with so many submitted at a time. What nobody will ask for is cancelled."""
    futures = deque[Any]()
    try:
        while True:
            futures.extend(islice(submitting, ahead - len(futures)))
            if not futures:
                return
            yield result(futures.popleft())
    finally:
        for future in futures:
            future.cancel()


@dataclass(frozen=True)
class _InMemory:
    threads: OneThread
    items: Sequence[Any]

    def then(self, work: Work) -> Held:
        return _InMemory(self.threads, list(self.map(work)))

    def map(self, work: Work) -> Iterator[Any]:
        return self.threads.map(work, self.items)


@dataclass(frozen=True)
class _Common:
    threads: OneThread
    value: Any

    def map(self, work: Callable[[Any, Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        return self.threads.stream(partial(work, self.value), items, _AHEAD)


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
