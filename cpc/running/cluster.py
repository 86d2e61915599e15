"""A Dask cluster as a place of work.

Each worker thread gets one bundle of the items. The scheduler keeps the recipe of every bundle, from the data on, so
it makes a lost worker's bundles again on the others, with the same numbers.
"""

import asyncio
import logging
import pickle
import re
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any
from uuid import uuid4

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, Security, rpc
from threadpoolctl import threadpool_limits

from cpc.errors import InputError
from cpc.progress import Progress
from cpc.running.sites import Held, Work, code_fingerprint, quietly

_ANSWER_SECONDS = 4
PATIENCE_SECONDS = 60.0
"""How long to wait while the cluster has no worker."""
_SAME_CODE = "Install the same copy of cpc, with its `cluster` extra, here, on the scheduler and on every worker."


class Cluster:
    def __init__(self, client: Client, address: str, progress: Progress) -> None:
        self.client, self.address, self.progress = client, address, progress
        self.sent = self.received = 0
        """Bytes, without Dask's own messages."""

    def hold(self, items: Sequence[Any]) -> Held:
        slots = [worker for worker, count in self.workers().items() for _ in range(count)][: len(items)]
        parcels = (self.packed(items[first :: len(slots)]) for first in range(len(slots)))
        return _Bundles(
            self,
            [
                self.submit(_unpack, parcel, workers=[worker], allow_other_workers=True)
                for parcel, worker in zip(parcels, slots, strict=True)
            ],
        )

    def workers(self) -> dict[str, int]:
        """Each one's threads, once there is one."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (found := _ask_for_workers(self.address, PATIENCE_SECONDS)):
            if time.monotonic() > deadline:
                raise InputError(
                    f"The scheduler at {self.address} has had no worker for {PATIENCE_SECONDS:g} s. "
                    f"Start some with: dask worker {self.address}"
                )
            self.progress.status(f"Waiting for a worker to join {self.address}")
            time.sleep(0.25)
        return found

    def packed(self, value: Any) -> bytes:
        """Pickled here, so that Dask does not search it for tasks."""
        parcel = cloudpickle.dumps(value)
        self.sent += len(parcel)
        return parcel

    def submit(self, function: Any, *arguments: Any, **placement: Any) -> Future:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"cpc{function.__name__}-{uuid4().hex}"
            return self.client.submit(function, code_fingerprint(), *arguments, key=key, **placement)

    def fetch(self, futures: list[Future]) -> list[Any]:
        while True:
            try:
                for future in futures:
                    future.exception(timeout=2)
                parcels = self.client.gather(futures)
            except TimeoutError:
                self.workers()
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


@contextmanager
def connected(address: str, progress: Progress) -> Iterator[Cluster]:
    with _without_dask_logs(), _client(address) as client:
        cluster = Cluster(client, address, progress)
        try:
            threads = cluster.workers()
            _refuse_other_code(client)
            progress.note(f"Using the cluster at {address} (workers: {len(threads)}, threads: {sum(threads.values())})")
            yield cluster
        except KilledWorker:
            raise InputError(
                f"Worker after worker of {address} died on the same people, perhaps for want of memory. "
                "Give them more, or start more workers."
            ) from None
        except Exception as error:
            if not isinstance(error, CancelledError | OSError) and client.status == "running":
                raise
            raise InputError(f"The connection to the scheduler at {address} was lost. Check that it runs.") from None


def _client(address: str) -> Client:
    if not re.fullmatch(r"((tcp|tls)://)?[^/\s]+:\d{1,5}", address):
        raise InputError(f"'{address}' is not the address of a scheduler. Write it as tcp://HOST:PORT.")
    try:
        _ask_for_workers(address, _ANSWER_SECONDS)
        return Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"No Dask scheduler answered at {address} within {_ANSWER_SECONDS} s. "
            "Check the address that `dask scheduler` printed, or leave out --scheduler."
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Cannot use the scheduler '{address}': {error}. Check Dask's configuration.") from None


def _ask_for_workers(address: str, seconds: float) -> dict[str, int]:
    """Dask's client would wait for ever on a port that accepts the connection and then says nothing."""

    async def ask() -> dict[str, int]:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as scheduler:
            return await asyncio.wait_for(scheduler.ncores(), seconds)

    with ThreadPoolExecutor(1) as thread:  # A notebook's own thread already runs an event loop.
        return thread.submit(asyncio.run, ask()).result()


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """It logs a traceback for each lost connection, which the messages here explain."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set({"distributed.comm.timeouts.connect": f"{_ANSWER_SECONDS}s"}):
            yield
    finally:
        logger.setLevel(level)


def _refuse_other_code(client: Client) -> None:
    def theirs() -> str | None:  # Local, so that it travels whole to where cpc may be missing.
        try:
            from cpc.running.sites import code_fingerprint
        except ImportError:
            return None
        return code_fingerprint()

    for name, code in ({"The scheduler": client.run_on_scheduler(theirs)} | client.run(theirs)).items():
        if code != code_fingerprint():
            raise InputError(f"{name} has {'another version of' if code else 'no'} cpc. {_SAME_CODE}")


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
        raise InputError(f"A worker that joined has another version of cpc. {_SAME_CODE}")
    threadpool_limits(1, user_api="blas")
