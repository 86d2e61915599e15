"""What a command has to work with: this machine's threads, perhaps a cluster, perhaps a checkpoint."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any, TypeVar

import numba
from threadpoolctl import threadpool_limits

from cpc.errors import InputError
from cpc.kernels.caching import on_cache_failure
from cpc.kernels.compiling import on_first_compile
from cpc.parallel.checkpoint import Checkpoint
from cpc.parallel.executors import Executor, OneThread, Threads
from cpc.parallel.shards import Sharded
from cpc.progress import SILENT, Progress

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """Results always come in the items' order."""

    threads: OneThread
    site: Executor
    progress: Progress
    checkpoint: Checkpoint | None = None
    _placed: dict[Hashable, tuple[object, Sharded[Any]]] = field(default_factory=dict)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """On this machine."""
        return self.threads.map(work, items)

    def distribute(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """On the cluster, if there is one."""
        return self.site.hold(items).map(work)

    def place(self, source: object, kind: Hashable, items: Callable[[], Sequence[Item]]) -> Sharded[Item]:
        """Items of one source and kind are made and sent once, however many models are fitted to them."""
        if (key := (id(source), kind)) not in self._placed:
            self._placed[key] = source, Sharded.on(self.site, items())  # The source is kept, so its id stays its own.
        return self._placed[key][1]


ALONE = Workers(OneThread(), OneThread(), SILENT)
"""For work that has a thread to itself, here or on a cluster."""


@contextmanager
def working(threads: int | None = None, progress: Progress = SILENT, scheduler: str | None = None) -> Iterator[Workers]:
    """By default on every core that the process may use, or on NUMBA_NUM_THREADS of them."""
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        stack.enter_context(
            on_first_compile(lambda: progress.note("Compiling kernels for this machine, each only once."))
        )
        stack.enter_context(on_cache_failure(progress.note))
        local = stack.enter_context(Threads(threads or numba.config.NUMBA_NUM_THREADS))
        yield Workers(local, local if scheduler is None else _connect(scheduler, progress, stack), progress)


def _connect(scheduler: str, progress: Progress, stack: ExitStack) -> Executor:
    if not find_spec("distributed"):
        raise InputError("A scheduler needs Dask. Install cpc with its extra, as in: pip install '.[cluster]'")
    from cpc.parallel.cluster import Cluster
    from cpc.parallel.scheduler import connected

    return Cluster(stack.enter_context(connected(scheduler, progress)))
