"""What a place of work promises, and this machine's threads as one."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

Work = Callable[[Any], Any]
"""It may be sent to another machine, so it should refer to little beside its argument."""


class Site(Protocol):
    def hold(self, items: Sequence[Any]) -> "Held":
        """Put items where they will stay."""


class Held(Protocol):
    def then(self, work: Work) -> "Held":
        """The results, left where their items are."""

    def map(self, work: Work) -> Iterator[Any]:
        """The results, fetched in the items' order."""


class Threads:
    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count)

    def map(self, work: Work, items: Iterable[Any]) -> Iterator[Any]:
        return self._pool.map(partial(quietly, work), items)

    def hold(self, items: Sequence[Any]) -> Held:
        return _InMemory(self, items)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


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
