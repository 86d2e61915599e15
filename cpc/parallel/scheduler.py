"""Reaching a Dask scheduler, and noticing when it or its workers fall silent. Dask itself would mostly wait."""

import asyncio
import logging
import re
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import Client, KilledWorker, Security, rpc
from distributed.comm import CommClosedError

from cpc.errors import InputError
from cpc.parallel.executors import code_fingerprint
from cpc.progress import Progress

_ANSWER_SECONDS = 4
_PATIENCE_SECONDS = 60.0
_SILENT_SECONDS = 30.0
SAME_CODE = "Install the same copy of cpc, with its `cluster` extra, here, on the scheduler and on every worker."


class Scheduler:
    def __init__(self, client: Client, address: str, progress: Progress) -> None:
        self.client, self.address, self._progress = client, address, progress
        self._heard: dict[str, tuple[float, float]] = {}
        """Each worker's last heartbeat by the scheduler's clock, and when that was news here."""

    def workers(self) -> dict[str, int]:
        """Each one's threads, once there is one."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (found := _ask_for_workers(self.address)):
            if found is None and (self.client.status != "running" or time.monotonic() > deadline):
                raise CommClosedError
            if time.monotonic() > deadline:
                raise InputError(
                    f"The scheduler at {self.address} has had no worker for {_PATIENCE_SECONDS:g} s. "
                    f"Start some with: dask worker {self.address}"
                )
            self._progress.status(f"Waiting for {'' if found is None else 'a worker to join '}{self.address}")
            time.sleep(0.25)
        for name, worker in found.items():
            self._notice_silence(name, worker["last_seen"])
        return {name: worker["nthreads"] for name, worker in found.items()}

    def refuse_other_code(self) -> None:
        """A worker that is too busy to answer now is checked with its first task."""

        def theirs() -> str | None:  # Local, so that it travels whole to where cpc may be missing.
            try:
                from cpc.parallel.executors import code_fingerprint
            except ImportError:
                return None
            return code_fingerprint()

        asked = {name: self.client.submit(theirs, workers=[name], pure=False) for name in self.workers()}
        codes, deadline = {"The scheduler": self.client.run_on_scheduler(theirs)}, time.monotonic() + _ANSWER_SECONDS
        while not all(future.done() for future in asked.values()) and time.monotonic() < deadline:
            time.sleep(0.01)
        codes |= {f"The worker {name}": future.result() for name, future in asked.items() if future.done()}
        for name, code in codes.items():
            if code != code_fingerprint():
                raise InputError(f"{name} has {'another version of' if code else 'no'} cpc. {SAME_CODE}")

    def _notice_silence(self, name: str, heartbeat: float) -> None:
        known, since = self._heard.get(name, (None, 0.0))
        if heartbeat != known:
            self._heard[name] = heartbeat, time.monotonic()
        elif time.monotonic() - since > _SILENT_SECONDS:
            self._heard[name] = heartbeat, float("inf")
            self._progress.note(
                f"The worker {name} has been silent for {_SILENT_SECONDS:g} s. The scheduler hands its work to others "
                "once it is stopped, or after Dask's `worker-ttl` of 5 minutes."
            )


@contextmanager
def connected(address: str, progress: Progress) -> Iterator[Scheduler]:
    with _without_dask_logs(), _client(address) as client:
        scheduler = Scheduler(client, address, progress)
        try:
            threads = scheduler.workers()
            progress.note(f"Using the cluster at {address} (workers: {len(threads)}, threads: {sum(threads.values())})")
            scheduler.refuse_other_code()
            yield scheduler
        except KilledWorker:
            raise InputError(
                f"Worker after worker of {address} died on the same people, perhaps for want of memory. "
                "Give them more, or start more workers."
            ) from None
        except Exception as error:
            if not isinstance(error, CancelledError | CommClosedError) and client.status == "running":
                raise
            raise InputError(f"The connection to the scheduler at {address} was lost. Check that it runs.") from None


def _client(address: str) -> Client:
    if not re.fullmatch(r"((tcp|tls)://)?[^/\s]+:\d{1,5}", address):
        raise InputError(f"'{address}' is not the address of a scheduler. Write it as tcp://HOST:PORT.")
    try:
        if _ask_for_workers(address) is not None:
            return Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Cannot use the scheduler '{address}': {error}. Check it and Dask's configuration.") from None
    raise InputError(
        f"No Dask scheduler answered at {address} within {_ANSWER_SECONDS} s. "
        "Check the address that `dask scheduler` printed, or leave out --scheduler."
    )


def _ask_for_workers(address: str) -> dict[str, Any] | None:
    """None without an answer. Dask's client would wait for ever on a port that accepts and then says nothing."""

    async def ask() -> dict[str, Any] | None:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as scheduler:
            try:
                return (await asyncio.wait_for(scheduler.identity(n_workers=-1), _ANSWER_SECONDS))["workers"]
            except OSError:
                return None

    with ThreadPoolExecutor(1) as thread:  # A notebook's own thread already runs an event loop.
        return thread.submit(asyncio.run, ask()).result()


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """It logs a traceback for each lost connection, which the messages here explain."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
