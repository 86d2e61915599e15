"""Threads that work on blocks of people, and return results in the blocks' order."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from cpc.kernels.compiling import on_first_compile
from cpc.progress import SILENT, Progress

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    pool: ThreadPoolExecutor
    progress: Progress

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        def quietly(item: Item) -> Result:
            # A line search may try wild values; it rejects whatever is not finite.
            with np.errstate(all="ignore"):
                return work(item)

        return self.pool.map(quietly, items)


@contextmanager
def working(threads: int | None = None, progress: Progress = SILENT) -> Iterator[Workers]:
    """By default on every core that the process may use, or on NUMBA_NUM_THREADS of them."""
    pool = ThreadPoolExecutor(threads or numba.config.NUMBA_NUM_THREADS)
    compiling = on_first_compile(lambda: progress.note("Compiling the kernels for this machine; later runs skip this."))
    try:
        with threadpool_limits(1, user_api="blas"), compiling:
            yield Workers(pool, progress)
    finally:
        pool.shutdown(cancel_futures=True)
