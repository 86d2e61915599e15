"""Blocks of people that stay where they were put, while work goes to them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import chain, pairwise
from typing import Generic, TypeVar

import numpy as np

from cpc.arrays import Floats
from cpc.parallel.executors import Executor, Held

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_SHARDS = 256
"""Blocks are added within a shard and then shard by shard. Only the data decide those, so any site gives one sum."""


class Sharded(Generic[Item]):
    """Nothing is done until a result is asked for, so a fit that is replaying its checkpoint does no work."""

    def __init__(self, make: Callable[[], Held]) -> None:
        self._make: Callable[[], Held] | None = make
        self._held: Held | None = None

    @classmethod
    def on(cls, site: Executor, items: Sequence[Item]) -> "Sharded[Item]":
        ends = np.linspace(0, len(items), min(len(items), _MOST_SHARDS) + 1).round().astype(int)
        return cls(lambda: site.hold([items[first:end] for first, end in pairwise(ends)]))

    def then(self, work: Callable[[Item], Result]) -> "Sharded[Result]":
        return Sharded(lambda: self._shards().then(partial(_each, work)))

    def map(self, work: Callable[[Item], Result]) -> Iterator[Result]:
        return chain.from_iterable(self._shards().map(partial(_each, work)))

    def sum(self, work: Callable[[Item], Floats]) -> Floats:
        return reduce(np.add, self._shards().map(partial(_total, work)))

    def made(self) -> "Sharded[Item]":
        """Return it with its work done, so that threads can share it."""
        self._shards()
        return self

    def _shards(self) -> Held:
        if self._make:
            self._held, self._make = self._make(), None  # which frees what these were made from
        assert self._held
        return self._held


def _each(work: Callable[[Item], Result], shard: Sequence[Item]) -> list[Result]:
    return [work(item) for item in shard]


def _total(work: Callable[[Item], Floats], shard: Sequence[Item]) -> Floats:
    return reduce(np.add, map(work, shard))
