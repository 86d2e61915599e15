"""A Dask cluster as a place of work.

Each worker thread gets one bundle of the items. The scheduler keeps the recipe of every bundle, from the data on, so
it makes a lost worker's bundles again on the others, with the same numbers.
"""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any
from uuid import uuid4

import cloudpickle
from distributed import Future
from threadpoolctl import threadpool_limits

from cpc.errors import InputError
from cpc.parallel.executors import Held, Shared, Work, code_fingerprint, in_order, quietly
from cpc.parallel.scheduler import SAME_CODE, Scheduler


class Cluster:
    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self.sent = self.received = 0
        """Bytes, without Dask's own messages."""

    def hold(self, items: Sequence[Any]) -> Held:
        slots = [worker for worker, count in self.scheduler.workers().items() for _ in range(count)][: len(items)]
        parcels = (self.packed(items[first :: len(slots)]) for first in range(len(slots)))
        return _Bundles(
            self,
            [
                self.submit(_unpack, parcel, workers=[worker], allow_other_workers=True)
                for parcel, worker in zip(parcels, slots, strict=True)
            ],
        )

    def share(self, value: Any) -> Shared:
        """The value is sent once, and each worker unpacks a copy."""
        parcel, workers = self.submit(_keep, self.packed(value)), self.scheduler.workers()
        copies = {name: self.submit(_unpack, parcel, workers=[name], allow_other_workers=True) for name in workers}
        return _Copies(self, copies, workers)

    def packed(self, value: Any) -> bytes:
        """Pickled here, so that Dask does not search it for tasks."""
        parcel = cloudpickle.dumps(value)
        self.sent += len(parcel)
        return parcel

    def submit(self, function: Any, *arguments: Any, **placement: Any) -> Future:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"cpc{function.__name__}-{uuid4().hex}"
            return self.scheduler.client.submit(function, code_fingerprint(), *arguments, key=key, **placement)

    def fetch(self, futures: list[Future]) -> list[Any]:
        while True:
            try:
                for future in futures:
                    future.exception(timeout=2)
                parcels = self.scheduler.client.gather(futures)
            except TimeoutError:
                self.scheduler.workers()
            else:
                self.received += sum(map(len, parcels))
                return [pickle.loads(parcel) for parcel in parcels]


@dataclass(frozen=True)
class _Bundles:
    cluster: Cluster
    futures: list[Future]

    def then(self, work: Work) -> Held:
        return _Bundles(self.cluster, self._submit(_advance, work))

    def map(self, work: Work) -> Iterator[Any]:
        bundles = self.cluster.fetch(self._submit(_answer, work))
        return (bundles[at % len(bundles)][at // len(bundles)] for at in range(sum(map(len, bundles))))

    def _submit(self, function: Any, work: Work) -> list[Future]:
        return [self.cluster.submit(function, self.cluster.packed(work), future) for future in self.futures]


@dataclass(frozen=True)
class _Copies:
    cluster: Cluster
    copies: dict[str, Future]
    threads: dict[str, int]

    def map(self, work: Callable[[Any, Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        cluster, running = self.cluster, {name: list[Future]() for name in self.copies}

        def submit(item: Any) -> Future:
            for futures in running.values():
                futures[:] = [future for future in futures if not future.done()]
            idlest = min(running, key=lambda name: len(running[name]) / self.threads[name])
            running[idlest].append(cluster.submit(_apply, cluster.packed((work, item)), self.copies[idlest]))
            return running[idlest][-1]

        return in_order(map(submit, items), 3 * sum(self.threads.values()), lambda own: cluster.fetch([own])[0])


def _keep(code: str, parcel: bytes) -> bytes:
    return parcel


def _apply(code: str, parcel: bytes, value: Any) -> bytes:
    work, item = _unpack(code, parcel)
    return cloudpickle.dumps(quietly(partial(work, value), item))


def _unpack(code: str, parcel: bytes) -> list[Any]:
    _prepare_worker(code)
    return pickle.loads(parcel)


def _advance(code: str, parcel: bytes, items: list[Any]) -> list[Any]:
    work: Any = _unpack(code, parcel)
    return [quietly(work, item) for item in items]


def _answer(code: str, parcel: bytes, items: list[Any]) -> bytes:
    return cloudpickle.dumps(_advance(code, parcel, items))


@cache
def _prepare_worker(code: str) -> None:
    if code != code_fingerprint():
        raise InputError(f"A worker that joined has another version of cpc. {SAME_CODE}")
    threadpool_limits(1, user_api="blas")
